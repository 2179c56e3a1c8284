"""Direct forecasts whose last dates have missing cells, missing lags or dropped dates."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.core.dynamics.test_smoother import kalman
from tests.helpers import FIXED, LS, close, dynamic, fit, reloaded, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
JOINT = {"method": "joint", "sieve_order": 1}


@pytest.fixture
def panel():
    y, x, gdp = dynamic(np.random.default_rng(2))
    return y, x, y.mean(axis=1).rename("z"), gdp


def filled(res, y, z):
    """The panel with each missing cell at its expected value, by statsmodels' smoother."""
    space = res.fit_nowcast(z)._state.space
    expected = space.expected(kalman(space, y.to_numpy())[0])
    return y.fillna(pd.DataFrame(expected, y.index, y.columns))


@pytest.mark.parametrize("options", [FIXED, JOINT])
@pytest.mark.parametrize("link", [{}, {"shrinkage": 0.1, "moving_averages": [3]}])
@pytest.mark.parametrize("nobs", [236, 240])
def test_missing_cells_are_filled_from_the_smoother(panel, options, link, nobs):
    y, x, z, _ = panel
    y.iloc[-1, 4:], y.iloc[-2, 15:] = np.nan, np.nan
    res = fit(y[:nobs], x[:nobs], 2, options)
    found, whole = res.fit_forecast(z, **link), filled(res, y, z)[-2:]
    found.remove_data()
    new = {"endog": y[nobs:], "exog": x[nobs:]} if nobs < 240 else {}
    ragged = reloaded(found).get_forecast(**new)
    complete = found.get_forecast(endog=pd.concat([y[nobs:-2], whole]), exog=x[-4:])
    close(ragged.predicted_mean, complete.predicted_mean, 1e-6)
    assert ragged.se_obs.iloc[0] > 1.01 * complete.se_obs.iloc[0]
    assert (f"{41 if link else 26} missing cells" in unwrapped(found)) == (nobs == 240)


def test_one_missing_cell_changes_next_to_nothing(panel):
    y, x, z, _ = panel
    found, row = fit(y[:239], x[:239]).fit_forecast(z), y[-1:].copy()
    whole = found.get_forecast(endog=row)
    row.iloc[0, 7] = np.nan
    part = found.get_forecast(endog=row)
    assert abs(part.predicted_mean - whole.predicted_mean).iloc[0] < 0.1 * whole.se_obs.iloc[0]
    close(part.se_obs, whole.se_obs, 0.005)


def test_the_interval_adds_the_variance_of_the_filled_cells(panel):
    y, x, z, _ = panel
    y.iloc[-1, 4:] = np.nan
    res = fit(y[:239], x[:239], 2, LS)
    found, space = res.fit_forecast(z), res.fit_nowcast(z)._state.space
    covariance = kalman(space, y.to_numpy())[1][-1, :2, :2]
    cells = space.loadings @ covariance @ space.loadings.T + np.diag(1 / space.precision)
    weights = (res.loadings @ found.params[1:]).to_numpy()[4:] / 30
    part, whole = (found.get_forecast(endog=rows[-1:]) for rows in (y, filled(res, y, z)))
    close(part.se_mean**2 - whole.se_mean**2, [weights @ cells[4:, 4:] @ weights], 1e-6)


def test_a_rolling_forecast_fills_as_a_single_one_does(panel):
    y, x, z, _ = panel
    y.iloc[235, 3:], z.iloc[236] = np.nan, np.nan
    options = {"lags": 2, "moving_averages": [3], "shrinkage": 0.1}
    with pytest.warns(afm.AfmWarning, match="missing lags of the target got their expected"):
        run = afm.AugmentedFactorModel(y, x, 2).rolling_forecast(z, 236, fit_kwds=LS, **options)
        single = [fit(y[i : i + 236], x, 2, LS).forecast(z, **options).iloc[0] for i in range(4)]
    close(run.forecasts, single)


@pytest.mark.parametrize("place", [-1, -2])
def test_a_missing_lag_gets_its_expected_value(panel, place):
    y, x, z, _ = panel
    z = z + np.random.default_rng(0).normal(0, 0.05, 240)
    res, gap = fit(y, x, 2, LS), z.copy()
    gap.iloc[place] = np.nan
    found = res.fit_forecast(gap, lags=2)
    with pytest.warns(afm.AfmWarning, match=rf"expected values .* z\.L{-place - 1} \(") as caught:
        prediction = found.get_forecast()
    value = float(str(caught[0].message).split("(")[1].split(")")[0])
    assert abs(value - z.iloc[place]) < 0.3 * z.std()
    known = z[:-3:-1].fillna(0).where(gap[:-3:-1].notna(), value)
    close(prediction.predicted_mean, [found.params @ [1, *res.factors.iloc[-1], *known]], 1e-3)


def test_clipped_new_cells_are_named_at_horizon_zero(panel):
    y, x, _, gdp = panel
    res, row = fit(y[:239], x[:239], 2, LS, outliers="clip", outlier_iqr=4), y[-1:].copy()
    row.iloc[0, 2] = 1000
    with pytest.warns(afm.InfluenceWarning, match="clipped new cells.* y3 at 2019-12. fit_nowcast"):
        res.fit_forecast(gdp, 0).forecast(row)


@pytest.mark.parametrize("lost", ["covariate", "series"])
def test_a_moving_average_does_not_jump_over_dropped_dates(panel, lost):
    y, x, z, _ = panel
    options = {"missing": "drop"} if lost == "series" else {}
    (y if lost == "series" else x).iloc[-4:-1, 0] = np.nan
    res = fit(y, x, 2, LS, **options)
    assert res.nobs == 237
    found, f = res.fit_forecast(z, moving_averages=[3]), res.transform(filled(res, y, z)[-3:])
    close(found.forecast(), [found.params @ [1, *f.iloc[-1], *f.mean()]])
    close(found.forecast(y[-5:]), found.forecast())


def test_messages_give_the_advice_that_applies(panel):
    y, x, z, gdp = panel
    res = fit(y[:60], x[:60], 2, LS)
    for options, advice in [
        ({"predictors": "covariates"}, "Give exog with every covariate at that date.$"),
        ({"controls": x.x1[:60]}, "Give controls with a value at that date.$"),
        ({"moving_averages": [3]}, "Give endog for the last 3 dates; a row of NaN will do.$"),
    ]:
        with pytest.raises(afm.InputError, match=advice):
            res.fit_forecast(z, **options).forecast(y[70:71])
    with pytest.raises(afm.InputError, match="moving_averages=72 is too long for a sample of 60"):
        res.fit_forecast(gdp, moving_averages=[72])
    for link in (res.fit_forecast(z), res.fit_forecast(z, shrinkage=0.1)):
        for call in (lambda f: f(3), lambda f: f(steps=3)):
            for method in (link.forecast, link.get_forecast):
                with pytest.raises(afm.InputError, match="Set horizon in fit_forecast"):
                    call(method)
