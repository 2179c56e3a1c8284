"""The model's and the fit's options: checked once, and handed to the core."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from afm_sm import _checks
from afm_sm.core import estimator, factor_count, sieve
from afm_sm.core.tuning import Options
from afm_sm.data import missing
from afm_sm.exceptions import AfmWarning, InputError

Value = TypeVar("Value", int, float)
Orders = int | Sequence[int] | str
Levels = float | Sequence[float] | str


@dataclass(frozen=True)
class Settings:
    """The options of the model itself."""

    k_factors: int | str
    sieve: str
    demean: bool
    standardize: bool
    missing: str


def model_settings(
    k_factors: object, family: object, demean: object, standardize: object, gaps: object
) -> Settings:
    """Check the options of the model."""
    return Settings(
        _checks.choice("k_factors", k_factors, factor_count.CRITERIA)
        if isinstance(k_factors, str)
        else _checks.integer("k_factors", k_factors),
        _checks.choice("sieve", family, sieve.FAMILIES),
        _checks.flag("demean", demean),
        _checks.flag("standardize", standardize),
        _checks.choice("missing", gaps, missing.OPTIONS),
    )


def sieve_order(name: str, value: object) -> int:
    """Check one order."""
    return _checks.integer(name, value, 1, _checks.MAX_ORDER)


def _level(name: str, value: object) -> float:
    return _checks.positive(name, value, infinite=True)


def candidates(
    name: str, value: Any, check: Callable[[str, object], Value]
) -> tuple[Value, ...] | None:
    """Check a number, a list of candidates, or "cv", for which the result is None."""
    if isinstance(value, str):
        if value != "cv":
            raise InputError(
                f'{name} must be a number, a list of candidates or "cv"; got {value!r}.'
            )
        return None
    is_list = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    found = {check(name, item) for item in (value if is_list else [np.asarray(value).item()])}
    if not found:
        raise InputError(f"{name} is an empty list. Give at least one candidate.")
    return tuple(sorted(found))


def fit_options(settings: Settings, given: Mapping[str, Any]) -> Options:
    """Check the arguments of `fit`, all of which are in `given`."""
    method = _checks.choice("method", given["method"], estimator.METHODS)
    levels = candidates("huber_c", given["huber_c"], _level)
    as_c = given["huber_t"] is None
    if not as_c:
        if levels is not None:
            raise InputError("huber_c and huber_t set the same threshold. Give only one of them.")
        levels = candidates("huber_t", given["huber_t"], _level)
    if method != "spca":
        if levels not in (None, (math.inf,)):
            _checks.warn(
                f"method={method!r} fits the sieve by least squares, so the Huber threshold is "
                'not used. It applies to method="spca".',
                AfmWarning,
            )
        levels = (math.inf,)
    cv = given["cv"]
    _checks.choice("cov_type", given["cov_type"], ("HC", "HAC"))
    return Options(
        settings.k_factors,
        settings.sieve,
        settings.demean,
        settings.standardize,
        method,
        candidates("sieve_order", given["sieve_order"], sieve_order),
        levels,
        as_c,
        _checks.choice("huber_scale", given["huber_scale"], ("series", "common")) == "common",
        _checks.choice("cv", cv, ("forward",))
        if isinstance(cv, str)
        else _checks.integer("cv", cv, 2),
        _checks.choice("scores", given["scores"], ("ls", "huber")) == "huber",
    )


def with_defaults(
    where: str,
    given: Mapping[str, Any] | None,
    method: Callable[..., Any],
    skip: Iterable[str] = (),
) -> dict[str, Any]:
    """Fill keywords that are passed along to `method` with its defaults, and refuse others."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{where} must be a dict of keywords; got {given!r}.")
    parameters = inspect.signature(method).parameters.values()
    defaults = {
        p.name: p.default for p in parameters if p.default is not p.empty and p.name not in skip
    }
    _checks.keywords(where, given or {}, defaults)
    return {**defaults, **(given or {})}
