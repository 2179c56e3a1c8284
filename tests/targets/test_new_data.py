"""Forecasts from newer data, and of quarterly targets."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import FIXED, LS, close, dated, fit, least_squares, powers, reloaded

JOINT = {"method": "joint", "sieve_order": 1}
EVERYTHING = {"predictors": ["factors", "explained"], "lags": 2, "moving_averages": (3,)}
DATES = [
    pd.period_range("2000-01", periods=122, freq="M"),
    pd.date_range("2000-01-07", periods=122, freq="7D"),
    pd.bdate_range("2000-01-03", periods=122),
    pd.RangeIndex(122),
]


@pytest.mark.parametrize("index", DATES)
@pytest.mark.parametrize("options", [FIXED, JOINT])
def test_newer_data_go_through_the_fitted_link(index, options):
    y, x, z = (part.set_axis(index[: len(part)]) for part in dated())
    control, res = np.cos(x.x1).rename("c"), fit(y[:110], x[:110], 2, options)
    found = res.fit_forecast(z[:120], 2, controls=control[:110], **EVERYTHING)
    found.remove_data()
    f = res.transform(y, *[x] * (res.method == "joint")).to_numpy()
    g = least_squares(res.loadings, (res.predict(x) - res.predict(x).iloc[0]).T).T
    g += res.explained_factors.iloc[0].to_numpy()
    both = np.hstack([f, g])
    w = [1, *both[-1], *both[-3:].mean(axis=0), control.iloc[-1], z.iloc[119], z.iloc[118]]
    saved = reloaded(found)
    for rows in (slice(110, None), slice(117, None), slice(None), slice(None, None, -1)):
        forecast = saved.forecast(y.iloc[rows], x.iloc[rows], control.iloc[rows])
        close(forecast, [found.params @ w], 1e-6)
        assert forecast.index[0] == index[121]


@pytest.mark.parametrize("options", [{}, {"shrinkage": 0.1}, {"link": "multi-index"}])
def test_the_samples_own_rows_give_its_own_forecast(data, res, options):
    y, _, z = data
    found = res.fit_forecast(z, lags=1, **options)
    for rows in (y, y.iloc[-1], y.to_numpy(), y[-2:].to_timestamp().reset_index()):
        pd.testing.assert_series_equal(found.forecast(rows), found.forecast())
    if "link" not in options:
        close(found.get_forecast(endog=y).se_obs, found.get_forecast().se_obs)
    assert found.forecast(y.to_numpy()[:1]).index[0] == pd.Period("2010-02", "M")


@pytest.mark.parametrize("options", [FIXED, JOINT])
def test_a_ragged_edge_widens_the_intervals(data, options):
    y, x, z = data
    res, ragged = fit(y[:119], x[:119], 2, options), y[-1:].copy()
    ragged.iloc[0, 3:] = np.nan
    found, shrunk = res.fit_forecast(z), res.fit_forecast(z, shrinkage=0.01)
    whole, part = (found.get_forecast(endog=rows).se_mean.iloc[0] for rows in (y[-1:], ragged))
    assert part > 1.5 * whole
    close(found.get_forecast("bootstrap", endog=ragged, reps=59, rng=0).se_mean, [part], 0.35)
    whole, part = (shrunk.get_forecast(endog=rows).se_obs.iloc[0] for rows in (y[-1:], ragged))
    assert part > 1.03 * whole


def test_what_newer_data_lack_is_named(data):
    y, x, z = data
    res = fit(y[:110], x[:110])
    for found, lacking in [
        (res.fit_forecast(z, predictors="covariates"), "x1, x2"),
        (res.fit_forecast(z, controls=x.x1[:110]), "x1"),
        (res.fit_forecast(z, moving_averages=[3]), "f1.MA3, f2.MA3"),
    ]:
        with pytest.raises(
            afm.InputError, match=f"from 2009-12, the new data's last date: {lacking}"
        ):
            found.forecast(y[-1:])
    with pytest.raises(afm.InputError, match="several rows in one period"):
        found.forecast(y[-2:].set_axis(pd.to_datetime(["2010-01-01", "2010-01-02"])))
    with pytest.raises(afm.InputError, match="Give newer data as endog="):
        found.get_forecast(y)


@pytest.fixture
def quarterly(data):
    gdp = data[2].fillna(0)[:120].rolling(3).mean()[2::3]
    return gdp.set_axis(gdp.index.asfreq("Q")).rename("gdp")


@pytest.mark.parametrize("months", [120, 119, 118])
@pytest.mark.parametrize("horizon", [0, 1, 2])
def test_a_quarterly_target_against_its_pairs(data, quarterly, months, horizon):
    y, x, _ = data
    res, month = fit(y[:months], x[:months], 2, LS), (months - 1) % 3
    found = res.fit_forecast(quarterly, horizon, lags=2)
    back = int(month < 2 or horizon == 0)  # Whether the current quarter is unknown.
    lags = pd.concat([quarterly.shift(back), quarterly.shift(back + 1)], axis=1)
    w = np.column_stack([powers(res.factors[month::3], 1), lags])
    pairs = np.arange(back + 1, 40 - back - horizon)
    coef = least_squares(w[pairs], quarterly.to_numpy()[pairs + horizon])
    close(found.params, coef)
    close(found.forecast(), [w[-1] @ coef])
    assert found.forecast().index[0] == pd.Period("2009Q4") + horizon
    like_fred = pd.DatetimeIndex(quarterly.index.asfreq("M").to_timestamp(), freq=None)
    for stamps in (quarterly.to_timestamp(), quarterly.set_axis(like_fred)):
        close(res.forecast(stamps, horizon, lags=2), found.forecast())


def test_a_nowcast_from_another_month_of_the_quarter(data, quarterly):
    y, x, _ = data
    res = fit(y[:117], x[:117], 2, LS)
    forecast = res.fit_forecast(quarterly[:39], 0, lags=1).forecast(y[117:118])
    w = np.column_stack([powers(res.transform(y)[::3], 1), quarterly.shift()])
    close(forecast, [w[-1] @ least_squares(w[1:38], quarterly[1:38])])
    assert forecast.index[0] == pd.Period("2009Q4")


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
def test_no_forecast_is_made_from_a_month_of_the_quarter_that_the_sample_lacks(data, quarterly):
    y, x, _ = data
    x.iloc[0::3] = x.iloc[1::3] = np.nan
    res = fit(y[:117], x[:117], 2, LS)
    found = res.fit_forecast(quarterly)
    close(found.forecast(y[117:]), found.predict(res.transform(y[-1:])))
    for last in ("2009-10", "2009-11"):
        with pytest.raises(afm.InputError, match=f"from {last}: the link must be trained on dates"):
            found.forecast(y["2009-10":last])


def test_a_quarterly_target_is_forecast_once_a_quarter(data, quarterly):
    y, x, _ = data
    runs = afm.AugmentedFactorModel(y, x, 2).rolling_forecast(
        quarterly, 100, [0, 1], lags=1, fit_kwds=LS
    )
    for horizon, run in runs.items():
        assert run.actual.equals(quarterly[33 + horizon :])
        close(
            run.forecasts[:1], fit(y[2:102], x[2:102], 2, LS).forecast(quarterly, horizon, lags=1)
        )
    assert len(afm.AugmentedFactorModel(y, x, 2).tune_forecast(quarterly, 0, fit_kwds=LS)) == 2


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
def test_rows_without_dates_are_placed_by_the_panel_as_given(data):
    y, x, z = data
    x.iloc[:3] = np.nan
    found = fit(y[:110], x[:110]).fit_forecast(z, lags=1)
    for rows in (y[:112], y[110:112]):
        pd.testing.assert_series_equal(found.forecast(rows.to_numpy()), found.forecast(rows))
    x.iloc[109] = np.nan
    cut_short = fit(y[:110], x[:110]).fit_forecast(z)
    backward = fit(y[109::-1], x[:110]).fit_forecast(z)
    for link, rows in ((found, y[3:111]), (cut_short, y[110:112]), (backward, y[::-1])):
        with pytest.raises(afm.InputError, match="rows cannot be placed"):
            link.forecast(rows.to_numpy())


def test_new_data_that_end_inside_the_sample_are_named(data):
    y, x, z = (part.reset_index(drop=True) for part in data)
    found = fit(y[:110], x[:110]).fit_forecast(z)
    with pytest.warns(afm.AfmWarning, match="end at 2, before the sample does"):
        found.forecast(y[110:113].reset_index(drop=True))


@pytest.mark.parametrize("index", DATES)
def test_no_mean_skips_the_dates_before_newer_data(index):
    y, x, z = (part.set_axis(index[: len(part)]) for part in dated())
    found = fit(y[:110], x[:110]).fit_forecast(z, moving_averages=[3])
    close(found.forecast(y.iloc[117:]), found.forecast(y))
    for rows in (y.iloc[118:], y.iloc[[110, 111, 119]]):
        with pytest.raises(afm.InputError, match=r"f1\.MA3"):
            found.forecast(rows)


def test_a_quarter_ahead_overlaps_from_inside_a_quarter(data, quarterly):
    y, x, _ = data
    kinds = [fit(y[:n], x[:n], 2, LS).fit_forecast(quarterly).cov_type for n in (118, 119, 120)]
    assert kinds == ["EWC", "EWC", "HAC"]
    assert fit(y[:118], x[:118], 2, LS).fit_forecast(quarterly, 0).cov_type == "HAC"


def test_bootstrap_blocks_span_the_targets_periods(data, quarterly):
    found = fit(*data[:2], 2, LS).fit_forecast(quarterly, 2, maxlags=3)
    default, given = (
        found.get_forecast("bootstrap", reps=9, rng=0, block_length=n).se_mean for n in (None, 12)
    )
    close(default, given)


def test_quarters_dated_in_their_middle_month_are_in_doubt(data, quarterly):
    middles = quarterly.set_axis((quarterly.index.asfreq("M") - 1).to_timestamp())
    with pytest.warns(afm.AfmWarning, match="dated in February, May"):
        fit(*data[:2], 2, LS).fit_forecast(middles)


def test_newer_covariates_without_places_of_their_own_go_with_the_panel(data):
    y, x, z = data
    found = fit(y[:115], x[:115]).fit_forecast(z, predictors="explained")
    expected = found.forecast(y[113:118], x[113:118])
    close(found.forecast(y[113:118], x[113:118].reset_index(drop=True)), expected)
    arrays = fit(y[:115].to_numpy(), x[:115].to_numpy())
    found = arrays.fit_forecast(z[:115].to_numpy(), predictors="explained")
    close(found.forecast(y[115:118], x[113:118]), expected)
    with pytest.raises(afm.InputError, match="lengths differ"):
        found.forecast(y[115:118].to_numpy(), x[113:118].to_numpy())
