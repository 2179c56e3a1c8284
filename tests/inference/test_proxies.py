import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import afm_sm as afm
from afm_sm.core.inference import covariate_test, proxies
from afm_sm.core.linalg import orthonormalize
from afm_sm.simulation import simulate
from tests.helpers import (
    LS,
    close,
    dated,
    fit,
    least_squares,
    powers,
    read_stocks,
    reloaded,
    unwrapped,
    with_gaps,
)

M = afm.AugmentedFactorModel
SETS = {"one": ["x1"], "both": ["x1", "x2"], "all": ["x1", "x2", "junk"]}


def with_junk(x):
    return x.assign(junk=np.random.default_rng(5).normal(size=len(x)))


@pytest.fixture(scope="module")
def exact():
    """A panel with next to no noise, so that the scores are the true factors."""
    sim = simulate(200, 30, 2, design="B", noise_scale=1e-3, omega=2, rng=0)
    x = with_junk(sim.exog)
    return sim, x, M(sim.endog, x, 2).assess_proxies(SETS, maxlags=0)


def test_without_noise_the_share_is_that_of_regressions_on_the_set(exact):
    sim, x, res = exact
    common = (sim.factors @ sim.loadings.T).to_numpy()
    left, total = {}, np.sum(common**2, axis=1) * 200 / 199
    for name, columns in {**SETS, "no x1": ["x2", "junk"]}.items():
        basis = powers(x[columns], 1)
        resid = common - basis @ least_squares(basis, common)
        left[name] = np.sum(resid**2, axis=1) * 200 / (199 - len(columns))
    share = {name: values.mean() / total.mean() for name, values in left.items()}
    effects = {name: (left[name] - share[name] * total) / total.mean() for name in SETS}
    close(res.missed_share, [share[name] for name in SETS], 1e-3)
    close(res.bse, [stats.sem(effects[name]) for name in SETS], 1e-3)
    change = res.difference("one", "both", alpha=0.1)
    error = stats.sem(effects["one"] - effects["both"])
    close(change[["difference", "bse"]], [share["one"] - share["both"], error], 1e-3)
    close(change[["lower", "upper"]], stats.t.interval(0.9, 196, *change.iloc[:2]))
    close(res.covariates.gain["x1"], share["no x1"] - share["all"], 1e-3)
    assert res.difference("all", "all")["pvalue"] == 1


def test_without_noise_the_rest_agrees_with_statsmodels(exact):
    sim, x, res = exact
    raw = afm.simulation.canonical_correlations(sim.factors, x[["x1", "x2"]]) ** 2
    close(res.canonical_rsquared.loc["both"], 1 - (1 - raw) * 199 / 197, 1e-3)
    assert res.canonical_rsquared.loc["one", 2] == 0
    on_factors = sm.OLS(x.x1, sm.add_constant(sim.factors)).fit()
    close(res.covariates.rsquared["x1"], on_factors.rsquared_adj, 1e-3)
    full, reduced = (orthonormalize(x.to_numpy()[:, :width])[0] for width in (3, 1))
    theirs = sm.OLS(sim.factors.f1, sm.add_constant(x)).fit(cov_type="HC2")
    wald = theirs.wald_test("x2 = 0, junk = 0", scalar=True, use_f=False)
    ours = covariate_test.run(sim.factors.to_numpy()[:, :1], full, reduced, 0)
    assert ours.form == "Wald"
    close(ours.statistic, wald.statistic)
    close(ours.pvalue, wald.pvalue, 0.02)


@pytest.mark.parametrize("noise", ["normal", "t"])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("omega", "truth"), [(np.inf, 0.0), (4, 0.2)])
def test_noise_does_not_count_as_missed(noise, gaps, omega, truth):
    y, x, _ = dated(600, 20, noise=noise, omega=omega, noise_scale=1.5)
    model = M(with_gaps(y) if gaps else y, x, 2)
    res = model.assess_proxies()
    assert abs(res.missed_share["all"] - truth) < 2.5 * res.bse["all"] < 0.05
    assert res.conf_int(0.01).loc["all", "lower"] <= truth
    assert 1 - model.fit(**LS).explained_share.mean() > truth + 0.05
    assert res.covariates.rsquared.min() > 0.95 - truth


