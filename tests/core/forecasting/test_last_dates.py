"""The controls and lags at an origin that follows the sample."""

import numpy as np
import pytest

from tests.helpers import LS, close, fit


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_a_new_control_and_lag_are_clipped_at_the_samples_limits(data):
    y, x, z = data
    control = np.cos(x.x1).rename("c")
    control.iloc[119] = 1000
    z.iloc[119] = -1000
    res = fit(y[:119], x[:119], 2, LS, outliers="clip")
    found = res.fit_forecast(z[:120], lags=1, controls=control[:119])

    def clipped(values):
        first, median, third = values[:119].quantile([0.25, 0.5, 0.75])
        reach = 10 * (third - first)
        return np.clip(values.iloc[119], median - reach, median + reach)

    factors = res.transform(y).iloc[119]
    expected = found.params @ [1, *factors, clipped(control), clipped(z)]
    close(found.forecast(y[119:], x[119:], control[119:]), [expected])
