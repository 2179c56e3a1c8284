"""The model follows the conventions of statsmodels' Model, or says why it cannot."""

import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import LS, close, with_gaps

Model = afm.AugmentedFactorModel


class Tagged(Model):
    def __init__(self, endog, exog, *args, tag="plain", **kwargs):
        super().__init__(endog, exog, *args, **kwargs)
        self.tag, self.given = tag, (endog.shape, list(exog))


class Percent(Model):
    def __init__(self, endog, exog, k_factors=3):
        super().__init__(100 * endog, 100 * exog, k_factors)


def test_from_formula_calls_the_subclass_with_its_own_keywords(data):
    y, x, _ = data
    model = Tagged.from_formula("np.tanh(x1) + x2", x, endog=y, k_factors=2, tag="mine")
    assert (model.tag, model.given) == ("mine", (y.shape, ["x1", "x2"]))
    assert (model.formula, model.exog_names) == ("np.tanh(x1) + x2", ["np.tanh(x1)", "x2"])
    plain = Model.from_formula(model.formula, x, endog=y, k_factors=2)
    close(model.fit(**LS).predict(x), plain.fit(**LS).predict(x))
    assert Tagged.from_formula("y1 + y2 ~ x1", y.join(x)).tag == "plain"
    with pytest.raises(TypeError, match="k_factor"):
        Tagged.from_formula("x1", x, endog=y, k_factor=2)


def test_from_formula_uses_the_subclasss_defaults_and_tables(data):
    y, x, _ = data
    model = Percent.from_formula("x1 + x2", x, slice("2005-01", None), endog=y)
    close(model.endog, 100 * y.loc["2005-01":])
    close(model.exog, 100 * x.loc["2005-01":, ["x1", "x2"]])
    assert model.k_factors == 3
    default = Model(y, x).k_factors
    assert Percent.from_formula("x1", x, endog=y, k_factors=default).k_factors == default


@pytest.mark.parametrize("change", [lambda x: x.insert(0, "trend", 1.0) or x, lambda x: x[1:]])
def test_a_subclass_cannot_change_the_formulas_rows_or_columns(data, change):
    class Changed(Model):
        def __init__(self, endog, exog):
            super().__init__(endog, change(exog))

    with pytest.raises(afm.InputError, match="changed the rows or columns of exog"):
        Changed.from_formula("x1", data[1], endog=data[0])


@pytest.mark.parametrize(
    "build", [Model, lambda y, x, **options: Model.from_formula("x1", x, endog=y, **options)]
)
def test_missing_none_takes_complete_data_only(data, build):
    y, x, _ = data
    close(build(y, x, missing="none").endog, y)
    with pytest.raises(afm.InputError, match="'y1' is missing at 2000-01"):
        build(with_gaps(y), x, missing="none")


def test_drop_cols_is_refused_with_advice_that_works(data):
    y, x, _ = data
    with pytest.raises(afm.InputError, match=r"drop_cols.*subtract it"):
        Model.from_formula("x1 * x2", x, endog=y, drop_cols=["x1:x2"])
    with pytest.raises(afm.InputError, match=r"drop_cols.*own constant"):
        Model.from_formula("x1", x, None, np.array(["Intercept"]), endog=y)
    assert Model.from_formula("x1 * x2 - x1:x2", x, None, [], endog=y).exog_names == ["x1", "x2"]
