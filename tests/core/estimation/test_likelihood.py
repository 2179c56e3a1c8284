from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.decomposition import FactorAnalysis

from afm_sm.core import acceleration, stacks
from afm_sm.core.estimation.joint import student, tiles
from afm_sm.core.estimation.joint.start import set_up
from afm_sm.core.linalg import orthonormalize, quantiles
from afm_sm.core.panel import prepare
from afm_sm.simulation import staggered
from tests.helpers import close, dated, with_gaps


def plain(y, x, k, df, demean=True):
    """Return the iteration with the shrinkage, the floor and the corrections switched off."""
    q = orthonormalize(np.asarray(x, dtype=float))[0]
    problem, start, _, units = set_up(prepare(np.asarray(y), demean), q, k, demean, df)
    return replace(problem, corrected=False), start, units


@pytest.mark.parametrize("df", [None, 3.0, np.inf])
@pytest.mark.parametrize("noise", ["normal", "lognormal"])
@pytest.mark.parametrize(
    ("gaps", "demean", "omega"), [(0, True, 1), (1, True, np.inf), (1, False, 4)]
)
def test_the_bound_never_falls(df, noise, gaps, demean, omega):
    y, x, _ = dated(80, 15, 3, noise=noise, omega=omega, unequal_variances=True)
    problem, params, _ = plain(with_gaps(y) if gaps else y, x, 3, df, demean)
    bounds = []
    for _ in range(40):
        params, bound = problem.sweep(params)
        bounds.append(bound())
    assert np.diff(bounds).min() > -1e-8
    assert bounds[-1] > bounds[0] + 1


def test_normal_noise_without_covariates_is_factor_analysis():
    y = dated(200, 15, 3, unequal_variances=True)[0].to_numpy()
    problem, start, units = plain(y, np.ones((200, 1)), 3, np.inf)
    params, converged = problem.solve(start, 1e-9, 500)
    theirs = FactorAnalysis(3, tol=1e-11, max_iter=10_000, svd_method="lapack").fit(y)
    loadings = params.loadings * units[:, None]
    assert converged
    close(np.exp(params.log_variances) * units**2, theirs.noise_variance_, 1e-5)
    close(loadings @ params.omega @ loadings.T, theirs.components_.T @ theirs.components_, 1e-5)
    close(problem.sweep(params)[1](), 200 * theirs.score(y), 1e-9)


def test_acceleration_reaches_the_plain_iterations_end_sooner():
    y, x, _ = dated(omega=np.inf, noise="t")
    problem, start, _ = plain(y, x, 2, None)
    problem, params = replace(problem, corrected=True), start
    fast, converged = problem.solve(start, 1e-7, 60)
    assert converged
    for sweep in range(600):
        params = problem.sweep(params)[0]
        if sweep == 60:
            assert (
                np.abs(params.factors @ params.loadings.T - fast.factors @ fast.loadings.T).max()
                > 1e-4
            )
    close(fast.factors @ fast.loadings.T, params.factors @ params.loadings.T, 1e-5)


def test_acceleration_climbs_away_from_a_saddle():
    def step(v):
        move = 0.01 * (v - v**3)
        return acceleration.Step(
            v + move, lambda: float(v @ v / 2 - np.sum(v**4) / 4), abs(move).max()
        )

    found, converged = acceleration.fixed_point(step, np.array([0.01]), 1e-10, 100)
    assert converged
    close(found, [1.0], 1e-6)


@pytest.mark.parametrize("truth", [1.0, 3.0, 12.0])
def test_the_degrees_of_freedom_against_scipy(truth):
    draws, df = np.random.default_rng(0).standard_t(truth, (301, 7)), 6.0
    for _ in range(12):
        df, value = student.improve_df([draws**2, np.zeros((3, 3))], draws.size, df)
    best = optimize.minimize_scalar(
        lambda nu: -stats.t.logpdf(draws, nu).sum(), bounds=(1.5, 500), method="bounded"
    )
    close([df, value], [best.x, -best.fun], 1e-6)


def test_tiles_hold_every_observed_cell_and_few_missing_cells():
    panel = prepare(staggered(720, 1500, rng=0).endog.to_numpy(), True)
    parts, whole = tiles.cut(panel.y, panel.observed), np.zeros_like(panel.y)
    for tile in parts:
        whole[tile.rows, tile.series] = tile.y
    close(whole, panel.y, 0)
    assert sum(tile.y.size for tile in parts) < 0.45 * whole.size


def test_stacks_against_numpy():
    rng = np.random.default_rng(0)
    roots, right, turn = (
        rng.normal(size=(9, 4, 6)),
        rng.normal(size=(9, 4)),
        rng.normal(size=(4, 3)),
    )
    full = roots @ roots.transpose(0, 2, 1)
    packed = stacks.pack(full)
    inverses, solved = stacks.invert(packed, right)
    close(stacks.unpack(inverses, 4), np.linalg.inv(full))
    close(solved, [np.linalg.solve(a, b) for a, b in zip(full, right, strict=True)])
    close(stacks.solve(packed, right), solved)
    close(stacks.log_determinant(packed, 4), np.linalg.slogdet(full)[1].sum())
    close(stacks.unpack(packed @ stacks.congruence(turn), 3), turn.T @ full @ turn)
    close(packed @ stacks.quadratic(right).T, np.einsum("ij,tjk,ik->ti", right, full, right))


def test_quantiles_against_numpy(data):
    y = with_gaps(data[0]).to_numpy()
    close(quantiles(y, [0.05, 0.5, 1.0]), np.nanquantile(y, [0.05, 0.5, 1.0], axis=0))
