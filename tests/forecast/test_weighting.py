import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import afm_sm as afm
from tests.helpers import LS, close, fit, powers, reloaded, turbulent, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
WEIGHTED = {"weighting": "volatility"}


@pytest.fixture
def panel():
    return turbulent(np.random.default_rng(0), 150)[:3]


def volatility(y, sample):
    return (((y - sample.mean()) / sample.std(ddof=0)) ** 2).mean(axis=1)


def weights(y, horizon):
    w = 1 / volatility(y, y).rolling(horizon + 1).mean().dropna().to_numpy()
    return w / w.mean()


@pytest.mark.parametrize(("horizon", "options"), [(1, {}), (4, {"maxlags": 6}), (4, {})])
def test_the_result_is_statsmodels_wls(panel, horizon, options):
    y, x, z = panel
    y.iloc[::7, 3] = np.nan
    res = fit(y, x, 2, LS)
    found = reloaded(res.fit_forecast(z, horizon, lags=1, **WEIGHTED, **options))
    design = np.column_stack([powers(res.factors, 1), z])[:-horizon]
    model = sm.WLS(z[horizon:].to_numpy(), design, weights(y, horizon))
    lags = {"maxlags": options.get("maxlags", 4), "use_correction": True}
    wls = model.fit(cov_type="HAC", cov_kwds=lags)
    assert type(found.model) is sm.WLS and not hasattr(found, "get_influence")
    close(found.params, wls.params, 1e-10)
    close(found.get_robustcov_results("HC1").bse, model.fit(cov_type="HC1").bse)
    assert f"R-squared: {wls.rsquared:.3f}" in unwrapped(found)
    if found.cov_type == "HAC":
        close(found.bse, wls.bse)
    else:  # The cosine variance is that of OLS on the weighted data.
        scores = model.pinv_wexog.T * model.whiten(found._state.held_out_errors)[:, None]
        close(found.cov_params(), afm.core.hac.cosine_covariance(scores, found.df_resid_inference))


def test_the_weighted_ridge_keeps_its_penalty(panel):
    y, x, z = panel
    res, w = fit(y, x, 2, LS), weights(y, 1)
    design = np.column_stack([powers(res.factors, 1), z])[:-1]
    penalty = np.diag([0, *(0.1 * 2 * 149 * res.factors.var(ddof=0)), 0])
    coef = np.linalg.solve(design.T * w @ design + penalty, design.T * w @ z[1:])
    close(res.fit_forecast(z, lags=1, shrinkage=0.1, **WEIGHTED).params, coef)


@pytest.mark.parametrize("options", [{}, {"shrinkage": 0.1, "moving_averages": [3]}])
def test_equal_volatility_changes_no_forecast(options):
    rng = np.random.default_rng(0)
    f = rng.normal(size=(40, 2))
    y = np.sign(f @ rng.normal(size=(2, 12)) + rng.normal(size=(40, 12)))
    res = fit(np.vstack([y, -y]), np.vstack([f, -f]), 2, LS)  # Every standardised value is 1 or -1.
    z = rng.normal(size=80)
    close(res.forecast(z, [1, 3], **options, **WEIGHTED), res.forecast(z, [1, 3], **options), 1e-12)


@pytest.mark.parametrize("options", [{}, {"shrinkage": 0.1}])
def test_the_outcomes_variance_follows_the_volatility(panel, options):
    y, x, z = panel
    res, w = fit(y[:140], x, 2, LS), weights(y[:140], 1)
    found = res.fit_forecast(z, **options, **WEIGHTED)
    design, errors = powers(res.factors, 1)[:-1], []
    penalty = options.get("shrinkage", 0) * 2 * 139 * np.diag([0, *res.factors.var(ddof=0)])
    for s in range(139):
        others = design.T * w * (np.arange(139) != s)
        coef = np.linalg.solve(others @ design + penalty, others @ z[1:140])
        errors.append(z.iloc[s + 1] - design[s] @ coef)
    m = volatility(y, y[:140]).ewm(halflife=3).mean().to_numpy()
    ratio = np.mean(np.square(errors) / m[:139])
    close(found.get_forecast().se_obs ** 2, [m[139] * ratio], 1e-6)
    found.remove_data()
    close(reloaded(found).get_forecast(endog=y[140:]).se_obs ** 2, [m[-1] * ratio], 1e-6)


def test_the_bootstrap_uses_the_weights(panel):
    y, x, z = panel
    y.iloc[60:64] *= 8
    z.iloc[61:65] *= 8
    res = fit(y, x, 2, LS)
    analytic = res.fit_forecast(z, **WEIGHTED).get_forecast()
    weighted, plain = (
        res.fit_forecast(z, **options).get_forecast("bootstrap", reps=199, rng=0)
        for options in (WEIGHTED, {})
    )
    close(weighted.se_mean, analytic.se_mean, 0.25)
    close(weighted.se_obs, analytic.se_obs, 0.25)
    assert plain.se_mean.iloc[0] > weighted.se_mean.iloc[0]


def test_rolling_forecasts_and_their_benchmarks_are_weighted(panel):
    y, x, z = panel
    model, options = afm.AugmentedFactorModel(y, x, 2), {"lags": 1, **WEIGHTED}
    ar, mean = (
        model.rolling_forecast(z, 140, 2, benchmark=name, fit_kwds=LS, **options)
        for name in ("ar", "mean")
    )
    res = fit(y[3:143], x, 2, LS)
    close(ar.forecasts[3:4], res.forecast(z, 2, **options))
    close(ar.benchmark[3:4], res.forecast(z, 2, predictors=[], **options))
    close(mean.benchmark[3:4], [np.average(z[5:143], weights=weights(y[3:143], 2))])
    assert "weighted by volatility" in unwrapped(ar)
    plain, weighted = (model.tune_forecast(z, fit_kwds=LS, **o).score for o in ({}, WEIGHTED))
    assert np.isfinite(weighted).all() and not np.allclose(plain, weighted)


@pytest.mark.parametrize("tune", ["panel", "forecast"])
def test_no_later_data_change_a_forecast_with_every_option_on(panel, tune):
    y, x, z = (part[:147].copy() for part in panel)
    data, found = x.join(z), []
    formula = "z ~ center(x1) + I(x2 > x2.median()) + bs(x1.diff(), df=3)"
    options = {"lags": 2, "shrinkage": 0.1, "moving_averages": [3], "cumulate": "mean", **WEIGHTED}
    for shift in (0, 7):
        for part in (y, data):
            part.iloc[144:] = part.iloc[144:] * (1 + shift) + shift
        model = afm.AugmentedFactorModel(
            y, data[["x1", "x2"]], 2, outliers="clip", standardize=True
        )
        run = model.rolling_forecast(
            formula, 140, 2, data=data, benchmark="ar", fit_kwds=LS, tune=tune, retune=2, **options
        )
        found.append(pd.concat([run.forecasts, run.benchmark], axis=1))
    assert found[0][:5].equals(found[1][:5]) and found[0].notna().all(axis=None)
    assert (found[0].iloc[5] != found[1].iloc[5]).all()


def test_bad_weighting(data, res):
    with pytest.raises(afm.InputError, match="Did you mean 'volatility'"):
        res.fit_forecast(data[2], weighting="volatile")
