"""Defaults that several functions share. Other defaults are in their function's signature.

The defaults for forecasts are in `forecast.keywords`.
"""

from afm_sm.core import outliers
from afm_sm.core.dynamics import state_space

OUTLIER_IQR = outliers.DEFAULT_IQR
CV = 5
"""The number of folds, as in the paper."""
COV_TYPE = "HC"

S_TEST_METHOD = "corrected"
REPS = 999
"""With 999 draws, alpha (reps + 1) is whole at the usual levels, as an exact test requires."""

AGGREGATE = "growth"
VAR_ORDER = state_space.DEFAULT_ORDER
BENCHMARK = "mean"
RETUNE = 12
"""Rolling work tunes again after this many windows: once a year, with monthly data."""
