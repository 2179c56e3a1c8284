"""These tests vary only the form of the inputs, so they share one simulation and its fit."""

from functools import cache

import pytest

from tests.helpers import dated, fit


@pytest.fixture(scope="session")
def simulated():
    """The tables that `data` copies. Tests must not change them."""
    return dated()


@pytest.fixture
def data(simulated):
    return tuple(table.copy() for table in simulated)


@pytest.fixture(scope="session")
def res(simulated):
    """The fit of `data`. Tests must not change it."""
    return fit(*simulated[:2])


@pytest.fixture(scope="session")
def expected_forecast(simulated, res):
    """Gives the forecast by `res` at a horizon, from the first `nobs` values of the target."""
    return cache(lambda horizon, nobs=None: res.forecast(simulated[2][:nobs], horizon))
