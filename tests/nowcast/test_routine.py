"""A forecaster's monthly routine: persistent targets, published values and awkward vintages."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

import afm_sm as afm
from afm_sm.core.dynamics import bridge, smoother
from tests.helpers import LS, close, dynamic, fit, published, reloaded, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
Y, X, GDP = dynamic(np.random.default_rng(0))
LEVEL = pd.Series(signal.lfilter([1], [1, -0.95], GDP - 2), GDP.index, name="level")


@pytest.fixture(scope="module")
def res():
    """A fit to 2019-08."""
    return fit(Y[:236], X[:236], 2, LS)


@pytest.fixture(scope="module")
def lagged(res):
    """A nowcast with two lags, whose target is published to 2019Q2."""
    return reloaded(res.fit_nowcast(LEVEL[:78], lags=2))


def test_a_persistent_target_gets_advice(res, lagged):
    with pytest.warns(afm.SpecificationWarning, match=r"autocorrelation of 0\.\d+.*Use lags=1"):
        plain = res.fit_nowcast(LEVEL[:78])
    assert lagged.resid.var() < 0.2 * plain.resid.var()
    assert list(lagged.params.index) == ["const", "f1", "f2", "level.L1", "level.L2"]


def test_each_distance_from_the_last_published_value_has_its_own_equation(lagged):
    training = lagged._state.training
    index = LEVEL.index[:78]
    own = lagged._own
    later = bridge.aggregate(own.smoothed, own.times, training.aggregation)
    for distance in (1, 2):
        lags = pd.concat([LEVEL.shift(distance), LEVEL.shift(distance + 1)], axis=1)
        design = np.column_stack([np.ones(78), training.factors, lags.loc[index]])
        rows = ~np.isnan(design).any(axis=1)
        wls = sm.WLS(LEVEL[index][rows], design[rows], training.weights[rows]).fit()
        regressors = [1, *later[distance - 1], *LEVEL[["2019Q2", "2019Q1"]]]
        close([lagged.nowcast().iloc[distance - 1]], [wls.params @ regressors])
    errors = lagged.get_nowcast().se_obs
    assert errors["2019Q4"] > lagged.get_nowcast(target=LEVEL[:79]).se_obs["2019Q4"]


@pytest.mark.parametrize(
    "given", [LEVEL[:79], LEVEL[78:79], {"2019Q3": LEVEL["2019Q3"]}, LEVEL[:79].to_timestamp()]
)
def test_a_published_value_is_shown_and_serves_as_a_lag(lagged, given):
    found = lagged.get_nowcast(Y[:238], target=given)
    assert (found.conf_int().loc["2019Q3"] == LEVEL["2019Q3"]).all()
    own = lagged._own.with_rows(Y[:238])
    factors = bridge.aggregate(own.smoothed, own.times[1:2], own.state.equation.aggregation)[0]
    regressors = [1, *factors, *LEVEL[["2019Q3", "2019Q2"]]]
    close([found.predicted_mean["2019Q4"]], [lagged.params @ regressors])
    assert "has been published" in unwrapped(found)
    assert (
        lagged.plot(endog=Y[:238], target=given).axes[0].lines[2].get_ydata()[0] == LEVEL["2019Q3"]
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [(2.0, "period of each value"), ({"2031Q1": 2}, "A date of target"), (Y.y1, "other periods")],
)
def test_a_target_of_other_periods_is_refused(lagged, given, message):
    with pytest.raises(afm.InputError, match=message):
        lagged.nowcast(target=given)


@pytest.mark.parametrize("period", ["2019Q3", "2019Q4"])
def test_the_news_has_rows_for_the_target_and_sums_to_the_change(lagged, period):
    newer = LEVEL[:79].copy()
    newer["2019Q2"] += 0.5
    news = reloaded(lagged.news(Y[:238], period=period, target=newer))
    before, after = lagged.nowcast()[period], lagged.nowcast(Y[:238], newer)[period]
    close([news.previous, news.updated], [before, after])
    close([news.impacts.sum(), news.details.impact.sum()], [after - before] * 2)
    close([news.impacts["level"]], [after - lagged.nowcast(Y[:238])[period]])
    rows = news.details.xs("level", level="series")
    assert list(rows.kind) == ["revision", "release"]
    close(rows.impact, rows.weight * (rows.observed - rows.expected))
    assert "level" in unwrapped(news)
    only_target = lagged.news(target=newer, period=period)
    close([only_target.impacts.sum()], [lagged.nowcast(target=newer)[period] - before])


@pytest.mark.parametrize("scale", [1, 1200])
def test_a_target_that_is_a_series_of_the_panel_is_taken_from_the_vintage(res, scale):
    now = reloaded(res.fit_nowcast(scale * Y.y3[:236], aggregate="last"))
    vintage = Y[:238].copy()
    vintage.loc["2019-10", "y3"] = np.nan
    found = now.get_nowcast(vintage)
    close([found.predicted_mean["2019-09"]], [scale * Y.y3["2019-09"]])
    assert list(found.se_obs > 0) == [False, True, True]
    news = now.news(vintage, period="2019-09")
    close([news.updated, news.previous + news.impacts.sum()], [scale * Y.y3["2019-09"]] * 2)
    assert news.impacts.index[-1] == "y3 (target)"


def test_the_intervals_widen_with_the_panels_volatility(res):
    now = res.fit_nowcast(GDP[:78])
    calm, turbulent = (now.get_nowcast(1 + scale * (Y[236:] - 1)) for scale in (0.5, 2))
    assert (turbulent.se_obs > 2 * calm.se_obs).all()


def test_a_series_that_clipping_flattens_keeps_a_floor_under_its_noise():
    rng = np.random.default_rng(0)
    price = 1e-6 * (X.x1 + rng.normal(size=240)) + (rng.random(240) < 0.05) * rng.normal(size=240)
    now = fit(Y.assign(oil=price), X, 2, LS, outliers="clip", standardize=True).fit_nowcast(GDP)
    close(1 / now._state.space.precision[-1:], [0.001 * price.var(ddof=0)])
    assert now.resid.var() < 0.3 * GDP.var()


def updates(res):
    """The three ways of reading a newer vintage."""
    now, link = res.fit_nowcast(GDP[:78]), res.fit_forecast(Y.y1)
    return [now.nowcast, lambda new: pd.Series([now.news(new).updated]), link.forecast]


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_a_rescaled_series_is_named_and_a_revision_is_not(res):
    revised = Y + 0.5 * np.random.default_rng(1).normal(size=Y.shape)
    for update in updates(res):
        update(revised)
        for rescaled in (50 * Y.y7, Y.y7 / 50):
            with pytest.warns(afm.SpecificationWarning, match=r"both have: y7\. .*again"):
                update(revised.assign(y7=rescaled))


def test_a_target_in_other_units_is_named(lagged):
    for scale in (100, 1 / 400):
        with pytest.warns(afm.SpecificationWarning, match="In target.*both have: level"):
            lagged.nowcast(target=scale * LEVEL[:79])


def test_a_named_target_is_read_by_name_from_a_vintage_that_lost_a_series(res):
    link = res.fit_forecast("y1", lags=1)
    expected = link.forecast(Y.assign(y7=np.nan))
    for vintage in (Y.drop(columns="y7"), Y.rename(columns={"y7": "new"}).iloc[:, ::-1]):
        with pytest.warns(afm.AfmWarning, match="no column 'y7'"):
            close(link.forecast(vintage), expected)


def test_a_gap_in_the_panels_copy_of_the_target_leaves_its_lags(res):
    now = res.fit_nowcast(Y.y3[:236], aggregate="last", lags=1)
    vintage = Y[:237].assign(y3=np.nan)
    close(now.nowcast(vintage), now.nowcast(vintage, target=Y.y3[:236]))


def test_a_value_that_is_published_after_a_gap_counts(res):
    gapped = LEVEL[:78].mask(LEVEL.index[:78] == "2019Q1")
    now = res.fit_nowcast(gapped, lags=1)
    assert now.nowcast()["2019Q2"] == LEVEL["2019Q2"]
    close(now.nowcast(), now.nowcast(target=gapped))


def test_a_target_that_ended_long_ago_is_nowcast_without_its_lags(res):
    with_lag, plain = (res.fit_nowcast(GDP[:30], lags=lags).nowcast() for lags in (1, 0))
    close(with_lag[16:], plain[16:])
    assert (with_lag[:16] != plain[:16]).all()


def test_arrays_and_series_with_several_levels():
    y, x, z = Y.to_numpy(), X.to_numpy(), X.x1.to_numpy()
    now = fit(y[:236], x[:236], 2, LS).fit_nowcast(z[:236], aggregate="last", lags=1)
    assert now.nowcast(y, target=z[:238])[237] == z[237]
    named = Y.set_axis(pd.MultiIndex.from_product([["a", "b"], range(15)]), axis=1)
    now = fit(named[:236], X[:236], 2, LS).fit_nowcast(GDP[:78])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert now.news(named, period="2019Q3", target=GDP[:79]).updated == GDP["2019Q3"]


def test_an_absent_series_counts_as_unpublished(res):
    for update, name in zip(updates(res), ["endog", "updated", "endog"], strict=True):
        with pytest.warns(afm.AfmWarning, match=f"^{name} has no column 'y7', so all") as caught:
            found = update(Y.rename(columns={"y7": "y7x"}))
        assert "Did you mean" not in str(caught[0].message)
        close(found, update(Y.assign(y7=np.nan)))
        with pytest.raises(afm.InputError, match=f"^{name} has no column for most"):
            update(Y.iloc[:, :10])


def test_awkward_periods(res):
    now = res.fit_nowcast(GDP[:78].to_timestamp())
    expected = now.news(Y, period=pd.Timestamp("2019-07-01")).updated
    for period in ("2019Q3", pd.Period("2019Q3"), "2019-07-01"):
        assert now.news(Y, period=period).updated == expected
    with pytest.warns(afm.AfmWarning), pytest.raises(afm.InputError, match="before the panel's"):
        now.news(Y[:3], Y[:2])
    with pytest.raises(afm.InputError, match="dated 3015-01"):
        now.nowcast(Y[-1:].set_axis(pd.PeriodIndex(["3015-01"], freq="M")))


def test_a_quarterly_covariate_is_named():
    sparse = fit(Y, X.assign(survey=X.x1[2::3] ** 2), 2, LS)
    with pytest.raises(afm.InputError, match="'survey' is missing at 160 dates"):
        sparse.fit_nowcast(GDP)


@pytest.mark.parametrize("weights", [[1.0], [1, 2, 3, 2, 1]])
def test_the_running_covariances_against_a_solve_for_each_period(res, weights):
    own = res.fit_nowcast(GDP[:70])._own
    found = smoother.aggregated_covariances(own.smoothed, own.times, np.array(weights))
    to_sum = np.kron(weights, np.eye(2))
    for time, covariance in zip(own.times, found, strict=True):
        joint = own.smoothed.covariance(np.arange(time - len(weights) + 1, time + 1))
        close(covariance, to_sum @ joint @ to_sum.T)


DELAYS = {name: i % 3 for i, name in enumerate([*Y, *X])}


def rolled(y, target, **options):
    model = afm.AugmentedFactorModel(y, X, 2)
    return model.rolling_nowcast(target, 228, delays=DELAYS, fit_kwds=LS, **options)


def test_a_rolling_nowcast_with_lags_is_the_single_nowcast_from_what_was_published():
    runs = rolled(Y, LEVEL, lags=1, benchmark="ar", months=[1, 2, 3])
    start = pd.Period("2019-10")
    y, x = (published(frame, DELAYS, start)[start - 228 :] for frame in (Y, X))
    now = fit(y, x, 2, LS).fit_nowcast(LEVEL[:"2019Q2"], lags=1)
    trained = now.fittedvalues.index
    for month, last in ((1, "2019Q2"), (2, "2019Q3"), (3, "2019Q3")):
        found = now.get_nowcast(published(Y, DELAYS, start + month - 1), LEVEL[:last])
        run = runs[month].between("2019Q4")
        close(run.forecasts, found.predicted_mean[["2019Q4"]])
        close(run.tuning.se_obs, found.se_obs[["2019Q4"]])
        lag = sm.add_constant(LEVEL.shift(2 if month == 1 else 1))
        ols = sm.OLS(LEVEL[trained], lag.loc[trained]).fit()
        close(run.benchmark, [ols.params @ [1, LEVEL[last]]])


def test_nothing_unpublished_at_an_origin_changes_its_nowcast():
    origin = pd.Period("2019-08")
    changed = published(Y, DELAYS, origin).reindex(Y.index).fillna(1.5 * Y)
    target = LEVEL.where(LEVEL.index <= "2019Q2", LEVEL + 1)
    runs = [
        rolled(*pair, lags=2, months=2, benchmark="ar")[2]
        for pair in ((Y, LEVEL), (changed, target))
    ]
    first, second = (run.between(None, "2019Q3") for run in runs)
    close(first.forecasts, second.forecasts, 1e-12)
    close(first.benchmark, second.benchmark, 1e-12)
    close(first.tuning.se_obs, second.tuning.se_obs, 1e-12)
    assert runs[0].forecasts["2019Q4"] != runs[1].forecasts["2019Q4"]


def test_a_rolling_run_gives_each_warning_once():
    typo = Y.copy()
    typo.loc["2019-10", "y1"] = 500
    with pytest.warns(afm.AfmWarning) as caught:
        rolled(typo, LEVEL, months=[1, 2])
    persistent, influential = (str(warning.message) for warning in caught)
    assert "level (4)" in persistent and "Use lags=1" in persistent
    assert "1 of 4 periods: 2019Q4. The series are y1" in influential


def test_an_empty_column_keeps_the_warning_about_looking_ahead():
    model = afm.AugmentedFactorModel(Y.assign(empty=np.nan), X, 2)
    with pytest.warns(afm.AfmWarning, match="looks ahead"):
        model.rolling_nowcast(GDP, 232, fit_kwds=LS, months=1)
    with pytest.raises(afm.InputError, match="months"):
        model.rolling_nowcast(GDP, 232, months=range(1, 10**9))
