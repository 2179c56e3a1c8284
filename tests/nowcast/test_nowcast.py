import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import afm_sm as afm
from tests.core.dynamics.test_smoother import kalman
from tests.helpers import FIXED, LS, MACRO, close, dynamic, fit, reloaded, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")


def ragged_data():
    """A panel to 2019-11 that lacks series and covariates at its end, and GDP to 2019Q3."""
    y, x, gdp = dynamic(np.random.default_rng(0))
    y = y[:239].copy()
    y.iloc[-1, 3:] = np.nan
    y.iloc[-2, 20:] = np.nan
    return y, x[:237], gdp[:79]


@pytest.fixture
def ragged():
    return ragged_data()


@pytest.fixture(scope="module")
def now():
    """The nowcast fitted on `ragged`. Tests must not change it."""
    y, x, gdp = ragged_data()
    return fit(y, x, 2, LS).fit_nowcast(gdp)


@pytest.mark.parametrize(
    ("aggregate", "weights"), [("growth", [1, 2, 3, 2, 1]), ("mean", [1 / 3] * 3), ("last", [1])]
)
def test_every_step_against_statsmodels(ragged, aggregate, weights):
    y, x, gdp = ragged
    res = fit(y, x, 2, LS, standardize=True)
    now = res.fit_nowcast(gdp, aggregate=aggregate)
    f = res.factors
    sample = y[:237]
    space = now._state.space
    v = (((y - sample.mean()) / sample.std(ddof=0)) ** 2).mean(axis=1)
    lags = pd.concat([f.shift(), f.shift(2)], axis=1)[2:]
    w = 1 / v[:237].rolling(2).mean()[2:]
    var = [sm.WLS(f[name][2:], lags, w / w.mean()).fit() for name in f]
    close(np.hstack(space.coef), [equation.params for equation in var])
    close(space.shocks, np.mean([[a.wresid * b.wresid for a in var] for b in var], axis=2))
    noise = (sample - res.common).var(ddof=0)
    close(1 / space.precision, np.maximum(noise, 0.1 * sample.var(ddof=0)))
    months = pd.period_range("2000-01", "2020-03", freq="M")
    smoothed = pd.DataFrame(kalman(space, y.reindex(months).to_numpy())[0], months)
    close(now.smoothed_factors, smoothed[:239])

    def by_quarter(values):
        total = sum(c * values.shift(lag) for lag, c in enumerate(weights))[2::3]
        return total.set_axis(total.index.asfreq("Q"))

    design = sm.add_constant(by_quarter(smoothed).dropna())
    rows = design.index[design.index <= "2019Q3"]
    w = 1 / by_quarter(v)[rows]
    wls = sm.WLS(gdp[rows], design.loc[rows], w / w.mean())
    bridge = wls.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True})
    close(now.params, bridge.params)
    close(now.bse, bridge.bse)
    pd.testing.assert_series_equal(now.fittedvalues, bridge.fittedvalues, check_names=False)
    rsquared = 1 - np.mean(bridge.resid**2) / gdp[rows].var(ddof=0)
    assert f"R-squared: {rsquared:.3f}" in unwrapped(now)
    expected = bridge.predict(design["2019Q4":])
    pd.testing.assert_series_equal(now.nowcast(), expected, check_names=False)
    if aggregate == "last":
        held_out = sm.OLS(wls.wendog, wls.wexog).fit().get_influence().resid_press
        covariance = kalman(space, y.reindex(months).to_numpy())[1][[-4, -1], :2, :2]
        slopes = bridge.params.to_numpy()[1:]
        usual = slopes @ covariance @ slopes + np.mean(held_out**2)
        current = v[:"2019-10"].ewm(halflife=3).mean().iloc[-1]  # November has 3 series of 30.
        close(now.get_nowcast().se_obs ** 2, usual * current * w.mean())


def test_a_series_that_the_factors_fit_keeps_a_tenth_of_its_variance_as_noise(ragged):
    y, x, gdp = ragged
    y["average"] = y.mean(axis=1)
    res = fit(y, x, 2, LS)
    series = y["average"][:237]
    resid = series - res.common["average"]
    assert resid.var() < 0.05 * series.var()
    noise = 1 / res.fit_nowcast(gdp)._state.space.precision
    close(noise[-1:], [0.1 * series.var(ddof=0)])


