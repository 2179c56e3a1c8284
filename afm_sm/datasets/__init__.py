"""Example data, readers of the publishers' files, and bond returns computed from yields."""

from afm_sm.datasets._bonds import bond_excess_returns, cochrane_piazzesi, forward_rates
from afm_sm.datasets._fred import read_fred_md
from afm_sm.datasets._french import read_french
from afm_sm.datasets._gsw import read_gsw_yields
from afm_sm.datasets._plain import read_table
from afm_sm.datasets._portfolios import Portfolios, load_portfolios

__all__ = [
    "Portfolios",
    "bond_excess_returns",
    "cochrane_piazzesi",
    "forward_rates",
    "load_portfolios",
    "read_fred_md",
    "read_french",
    "read_gsw_yields",
    "read_table",
]
