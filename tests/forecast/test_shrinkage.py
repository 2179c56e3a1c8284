import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import afm_sm as afm
from tests.helpers import FIXED, LS, close, dated, fit, least_squares, powers, reloaded, unwrapped


def with_means(frame, spans):
    centred = frame - frame.mean()
    means = [centred.rolling(span, min_periods=1).sum() / span for span in spans]
    return pd.concat([centred, *means], axis=1)


@pytest.mark.parametrize("spans", [(), (3, 12)])
def test_against_scikit_learn(data, res, spans):
    z = data[2].fillna(0)[:120]
    found = res.fit_forecast(z, 2, lags=1, shrinkage=0.1, moving_averages=spans)
    w = with_means(res.factors, spans)
    w = (w / w.std(ddof=0)).assign(lag=1e6 * z).to_numpy()  # In such units it feels no penalty.
    ridge = Ridge(0.1 * (w.shape[1] - 1) * 118, solver="svd").fit(w[:-2], z[2:])
    close(found.forecast(), ridge.predict(w[-1:]), 1e-6)
    close(found.fittedvalues, ridge.predict(w[:-2]), 1e-6)
    assert list(found.params.index[-2:]) == ["f2.MA12" if spans else "f2", "z.L0"]
    errors = []
    for s in range(118):
        far = np.abs(np.arange(118) - s) > 1
        errors.append(z.iloc[s + 2] - ridge.fit(w[:-2][far], z[2:][far]).predict(w[[s]])[0])
    limits = found.forecast().iloc[0] + np.quantile(errors, [0.05, 0.95], method="weibull")
    close(found.get_forecast().conf_int(obs=True, alpha=0.1), [limits], 1e-5)


def test_it_runs_from_least_squares_to_the_autoregression(data, res):
    z = data[2].fillna(0)
    x = data[1].assign(own=z)  # A covariate that is also the first lag must not take its place.
    with_own, options = fit(data[0], x), {"lags": 2, "controls": np.cos(x.x1)}
    close(res.forecast(z, shrinkage=1e-12, **options), res.forecast(z, **options))
    assert isinstance(res.fit_forecast(z, shrinkage=0), afm.LinearForecastResults)
    huge = with_own.forecast(z, shrinkage=1e12, predictors=["factors", "covariates"], **options)
    close(huge, res.forecast(z, predictors=[], **options))


def test_a_shrunk_link_claims_no_inference(data, res):
    found = reloaded(res.fit_forecast(data[2], shrinkage=0.1))
    assert "P>" not in str(found)
    assert not hasattr(found, "pvalues")
    prediction = found.get_forecast()
    assert prediction.summary_frame().isna().iloc[0].tolist() == [0, 1, 1, 1, 0, 0]
    assert "no interval for the mean" in unwrapped(prediction)
    close(found.predict(res.factors[-1:]), found.forecast())
    with pytest.raises(afm.InputError, match="obs=True"):
        prediction.conf_int()
    with pytest.raises(afm.InputError, match="not bootstrapped"):
        found.get_forecast("bootstrap")


def test_moving_averages_carry_the_factors_errors(data, res):
    found = res.fit_forecast(data[2], moving_averages=(3,))
    w = with_means(res.factors, [3])
    close(found.fittedvalues, powers(w, 1)[:-1] @ least_squares(powers(w, 1)[:-1], data[2][1:120]))
    own, mean = found.params[["f1", "f2"]].to_numpy(), found.params[["f1.MA3", "f2.MA3"]].to_numpy()
    close(found._state.lag_coefficients("factors"), [own + mean / 3, mean / 3, mean / 3])


@pytest.mark.parametrize(("how", "divisor"), [("sum", 1), ("mean", 3)])
def test_cumulate(data, res, how, divisor):
    z = data[2]
    found = res.fit_forecast(z, 3, cumulate=how, lags=2)
    by_hand = res.fit_forecast(
        z.rolling(3).sum() / divisor, 3, controls=pd.concat([z, z.shift().rename("b")], axis=1)
    )
    close(found.params, by_hand.params)
    pd.testing.assert_series_equal(found.forecast(), by_hand.forecast())


@pytest.mark.parametrize("action", ["clip", "missing"])
def test_the_rule_for_outliers_reaches_the_link(action):
    y, x, z = dated()
    z, control = z.fillna(0)[:120], np.cos(x.x1)
    z.iloc[50], control.iloc[70] = 500, -90

    def clipped(values):
        reach = 10 * (values.quantile(0.75) - values.quantile(0.25))
        return values.clip(values.median() - reach, values.median() + reach)

    res = fit(y, x, 2, LS, outliers=action)
    w, target = powers(res.factors.assign(c=clipped(control), lag=clipped(z)), 1), clipped(z[1:])
    rows = np.arange(119) != (49 if action == "missing" else -1)
    expected = least_squares(w[:-1][rows], target[rows])
    close(res.fit_forecast(z, lags=1, controls=control).params, expected)


def test_a_forecast_far_outside_the_training_range_warns(data):
    y, x, z = data
    y.iloc[-1] *= 40
    with pytest.warns(afm.InfluenceWarning, match="from 2009-12 extrapolates: f. is"):
        found = fit(y, x, 2, {**FIXED, "scores": "huber"}).fit_forecast(z)
        found.forecast()
    assert "extrapolates" in str(found.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shrinkage": -1}, "shrinkage must be a positive"),
        ({"moving_averages": [1]}, "moving_averages must be at least 2"),
        ({"moving_averages": [500]}, "moving_averages=500 is too long"),
        ({"cumulate": "avg"}, "cumulate must be one of"),
        ({"cumulate": "sum", "horizon": 0}, "horizon=0 has none"),
        ({"reduction": "save", "link": "multi-index"}, "reduction must be one of"),
    ],
)
def test_bad_options(data, res, options, message):
    with pytest.raises(afm.InputError, match=message):
        res.fit_forecast(data[2], **options)


def test_without_predictors_there_is_nothing_to_shrink(data, res):
    with pytest.warns(afm.AfmWarning, match="shrinkage has no effect"):
        found = res.fit_forecast(data[2], predictors=[], lags=2, shrinkage=0.1)
    close(found.bse, res.fit_forecast(data[2], predictors=[], lags=2).bse)