@pytest.mark.parametrize("groups", [np.arange(60) // 5, "auto"])
def test_groups_take_sector_noise_out(groups):
    y, x, _ = dated(
        400, 60, omega=np.inf, k_groups=12, cross_correlation=0.5, loading_mean=2.0, noise_scale=2
    )
    plain, grouped = (M(y, x, 2).assess_proxies(groups=g) for g in (None, groups))
    assert plain.conf_int().lower["all"] > 2 * grouped.missed_share["all"]
    assert grouped.s_tests["all"].k_groups == grouped.groups.nunique()


def test_each_s_test_is_that_of_a_model_of_the_set(data):
    y, x, _ = data
    res = M(y, with_junk(x), 2).assess_proxies(SETS, maxlags=1)
    for name, k in (("one", 1), ("both", 2)):
        assert res.s_tests[name] == fit(y, x[SETS[name]], k, LS).s_test(maxlags=1)


def test_a_category_or_spline_is_one_covariate(data):
    y, x, _ = data
    x["state"] = ["a", "b", "c"] * 40
    model = M.from_formula("bs(x1, df=4) + x2 + C(state)", x, endog=y, k_factors=2)
    res = model.assess_proxies(
        {"curve": "bs(x1, df=4)", "state": ["C(state)"], "b": ["C(state)[T.b]"]}
    )
    assert set(res.covariates.index) == {"bs(x1, df=4)", "x2", "C(state)"}
    assert list(map(len, res.sets.values())) == [4, 2, 1]
    assert res.missed_share["state"] > 0.95 > res.missed_share["curve"]


def test_a_curve_is_missed_by_a_linear_sieve_alone():
    y, x, _ = dated(300, 40, model=np.square, omega=np.inf)
    line, curve = (
        M(y, x, 2).assess_proxies(sieve_order=order).missed_share["all"] for order in (1, 2)
    )
    assert line > 0.9 > 0.01 > curve


@pytest.mark.filterwarnings("ignore:The series observed at")
def test_thin_dates_and_spare_factors_are_named(data):
    y, x, _ = data
    with pytest.warns(
        afm.SpecificationWarning, match="3 of the 5 factors cannot be told from noise"
    ):
        M(y, x, 5).assess_proxies()
    y.iloc[-1, 1:] = np.nan
    with pytest.warns(afm.DroppedDataWarning, match="1 dates with too few series: 2009-12"):
        assert M(y, x, 2).assess_proxies().nobs == 119


def test_the_summary_prints_its_own_numbers(exact):
    res = reloaded(exact[2])
    text, limits = unwrapped(res.summary(0.1)), res.conf_int(0.1).loc["one"]
    assert "Missed share " + " ".join(f"{v:.3f}" for v in res.missed_share) in text
    assert f"90% interval [{limits.lower:.3f}, {limits.upper:.3f}]" in text
    change = float(text.split("Change from the left ")[1].split()[0])
    assert change == pytest.approx(res.difference("both", "one")["difference"], abs=5e-4)
    close(res.plot().axes[0].lines[0].get_xdata(), res.missed_share)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.assess_proxies({"a": ["x11"]}), "set 'a' names 'x11'.*Did you mean 'x1'"),
        (lambda m: m.assess_proxies(["x1"]), "sets must be a dict"),
        (lambda m: m.assess_proxies({"a": []}), "'a' is empty"),
        (lambda m: m.assess_proxies(maxlags=100), "maxlags must be at most 60"),
        (lambda m: m.assess_proxies(sieve_order="cv"), "sieve_order must be an integer"),
        (lambda m: m.assess_proxies().difference("all", "al"), "Did you mean 'all'"),
        (lambda m: m.select_covariates(0), "max_covariates must be at least 1"),
    ],
)
def test_bad_options(res, call, message):
    with pytest.raises(afm.InputError, match=message):
        call(res.model)


def test_selection_among_more_candidates_than_dates():
    y, x, _ = dated(100, 60, 3, omega=4)
    junk = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 150)), x.index).add_prefix("z")
    table = M(y, junk.join(x).assign(twin=x.x1, flat=1.0), 3).select_covariates()
    assert (list(table), len(table)) == (["missed_share", "chosen"], 10)
    assert sorted(table.index[table.chosen]) == ["x1", "x2", "x3"]
    assert not M(y, junk, 3).select_covariates(3).chosen.any()


