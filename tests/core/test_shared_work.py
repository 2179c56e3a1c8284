"""The routines that do repeated work once, against those that repeat it."""

import numpy as np
import pytest

from afm_sm.core import projection
from afm_sm.core.estimation import huber
from afm_sm.core.forecasting import local_linear
from tests.helpers import close, least_squares


def test_series_with_one_pattern_of_gaps_share_an_inverse():
    rng = np.random.default_rng(0)
    q = np.linalg.qr(rng.normal(size=(21, 3)))[0]
    observed = (rng.random((21, 4)) < 0.7)[:, [0, 1, 0, 2, 3, 1, 1]]
    observed[:, 3] = True
    y = rng.normal(size=(21, 7)) * observed
    expected = [least_squares(q[rows], y[rows, i]) for i, rows in enumerate(observed.T)]
    close(projection.project(q, observed).coefficients(y).T, expected)
    examples, pattern_of = projection.patterns(observed)
    assert len(examples) == 4
    assert np.array_equal(observed[:, examples[pattern_of]], observed)


def test_the_smoothers_matrix_gives_the_local_linear_fit():
    x, y, noise = np.random.default_rng(0).normal(size=(3, 200))
    points = local_linear.knots(x)
    widths = np.maximum(0.2, local_linear.minimum_bandwidth(x, points))
    weights = np.exp(noise)
    expected = local_linear.local_linear(x, y, points, widths, weights[:, None])[:, 0]
    close(local_linear.smoother_matrix(x, points, widths, weights) @ y, expected)


@pytest.mark.parametrize("missing_share", [0.0, 0.2])
@pytest.mark.parametrize("t", [0.05, 1.0])
def test_a_resample_is_fitted_alike_on_its_distinct_dates(missing_share, t, monkeypatch):
    rng = np.random.default_rng(0)
    dates = rng.integers(80, size=80)
    q = np.linalg.qr(rng.normal(size=(80, 3))[dates])[0]
    observed = (rng.random((80, 6)) >= missing_share)[dates]
    y = rng.standard_t(2, (80, 6))[dates] * observed
    mask = None if observed.all() else observed
    (expected,) = huber.regress(q, y, [t], observed=mask)
    if t == 1.0:  # Newton's steps use every row, so they would repair wrong gradient steps.
        monkeypatch.setattr(huber, "NEWTON_STEPS", 0)
    (found,) = huber.regress(q, y, [t], observed=mask, dates=dates)
    assert found.converged.all()
    close(found.coef, expected.coef)
    close(found.alpha, expected.alpha)
