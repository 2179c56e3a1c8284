"""The block bootstrap of a multi-index link's directions and curves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy import stats
from statsmodels.stats import multivariate

from afm_sm.core import resampling
from afm_sm.core.forecasting import index_errors, local_linear
from afm_sm.core.forecasting.index_errors import Drawn, IndexDraw, IndexErrors
from afm_sm.core.forecasting.multi_index import fit_multi_index
from tests.core.forecasting import slow_indices as slow
from tests.core.forecasting.slow_indices import curved_pairs, spec
from tests.helpers import close


@pytest.mark.parametrize(
    ("horizon", "mid_period", "length"),
    [(0, False, 1), (1, False, 1), (12, False, 24), (0, True, 1), (1, True, 4)],
)
def test_a_block_is_twice_the_overlap(horizon, mid_period, length):
    assert index_errors.default_block_length(spec(horizon=horizon, mid_period=mid_period)) == length


@pytest.mark.parametrize("reduction", ["sir", "dr"])
@pytest.mark.parametrize(("k_indices", "weighted"), [(1, False), (2, False), (2, True)])
def test_a_draw_is_standardized_on_the_original_pairs_and_rotated(
    monkeypatch, reduction, k_indices, weighted
):
    rows = np.r_[:50, :50]  # Each slice then holds ten rows twice, so no tie is split.
    monkeypatch.setattr(resampling, "dates", lambda *_: rows)
    pairs = curved_pairs(weighted)
    link_spec = spec(k_indices=k_indices, reduction=reduction, bandwidth=1.0)
    link = fit_multi_index(pairs, link_spec)
    found = IndexDraw(pairs, link, link_spec, 1, False)(np.random.default_rng(0))
    weights = pairs.root[rows] ** 2 / np.mean(pairs.root[rows] ** 2)
    directions = slow.reduce(pairs.w[rows], pairs.z[rows], 5, reduction, weights)[1]
    directions = slow.standardize(directions[:, :k_indices], pairs.w, pairs.weights)
    centred = pairs.root[:, None] * (pairs.w - link.indices.mean)
    rotation = scipy.linalg.orthogonal_procrustes(
        centred @ directions, centred @ link.indices.directions
    )[0]
    close(found.directions, directions @ rotation)
    assert found.curves is None


def test_a_draw_resamples_circular_blocks():
    pairs = curved_pairs()
    link = fit_multi_index(pairs, spec(k_indices=1))
    found = IndexDraw(pairs, link, spec(), 8, False)(np.random.default_rng(3))
    starts = np.random.default_rng(3).integers(100, size=13)
    rows = np.concatenate([np.arange(start, start + 8) % 100 for start in starts])[:100]
    drawn = fit_multi_index(pairs.take(rows), spec(k_indices=1))
    close(found.directions, slow.standardize(drawn.indices.directions, pairs.w))


def summarised(directions, nobs, block_length):
    flags = np.zeros(directions.shape[1], dtype=bool)
    draws = [Drawn(one, flags, one.T) for one in directions]
    return IndexErrors.from_draws(draws, nobs, block_length)


def test_the_errors_are_inflated_for_few_blocks():
    directions = np.random.default_rng(0).normal(size=(30, 3, 2))
    errors = summarised(directions, 120, 24)
    expected = np.array([np.cov(directions[:, i].T) for i in range(3)])
    close(errors.covariances, expected * 120 / 96)
    close(errors.bse, directions.std(axis=0, ddof=1) * np.sqrt(120 / 96))
    close(errors.curve_errors, errors.bse.T)
    close(errors.critical_value(0.1), stats.t(4).ppf(0.95))
    assert (errors.df, errors.reps) == (4, 30)


def test_a_predictor_that_is_constant_in_over_1_percent_of_draws_has_no_error():
    rng = np.random.default_rng(0)
    draws = [Drawn(rng.normal(size=(3, 1)), i < np.arange(3), None) for i in range(100)]
    errors = IndexErrors.from_draws(draws, 50, 1)
    assert list(np.isnan(errors.bse[:, 0])) == [False, False, True]
    assert list(np.isnan(errors.hotelling(np.ones((3, 1)))[1])) == [False, False, True]


@pytest.mark.parametrize("k_indices", [1, 3])
def test_the_f_test_is_hotellings_for_the_mean_of_independent_batches(k_indices):
    batches = np.random.default_rng(0).normal(0.4, 1, size=(10, k_indices))
    covariance = np.atleast_2d(np.cov(batches.T)) / 10
    errors = IndexErrors(covariance[None], None, 9, 499, 24)
    statistics, pvalues, df_denom = errors.hotelling(batches.mean(axis=0)[None])
    if k_indices == 1:
        t, pvalue = stats.ttest_1samp(batches[:, 0], 0)
        expected = [t**2, pvalue]
    else:
        theirs = multivariate.test_mvmean(batches)
        expected = [theirs.statistic, theirs.pvalue]
    close([statistics[0], pvalues[0]], expected)
    assert df_denom == 10 - k_indices


def test_no_rotation_of_the_estimate_changes_the_f_test():
    pairs = curved_pairs(weighted=True)
    link = fit_multi_index(pairs, spec(k_indices=2, bandwidth=1.0))
    turned = link.indices.directions @ [[0.6, 0.8], [0.8, -0.6]]
    found = []
    for one in (link, replace(link, indices=replace(link.indices, directions=turned))):
        draw = IndexDraw(pairs, one, spec(), 4, False)
        draws = [draw(np.random.default_rng(seed)) for seed in range(20)]
        errors = IndexErrors.from_draws(draws, 100, 4)
        found.append((errors.hotelling(one.indices.directions)[0], errors.bse))
    close(found[1][0], found[0][0])
    assert not np.allclose(found[1][1], found[0][1], rtol=0.01)


@pytest.mark.parametrize(("bandwidth", "narrower"), [(0.6, 0.3), (2.0, 0.5), (100.0, 0.5)])
def test_a_drawn_curve_is_undersmoothed_and_measured_from_the_links_intercept(bandwidth, narrower):
    pairs = curved_pairs(weighted=True)
    link = fit_multi_index(pairs, spec(k_indices=1, bandwidth=bandwidth))
    found = IndexDraw(pairs, link, spec(), 1, True)(np.random.default_rng(1))
    rows = np.random.default_rng(1).integers(100, size=100)
    x = (pairs.w[rows] - link.indices.mean) @ found.directions[:, 0]
    knots = local_linear.knots(x)
    widths = np.maximum(narrower, local_linear.minimum_bandwidth(x, knots))
    weights = pairs.weights[rows]
    values = slow.smooth(x, pairs.z[rows], knots, widths, weights)
    values += np.average(pairs.z[rows] - np.interp(x, knots, values), weights=weights)
    grid = np.linspace(*np.quantile(link.indices(pairs.w), [0.025, 0.975]), 41)
    close(index_errors.grids(pairs, link), [grid])
    is_inside = (x.min() <= grid) & (grid <= x.max())
    expected = np.interp(grid, knots, values) - link.additive.intercept
    close(found.curves[0, is_inside], expected[is_inside], 1e-6)


def test_with_two_indices_each_curve_averages_over_the_other():
    """Local-linear fits reproduce a plane exactly, whichever pairs are drawn."""
    pairs = curved_pairs(weighted=True)
    link = fit_multi_index(pairs, spec(k_indices=2, bandwidth=1.0))
    plane = replace(pairs, z=link.additive.intercept + 5 + link.indices(pairs.w) @ [2, -3])
    grids = index_errors.grids(pairs, link)
    directions = link.indices.directions
    found = index_errors.undersmoothed(pairs, link, plane.take(np.arange(30)), directions, grids)
    close(found, 5 + grids * [[2], [-3]], 1e-6)
