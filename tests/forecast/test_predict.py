"""A fitted link at new predictors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import afm_sm as afm
from tests.helpers import LS, close, fit, unwrapped

both_links = pytest.mark.parametrize("link", ["linear", "multi-index"])

FORMS = {
    "frame": lambda f: f,
    "reordered, with others": lambda f: f.assign(note="a", other=3.0).iloc[:, ::-1],
    "one other": lambda f: f.assign(other=3.0),
    "constant last": lambda f: f.assign(const=1.0),
    "constant first": lambda f: sm.add_constant(f, has_constant="add"),
    "row": lambda f: f.iloc[0, ::-1],
    "dict": lambda f: f.iloc[0].to_dict(),
    "dict of lists": lambda f: f.to_dict("list"),
    "array": lambda f: f.to_numpy(),
    "list": lambda f: f.iloc[0].tolist(),
    "design": lambda f: np.r_[1, f.iloc[0]],
    "design as a row": lambda f: pd.Series(np.r_[1, f.iloc[0]]),
    "design as a frame": lambda f: pd.DataFrame([np.r_[1, f.iloc[0]]]),
    "constant and numbers": lambda f: sm.add_constant(pd.DataFrame(f.to_numpy()), True, "add"),
}


@both_links
@pytest.mark.parametrize("k", [1, 2])
def test_the_last_factors_give_the_forecast_in_any_form(data, link, k):
    y, x, z = data
    res = fit(y, x, k, LS)
    found, factors = res.fit_forecast(z, link=link), res.transform(y[-1:])
    for form in FORMS.values():
        close(found.predict(form(factors)), found.forecast())
    assert found.predict(factors).index.equals(y.index[-1:])
    assert isinstance(found.predict(factors.to_numpy()), np.ndarray)
    close(found.predict(), found.fittedvalues)
    close(found.predict(res.factors[:-1].squeeze()), found.fittedvalues)
    close(found.predict(res.factors[:-1].to_numpy().squeeze()), found.fittedvalues)


@both_links
def test_controls_lags_and_collinear_predictors(data, res, link):
    _, x, z = data
    controls = pd.DataFrame({"twice": 2 * res.factors.f1, 7: np.cos(x.x1)})
    with pytest.warns(afm.DroppedDataWarning):
        found = res.fit_forecast(z, link=link, controls=controls, lags=1)
    w = pd.concat([res.factors, controls, z[:120].rename("z.L0")], axis=1)
    close(found.predict(w.iloc[:, ::-1])[-1:], found.forecast())
    close(found.predict(w.to_numpy()[-1]), found.forecast())
    w.iloc[-2, 0] = np.nan
    assert found.predict(w[-2:]).isna().tolist() == [True, False]


def test_get_prediction_is_that_of_the_regression(data, res):
    z, design = data[2], sm.add_constant(res.factors)
    robust = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}}
    ols, found = sm.OLS(z.to_numpy()[1:120], design[:-1]).fit(**robust), res.fit_forecast(z)
    expected = ols.get_prediction(design[-3:]).summary_frame()
    for exog in (res.factors[-3:], design[-3:].iloc[:, ::-1]):
        pd.testing.assert_frame_equal(found.get_prediction(exog).summary_frame(), expected)
    close(found.get_prediction().predicted_mean, ols.fittedvalues)
    close(found.predict(np.eye(3)), ols.params)


def test_a_design_under_other_names_is_taken_in_order_with_a_warning(data, res):
    found = res.fit_forecast(data[2], predictors="explained")
    with pytest.warns(afm.AfmWarning, match=r"by position, as const, g\(f1\)"):
        close(found.predict(sm.add_constant(res.explained_factors))[-1:], found.forecast())
    with pytest.warns(afm.AfmWarning, match="by position"):
        close(found.predict([2, 0, 0]), 2 * found.params[:1])


def test_default_labels_are_not_taken_for_numbered_covariates(data):
    y, x, z = data
    found = fit(y, x.set_axis([0, 1], axis=1), 2, LS).fit_forecast(z, predictors="covariates")
    close(found.predict(pd.DataFrame([np.r_[1, x.iloc[-1]]])), found.forecast())


@both_links
@pytest.mark.parametrize(
    "spoil",
    [
        lambda f: f[["f1"]],
        lambda f: f.set_axis(["a", "b"], axis=1),
        lambda f: f.assign(const=1.0)[["const", "f2"]],
        lambda f: f.assign(const=1.0, g=2.0)[["const", "f2", "g"]],
        lambda f: np.ones((2, 5)),
    ],
)
def test_other_columns_are_refused(data, res, link, spoil):
    with pytest.raises(afm.InputError, match="the predictors are 'f1', 'f2'"):
        res.fit_forecast(data[2], link=link).predict(spoil(res.factors))


def test_a_censored_control_keeps_its_values(data):
    y, x, z = data
    control = (x.x1.shift(7) - x.x1.quantile(0.74)).clip(lower=0).rename("c")
    kept, clipped = (
        fit(y, x, outliers=rule).fit_forecast(z, controls=control) for rule in ("keep", "clip")
    )
    close(clipped.params, kept.params)


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
@pytest.mark.parametrize("options", [{}, {"shrinkage": 0.1}])
def test_predict_clips_the_controls_as_the_forecast_does(data, options):
    y, x, z = data
    control, res = np.cos(x.x1).rename("c"), fit(y, x, outliers="clip")
    control.iloc[-1] = z.iloc[5] = 1000
    found = res.fit_forecast(z, controls=control, **options)
    close(found.predict(res.factors[-1:].assign(c=1000)), found.forecast())
    assert "1 training targets and 1 values of the lags" in unwrapped(found.summary())
    if not options:
        close(found.predict([0, 0, 0, 1000]), [1000 * found.params["c"]])