def test_the_var_omits_a_date_with_few_series(ragged):
    y, x, gdp = ragged
    y.iloc[100, 4:] = np.nan
    res = fit(y, x, 2, LS)
    assert res.factors.iloc[100].notna().all()
    sample = y[:237]
    v = (((sample - sample.mean()) / sample.std(ddof=0)) ** 2).mean(axis=1)
    weights = 1 / v.rolling(2).mean()
    f = res.factors.copy()
    f.iloc[100] = np.nan
    lags = pd.concat([f.shift(), f.shift(2)], axis=1)
    var = [sm.WLS(f[name], lags, weights, missing="drop").fit() for name in f]
    space = res.fit_nowcast(gdp)._state.space
    close(np.hstack(space.coef), [equation.params for equation in var])


@pytest.mark.filterwarnings("ignore::afm_sm.SpecificationWarning")
@pytest.mark.parametrize(
    "method", ["spca", "spca-ls", "pca", "pca-stacked", "interactive", "joint"]
)
def test_every_estimator_and_rotation(ragged, method):
    y, x, gdp = ragged
    res = fit(y, x, 2, {"method": method, "sieve_order": 1})
    plain = res.fit_nowcast(gdp)
    assert plain.resid.var() < (0.8 if method == "interactive" else 0.3) * gdp.var()
    for rotation in ("varimax", "covariates", "betas"):
        rotated = res.rotate(rotation)
        now = rotated.fit_nowcast(gdp)
        close(now.get_nowcast().summary_frame(), plain.get_nowcast().summary_frame(), 1e-6)
        assert now.smoothed_factors.corrwith(rotated.factors).min() > 0.9


def test_new_rows_and_whole_vintages(ragged, now):
    y = dynamic(np.random.default_rng(0))[0]
    whole = now.nowcast(y)
    assert list(whole.index.astype(str)) == ["2019Q4", "2020Q1"]
    for rows in (y[-3:], y[::-1], y[-3:].to_timestamp().reset_index(), y.to_numpy()):
        pd.testing.assert_series_equal(now.nowcast(rows), whole)
    pd.testing.assert_series_equal(now.nowcast(ragged[0]), now.nowcast())
    assert (now.get_nowcast(y).se_obs < now.get_nowcast().se_obs).all()
    later = y.iloc[-1].rename(pd.Period("2020-04"))
    assert now.nowcast(later).index[-1] == pd.Period("2020Q3")
    empty = y.reindex(pd.period_range("1999-01", "2021-12", freq="M"))
    pd.testing.assert_series_equal(now.nowcast(empty), whole, check_names=False)
    with pytest.warns(afm.AfmWarning, match="end at 2018-12, so the nowcast was fitted on later"):
        assert list(now.nowcast(y[:"2018-12"]).index) == [pd.Period("2019Q1")]


def test_only_periods_that_end_within_the_panel_train(ragged, now):
    y, x, _ = ragged
    longer = dynamic(np.random.default_rng(0))[2]
    close(fit(y, x, 2, LS).fit_nowcast(longer).nowcast(), now.nowcast())
    shorter = fit(y, x, 2, LS).fit_nowcast(longer.where(longer.index < "2019Q2")).nowcast()
    assert list(shorter.index.astype(str)) == ["2019Q2", "2019Q3", "2019Q4", "2020Q1"]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-07", periods=242, freq="7D"),
        pd.bdate_range("2000-01-03", periods=243).delete(50),
        pd.RangeIndex(242),
    ],
)
def test_a_target_of_the_panels_frequency(index):
    y, x, _ = dynamic(np.random.default_rng(0))
    expected = fit(y[:237], x[:237], 2, LS).fit_nowcast(x.x1[:236]).nowcast(y[237:])
    y = y.set_axis(index[:240])
    x = x.set_axis(index[:240])
    now = reloaded(fit(y[:237], x[:237], 2, LS).fit_nowcast(x.x1[:236]))
    found = now.nowcast(y[237:])
    close(found, expected)
    assert list(found.index) == list(index[236:241])
    news = now.news(y[237:])
    close([news.updated, news.impacts.sum()], [found.iloc[3], news.updated - news.previous])


def test_an_annual_target(ragged):
    y, x, gdp = ragged
    annual = gdp.groupby(gdp.index.asfreq("Y")).mean()[:-1]
    found = fit(y, x, 2, LS).fit_nowcast(annual, aggregate="mean").nowcast()
    assert list(found.index.year) == [2019, 2020]


