"""Weights and ridge penalties in the reduction, the smoother and the multi-index link."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from afm_sm.core.forecasting import additive, local_linear, sir
from afm_sm.core.forecasting.linear import fit_linear
from afm_sm.core.forecasting.multi_index import fit_multi_index
from afm_sm.core.linalg import orthonormalize
from tests.core.forecasting import slow_indices as slow
from tests.core.forecasting.slow_indices import curved_pairs, spec
from tests.helpers import close, powers

REDUCTIONS = pytest.mark.parametrize("reduction", ["sir", "dr"])


def ridge(pairs):
    """Penalise all the predictors but the last."""
    return replace(pairs, penalties=0.3 * len(pairs.z) * pairs.w.var(axis=0) * [1, 1, 1, 0])


def test_the_basis_solves_a_weighted_ridge_regression():
    pairs = ridge(curved_pairs(weighted=True))
    q, mapping = orthonormalize(pairs.w, pairs.weights, pairs.penalties)
    design = powers(pairs.w, 1)
    gram = design.T * pairs.weights @ design + np.diag([0, *pairs.penalties])
    close(q, pairs.root[:, None] * design @ mapping)
    close(mapping.T @ gram @ mapping, np.eye(5))


@REDUCTIONS
@pytest.mark.parametrize(("weighted", "shrunk"), [(True, False), (False, True), (True, True)])
def test_the_reduction_against_its_definition(reduction, weighted, shrunk):
    pairs = ridge(curved_pairs(weighted)) if shrunk else curved_pairs(weighted)
    options = (reduction, pairs.weights, pairs.penalties)
    found = sir.fit(pairs.w, pairs.z, 5, 2, *options)
    values, directions = slow.reduce(pairs.w, pairs.z, 5, *options)
    directions = slow.standardize(directions[:, :2], pairs.w, pairs.weights)
    with_target = slow.covariance(np.column_stack([pairs.z, pairs.w @ directions]), pairs.weights)
    close(found.eigenvalues, values)
    close(found.directions, directions * np.sign(with_target[0, 1:]))
    close(found.mean, np.average(pairs.w, axis=0, weights=pairs.weights))


@REDUCTIONS
def test_integer_weights_repeat_rows_in_the_reduction(reduction):
    """Each slice has the same total weight, so repeating the rows leaves its edges in place."""
    pairs = curved_pairs()
    counts = np.empty(100, dtype=int)
    counts[np.argsort(pairs.z)] = np.tile([1, 3, 2, 4], 25)
    rows = np.repeat(np.arange(100), counts)
    weighted = sir.fit(pairs.w, pairs.z, 5, 2, reduction, counts / counts.mean())
    repeated = sir.fit(pairs.w[rows], pairs.z[rows], 5, 2, reduction)
    close(weighted.eigenvalues, repeated.eigenvalues)
    close(weighted(pairs.w), repeated(pairs.w))


def test_integer_weights_repeat_rows_in_the_smoother():
    pairs = curved_pairs()
    x = pairs.w[:, 0]
    counts = np.tile([1, 3, 2, 4], 25)
    rows = np.repeat(np.arange(100), counts)
    points = local_linear.knots(x)
    weighted = local_linear.local_linear(x, pairs.z, points, 0.5, counts[:, None])
    close(weighted, local_linear.local_linear(x[rows], pairs.z[rows], points, 0.5))


def test_unequal_weights_raise_the_noise_in_the_choice_of_indices(monkeypatch):
    pairs = curved_pairs(weighted=True)
    noises = []
    monkeypatch.setattr(sir, "count_indices", lambda _, noise: noises.append(noise) or 1)
    for weights in (None, pairs.weights):
        sir.fit(pairs.w, pairs.z, 5, None, "sir", weights)
    close(noises, [4 / 100, 4 / 100 * np.mean(pairs.weights**2)])


def test_each_weighted_curve_is_the_smooth_of_its_partial_residuals():
    pairs = curved_pairs(weighted=True)
    link = fit_multi_index(pairs, spec(k_indices=2, bandwidth=0.4))
    resid = pairs.z - link(pairs.w)
    close(link.additive.intercept, np.average(pairs.z, weights=pairs.weights))
    for x, curve in zip(link.indices(pairs.w).T, link.additive.curves, strict=True):
        widths = np.maximum(0.4, local_linear.minimum_bandwidth(x, curve.knots))
        values = slow.smooth(x, curve(x) + resid, curve.knots, widths, pairs.weights)
        level = np.average(np.interp(x, curve.knots, values), weights=pairs.weights)
        close(curve.values, values - level, 1e-5)
        close(curve.slope, np.polyfit(x, curve(x), 1, w=pairs.root)[0])


def test_the_weighted_bandwidth_against_refitting_each_fold():
    """The target is curved only where the weights are small."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    is_curved = np.arange(60) % 2 == 0
    y = x + np.where(is_curved, 3 * x**2, 0) + rng.normal(size=60)
    points = np.linspace(x.min(), x.max(), 6)
    minimum = local_linear.minimum_bandwidth(x, points)
    chosen = []
    for weights in (np.where(is_curved, 0.001, 1.999), np.where(is_curved, 1.999, 0.001)):
        scores = dict.fromkeys(local_linear.BANDWIDTHS, 0.0)
        for block in np.split(np.arange(60), 10):
            kept = np.setdiff1d(np.arange(60), np.arange(block[0] - 2, block[-1] + 3))
            for bandwidth in scores:
                widths = np.maximum(bandwidth, minimum)
                values = slow.smooth(x[kept], y[kept], points, widths, weights[kept])
                errors = y[block] - np.interp(x[block], points, values)
                scores[bandwidth] += weights[block] @ errors**2
        chosen.append(local_linear.choose_bandwidth(x, y, points, 2, weights))
        assert chosen[-1] == min(scores, key=scores.get)
    assert chosen[0] > chosen[1]


