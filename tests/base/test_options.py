"""No accepted option is ignored, and advice can be followed."""

import dataclasses
import inspect
import pydoc

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import afm_sm as afm
from afm_sm.core.estimation import imputation
from afm_sm.core.estimation.joint import likelihood
from afm_sm.forecast.keywords import ForecastKeywords
from tests.helpers import FIXED, LS, close, fit, with_gaps


def test_maxlags_of_a_rolling_forecast_is_the_default_of_its_tests(data, res):
    plain, run = (
        res.model.rolling_forecast(data[2], 80, fit_kwds=LS, maxlags=m) for m in (None, 5)
    )
    other = res.model.rolling_forecast(data[2], 80, fit_kwds=FIXED)
    assert (
        run.clark_west().statistic == plain.clark_west(5).statistic != plain.clark_west().statistic
    )
    assert run.between("2007").diebold_mariano(other).maxlags == 5
    assert f"{run.clark_west().statistic:.3f}" in str(run.summary())
    close(run.clark_west(0).statistic, plain.clark_west().statistic)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("outlier_iqr", lambda r, z: afm.AugmentedFactorModel(r.resid, r.factors, outlier_iqr=5)),
        ("huber_scale", lambda r, z: r.model.fit("pca", huber_scale="common")),
        ("cv", lambda r, z: r.model.fit(cv="forward", **FIXED)),
        ("cv", lambda r, z: r.model.tune_forecast(z, fit_kwds={"cv": 3, "method": "pca"})),
        ("cov_type", lambda r, z: r.model.rolling_s_test(119, fit_kwds={"cov_type": "HAC"})),
        ("noise_df", lambda r, z: r.model.fit(noise_df=4, **FIXED)),
        ("scores", lambda r, z: r.model.fit("joint", scores="huber")),
        ("exog", lambda r, z: r.transform(r.fittedvalues, r.sieve_basis)),
        ("reps", lambda r, z: r.s_test(reps=99)),
        ("n_slices", lambda r, z: r.forecast(z, n_slices=5)),
        ("k_indices", lambda r, z: r.model.rolling_forecast(z, 119, k_indices=1)),
        ("maxlags", lambda r, z: r.model.tune_forecast(z, maxlags=3, fit_kwds=LS)),
        ("block_length", lambda r, z: r.fit_forecast(z).get_forecast(block_length=3)),
    ],
)
def test_an_option_without_effect_is_named(data, res, name, call):
    with pytest.warns(afm.AfmWarning, match=f"{name} has no effect"):
        call(res, data[2])


def test_too_many_factors_get_a_remedy_that_works(data):
    y, x, _ = data
    with pytest.raises(afm.InputError, match=r"is 2. Lower k_factors to 2, or add covariates"):
        fit(y, np.array(["a", "b", "c"] * 40), 3, {})
    with pytest.raises(afm.InputError, match=r"is 2. Raise sieve_order, or lower k_factors to 2"):
        fit(y, x, 3, LS)
    with pytest.raises(afm.InputError, match=r"in the S test.* Lower k_factors to 1"):
        fit(y, x.x1 > 0, 2, {"method": "pca"}).s_test()


@pytest.mark.parametrize("method", ["pca", "joint"])
def test_a_fit_that_does_not_converge_gets_its_own_remedy(data, monkeypatch, method):
    monkeypatch.setattr(imputation, "LEAST_SQUARES_STEPS", 1)
    monkeypatch.setattr(likelihood, "MAX_SWEEPS", 1)
    model, options = (
        afm.AugmentedFactorModel(with_gaps(data[0]), data[1], 2),
        {**LS, "method": method},
    )
    with pytest.warns(ConvergenceWarning, match="2 of 2 windows. Use fewer factors"):
        model.rolling_s_test(119, fit_kwds=options)
    with pytest.warns(ConvergenceWarning, match="Use fewer factors"):
        res = model.fit(**options)
    assert not res.converged
    with pytest.warns(ConvergenceWarning, match="draws. Use fewer factors"):
        res.bootstrap(3, rng=0)


@pytest.mark.parametrize(
    "method",
    [
        afm.AugmentedFactorResults.fit_forecast,
        afm.AugmentedFactorResults.forecast,
        afm.AugmentedFactorModel.rolling_forecast,
        afm.AugmentedFactorModel.tune_forecast,
    ],
)
def test_help_lists_each_forecast_option_with_its_default(method):
    text = pydoc.render_doc(method)
    for field in dataclasses.fields(ForecastKeywords):
        assert f"{field.name} : " in text
        assert inspect.signature(method).parameters[field.name].default == field.default


def test_a_misspelt_forecast_option_is_refused(data, res):
    with pytest.raises(TypeError, match=r"fit_forecast.*'lag'\. Did you mean 'lags'"):
        res.fit_forecast(data[2], lag=2)
