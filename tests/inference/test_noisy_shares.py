"""The missed share of noisy series and of persistent factors."""

import numpy as np
import pytest
from scipy import linalg, signal

import afm_sm as afm
from afm_sm.core import hac
from afm_sm.core.inference import proxies
from tests.helpers import close, least_squares, powers, priced, reloaded, unwrapped, with_gaps

M = afm.AugmentedFactorModel


@pytest.fixture(scope="module")
def stocks():
    y, x, _ = priced(np.random.default_rng(0), 150, 200, stocks=True)
    return with_gaps(y), x[["f1", "f2", "f3"]]


def test_the_correction_and_the_reliability_against_their_formulas(stocks):
    y, x = stocks
    model = M(y, x, 4)
    res = model.fit("joint", sieve_order=1)
    scores = proxies.unshrunk_scores(res._state.panel, res._estimate, None)
    close(res.loadings.T @ res.loadings / 150, np.eye(4))
    nu = res._estimate.posterior.df
    c = np.mean(res.noise_scale**2 * (nu + 3) / (nu + 1) / (y.count() - 5))
    a = np.eye(4) - c * linalg.inv(res.factors.cov())
    noise = scores.noise.mean(axis=0)
    resid = scores.values - powers(x, 1) @ least_squares(powers(x, 1), scores.values)
    missed, total = resid.T @ resid / 196 - noise, np.cov(scores.values.T) - noise
    found = reloaded(model.assess_proxies())
    plain = model.assess_proxies(bias_correction=False)
    close(found.missed_share, [np.trace(a @ missed) / np.trace(a @ total)], 1e-6)
    close(plain.missed_share, [np.trace(missed) / np.trace(total)], 1e-6)
    assert found.missed_share.iloc[0] < plain.missed_share.iloc[0] - 0.005
    close(found.canonical_rsquared, plain.canonical_rsquared)
    close(found.covariates.pvalue, plain.covariates.pvalue)
    variances, axes = np.linalg.eigh(np.cov(scores.values.T))
    first, second = c / variances, np.diag(axes.T @ noise @ axes) / variances
    rho = np.sqrt((1 - first - second) ** 2 - 4 * first * second)
    close(found.reliability, rho[::-1], 1e-6)
    assert "not corrected" in unwrapped(plain)


def test_a_rolling_run_corrects_each_window_and_warns_once(stocks):
    y, x = stocks
    with pytest.warns(afm.AfmWarning, match="in 2 of 2 windows.*told from noise") as caught:
        run = M(y, x, 6).rolling_proxies(190, step=10)
    assert len(caught) == 1
    with pytest.warns(afm.SpecificationWarning, match="tests of the covariates reject too often"):
        last = M(y[10:], x[10:], 6).assess_proxies()
    close(run.missed_share.iloc[-1], last.missed_share, 1e-3)


def test_persistent_factors_get_more_lags():
    rng = np.random.default_rng(0)
    f = signal.lfilter([1], [1, -0.9], rng.normal(size=(240, 2)), axis=0)
    model = M(f @ rng.normal(size=(2, 30)) + rng.normal(size=(240, 30)), f[:, :1], 2)
    found, usual = model.assess_proxies(), model.assess_proxies(maxlags=4)
    assert found.maxlags > 10
    assert usual.maxlags == 4
    close(found.bse, model.assess_proxies(maxlags=found.maxlags).bse)
    close(found.covariates.pvalue, usual.covariates.pvalue)
    series = signal.lfilter([1], [1, -0.7], rng.normal(size=(20000, 1)), axis=0)
    kept = hac.bartlett(hac.persistent_lags(series)) @ 0.7 ** np.arange(
        hac.persistent_lags(series) + 1
    )
    assert kept / (1.7 / 0.3) == pytest.approx(0.9, abs=0.01)
    assert hac.persistent_lags(np.linspace(-1, 1, 240)[:, None]) == 60
    assert hac.persistent_lags(rng.normal(size=(240, 2))) == 4
