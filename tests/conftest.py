import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import afm_sm as afm
from tests.helpers import dated, fit
from tests.sample_results import every_result

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1)  # The test workers already use every core.


@pytest.fixture(scope="session")
def data_dir():
    """The folder of publishers' files."""
    folder = os.environ.get("AFM_SM_DATA")
    if not folder:
        pytest.skip("AFM_SM_DATA is not set, so the publishers' files are not at hand")
    return Path(folder)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def data():
    """A fresh monthly panel, covariates and target."""
    return dated()


@pytest.fixture
def res(data):
    return fit(*data[:2])


@pytest.fixture(scope="session")
def results():
    """One of each kind of result. Tests must not change them."""
    return every_result()


@pytest.fixture(scope="session")
def fred(data_dir):
    return afm.datasets.read_fred_md(data_dir / "fred/2026-02-MD.csv")


@pytest.fixture(scope="session")
def yields(data_dir):
    return afm.datasets.read_gsw_yields(data_dir / "bonds/FED-SVENY.csv", unfinished="drop")