def test_a_shock_is_not_clipped_and_a_lone_cell_is_named(ragged):
    y, x, gdp = ragged
    kept = fit(y, x, 2, LS, outliers="keep").fit_nowcast(gdp)
    clipped = fit(y, x, 2, LS, outliers="clip").fit_nowcast(gdp)
    typo = y[-1:].copy()
    typo.iloc[0, 1] = 500
    with pytest.warns(afm.InfluenceWarning, match="y2 at 2019-11 moves 20") as caught:
        found = kept.nowcast(typo)
        close(clipped.nowcast(typo), found)
    period, effect = str(caught[0].message).split(" moves ")[2].split(",")[0].split(" by ")[:2]
    without = kept.nowcast(typo.mask(typo == 500))
    close([float(effect.split(". ")[0])], [(found - without)[period]], 0.01)
    y.iloc[-1, 1] = 500
    assert "y2 at 2019-11 moves" in unwrapped(fit(y, x, 2, LS).fit_nowcast(gdp))


def test_an_influential_cells_effect_is_the_change_from_removing_it(ragged, now):
    """The cell is the only one of its date, and of the most informative series: it has leverage."""
    space = now._state.space
    information = np.sum(space.loadings * space.weighted_loadings, axis=1)
    name = ragged[0].columns[np.argmax(information)]
    typo = pd.DataFrame(np.nan, [pd.Period("2019-12")], ragged[0].columns)
    typo[name] = 100.0
    with pytest.warns(afm.InfluenceWarning, match=f"{name} at 2019-12 moves") as caught:
        change = now.nowcast(typo) - now.nowcast()
    pattern = rf"{name} at 2019-12 moves (\w+) by (\S+)[.,] "
    period, effect = re.search(pattern, str(caught[0].message)).groups()
    assert effect == f"{change[period]:.3g}"


def test_an_explosive_var_is_named(ragged):
    y, x, gdp = ragged
    trend = 1.03 ** np.arange(239)
    res = fit(y.add(np.outer(trend, np.linspace(1, 2, 30))), x, 3, {"method": "pca"})
    with pytest.warns(afm.SpecificationWarning, match="explosive: its largest root is 1.0"):
        assert "explosive" in unwrapped(res.fit_nowcast(gdp))


def test_the_summary_leads_with_the_nowcasts(now):
    text = unwrapped(now.summary(0.1))
    frame = now.get_nowcast().summary_frame(0.1)
    assert list(frame) == ["mean", "obs_ci_lower", "obs_ci_upper"]
    mean, lower, upper = frame.iloc[0]
    error = (upper - mean) / 1.6448536
    assert f"2019Q4 {mean:.4f} {error:.4f} {lower:.4f} {upper:.4f}" in text[:400]
    assert "Data through: 2019-11" in text and "Series at that date: 3 of 30" in text


def test_without_its_panel_only_news_is_lost(ragged, now):
    rows = 1.1 * ragged[0][-4:]
    lean = reloaded(now)
    lean.remove_data()
    close(lean.get_nowcast(rows).summary_frame(), now.get_nowcast(rows).summary_frame())
    assert str(lean) == str(now)
    with pytest.raises(afm.InputError, match="remove_data"):
        lean.news(rows)


def test_a_fit_saved_without_its_dropped_dates_says_so(ragged):
    res = reloaded(fit(*ragged[:2], 2, LS))
    object.__setattr__(res._state.sample, "dropped", None)  # As the migration leaves it.
    with pytest.warns(afm.DroppedDataWarning, match="earlier release, without the 2 dates"):
        assert "Data through: 2019-09" in unwrapped(res.fit_nowcast(ragged[2]))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda z: z, {"aggregate": "sum"}, "aggregate must be one of"),
        (lambda z: z, {"var_order": 0}, "var_order must be at least 1"),
        (lambda z: z, {"var_order": 100}, "Lower var_order"),
        (lambda z: z[:4], {}, "has 3 values in periods that lie within the panel"),
        (lambda z: z.set_axis(z.index.asfreq("M")), {}, "value only once in 3 dates"),
        (lambda z: 0 * z, {}, "target is constant"),
        (lambda z: pd.DataFrame({"a": z, "b": z}), {}, "use rolling_nowcast"),
    ],
)
def test_bad_input(ragged, change, options, message):
    with pytest.raises(afm.InputError, match=message):
        fit(*ragged[:2], 2, FIXED).fit_nowcast(change(ragged[2]), **options)