def test_selection_against_a_loop(exact):
    sim, x, _ = exact
    table, common = M(sim.endog, x, 2).select_covariates(sieve_order=2), sim.endog.to_numpy()
    errors = np.zeros(4)
    for test in np.split(np.arange(200), 5):
        train, entered = np.delete(np.arange(200), test), []

        def resid(names, train=train):
            basis = powers(x[names], 2) if names else np.ones((200, 1))
            return common - basis @ least_squares(basis[train], common[train])

        for step in range(4):
            errors[step] += np.sum(resid(entered)[test] ** 2)
            sums = {n: np.sum(resid([*entered, n])[train] ** 2) for n in x if n not in entered}
            entered += [min(sums, key=sums.get)] if sums else []
    close(table.missed_share, errors[1:] / errors[0], 1e-3)
    assert table.chosen.to_dict() == {"x1": True, "x2": True, "junk": False}


@pytest.mark.parametrize("dates", [1, 3])
def test_the_dummy_of_a_few_dates_gets_no_p_value(data, dates):
    y, x, _ = data
    res = M(y, x.assign(crisis=np.arange(120) < dates), 2).assess_proxies()
    assert res.covariates.pvalue.isna().to_dict() == {"x1": False, "x2": False, "crisis": True}
    assert f"No test of crisis: its variation comes from about {dates} of" in unwrapped(res)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_every_missing_p_value_has_its_reason(data):
    y, x, _ = data
    twins = M(y, x.assign(twin=2 * x.x1), 2).assess_proxies()
    assert "No test of x1, twin: collinear with the other covariates." in unwrapped(twins)
    assert "120 dates with 60 lags are too few" in unwrapped(M(y, x, 3).assess_proxies(maxlags=60))


@pytest.mark.parametrize("kind", ["heavy tails", "persistent"])
def test_the_score_form_against_statsmodels_hac(kind):
    rng = np.random.default_rng(0)
    x, scores = rng.normal(size=(300, 2)), rng.normal(size=(300, 3))
    x[:, 1] = x[:, 1] ** 3 if kind == "heavy tails" else x[:, 1].cumsum()
    ours = covariate_test.run(scores, orthonormalize(x)[0], orthonormalize(x[:, :1])[0], 4)
    basis = powers(x[:, :1], 1)
    own, resid = (v - basis @ least_squares(basis, v) for v in (x[:, 1:], scores))
    own = own.clip(-(limit := np.quantile(np.abs(own), 0.95)), limit)
    own -= basis @ least_squares(basis, own)
    total, df = (own * resid).sum(axis=0), 298 / (1 + 2 * (0.8**2 + 0.6**2 + 0.4**2 + 0.2**2))
    statistic = total @ np.linalg.solve(S_hac_simple(own * resid - total / 300, 4), total)
    assert ours.form == "score"
    close(ours.statistic, statistic, 1e-6)
    close(ours.pvalue, stats.f.sf(statistic * (df - 2) / (3 * df), 3, df - 2), 1e-6)


@pytest.fixture(scope="module")
def stocks_and_six_factors(data_dir):
    stocks, five = read_stocks(data_dir)
    return stocks, five.join(afm.datasets.read_french(data_dir / "french/F-F_Momentum_Factor.csv"))


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
@pytest.mark.parametrize("k", [6, 7, 8, 10])
def test_momentum_gets_a_p_value_on_the_stocks(stocks_and_six_factors, k):
    table = M(*stocks_and_six_factors, k).assess_proxies().covariates
    assert table.pvalue.notna().all()
    assert table.pvalue["Mom"] < 0.05


def test_a_covariate_with_heavy_tails_is_found():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(360, 6))).add_prefix("x")
    x.iloc[::30, 5] *= 6
    f = x * [1, 1, 1, 1, 1, 0.6] + 0.5 * rng.normal(size=(360, 6))
    y = f.to_numpy() @ rng.normal(size=(6, 60)) + rng.normal(size=(360, 60))
    assert stats.kurtosis(x.x5, fisher=False) > 10
    assert M(y, x, 6).assess_proxies().covariates.pvalue["x5"] < 0.01


