import numpy as np
import pytest

from afm_sm.core.forecasting.local_linear import minimum_bandwidth
from tests.helpers import close


@pytest.mark.parametrize("nobs", [3, 5, 60])
def test_the_minimum_bandwidth_is_the_distance_to_the_fifth_nearest_value(nobs):
    """With fewer than five values, it is the distance to the farthest."""
    x = np.random.default_rng(0).standard_t(3, nobs).round(1)  # Rounding makes ties.
    points = np.append(x, np.linspace(x.min() - 1, x.max() + 1, 40))
    expected = [np.sort(np.abs(x - point))[:5].max() for point in points]
    close(minimum_bandwidth(x, points), expected)