def test_the_additive_fit_gives_its_weights_to_the_cross_validation():
    rng = np.random.default_rng(0)
    v = rng.normal(size=(200, 1))
    is_curved = np.arange(200) % 2 == 0
    z = np.where(is_curved, 3 * v[:, 0] ** 2, 0) + rng.normal(size=200)
    weights = np.where(is_curved, 0.001, 1.999)
    expected = local_linear.choose_bandwidth(v[:, 0], z, local_linear.knots(v[:, 0]), 0, weights)
    assert additive.fit(v, z, weights=weights).bandwidths == [expected]
    assert additive.fit(v, z).bandwidths != [expected]


@REDUCTIONS
@pytest.mark.parametrize("shrunk", [False, True])
def test_equal_weights_give_the_unweighted_fit(reduction, shrunk):
    pairs = ridge(curved_pairs()) if shrunk else curved_pairs()
    plain = fit_multi_index(pairs, spec(reduction=reduction))
    weighted = fit_multi_index(replace(pairs, weights=np.ones(100)), spec(reduction=reduction))
    assert weighted.additive.bandwidths == plain.additive.bandwidths
    close(weighted(2 * pairs.w), plain(2 * pairs.w), 1e-10)


def test_a_shrunk_link_is_the_ridge_forecast_plus_the_curvature():
    pairs = ridge(curved_pairs(weighted=True))
    link = fit_multi_index(pairs, spec(k_indices=2, bandwidth=0.4))
    lines = sm.WLS(pairs.z, powers(link.indices(pairs.w), 1), pairs.weights).fit()
    new = 1.2 * pairs.w[:9]
    v = link.indices(new)
    curvature = link.additive(v) - lines.predict(powers(v, 1))
    assert np.abs(curvature).max() > 0.1
    close(link(new), fit_linear(pairs, spec())(new) + curvature)


def test_the_shrunk_forecast_has_no_jump_where_the_curves_become_straight():
    pairs = ridge(curved_pairs(weighted=True))
    nearly = fit_multi_index(pairs, spec(k_indices=2, bandwidth=99.0))
    assert not nearly.additive.is_straight
    close(nearly(pairs.w), fit_linear(pairs, spec())(pairs.w), 1e-3)


def test_held_out_errors_keep_each_pairs_weight_and_penalty():
    pairs = ridge(curved_pairs(weighted=True))
    link_spec = spec(horizon=3, k_indices=1, bandwidth=0.5)
    errors = fit_multi_index(pairs, link_spec).held_out_errors(pairs.w, pairs.z, link_spec)
    kept = np.r_[:18, 32:100]  # The third block is rows 20 to 29, and two more overlap on a side.
    others = replace(
        pairs,
        w=pairs.w[kept],
        z=pairs.z[kept],
        penalties=pairs.penalties * 0.86,
        weights=pairs.weights[kept] / pairs.weights[kept].mean(),
    )
    close(errors[20:30], (pairs.z - fit_multi_index(others, link_spec)(pairs.w))[20:30])