def test_a_date_of_high_leverage_is_named(data):
    y, x, _ = data
    x.loc["2004-04", "x1"] = 30
    for call in (M(y, x, 2).assess_proxies, M(y, x, 2).select_covariates):
        with pytest.warns(afm.InfluenceWarning, match="2004-04 have leverage 0.8"):
            call()


@pytest.mark.parametrize("groups", [None, np.r_[np.arange(15) % 4, 4:9]])
def test_the_factors_noise_against_a_loop(data, groups):
    state = fit(with_gaps(data[0]), data[1], 2, {"method": "joint", "sieve_order": 1})._state
    estimate, posterior = state.tuned.estimate, state.tuned.estimate.posterior
    found = proxies.unshrunk_scores(state.panel, estimate, groups)
    panel, scale = state.panel.shifted(estimate.bias), posterior.noise_scale
    weights = posterior.weights(panel, estimate.loadings, estimate.factors)
    resid = (panel.y - estimate.factors @ estimate.loadings.T) / scale
    slopes = weights * (posterior.df - resid**2) / (posterior.df + resid**2)
    slope, codes = slopes[weights > 0].mean(), np.arange(20) if groups is None else groups
    for t in (0, 77):
        has = weights[t] > 0
        x, z = (estimate.loadings / scale[:, None])[has], (weights * resid)[t, has] / slope
        hat, bread = x @ np.linalg.pinv(x), np.linalg.pinv(x)
        left, noise = (z - hat @ z) * np.sqrt(panel.counts / (panel.counts - 3))[has], 0
        for own in (codes[has] == code for code in set(codes[has])):
            root = linalg.sqrtm(np.eye(own.sum()) - hat[own][:, own])
            error = bread[:, own] @ np.linalg.solve(root, left[own])
            noise += np.outer(error, error)
        close(found.noise[t], noise, 2e-3)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_groups_cost_nothing_where_the_noise_is_independent_and_cells_are_missing():
    y, x, _ = dated(300, 60, omega=4, noise_scale=2)
    model = M(y.mask(np.random.default_rng(0).random(y.shape) < 0.6), x, 2)
    plain, grouped = (model.assess_proxies(groups=g).missed_share for g in (None, [0, 1, 2] * 20))
    close(grouped, plain, 0.1)


def test_constant_series_leave_the_share_alone():
    y, x, _ = dated(noise="t", noise_scale=2)
    padded = y.assign(**dict.fromkeys("abcdefghij", 1.0))
    close(*(M(panel, x, 2).assess_proxies().missed_share for panel in (padded, y)), 1e-3)


def test_a_group_that_carries_a_factor_alone_is_named(data):
    with pytest.warns(
        afm.AfmWarning, match=r"group 17 \(y1, y2, y3, y4 and 14 more\) holds .* high"
    ):
        res = M(*data[:2], 2).assess_proxies(groups=np.maximum(np.arange(20), 17))
    assert "The group 17 (y1" in unwrapped(res)


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
@pytest.mark.parametrize("call", ["assess_proxies", "select_covariates"])
@pytest.mark.filterwarnings("ignore:.*cannot be told from noise")
def test_a_series_that_determines_a_factor_alone_is_named(data, call):
    y, x, _ = data
    own = np.random.default_rng(0).normal(size=120)
    y = y.add(0.1 * own, axis=0).assign(y7=100 * own)
    with pytest.warns(afm.AfmWarning, match=r"The series y7 holds 9\d% of the information"):
        getattr(M(y, x.assign(own=own), 3), call)()


@pytest.mark.parametrize("formula", [None, "x1 + x2 + np.exp(late) + short + hole"])
def test_the_candidates_that_cost_many_dates_are_named(data, formula):
    y, x, _ = data
    extra = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 3)), x.index)
    x[["hole", "short", "late"]] = extra
    x.iloc[70, 2] = x.iloc[-20:, 3] = x.iloc[:40, 4] = np.nan
    advice = r"To regain 60 dates, drop the covariates '\S*late.* at 40\), 'short' \S+ at 20\)\.$"
    with pytest.warns(afm.DroppedDataWarning, match=advice):
        model = M.from_formula(formula, x, endog=y, k_factors=2) if formula else M(y, x, 2)
    with pytest.warns(afm.DroppedDataWarning, match=f"uses only 59 dates. {advice}"):
        model.select_covariates()
