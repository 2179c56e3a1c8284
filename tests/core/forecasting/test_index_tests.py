"""The tests of a multi-index link's number of indices and of its linearity."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal

from afm_sm.core import resampling
from afm_sm.core.forecasting import index_tests
from afm_sm.core.forecasting.index_tests import DimensionTest, LinearityDraw, curvature_gain
from afm_sm.core.forecasting.multi_index import fit_multi_index
from afm_sm.core.forecasting.pairs import Pairs
from tests.core.forecasting import slow_indices as slow
from tests.core.forecasting.slow_indices import curved_pairs, spec
from tests.helpers import close, powers


def test_a_pvalue_counts_the_statistic_and_the_draws_that_tie_with_it():
    assert index_tests.pvalue(0.5, np.array([0.1, 0.2, 0.5 - 1e-14, 0.9])) == 3 / 5


@pytest.mark.parametrize(("distance", "smallest"), [(1, 10), (24, 24)])
def test_no_shift_is_small_or_used_twice(distance, smallest):
    rng = np.random.default_rng(0)
    every = index_tests.draw_shifts(rng, 95, 499, distance)
    assert sorted(every) == list(range(smallest, 95 - smallest + 1))
    assert len(set(index_tests.draw_shifts(rng, 95, 39, distance)) & set(every)) == 39


@pytest.mark.parametrize(("reduction", "n_slices"), [("sir", 5), ("sir", 3), ("dr", 4)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_shift_test_against_its_definition(monkeypatch, reduction, n_slices, weighted):
    """Three slices give fewer eigenvectors than there are predictors."""
    monkeypatch.setattr(index_tests, "pvalue", lambda _, draws: draws)
    pairs = curved_pairs(weighted, nobs=60)
    weights = pairs.root**2
    values, directions = slow.reduce(pairs.w, pairs.z, n_slices, reduction, weights)
    columns = pairs.w @ directions
    shifts = np.array([7, 30, 51])
    test = DimensionTest(pairs, spec(reduction=reduction, n_slices=n_slices), shifts)
    for null in (0, 1):
        expected = []
        for shift in shifts:
            rows = (np.arange(60) - shift) % 60
            drawn = np.hstack([columns[:, :null], columns[rows, null:]])
            found = slow.reduce(drawn, pairs.z, n_slices, reduction, weights[rows])[0]
            expected.append(found[null:].sum())
        statistic, draws = test(null)
        close(statistic, values[null:].sum())
        close(draws, expected)


def test_the_weighted_shift_test_keeps_its_size_and_power_when_the_volatility_is_persistent():
    """If the weights stayed in place, the null's mean p-value would be above 0.9."""
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(30):
        log = signal.lfilter([1], [1, -0.95], 0.16 * rng.normal(size=400))[100:]
        shocks = np.exp(log)[:, None] * rng.normal(size=(300, 4))
        weights = np.exp(-2 * log) / np.exp(-2 * log).mean()
        pairs = Pairs(shocks[:, :3], 0.4 * shocks[:, 0] + shocks[:, 3], np.arange(3), None, weights)
        test = DimensionTest(pairs, spec(), index_tests.draw_shifts(rng, 300, 19, 1))
        pvalues.append([test(0)[1], test(1)[1]])
    false_null, true_null = np.transpose(pvalues)
    assert np.mean(false_null <= 0.05) > 0.8
    assert abs(true_null.mean() - 0.525) < 3 * np.sqrt(1 / 12 / 30)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_linearity_statistic_compares_the_curves_with_a_regression_on_the_indices(weighted):
    pairs = curved_pairs(weighted)
    link = fit_multi_index(pairs, spec(k_indices=2))
    lines = sm.WLS(pairs.z, powers(link.indices(pairs.w), 1), pairs.root**2).fit()
    squared_error = pairs.root**2 @ (pairs.z - link(pairs.w)) ** 2
    close(curvature_gain(pairs, link), 1 - squared_error / lines.ssr)
    assert curvature_gain(pairs, fit_multi_index(pairs, spec(bandwidth=100.0))) == 0


@pytest.mark.parametrize("seed", range(5))
def test_rounding_error_is_not_curvature(seed):
    """Any curve in a dummy is a straight line, and a perfect fit leaves nothing to gain."""
    rng = np.random.default_rng(seed)
    dummy = rng.integers(2, size=(50, 1)).astype(float)
    x = rng.normal(size=(50, 1))
    for w, z in ((dummy, rng.normal(size=50)), (x, 2 * x[:, 0])):
        pairs = Pairs(w, z, np.arange(1))
        assert curvature_gain(pairs, fit_multi_index(pairs, spec(bandwidth=0.5))) == 0


def test_a_linearity_draw_flips_blocks_of_the_linear_links_residuals(monkeypatch):
    pairs = curved_pairs(weighted=True)
    fits = []

    def recorded(drawn, link_spec):
        fits.append((drawn, link_spec, fit_multi_index(drawn, link_spec)))
        return fits[-1][-1]

    monkeypatch.setattr(index_tests, "fit_multi_index", recorded)
    statistic = LinearityDraw(pairs, spec(), 7)(np.random.default_rng(0))
    ((drawn, link_spec, link),) = fits
    linear = sm.WLS(pairs.z, powers(pairs.w, 1), pairs.weights).fit()
    signs = (drawn.z - linear.fittedvalues) / linear.resid
    close(signs, np.repeat(np.sign(signs[::7]), 7)[:100])
    assert set(np.sign(signs)) == {-1, 1}
    close(drawn.weights, pairs.weights)
    assert link_spec.k_indices is None and link_spec.bandwidth is None  # Both are chosen again.
    assert statistic == curvature_gain(drawn, link)


def test_a_draw_that_flips_no_sign_gives_the_statistic_of_a_binary_target(monkeypatch):
    monkeypatch.setattr(resampling, "signs", lambda _, nobs, *rest: np.ones((nobs, 1)))
    pairs = curved_pairs()
    pairs = replace(pairs, z=np.where(pairs.z > 1, 0.7, 0.1))
    statistic = curvature_gain(pairs, fit_multi_index(pairs, spec()))
    assert LinearityDraw(pairs, spec(), 1)(np.random.default_rng(0)) == statistic > 0
