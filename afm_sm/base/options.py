"""Checks of the arguments of the model and of `fit`, which the core then takes as valid."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from afm_sm import _checks
from afm_sm.base import defaults
from afm_sm.core import hac
from afm_sm.core import outliers as outlier_rules
from afm_sm.core.estimation import cross_validation, factor_count
from afm_sm.core.estimation.estimators import estimator
from afm_sm.core.estimation.sieve import FAMILIES
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.data.missing import OPTIONS as MISSING_OPTIONS
from afm_sm.exceptions import AfmWarning, InputError

Value = TypeVar("Value", int, float)
Orders = int | Sequence[int] | str
Thresholds = float | Sequence[float] | str
COVARIANCE_OPTIONS = ("cov_type", "cov_kwds")
"""The arguments of `fit` that affect only its standard errors and tests."""


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of the model's constructor."""

    k_factors: int | str
    sieve: str
    demean: bool
    standardize: bool
    missing: str
    outliers: str
    outlier_iqr: float

    def checked(self) -> ModelOptions:
        """Return the options in their standard types. Raise InputError if any is invalid."""
        if _checks.choice("outliers", self.outliers, outlier_rules.ACTIONS) == "keep":
            is_given = self.outlier_iqr != defaults.OUTLIER_IQR
            _checks.warn_unused('without outliers="clip" or "missing"', outlier_iqr=is_given)
        missing = _checks.choice("missing", self.missing, (*MISSING_OPTIONS, "none"))
        return ModelOptions(
            k_factors=_name_or_integer("k_factors", self.k_factors, factor_count.CRITERIA, 1),
            sieve=_checks.choice("sieve", self.sieve, FAMILIES),
            demean=_checks.flag("demean", self.demean),
            standardize=_checks.flag("standardize", self.standardize),
            missing="raise" if missing == "none" else missing,  # As in statsmodels' from_formula.
            outliers=self.outliers,
            outlier_iqr=_checks.positive("outlier_iqr", self.outlier_iqr),
        )


def _name_or_integer(name: str, value: object, names: Collection[str], low: int) -> int | str:
    if isinstance(value, str):
        return _checks.choice(name, value, names)
    return _checks.integer(name, value, low)


def check_order(name: str, value: object) -> int:
    return _checks.integer(name, value, 1, _checks.MAX_ORDER)


def hac_lags(maxlags: int | None, nobs: int) -> int:
    """Return `maxlags` if it is at most half of the `nobs` dates, or the default lags for None."""
    if maxlags is None:
        return hac.default_lags(nobs)
    return _checks.integer("maxlags", maxlags, 0, nobs // 2)


def covariance_lags(cov_type: object, cov_kwds: object, nobs: int) -> int | None:
    """Check the covariance options of `fit`. Return the number of lags, or None if not given."""
    _checks.choice("cov_type", cov_type, ("HC", "HAC"))
    if cov_kwds is None:
        return None
    if not isinstance(cov_kwds, Mapping) or set(cov_kwds) - {"maxlags"}:
        raise InputError(
            f'cov_kwds must be a dict whose only key is "maxlags", such as {{"maxlags": 6}}; got '
            f"{cov_kwds!r}."
        )
    maxlags = cov_kwds.get("maxlags")
    if maxlags is None:
        return None
    lags = hac_lags(maxlags, nobs)
    if cov_type == "HC":
        _checks.warn_unused('without cov_type="HAC"', cov_kwds=True)
        return None
    return lags


def _check_threshold(name: str, value: object) -> float:
    return _checks.positive(name, value, infinite=True)


def candidates(
    name: str, value: Any, check: Callable[[str, object], Value]
) -> tuple[Value, ...] | None:
    """Return a number or a list as a sorted tuple of distinct values, or None for "cv".

    `check` validates each value, and `name` is the argument's name for error messages.
    """
    if isinstance(value, str):
        if value != "cv":
            raise InputError(
                f'{name} must be a number, a list of candidates or "cv"; got {value!r}.'
            )
        return None
    if not np.iterable(value):
        value = np.asarray(value).item()  # An array without dimensions stands for its number.
    values = {check(name, item) for item in _checks.listed(name, value)}
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one candidate.")
    return tuple(sorted(values))


def fit_options(
    model: ModelOptions,
    *,
    method: str,
    sieve_order: Orders,
    huber_c: Thresholds,
    huber_t: Thresholds | None,
    huber_scale: str,
    cv: int | str,
    scores: str,
    noise_df: float | str,
) -> FitOptions:
    """Check the arguments of `fit`, other than `COVARIANCE_OPTIONS`."""
    entry = estimator(method)
    thresholds = candidates("huber_c", huber_c, _check_threshold)
    if huber_t is not None:
        if thresholds is not None:
            raise InputError("huber_c and huber_t set the same threshold. Give only one of them.")
        thresholds = candidates("huber_t", huber_t, _check_threshold)
    if not entry.tunes_threshold:
        if thresholds not in (None, (math.inf,)):
            _checks.warn(
                f"method={method!r} fits the sieve by least squares, so the Huber threshold is "
                'not used. The threshold applies only to method="spca".',
                AfmWarning,
            )
        thresholds = (math.inf,)
    is_valid_df = noise_df >= 1 if isinstance(noise_df, numbers.Real) else noise_df == "ml"
    if not is_valid_df:
        raise InputError(f'noise_df must be a number of at least 1, or "ml"; got {noise_df!r}.')
    _checks.warn_unused(
        f"with method={method!r}",
        huber_scale=huber_scale == "common" and not entry.tunes_threshold,
        scores=scores == "huber" and entry.has_likelihood,
        noise_df=noise_df != "ml" and not entry.has_likelihood,
    )
    orders = candidates("sieve_order", sieve_order, check_order)
    huber_scale = _checks.choice("huber_scale", huber_scale, ("series", "common"))
    folds = _name_or_integer("cv", cv, cross_validation.SCHEMES, low=2)
    scores = _checks.choice("scores", scores, ("ls", "huber"))
    fixed_df = None
    if not isinstance(noise_df, str):
        fixed_df = _checks.positive("noise_df", noise_df, infinite=True)
    options = FitOptions(
        k_factors=model.k_factors,
        family=model.sieve,
        demean=model.demean,
        standardize=model.standardize,
        method=method,
        orders=orders,
        thresholds=thresholds,
        thresholds_are_c=huber_t is None,
        common_scale=huber_scale == "common",
        cv=folds,
        huber_scores=scores == "huber" and not entry.has_likelihood,
        noise_df=fixed_df,
    )
    _checks.warn_unused("when there is nothing to tune", cv=options.is_fixed and cv != defaults.CV)
    return options


def with_defaults(
    where: str,
    given: Mapping[str, Any] | None,
    method: Callable[..., Any],
    skip: Iterable[str] = (),
) -> dict[str, Any]:
    """Return the keywords `given` for `method`, completed with its defaults.

    A keyword that `method` does not take, or that is in `skip`, raises an error that names `where`.
    """
    if not isinstance(given, Mapping | None):
        raise InputError(f"{where} must be a dict of keywords; got {given!r}.")
    parameters = inspect.signature(method).parameters.values()
    defaults = {
        p.name: p.default for p in parameters if p.default is not p.empty and p.name not in skip
    }
    given = given or {}
    _checks.keywords(where, given, defaults)
    return {**defaults, **given}
