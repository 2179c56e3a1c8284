"""Defaults that several functions share. Other defaults are in their function's signature.

The defaults for forecasts are in `forecast.keywords`.
"""

from afm_sm.core import outliers

K_FACTORS = "er"
SIEVE = "polynomial"
DEMEAN = True
STANDARDIZE = False
MISSING = "available"
OUTLIERS = "keep"
OUTLIER_IQR = outliers.DEFAULT_IQR

CV = 5
COV_TYPE = "HC"

S_TEST_METHOD = "corrected"
REPS = 999
