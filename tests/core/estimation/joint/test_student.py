"""The Student-t weights and slopes against numerical derivatives of SciPy's density."""

import numpy as np
import pytest
from scipy import stats

from afm_sm.core.estimation.joint import student
from tests.helpers import close


@pytest.mark.parametrize("df", [1.5, 4.0, 30.0, np.inf])
def test_weights_and_slopes_are_derivatives_of_the_log_density(df):
    resid = np.linspace(-6, 6, 25)
    step = 1e-3
    density = stats.norm() if np.isinf(df) else stats.t(df)
    below, at, above = (-density.logpdf(resid + shift) for shift in (-step, 0, step))
    weights = student.weights(resid**2, df, out=np.empty_like(resid))
    close(weights * resid, (above - below) / (2 * step), 1e-5)
    close(student.slopes(resid**2, weights, df), (above - 2 * at + below) / step**2, 1e-5)
