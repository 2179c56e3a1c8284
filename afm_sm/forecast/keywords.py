"""The keywords that `fit_forecast`, `rolling_forecast` and `tune_forecast` share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from afm_sm.base.keywords import Keywords


@dataclass(frozen=True)
class ForecastKeywords(Keywords):
    """The keywords as the user gave them. `options.read` checks them.

    Parameters
    ----------
    predictors : str or list of str
        Any of "factors", "explained" and "covariates". A predictor that is collinear with earlier
        ones is left out, with a warning.
    link : {"linear", "multi-index", "sir"}
        The regression of the target on the predictors: linear, or an additive model in a few
        indices (linear combinations) of the predictors. "sir" is another name for "multi-index".
    controls : DataFrame, Series or array, optional
        Further predictors. Give each value the date at which it becomes known.
    lags : int
        How many of the target's latest known values to add as predictors.
    k_indices : int or "er"
        The number of indices of the multi-index link. "er" chooses it by the eigenvalue ratio.
    n_slices : int
        The number of slices of the target, for the multi-index link.
    bandwidth : float or "cv"
        The bandwidth of the multi-index link's smoother, in standard deviations of an index.
    maxlags : int, optional
        Use Bartlett (Newey-West) standard errors with this many lags, at least horizon - 1. By
        default, horizon 1 uses floor(4 (T / 100)^(2/9)) lags, and longer horizons, whose forecast
        errors overlap, use the equal-weighted cosine estimator. In a rolling forecast, it sets the
        default lags of the accuracy tests.
    cumulate : {"sum", "mean"}, optional
        Forecast the sum or the mean of the target's next `horizon` values. The `lags` remain
        single values.
    reduction : {"sir", "dr"}
        How the multi-index link finds its indices: by sliced inverse regression, or by directional
        regression, which also detects a symmetric dependence.
    shrinkage : float
        A ridge penalty. The lags and controls are not penalised. Try 0.1. The penalty applies to
        each standardised factor, so the forecast depends on their rotation. A multi-index forecast
        is then the shrunk linear forecast plus the curvature of the curves. A shrunk link has no
        standard errors or tests.
    moving_averages : list of int
        Also use the predictors' trailing means over these numbers of dates, such as (3, 12).
    weighting : {"volatility"}, optional
        Weight each training pair by the inverse of the panel's mean volatility from the
        predictors' date to the target's, so that a few turbulent dates do not decide the
        link. The interval for the outcome then follows the current volatility.
    data : DataFrame or dict, optional
        The columns of a target that is a formula or a name. By default, the panel and covariates.
    """

    predictors: str | Sequence[str] = "factors"
    link: str = "linear"
    controls: Any = None
    lags: int = 0
    k_indices: int | str = "er"
    n_slices: int = 10
    bandwidth: float | str = "cv"
    maxlags: int | None = None
    cumulate: str | None = None
    reduction: str = "sir"
    shrinkage: float = 0.0
    moving_averages: Sequence[int] = ()
    weighting: str | None = None
    data: Any = None
