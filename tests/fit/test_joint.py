import numpy as np
import pytest

import afm_sm as afm
from afm_sm.core.estimation.joint import likelihood
from afm_sm.simulation import canonical_correlations, simulate, staggered
from tests.helpers import close, dated, fit, least_squares, powers, reloaded, unwrapped, with_gaps

JOINT = {"method": "joint", "sieve_order": 1}


def slow_joint(y, basis, loadings, df):
    """The iteration, a date and a series at a time, without the floor."""
    (nobs, k_endog), k, seen = y.shape, loadings.shape[1], ~np.isnan(y)
    y, free = np.nan_to_num(y), seen.sum(axis=0) - k - 1
    f, v, w = y @ loadings / k_endog, np.zeros((nobs, k, k)), seen * 1.0
    coef = np.zeros((k_endog, k + 1))
    for _ in range(300):
        design = powers(f, 1)
        for i in range(k_endog):
            gram = (design.T * w[:, i]) @ design
            gram[1:, 1:] += np.tensordot(w[:, i], v, 1)
            coef[i] = np.linalg.solve(gram, (design.T * w[:, i]) @ y[:, i])
        means, loadings = coef[:, 0], coef[:, 1:]
        r2 = (y - design @ coef.T) ** 2 + np.einsum("ij,tjk,ik->ti", loadings, v, loadings)
        logs = np.log(np.sum(w * r2, axis=0) / w.sum(axis=0) * seen.sum(axis=0) / free)
        sampling = 2.6 * (1 + 3 / df) / free
        between = max(logs.var() - sampling.mean(), 0)
        variances = np.exp(logs.mean() + (logs - logs.mean()) * between / (between + sampling))
        w = seen * (df + 1) / (df + r2 / variances)
        g = basis @ least_squares(basis, f)
        prior = np.linalg.inv(((f - g).T @ (f - g) + v.sum(axis=0)) / (nobs - basis.shape[1]))
        common = (f - f.mean(axis=0)) @ loadings.T
        for t in range(nobs):
            pull = loadings.T * w[t] / variances
            v[t] = np.linalg.inv(prior + pull @ loadings)
            f[t] = v[t] @ (prior @ g[t] + pull @ (y[t] - means))
    scores = g + (f - g) @ np.linalg.inv(np.eye(k) - v.mean(axis=0) @ prior).T
    return common, (scores - g) @ loadings.T, np.sqrt(variances), w


@pytest.mark.parametrize("incomplete", [False, True])
def test_against_the_steps_written_out(incomplete, monkeypatch):
    monkeypatch.setattr(likelihood, "TOLERANCE", 1e-7)
    y, x, _ = dated(60, 20, noise="t", omega=2, noise_scale=2.5)
    y = with_gaps(y) + 3 if incomplete else y
    res = fit(y, x, 2, {**JOINT, "noise_df": 4})
    common, gamma, scales, w = slow_joint(y.to_numpy(), powers(x, 1), res.loadings.to_numpy(), 4)
    close(res.factors @ res.loadings.T, common, 1e-4)
    close(res.noise_scale, scales, 1e-4)
    close(res.weights, w, 1e-4)
    gamma = gamma @ res.loadings.to_numpy() / 20
    total = np.var(gamma + res.explained_factors.to_numpy(), axis=0)
    close(res.explained_share, 1 - gamma.var(axis=0) / total, 0.05 if incomplete else 1e-4)
    close(res.loadings.T @ res.loadings / 20, np.eye(2))
    close(20 * res.factors.cov(ddof=0), np.diag(res.eigenvalues))
    close(res.idiosyncratic.mean() + 1, np.ones(20))
    close(res.sieve_basis @ res.sieve_params, res.fittedvalues)
    assert res.noise_df == 4


def test_other_methods_have_no_noise_model(res):
    assert (res.noise_df, res.noise_scale, res.weights) == (None, None, None)


@pytest.mark.parametrize(("noise", "low", "high"), [("t", 2.7, 3.6), ("normal", 30, 500)])
def test_the_degrees_of_freedom_are_found(noise, low, high):
    assert low < fit(*dated(200, 60, noise=noise)[:2], 2, JOINT).noise_df <= high


def test_outliers_are_downweighted_and_listed():
    y, x, _ = dated(150, 40, 3)
    clean = fit(y, x, 3, JOINT)
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.005, 1e4)
    y.loc["2003-04", "y7"] = 1e6
    res = fit(y, x, 3, JOINT)
    assert canonical_correlations(res.loadings, clean.loadings).min() > 0.99
    assert np.array_equal(res.weights < 1e-4, y >= 1e4)
    res.remove_data()
    assert res.weights is None
    assert (
        "y7 2003-04 1000000.0000" in unwrapped(reloaded(res).summary()).split("weight -")[1][:150]
    )
    assert "t, nu=" in str(res.summary())


def test_stale_and_duplicate_series_capture_no_factor():
    sim = simulate(200, 40, 2, design="B", noise_scale=1.5, rng=0)
    stale = sim.endog.y1.where(np.arange(200) % 4 == 0, 0.0)
    y = sim.endog.assign(stale=stale, twin=sim.endog.y2 + 1e-4 * sim.noise.y3)
    res = fit(y, sim.exog, 2, JOINT)
    assert res.converged
    assert canonical_correlations(res.factors, sim.factors).min() > 0.97


