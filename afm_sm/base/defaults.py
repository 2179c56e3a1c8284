"""The defaults that more than one function needs. Any other stands in its function's signature.

The defaults of forecasts are in `forecast.keywords`.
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
