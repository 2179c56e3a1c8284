import inspect
import tracemalloc

import numpy as np
import pytest
from statsmodels.nonparametric.kernel_regression import KernelReg
from statsmodels.regression.dimred import SlicedInverseReg

from afm_sm.core.forecasting import additive, local_linear, sir
from tests.helpers import close, dated, fit, powers

RNG = {"rng": 0} if "rng" in inspect.signature(KernelReg).parameters else {}


def index_problem(nobs=203):
    rng = np.random.default_rng(0)
    w = rng.normal(size=(nobs, 4)) @ rng.normal(size=(4, 4))
    return w, np.tanh(w[:, 0]) + np.exp(w[:, 1] / 2) + 0.2 * rng.normal(size=nobs)


def test_sir_agrees_with_statsmodels():
    w, z = index_problem()
    theirs, ours = SlicedInverseReg(z, w).fit(slice_n=20), sir.fit(w, z, 10, 3)
    close(ours.eigenvalues, theirs.eigs)
    close(
        ours.directions, theirs.params[:, :3] * np.sign(theirs.params[0, :3] * ours.directions[0])
    )


def test_sir_with_ties_ignores_the_row_order():
    w, z = index_problem()
    z, order = np.round(z), np.random.default_rng(1).permutation(len(z))
    close(sir.fit(w[order], z[order], 10, 2).directions, sir.fit(w, z, 10, 2).directions)


@pytest.mark.parametrize("nobs", [200, 5000])
def test_the_smoother_agrees_with_kernel_reg(nobs):
    w, z = index_problem(nobs)
    points = np.quantile(w[:, 0], np.linspace(0.02, 0.98, 40))
    theirs = KernelReg(z, w[:, 0], "c", bw=[0.4], **RNG).fit(points)[0]
    close(local_linear.local_linear(w[:, 0], z, points, 0.4)[:, 0], theirs, 1e-6)


def test_backfitting_recovers_both_curves_and_continues_linearly():
    rng = np.random.default_rng(0)
    v = rng.normal(size=(2000, 2))
    v = (v - v.mean(axis=0)) / v.std(axis=0)
    model = additive.fit(v, np.tanh(2 * v[:, 0]) + np.sin(v[:, 1]) + 0.1 * rng.normal(size=2000))
    grid = np.linspace(-2, 2, 9)
    close(model(np.column_stack([grid, grid])), np.tanh(2 * grid) + np.sin(grid), 0.05)
    curve = model.curves[0]
    slope = np.linalg.lstsq(powers(v[:, 0], 1), curve(v[:, 0]), rcond=None)[0][1]
    close(curve(np.array([50.0])), [curve.values[-1] + slope * (50 - v[:, 0].max())])


def test_the_smoother_holds_no_square_matrix():
    v = np.random.default_rng(0).normal(size=(30000, 1))
    tracemalloc.start()
    additive.fit(v, np.sin(v[:, 0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_directional_regression_against_its_definition_by_pairs_of_slices():
    w, z = index_problem(200)
    z = z + w[:, 2] ** 2
    white = (w - w.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(w.T, ddof=0))).T
    slices, kernel = np.split(white[np.argsort(z)], 5), np.zeros((4, 4))
    for first in slices:
        for second in slices:
            steps = (first[:, None] - second).reshape(-1, 4)
            excess = 2 * np.eye(4) - steps.T @ steps / len(steps)
            kernel += excess @ excess / 25
    values, vectors = np.linalg.eigh(kernel)
    found = sir.fit(w, z, 5, 1, "dr")
    close(found.eigenvalues, values[::-1])
    close(np.abs(found(w)[:, 0]), np.abs(white @ vectors[:, -1]))


def test_directional_regression_finds_a_square():
    y, x, z = dated(300, 40, 3, link=np.square, target_noise=0.3)
    blind, seeing = (
        fit(y, x, 3).fit_forecast(z, link="multi-index", reduction=r) for r in ("sir", "dr")
    )
    assert seeing.k_indices == 1
    assert seeing.resid.var() < 0.25 * z.var() < blind.resid.var()
