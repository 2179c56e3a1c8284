import dataclasses
import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import afm_sm as afm
from afm_sm._parallel import entropy, seeded
from afm_sm.core import resampling
from afm_sm.core.inference import clusters, s_test, s_test_bootstrap
from afm_sm.core.inference.s_test import chi2_tail
from afm_sm.core.projection import project
from tests.helpers import (
    LS,
    close,
    dated,
    fit,
    least_squares,
    powers,
    reloaded,
    slow_loadings,
    unwrapped,
    with_gaps,
)


@pytest.fixture(scope="module")
def res():
    """The fit of `data`, which no test here changes."""
    return fit(*dated()[:2])


def slow_statistic(resid, loadings, groups, lags, terms):
    nobs, n = len(resid), len(resid) - terms
    a = np.stack([resid[:, groups == c] @ loadings[groups == c] for c in np.unique(groups)], axis=1)
    values, vectors = np.linalg.eigh(np.einsum("tck,tcl->kl", a, a) / n)
    a = a @ vectors / np.sqrt(values)

    def w(lag):
        now, then = a[lag:], a[: nobs - lag]
        cross = np.einsum("tck,tcl->tkl", now, then)
        return np.sum(cross**2) - np.sum(np.sum(now**2, axis=2) * np.sum(then**2, axis=2))

    total = w(0) + 2 * sum((1 - lag / (lags + 1)) * w(lag) for lag in range(1, lags + 1))
    return np.sum(a.sum(axis=1) ** 2) / n, 2 * nobs * total / n**3


def own_residuals(y, basis):
    resid = np.zeros(y.shape)
    for i, series in enumerate(y.to_numpy().T):
        rows = ~np.isnan(series)
        resid[rows, i] = series[rows] - basis[rows] @ least_squares(basis[rows], series[rows])
    return resid


@pytest.fixture(scope="module", params=list(product([(120, 20), (100, 150)], [False, True])))
def under_the_null(request):
    """A fit, and its panel's residuals from the sieve."""
    shape, gaps = request.param
    y, x, _ = dated(*shape, omega=np.inf)
    y = with_gaps(y) if gaps else y
    return fit(y, x, 2, {**LS, "sieve_order": 2}), own_residuals(y, powers(x, 2))


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("maxlags", [None, 0, 40])
def test_corrected_against_its_definition(under_the_null, grouped, maxlags, monkeypatch):
    # The wide panel then takes three blocks of dates, each shorter than the longest lag.
    monkeypatch.setattr(s_test, "CACHE_CELLS", 72 * 150)
    res, resid = under_the_null
    groups = np.arange(res.k_endog)
    groups = np.minimum(groups, 5 + groups % 4) if grouped else groups
    test = res.s_test(groups=list(groups) if grouped else None, maxlags=maxlags)
    lags = 4 if maxlags is None else maxlags
    s, v = slow_statistic(resid, res.loadings.to_numpy(), groups, lags, 5)
    pvalue = stats.chi2.sf(s * (8 / v) / 2, 8 / v)
    close([test.statistic, test.pvalue, test.zstat], [s, pvalue, stats.norm.isf(pvalue)])


def test_asymptotic_as_printed(res):
    loadings, gamma = res.loadings.to_numpy(), res.unexplained_factors.to_numpy()
    weight = np.linalg.inv(loadings.T @ np.diag((res.idiosyncratic**2).mean()) @ loadings / 20)
    s = 20 * np.mean([g @ weight @ g for g in gamma])
    test = res.s_test("asymptotic", volatility_divisor=21)
    close([test.statistic, test.zstat], [s, np.sqrt(120 / 4) * (s - 2)])
    close(test.pvalue, stats.norm.sf(test.zstat))
    close(test.volatility, np.sum(gamma**2) / 120 / 21)


@pytest.mark.parametrize("grouped", [False, True])
def test_bootstrap_against_its_definition(grouped):
    frame, x, _ = dated(50, 12, omega=np.inf)
    y, basis = (frame - frame.mean()).to_numpy(), powers(x, 1)
    hat, groups = basis @ np.linalg.pinv(basis), np.arange(12) // (3 if grouped else 1)

    def studentized(panel):
        loadings = slow_loadings(hat @ panel - panel.mean(axis=0), 2)[0]
        s, v = slow_statistic(panel - hat @ panel, loadings, groups, 3, 3)
        return (s - 2) / np.sqrt(v)

    noise, draws = (y - hat @ y) / np.sqrt(1 - np.diag(hat))[:, None], []
    for i in range(39):
        signs = resampling.signs(np.random.default_rng([i, entropy(5)]), 50, groups.max() + 1, 4)
        assert (signs[0] == signs[3]).all()
        draws.append(studentized(hat @ y + noise * signs[:, groups]))
    options = {"groups": groups if grouped else None, "block_length": 4}
    test = fit(frame, x, 2, LS).s_test("bootstrap", reps=39, rng=5, **options)
    assert test.pvalue == (1 + np.sum(np.array(draws) >= studentized(y))) / 40
    assert 0.05 < test.pvalue < 0.95


