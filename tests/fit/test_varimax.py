import tracemalloc

import numpy as np
import pytest
from statsmodels.multivariate.factor_rotation import rotate_factors

from afm_sm.core.estimation.varimax import varimax
from tests.helpers import LS, close, dated, fit


def reference(loadings):
    unit = loadings / np.sum(loadings**4) ** 0.25
    return rotate_factors(unit, "varimax", tol=1e-8, max_tries=300)[1]


@pytest.mark.parametrize("seed", range(12))
def test_the_local_maximum_is_that_of_statsmodels(seed):
    loadings = np.random.default_rng(seed).normal(size=(40, 2 + seed % 6)) * 10.0 ** (seed - 6)
    close(varimax(loadings), reference(loadings), 1e-6)


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_the_stocks_keep_their_rotation(stocks):
    loadings = fit(*stocks, 4, LS).loadings.to_numpy()[:150]
    close(varimax(loadings), reference(loadings), 1e-6)


def test_one_factor_is_left_alone(data):
    res = fit(*data[:2], 1, LS)
    close(res.rotate().loadings, res.loadings)


@pytest.mark.parametrize(("k_endog", "k"), [(20_000, 2), (5_000, 3)])
def test_memory_is_linear_in_the_number_of_series(k_endog, k):
    res = fit(*dated(40, k_endog, k)[:2], k, LS)
    tracemalloc.start()
    try:
        rotated = res.rotate("varimax").loadings.to_numpy()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * k_endog
    moments = rotated.T @ (rotated * (rotated**2 - np.mean(rotated**2, axis=0)))
    close(moments, moments.T, 1e-6)  # The first-order condition.
