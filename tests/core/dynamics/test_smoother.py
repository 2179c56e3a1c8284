"""The banded smoother against statsmodels' Kalman smoother."""

import numpy as np
import pytest
import scipy.linalg
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from afm_sm.core.dynamics.smoother import smooth
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.keyed import KeyedValues
from tests.helpers import close


def kalman(space, y):
    """Smooth with the state (f_t, ..., f_t+p-1), so that the prior is on the first p dates."""
    order, k, _ = space.coef.shape
    size = order * k
    smoother = KalmanSmoother(y.shape[1], size, k)
    smoother.bind(np.ascontiguousarray(y))
    smoother["design"] = np.hstack([space.loadings, np.zeros((y.shape[1], size - k))])
    smoother["obs_intercept"] = space.mean
    smoother["obs_cov"] = np.diag(1 / space.precision)
    smoother["transition"] = np.vstack([np.eye(size - k, size, k), np.hstack(space.coef[::-1])])
    smoother["selection"] = np.eye(size, k, k - size)
    smoother["state_cov"] = space.shocks
    smoother.initialize_known(np.zeros(size), scipy.linalg.block_diag(*[space.prior] * order))
    smoother.tolerance = 0
    found = smoother.smooth()
    return found.smoothed_state.T[:, :k], found.smoothed_state_cov.transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("order", "k", "size"), [(1, 1, 0.5), (2, 3, 0.3), (3, 2, 0.3), (2, 2, 0.8)]
)
def test_mean_and_variance_with_missing_cells_and_empty_dates(order, k, size):
    rng = np.random.default_rng(order + k)
    root = rng.normal(size=(k, k))
    space = StateSpace(
        rng.normal(size=7),
        rng.normal(size=(7, k)),
        rng.uniform(0.5, 2, 7),
        size * rng.normal(size=(order, k, k)),
        root @ root.T + np.eye(k),
        10 * np.eye(k),
    )
    assert (space.largest_root > 1) == (size == 0.8)
    y = np.where(rng.random((40, 7)) < 0.3, np.nan, rng.normal(size=(40, 7)))
    y[[0, 11, 12, 13, 37, 38, 39]] = np.nan
    given = np.delete(np.arange(40), [12, 38, 39])  # An absent date is the same as an empty one.
    found = smooth(space, space.sums(KeyedValues(y[given], given + 100)), 100, 139)
    mean, covariances = kalman(space, y)
    close(found.mean, mean)
    for t in (0, 5, 12, 36):
        close(found.covariance(100 + t + np.arange(order)), covariances[t])
    close(found.covariance(np.array([139])), covariances[-1, :k, :k])