def test_news_sums_to_the_change_with_each_kind_of_cell(ragged, now):
    previous = ragged[0]
    updated = dynamic(np.random.default_rng(0))[0]
    updated.iloc[-4, 5] += 1
    updated.iloc[-5, 6] = np.nan
    news = reloaded(now.news(updated))
    close([news.previous, news.updated], [now.nowcast().iloc[0], now.nowcast(updated).iloc[0]])
    close([news.impacts.sum()], [news.updated - news.previous])
    details = news.details
    assert details.kind.value_counts().to_dict() == {"release": 67, "revision": 1, "withdrawal": 1}
    close(details.impact.groupby("series").sum()[news.impacts.index], news.impacts)
    revised = previous.copy()
    revised.iloc[-3, 5] += 1
    change = now.nowcast(revised) - now.nowcast()
    close([details.impact[pd.Period("2019-09"), "y6"]], change[:1])
    as_expected = previous.reindex(updated.index)
    as_expected.iloc[-1, 0] = now.news(updated[-1:]).details.expected.iloc[0]
    close(now.nowcast(as_expected), now.nowcast())
    ahead = now.news(updated, period="2020Q1")
    close([ahead.updated], now.nowcast(updated)[1:])
    total = [float(cell) for cell in news.summary().tables[1].data[-1][1:]]
    close(total, [*details.groupby("kind").impact.sum(), news.impacts.sum()], 0.01)


def test_a_withdrawn_cell_is_expected_from_the_remaining_cells(ragged, now):
    updated = ragged[0].copy()
    old = updated.iloc[-2, 6]
    updated.iloc[-2, 6] = np.nan
    space = now._state.space
    factors, _ = kalman(space, updated.to_numpy())
    expected = space.mean[6] + space.loadings[6] @ factors[-2]
    details = now.news(updated).details
    assert details.kind.tolist() == ["withdrawal"]
    close(details.expected, [expected])
    close(details.impact, details.weight * (expected - old))


def test_news_between_two_other_vintages(ragged, now):
    y = dynamic(np.random.default_rng(0))[0]
    whole = now.news(y, y[:-1])
    close([whole.previous], now.nowcast(y[:-1])[:1])
    close(now.news(y[-1:], y[-3:-1]).impacts, whole.impacts)
    older = now.news(y[:"2019-10"], y["2019-01":"2019-09"])
    assert set(older.details.index.get_level_values("date")) == {pd.Period("2019-10")}
    nothing = now.news(ragged[0])
    assert nothing.details.empty
    assert not nothing.impacts.any()
    assert "Change: 0.0000" in unwrapped(nothing)
    assert not nothing.plot().axes[0].patches
    with pytest.raises(afm.InputError, match=r"period must be one of .* to 2020Q1; got '2021Q1'"):
        now.news(y, period="2021Q1")


def test_the_plots_show_the_results(now):
    y = dynamic(np.random.default_rng(0))[0]
    actual, fitted, nowcasts = now.plot(endog=y, history=8).axes[0].lines
    close(fitted.get_ydata(), now.fittedvalues[-8:])
    close(actual.get_ydata(), (now.fittedvalues + now.resid)[-8:])
    close(nowcasts.get_ydata(), now.nowcast(y))
    news = now.news(y)
    bars = [bar.get_width() for bar in news.plot(max_series=4).axes[0].patches]
    assert len(bars) == 5
    close([sum(bars), abs(bars[0])], [news.impacts.sum(), news.impacts.abs().max()])


def test_a_whole_vintage_of_fred_md(fred, data_dir):
    gdp = 400 * afm.datasets.read_fred_md(data_dir / "fred/2026-02-QD.csv").GDPC1
    vintage = fred[:"2020-06"].copy()
    vintage.iloc[-1, :60] = np.nan
    res = fit(vintage, vintage[MACRO], 5, FIXED, standardize=True, outliers="clip")
    now = res.fit_nowcast(gdp[:"2019"])
    assert "Data through: 2020-06" in unwrapped(now)
    assert now._own.table["mean"]["2020Q2"] < -20
