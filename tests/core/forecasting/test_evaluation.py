"""The few dates that hold most of the squared forecast error."""

import numpy as np
import pytest

from afm_sm.core.forecasting.evaluation import dominant_dates
from tests.helpers import close


@pytest.mark.parametrize(
    ("nobs", "large", "expected"),
    [
        (200, {7: -30}, [7]),
        (200, {90: 15, 7: -14, 50: 10}, [7, 90]),
        (200, dict.fromkeys(range(5), 7), [0, 1, 2, 3, 4]),
        (200, dict.fromkeys(range(6), 6), []),  # Six dates are too many.
        (40, {3: 5, 9: 5}, [3, 9]),
        (39, {3: 5, 9: 5}, []),  # Two dates are over 5% of the dates.
        (200, {}, []),
    ],
)
def test_dominant_dates_and_their_share(nobs, large, expected):
    errors = np.ones(nobs)
    errors[list(large)] = list(large.values())
    rows, share = dominant_dates(np.append(errors, np.nan))
    assert rows.tolist() == expected
    close(share, np.sum(errors[expected] ** 2) / np.sum(errors**2))
