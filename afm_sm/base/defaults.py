"""Defaults that several functions share. Other defaults are in their function's signature.

The defaults for forecasts are in `forecast.keywords`.
"""

from afm_sm.core import outliers
from afm_sm.core.dynamics import state_space

OUTLIER_IQR = outliers.DEFAULT_IQR
CV = 5
COV_TYPE = "HC"

S_TEST_METHOD = "corrected"
REPS = 999

AGGREGATE = "growth"
VAR_ORDER = state_space.DEFAULT_ORDER
BENCHMARK = "mean"
RETUNE = 12
