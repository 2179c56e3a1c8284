"""Augmented factor models (Fan, Ke and Liao) in the style of statsmodels."""

from afm_sm import datasets, simulation
from afm_sm.evaluation.accuracy_tests import ForecastTestResults
from afm_sm.evaluation.comparison import ForecastComparison, compare_forecasts
from afm_sm.evaluation.results import RollingForecastResults
from afm_sm.exceptions import (
    AfmWarning,
    DroppedDataWarning,
    InfluenceWarning,
    InputError,
    SpecificationWarning,
    WeakCovariatesWarning,
)
from afm_sm.fit.comparison import compare_fits
from afm_sm.fit.results import AugmentedFactorResults
from afm_sm.forecast.linear import LinearForecastResults
from afm_sm.forecast.multi_index.linearity import LinearityTestResults
from afm_sm.forecast.multi_index.results import MultiIndexForecastResults
from afm_sm.forecast.path import ForecastPath
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.forecast.shrunk import ShrunkForecastResults
from afm_sm.inference.bootstrap import BootstrapResults
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.inference.s_test import STestResults
from afm_sm.model import AugmentedFactorModel
from afm_sm.nowcast.news import NewsResults
from afm_sm.nowcast.prediction import NowcastPrediction
from afm_sm.nowcast.results import NowcastResults
from afm_sm.pricing.results import RiskPremiaResults
from afm_sm.pricing.spanning import SpanningTestResults
from afm_sm.rolling.proxies import RollingProxyResults
from afm_sm.rolling.s_tests import RollingSTestResults
from afm_sm.storage import load

__version__ = "0.4.0"

__all__ = [
    "AfmWarning",
    "AugmentedFactorModel",
    "AugmentedFactorResults",
    "BootstrapResults",
    "DroppedDataWarning",
    "ForecastComparison",
    "ForecastPath",
    "ForecastPrediction",
    "ForecastTestResults",
    "InfluenceWarning",
    "InputError",
    "LinearForecastResults",
    "LinearityTestResults",
    "MultiIndexForecastResults",
    "NewsResults",
    "NowcastPrediction",
    "NowcastResults",
    "ProxyResults",
    "RiskPremiaResults",
    "RollingForecastResults",
    "RollingProxyResults",
    "RollingSTestResults",
    "STestResults",
    "ShrunkForecastResults",
    "SpanningTestResults",
    "SpecificationWarning",
    "WeakCovariatesWarning",
    "compare_fits",
    "compare_forecasts",
    "datasets",
    "load",
    "simulation",
]