def test_a_date_with_leverage_one_gets_no_noise(data):
    y, x, _ = data
    test = fit(y, x.assign(spike=np.arange(120) == 7), 2, LS).s_test("bootstrap", reps=19, rng=0)
    assert test.pvalue == 0.05


def test_corrected_does_not_depend_on_the_method_and_takes_another_order(data):
    y, x, _ = data
    expected = fit(y, x, 2, {**LS, "sieve_order": 3}).s_test().zstat
    for method in ("spca", "pca", "interactive"):
        close(
            fit(y, x, 2, {"method": method, "sieve_order": 1}).s_test(sieve_order=3).zstat, expected
        )


def test_a_constant_series_contributes_nothing(data, res):
    close(fit(data[0].assign(flat=0.3), data[1]).s_test().zstat, res.s_test().zstat)


def test_groups_by_name_or_position(res):
    sectors = {f"y{i + 1}": "ab"[i % 2] for i in range(12)}
    expected = res.s_test(groups=[*"ab" * 6, *range(8)])
    assert expected.k_groups == 10
    for groups in ({**sectors, "other": "c"}, pd.Series(sectors)[::-1], [*"ab" * 6, *[None] * 8]):
        close(res.s_test(groups=groups).zstat, expected.zstat)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["a"] * 20}, "one group"),
        ({"groups": [1, 2]}, "2 labels for 20 series"),
        ({"groups": {"zz": 1}}, "keyed by zz"),
        ({"groups": "sector"}, "got str"),
        ({"method": "asymptotic", "maxlags": 2}, "maxlags does not apply"),
        ({"method": "bootstap"}, "Did you mean 'bootstrap'"),
        ({"maxlags": 120}, "maxlags must be below"),
        ({"block_length": 3}, "block_length does not apply"),
        ({"method": "bootstrap", "reps": 10**7}, "reps must be at most 100,000"),
        ({"method": "bootstrap", "rng": "a"}, "rng must be"),
    ],
)
def test_bad_options(res, options, message):
    with pytest.raises(afm.InputError, match=message):
        res.s_test(**options)


def test_the_printout_gives_the_null_and_warns_of_short_samples(data, res):
    assert all(words in str(res.s_test()) for words in ("H0:", "span", "chi2"))
    assert "bootstrap" not in str(res.s_test())
    assert 'method="bootstrap"' in str(fit(data[0][:60], data[1]).s_test())


@pytest.mark.parametrize(("value", "df"), [(3000, 50), (1e5, 700), (6e4, 4e4), (10, 900)])
def test_z_is_right_where_the_probability_underflows(value, df):
    peak, upper = stats.chi2.logpdf(value, df), value > df
    ends = (value, value + 500) if upper else (0, value)
    mass = integrate.quad(lambda v: np.exp(stats.chi2.logpdf(v, df) - peak), *ends)[0]
    close(
        chi2_tail(value, df)[1], (-1 if upper else 1) * special.ndtri_exp(peak + np.log(mass)), 1e-7
    )


@pytest.mark.parametrize(("nobs", "width", "block_length"), [(61, 7, 1), (60, 266, 1), (31, 5, 4)])
def test_quick_signs_are_the_plain_ones(nobs, width, block_length):
    draws = (
        f(seeded(3, 99), nobs, width, block_length)
        for f in (resampling.fast_signs, resampling.signs)
    )
    assert np.array_equal(*draws)


