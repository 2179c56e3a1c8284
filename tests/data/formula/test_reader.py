"""The package's entry, used without a model."""

import numpy as np
import pandas as pd

from afm_sm.data.formula import Design, Formula
from tests.helpers import close


def test_one_series_and_its_regressors():
    months = pd.period_range("2000-01", periods=24, freq="M", name="date")
    values = np.random.default_rng(0).uniform(1, 2, (24, 4))
    data = pd.DataFrame(values, months, ["b", "z", "unused", "a"])
    scope = {"np": np, "scale": 2.0, "other": 3.0}
    formula = Formula("z ~ a + np.log(scale * b)", data.reset_index(), scope)
    columns, names = formula.right_columns(), formula.captured_names()
    assert formula.left_series().equals(data[["z"]])
    assert columns.equals(data[["a", "b"]])
    assert names.values == {"np": np, "scale": 2.0}
    matrix = Design(formula.right, columns, names, by_name=True).learn(np.arange(24)).matrix
    close(matrix.x, np.c_[data.a, np.log(2 * data.b)])
