"""The comparison that most tests rely on must be able to fail."""

import numpy as np
import pytest

from tests.helpers import close


@pytest.mark.parametrize("values", [np.nan, [np.nan, np.nan], [np.inf, np.nan], []])
def test_close_refuses_an_expected_value_with_no_finite_number(values):
    with pytest.raises(AssertionError, match="no finite number"):
        close(values, values)


@pytest.mark.parametrize("other", [np.nan, np.inf, 0.0])
def test_close_takes_its_scale_from_the_finite_numbers(other):
    close([100 + 1e-7, other], [100, other])
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        close([100 + 1e-5, other], [100, other])


def test_close_needs_the_gaps_in_the_same_places():
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        close([1.0, np.nan], [1.0, 2.0])
