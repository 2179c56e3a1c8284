"""The publishers' files, read once. Tests must not change them."""

import pytest

import afm_sm as afm
from tests.helpers import read_stocks


@pytest.fixture(scope="session")
def stocks(data_dir):
    """Excess returns, and the five factors."""
    return read_stocks(data_dir)


@pytest.fixture(scope="session")
def industries(data_dir):
    return afm.datasets.read_french(data_dir / "french/49_Industry_Portfolios.csv")
