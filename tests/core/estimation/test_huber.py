import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from afm_sm.core.estimation import huber
from afm_sm.core.linalg import orthonormalize
from tests.helpers import close, fit, least_squares, powers, slow_huber


def problem(leverage, nobs=150, k_endog=5):
    rng = np.random.default_rng(0)
    x = rng.standard_t(2, (nobs, 3)) if leverage else rng.uniform(size=(nobs, 3))
    q = orthonormalize(powers(x, 4)[:, 1:])[0]
    return q, x @ rng.normal(size=(3, k_endog)) + rng.standard_t(2, (nobs, k_endog))


@pytest.mark.parametrize("leverage", [False, True])
@pytest.mark.parametrize("t", [0.02, 0.2, 1.345, 4.0])
def test_matches_a_separate_optimiser(leverage, t):
    q, y = problem(leverage)
    (found,) = huber.regress(q, y, [t])
    scales = np.sqrt(np.mean((y - q @ (q.T @ y)) ** 2, axis=0))
    assert found.converged.all()
    close(found.alpha, t * scales)
    for i, series in enumerate(y.T):
        np.testing.assert_allclose(
            found.coef[:, i], slow_huber(q, series, t * scales[i]), atol=1e-6, rtol=0
        )


def test_matches_rlm_at_a_fixed_scale(data):
    y, x, _ = data
    res, basis = fit(y, x), powers(x, 2)
    for name in y.columns[:3]:
        scale = np.sqrt(sm.OLS(y[name], basis).fit().ssr / len(y))
        rlm = sm.RLM(y[name].to_numpy() / scale, basis, sm.robust.norms.HuberT(1.345))
        rlm._estimate_scale = lambda *args: 1.0
        fitted = (
            scale * rlm.fit(conv="coefs", tol=1e-12, maxiter=500, update_scale=False).fittedvalues
        )
        close(res.smoothed[name], fitted - fitted.mean() + y[name].mean(), 1e-7)


def test_missing_cells_take_no_part():
    q, y = problem(False)
    observed = np.random.default_rng(1).random(y.shape) > 0.3
    (found,) = huber.regress(q, y * observed, [0.7], observed=observed)
    for i, rows in enumerate(observed.T):
        resid = y[rows, i] - q[rows] @ least_squares(q[rows], y[rows, i])
        close(
            found.coef[:, i],
            slow_huber(q[rows], y[rows, i], 0.7 * np.sqrt(np.mean(resid**2))),
            1e-7,
        )


def test_blocks_tiles_and_warm_starts_change_nothing():
    q, y = problem(False, nobs=900, k_endog=300)
    together = huber.regress(q, y, [np.inf, 2.0, 0.5])
    close(together[0].coef, q.T @ y)
    for i in (0, 149, 299):
        close(together[2].coef[:, i], huber.regress(q, y[:, [i]], [0.5])[0].coef[:, 0])


def test_a_common_scale_is_one():
    q, y = problem(False)
    (found,) = huber.regress(q, y, [0.8], common=True)
    close(found.coef[:, 0], slow_huber(q, y[:, 0], 0.8), 1e-7)


def test_a_warning_names_the_series_that_do_not_converge(data, monkeypatch):
    y, x, _ = data
    monkeypatch.setattr(huber, "GRADIENT_STEPS", 1)
    monkeypatch.setattr(huber, "NEWTON_STEPS", 1)
    y.loc[y.index[3], "y7"] = 50
    with pytest.warns(ConvergenceWarning, match="series y7\\."):
        res = fit(y, x, fit_kwds={"sieve_order": 1, "huber_t": 5})
    assert not res.converged
    assert "NO" in str(res.summary())


def test_unconverged_series_are_flagged_in_every_block(monkeypatch):
    monkeypatch.setattr(huber, "GRADIENT_STEPS", 0)
    monkeypatch.setattr(huber, "NEWTON_STEPS", 1)
    monkeypatch.setattr(huber, "CACHE_CELLS", 100)
    q, y = problem(False, k_endog=300)
    y[:, [3, 170, 171, 172, 299]] *= 1e9  # Only these series reach the threshold.
    (found,) = huber.regress(q, y, [1e6], common=True)
    assert np.flatnonzero(~found.converged).tolist() == [3, 170, 171, 172, 299]
