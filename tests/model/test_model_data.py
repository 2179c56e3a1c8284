"""``model.data``, which statsmodels' tools read."""

import pickle

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, fit


@pytest.mark.parametrize("stage", ["fresh", "loaded", "removed", "removed and loaded"])
def test_data_holds_the_users_labels(data, stage):
    y, x, _ = data
    y, x = y.add_prefix("s_"), x.set_axis(["a", "b"], axis=1)
    res = fit(y[::-1], x, 2, LS)
    if "removed" in stage:
        res.remove_data()
    if "loaded" in stage:
        res = pickle.loads(pickle.dumps(res))
    held = res.model.data
    assert (held.ynames, held.xnames) == (list(y), ["a", "b"])
    pd.testing.assert_index_equal(held.row_labels, y.index)


def test_data_names_the_terms_series_and_dates_in_use(data):
    y, x, _ = data
    y.columns = pd.MultiIndex.from_product([["p", "q"], range(10)])
    with pytest.warns(afm.DroppedDataWarning):
        model = afm.AugmentedFactorModel.from_formula("x1.shift(1) + x2", x, endog=y)
    assert (model.data.ynames, model.data.xnames) == (list(y), ["x1.shift(1)", "x2"])
    assert model.data.row_labels.equals(y.index[1:])
    assert np.shares_memory(model.data.endog, model.endog)
    assert isinstance(model.exog, np.ndarray)
    assert not model.exog.flags.writeable


def test_arrays_have_no_row_labels(data):
    model = afm.AugmentedFactorModel(data[0].to_numpy(), data[1].to_numpy())
    assert (model.data.row_labels, model.data.xnames) == (None, ["x1", "x2"])
