"""The premia's reliability, the gaps to the covariates' means, and the zero-beta rate."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.sandwich_covariance import S_hac_simple

import afm_sm as afm
from afm_sm.core.reliability import reliability
from tests.evidence import real_data
from tests.helpers import close, least_squares, powers, priced, reloaded, unwrapped, with_gaps

M = afm.AugmentedFactorModel
TRADED = ["f1", "f2", "f3"]


@pytest.fixture
def market():
    return priced(np.random.default_rng(0), 100, 160)[:2]


def test_the_portfolios_give_the_values_of_the_formulas():
    data = afm.datasets.load_portfolios()
    model = M(data.returns, data.factors[["MktRF", "SMB", "HML", "Mom"]], 6)
    found = model.risk_premia(zero_beta=True)
    estimates = [-0.0316, 0.1164, 0.1638, 0.7131, 0.7509]
    np.testing.assert_allclose([*found.params, found.zero_beta_rate], estimates, atol=1e-4)
    errors = [0.255, 0.104, 0.099, 0.137, 0.224]
    np.testing.assert_allclose([*found.bse, found.zero_beta_bse], errors, rtol=0.03)
    assert "Zero-beta rate 0.7509 0.2237" in unwrapped(found)
    gaps = model.risk_premia().mean_gaps
    np.testing.assert_allclose(gaps.gap, [-0.0506, 0.0271, 0.1894, -0.0269], atol=1e-4)
    np.testing.assert_allclose(gaps.bse, [0.017, 0.036, 0.053, 0.039], rtol=0.03)
    assert not gaps.flagged.any()  # Two gaps are significant, but inside the premia's intervals.


def test_the_zero_beta_rate_against_a_regression_at_each_date(market):
    y, x = market
    model = M(y, x, 4, standardize=True)
    found = reloaded(model.risk_premia(zero_beta=True, maxlags=2))
    scale = y.std().to_numpy()
    loadings = model.fit("pca", sieve_order=1).loadings.to_numpy() * scale[:, None]
    both = least_squares(powers(loadings, 1) / scale[:, None], (y / scale).T).T
    mean = sm.OLS(both[:, 0], np.ones(160)).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    close([found.zero_beta_rate, found.zero_beta_bse], [mean.params[0], mean.bse[0]])
    f = least_squares(loadings / scale[:, None], (y / scale).T).T
    v, slopes = f - f.mean(axis=0), both[:, 1:]
    third = sm.OLS(x.x2.to_numpy(), powers(v, 1)).fit()
    eta, pi = third.params[1:], slopes.mean(axis=0)
    effects = third.resid * (v @ np.linalg.solve(v.T @ v / 160, pi)) + (slopes - pi) @ eta
    close([found.params.x2], [eta @ pi])
    close([found.bse.x2], np.sqrt(S_hac_simple(effects, 2))[0] / 160)


@pytest.mark.parametrize("method", ["pca", "joint"])
@pytest.mark.parametrize("incomplete", [False, True])
def test_a_constant_in_every_return_changes_only_the_rate(market, method, incomplete):
    y, x = market
    y = with_gaps(y) if incomplete else y
    plain, raised = (M(y + c, x, 4).risk_premia(method, zero_beta=True) for c in (0, 0.7))
    close([raised.zero_beta_rate], [plain.zero_beta_rate + 0.7], 1e-5)
    close(raised.conf_int(), plain.conf_int(), 1e-5)
    close(raised.mean_gaps, plain.mean_gaps, 1e-5)
    without = M(y, x, 4).risk_premia(method)
    assert without.zero_beta_rate is without.zero_beta_bse is None
    close(plain.alphas, without.alphas)
    assert plain.sharpe_ratio == pytest.approx(without.sharpe_ratio)


def test_the_reliability_against_loops_over_series_and_dates(market):
    y, x = market
    y = with_gaps(y)
    found = M(y, x, 4).risk_premia()
    observed, values = y.notna().to_numpy(), y.to_numpy()
    counts = observed.sum(axis=0)
    loadings = M(y, x, 4).fit("pca", sieve_order=1).loadings.to_numpy()
    f = np.array(
        [least_squares(loadings[o], row[o]) for row, o in zip(values, observed, strict=True)]
    )
    root = np.linalg.cholesky(loadings.T * counts / 160 @ loadings)
    variances, axes = np.linalg.eigh(np.cov((f @ root).T, ddof=0))
    f, loadings = f @ root @ axes, loadings @ np.linalg.inv(root @ axes).T
    inverses = [np.linalg.inv(loadings[o].T @ loadings[o]) for o in observed]
    noise, error, size = np.zeros(100), 0, 0
    for i, rows in enumerate(observed.T):
        ols = sm.OLS(values[rows, i], powers(f[rows], 1)).fit()
        leverage = np.mean([loadings[i] @ inverses[t] @ loadings[i] for t in np.flatnonzero(rows)])
        noise[i] = ols.scale / (1 - leverage)
        error += counts[i] * ols.bse[1:] ** 2 / (1 - leverage)
        size += counts[i] * ols.params[1:] ** 2
    sandwiches = [
        np.diag(inverse @ (loadings[o].T * noise[o]) @ loadings[o] @ inverse)
        for inverse, o in zip(inverses, observed, strict=True)
    ]
    a, b = error / size, np.mean(sandwiches, axis=0) / variances
    rho = np.sqrt((1 - a - b) ** 2 - 4 * a * b)
    eta = least_squares(powers(f / np.sqrt(variances), 1), x)[1:]
    close(found.reliability, rho @ eta**2 / np.sum(eta**2, axis=0))


def test_a_factor_that_noise_could_give_has_no_reliability():
    close(reliability(np.array([0, 0.1, 0.3, 0.9]), np.array([0, 0, 0.3, 2.9])), [1, 0.9, 0, 0])


def test_noisy_series_get_a_warning_for_the_related_covariates():
    y, x, _ = priced(np.random.default_rng(0), 300, 240, stocks=True)
    with pytest.warns(afm.SpecificationWarning, match=r"under 0.8: x2 \(0.6.*f3") as caught:
        found = M(y, x, 4).risk_premia()
    assert found.reliability.noise < 0.8
    assert "noise (" not in str(caught[0].message)
    assert "biases these premia" in unwrapped(found)


def test_a_traded_covariate_that_the_factors_do_not_price(market):
    y, x = market
    model = M(y, x.assign(f2=x.f2 + 2), 4)
    silent = model.risk_premia()
    assert list(silent.mean_gaps.flagged[TRADED]) == [False, True, False]
    assert "f2 (m)" in unwrapped(silent)
    assert "If one is an excess return" in unwrapped(silent)
    with pytest.warns(afm.SpecificationWarning, match="far from their premia: f2\\."):
        named = model.risk_premia(traded=TRADED)
    assert reloaded(named).spanning_test().covariates == TRADED
    assert "(m)" not in unwrapped(model.risk_premia(traded="f1"))


def test_gross_returns_get_a_warning(market):
    y, x = market
    with pytest.warns(afm.SpecificationWarning, match="100 of the 100 series.*gross returns"):
        M(1 + y / 100, x, 4).risk_premia()
    with pytest.warns(afm.SpecificationWarning, match=r"1 of the 100 series \(y7\)"):
        M(y.assign(y7=y.y7 + 100), x, 4).risk_premia()


def test_bad_arguments(market):
    y, x = market
    with pytest.raises(afm.InputError, match=r"traded must be one of.*Did you mean 'f1'"):
        M(y, x, 4).risk_premia(traded=["F1"])
    with pytest.raises(afm.InputError, match="zero_beta must be True or False"):
        M(y, x, 4).risk_premia(zero_beta=0.4)
    with pytest.raises(afm.InputError, match="tell a zero-beta rate from the premia"):
        M(y.iloc[:, :5], x, 4).risk_premia(zero_beta=True)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_the_industries_do_not_earn_the_momentum_premium(data_dir):
    """The guide quotes these figures."""
    model = M(real_data.industries(), real_data.factors())
    runs = [model.risk_premia(k_factors=k) for k in (4, 6, 20)]
    assert [round(run.params.Mom, 2) for run in runs] == [-0.13, -0.05, -0.04]
    assert round(max(run.rsquared_factors.Mom for run in runs), 2) == 0.23
    assert all(run.mean_gaps.flagged.Mom for run in runs)