@pytest.mark.parametrize("groups", [None, np.arange(120) % 9, np.arange(120) ** 2 // 150])
@pytest.mark.parametrize(("demean", "order", "unit"), [(True, 1, 1), (False, 3, 1e12)])
def test_rough_draws_are_near_the_exact_ones(groups, demean, order, unit):
    y, x, _ = dated(70, 120, noise="t", omega=np.inf)
    state = fit(unit * y.assign(y9=0.0), x, 2, {**LS, "sieve_order": order}, demean=demean)._state
    codes = None if groups is None else np.unique(groups, return_inverse=True)[1][::-1]
    null = s_test.Null(project(state.tuned.q, state.prepared.observed), 2, demean, codes, 3)
    draw = s_test_bootstrap.null_draw(state.prepared, null, state.tuned.estimate, 2)
    exact = np.array([draw(seeded(i, 0)) for i in range(8)])
    rough = draw.batch(lambda i: seeded(i, 0), range(8))
    assert 0 < np.abs(rough - exact).max() < 1e-4
    tied = dataclasses.replace(draw, studentized=exact[5])
    assert tied.batch(lambda i: seeded(i, 0), range(8))[5] == exact[5]


@pytest.mark.parametrize(("nobs", "order"), [(200, 16), (100, 12), (30, 3)])
def test_rich_is_the_richest_spline_that_the_dates_allow(nobs, order):
    y, x, _ = dated(nobs)
    rich = fit(y, x, 2, {"method": "joint"}, sieve="fourier").s_test(sieve_order="rich")
    assert rich == fit(y, x, 2, {**LS, "sieve_order": order}, sieve="spline").s_test()


def test_the_summary_says_when_only_the_shape_is_rejected():
    y, x, _ = dated(200, 50, model=np.abs, omega=np.inf)
    text = unwrapped(fit(y, x, 2, {**LS, "sieve_order": 2}).summary())
    assert "rich (spline, order 16)" in text
    assert "that the fitted sieve cannot match" in text
    assert "rich (" not in str(fit(y[:12], x[:12], 2, {**LS, "method": "pca"}).summary())
    with pytest.raises(afm.InputError, match=r"T / 4 = 2.5"):
        fit(y[:10], x[:10], 2, {**LS, "method": "pca"}).s_test(sieve_order="rich")


def slow_clusters(resid):
    scores = stats.norm.ppf(stats.rankdata(resid, axis=0) / (len(resid) + 1))
    groups = [[i] for i in range(resid.shape[1])]
    while len(groups) > 2:
        r = np.triu(np.corrcoef([scores[:, g].sum(axis=1) for g in groups]), 1)
        z = np.arctanh(r) * np.where(r < 0, -2 / 3, 1)
        a, b = np.unravel_index(z.argmax(), r.shape)
        if z[a, b] * np.sqrt(len(resid) - 4) <= stats.norm.isf(0.5 / math.comb(len(groups), 2)):
            break
        order = [(len(g), scores[:, g].sum(axis=1) @ scores.sum(axis=1)) for g in groups]
        scores[:, groups[min(a, b, key=order.__getitem__)]] *= np.sign(r[a, b])
        groups[a] += groups.pop(b)
    return [next(c for c, g in enumerate(groups) if i in g) for i in range(resid.shape[1])]


@pytest.mark.parametrize("correlation", [0.0, 0.2, 0.5])
def test_learnt_groups_against_a_loop(correlation):
    y, x, _ = dated(150, 40, k_groups=8, cross_correlation=correlation, noise="t")
    res = fit(y, x, 2, LS)
    test = res.s_test(groups="auto")
    assert test.groups.to_dict() == dict(
        zip(y, slow_clusters(res.idiosyncratic.to_numpy()), strict=True)
    )
    assert test == res.s_test(groups=test.groups)
    flipped = fit(y * np.where(np.arange(40) % 3, 1, -1), x, 2, LS).s_test(groups="auto")
    if correlation == 0.5:  # A sector stays whole when some of its series change sign.
        assert (flipped.groups.groupby(np.arange(40) // 5).nunique() == 1).all()
        assert flipped.k_groups >= 7


def test_series_that_are_short_together_are_not_taken_for_a_group():
    resid = np.random.default_rng(0).normal(size=(400, 60))
    resid[40:, :30] = np.nan
    assert clusters.find_groups(resid).max() >= 57


def test_the_result_holds_the_groups_that_were_given(res):
    test = reloaded(res.s_test(groups={"y1": "banks", "y2": "banks"}))
    assert test.groups.dropna().to_dict() == {"y1": "banks", "y2": "banks"}
    assert (test.k_groups, res.s_test().groups) == (19, None)


@pytest.mark.parametrize("draws", [{}, {"method": "bootstrap", "reps": 19, "rng": 0}])
def test_both_options_in_rolling_work(draws):
    y, x, _ = dated(k_groups=5, cross_correlation=0.5, omega=np.inf)
    options = {"sieve_order": "rich", "groups": "auto", **draws}
    run = afm.AugmentedFactorModel(y, x, 2).rolling_s_test(100, 20, fit_kwds=LS, **options)
    last = fit(y[20:], x[20:], 2, LS).s_test(**options)
    close(run.pvalue.iloc[-1], last.pvalue)
    assert run.tuning.iloc[-1][["rich_order", "k_groups"]].tolist() == [12, last.k_groups]


def test_learnt_groups_do_not_depend_on_the_order_of_the_series():
    rng = np.random.default_rng(0)
    resid = rng.normal(size=(200, 30)) + 0.4 * rng.normal(size=(200, 6)) @ rng.normal(size=(6, 30))
    groups = clusters.find_groups(resid)
    for order in (rng.permutation(30) for _ in range(5)):
        assert np.array_equal(clusters.find_groups(resid[:, order]), pd.factorize(groups[order])[0])


def test_one_large_group_is_named(res):
    assert "One group holds 12 of the 20" in unwrapped(res.s_test(groups=[0] * 12 + [None] * 8))
    assert "One group" not in unwrapped(res.s_test(groups=[0, 1] * 10))
    assert "One group" not in unwrapped(res.s_test(groups=[None] * 20))


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_the_rich_sieve_suits_the_median_series(data):
    y, x, _ = data
    lives = (np.arange(120)[:, None] - 6 * np.arange(20)) % 120 < 60
    assert fit(y.where(lives), x, 2, LS).s_test(sieve_order="rich").sieve_order == 7
    assert "can be too small" in unwrapped(fit(y.where(lives), x, 2, {"method": "pca"}))