@pytest.mark.parametrize("demean", [True, False])
@pytest.mark.parametrize("standardize", [False, True])
def test_new_dates(demean, standardize):
    y, x, _ = dated(noise="t")
    y = with_gaps(y) + 2 * demean
    res = fit(y, x, 2, JOINT, demean=demean, standardize=standardize)
    for same in (res, res.rotate()):
        close(same.transform(y, x), same.factors, 1e-4)
    close(res.transform(y[5:9][::-1], x), res.factors[5:9][::-1], 1e-4)
    close(res.transform(y.iloc[5], x.iloc[5]), res.factors[5:6], 1e-4)
    close(res.transform(y.reset_index(), x[::-1].reset_index()), res.factors, 1e-3)
    alone = res.transform(y)
    assert 0.9 < canonical_correlations(alone, res.factors).min() < 0.999
    close(res.transform(y, x[:60])[60:], alone[60:], 1e-6)
    close(res.transform(y[:3] * np.nan, x), res.explained_factors[:3], 0.01)
    assert res.transform(y[:3] * np.nan).isna().all().all()
    close(res.predict(x), res.fittedvalues)


def test_order_and_units_change_nothing():
    y, x, _ = dated(noise="lognormal", model=np.tanh)
    base, other = (
        fit(panel, x, 2, {"method": "joint"}) for panel in (y, 1e4 * y.iloc[:, ::-1] + 7)
    )
    assert other.sieve_order == base.sieve_order
    close(other.loadings[::-1], base.loadings, 1e-4)
    close(other.bse[::-1], base.bse, 1e-4)
    close(other.noise_scale[::-1], 1e4 * base.noise_scale, 1e-4)


def test_the_order_is_cross_validated_and_may_leave_fewer_terms_than_factors():
    y, x, _ = dated(300, 40, 3, model="II")
    assert fit(y, x, 3, {"method": "joint"}, sieve="fourier").sieve_order == 7
    y, x, _ = dated(k=3)
    res = fit(y, x[["x1"]], 3, {"method": "joint"})
    assert res.cv_table.k_terms[0] == 2
    res = fit(y, x[["x1"]], 3, JOINT)
    assert "too many for the sieve" in unwrapped(res.summary())


def test_useless_covariates_explain_almost_nothing():
    y, x, _ = dated(300, 20, noise_scale=3, omega=1)
    res = fit(y, x, 2, JOINT)
    biased = 1 - res.unexplained_factors.var() / res.factors.var()
    assert res.explained_share.max() < 0.5 < biased.min()
    useless = np.random.default_rng(1).normal(size=x.shape)
    assert fit(y, useless, 2, JOINT).explained_share.max() < 0.03


@pytest.mark.parametrize("scheme", ["pairs", "wild", "block", "stationary"])
def test_bootstrap_standard_errors_are_near_the_analytic_ones(scheme):
    res = fit(*dated(150, 30, noise="t")[:2], 2, JOINT)
    assert 0.8 < np.median(res.bootstrap(29, scheme=scheme, rng=0).bse / res.bse) < 1.2


@pytest.mark.parametrize("link", ["linear", "multi-index"])
def test_forecasts_and_rolling_methods(data, link):
    y, x, z = data
    model, first = afm.AugmentedFactorModel(y, x, 2), fit(y[:118], x, 2, JOINT)
    run = model.rolling_forecast(z, 118, link=link, fit_kwds=JOINT)
    close(run.forecasts[:1], first.forecast(z, link=link))
    close(model.rolling_s_test(118, fit_kwds=JOINT).volatility.iloc[0], first.s_test().volatility)
    assert model.tune_forecast(z, link=link, n_slices=10, fit_kwds=JOINT).k_factors[0] == 2
    analytic = first.fit_forecast(z).get_forecast().se_mean
    close(
        first.fit_forecast(z, link=link).get_forecast("bootstrap", reps=29, rng=0).se_mean,
        analytic,
        0.6,
    )


@pytest.mark.parametrize("value", ["ML", 0.1, None])
def test_bad_degrees_of_freedom(data, value):
    with pytest.raises(afm.InputError, match="noise_df must be"):
        fit(*data[:2], 2, {**JOINT, "noise_df": value})


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_a_long_panel_whose_series_enter_and_exit():
    sim = staggered(720, 1200, rng=0)
    model = afm.AugmentedFactorModel(sim.endog, sim.exog)
    for method, least in [("joint", 0.93), ("pca", 0.9), ("spca", 0.85)]:
        res = model.fit(method, sieve_order=1)
        assert (res.converged, res.k_factors) == (True, 5)
        assert canonical_correlations(res.loadings, sim.loadings).min() > least


def test_dates_with_few_series_do_not_distort_the_other_dates():
    y, x, _ = dated(600, 60, omega=4, noise_scale=0.5)
    late = fit(y[400:], x[400:], 2, JOINT)
    y.iloc[:400, 1:] = np.nan
    with pytest.warns(afm.AfmWarning, match="account for under 1% of some factor"):
        res = fit(y, x, 2, JOINT)
    with pytest.warns(afm.AfmWarning, match="too few series|account for under"):
        groups = res.model.assess_proxies(groups="auto").groups
    assert abs(np.median(res.bse / late.bse) - 1) < 0.1
    assert abs(res.explained_share.mean() - late.explained_share.mean()) < 0.02
    assert groups.nunique() > 55
