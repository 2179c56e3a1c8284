"""The table of links, and the checked options of a forecast."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base.options import ModelOptions
from afm_sm.core.forecasting import links, sir
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError
from afm_sm.forecast import formula
from afm_sm.forecast.keywords import ForecastKeywords
from afm_sm.forecast.linear import LinearForecastResults
from afm_sm.forecast.multi_index import MultiIndexForecastResults
from afm_sm.forecast.shrunk import ShrunkForecastResults
from afm_sm.forecast.state import ForecastState

AnyForecastResults = LinearForecastResults | ShrunkForecastResults | MultiIndexForecastResults


@dataclass(frozen=True)
class LinkEntry:
    """One kind of link: how to fit it, and its results class, which computes its intervals."""

    label: str
    fit: links.Fitter
    results: Callable[[ForecastState], AnyForecastResults]
    takes: tuple[str, ...] = ()
    """The keywords that apply to this link but not to every link."""


def _linear_results(state: ForecastState) -> AnyForecastResults:
    return (ShrunkForecastResults if state.link_spec.shrinkage else LinearForecastResults)(state)


LINKS = {
    "linear": LinkEntry(
        "linear", links.fit_linear, _linear_results, takes=("shrinkage", "weighting")
    ),
    "multi-index": LinkEntry(
        "multi-index",
        links.fit_multi_index,
        MultiIndexForecastResults,
        takes=("k_indices", "n_slices", "bandwidth", "reduction"),
    ),
}


@dataclass(frozen=True)
class ForecastOptions:
    """The checked options of a forecast."""

    link_spec: links.LinkSpec
    controls: Any
    lags: int
    cumulate: str | None
    maxlags: int | None

    @property
    def link(self) -> LinkEntry:
        """The link's entry in `LINKS`."""
        return LINKS[self.link_spec.link]


def read(
    caller: str, sample: Sample, model: ModelOptions, target: Any, horizon: Any, keywords: Any
) -> tuple[Any, list[ForecastOptions]]:
    """Return the target, and the checked options of each horizon in a list or of a single one."""
    horizons = list(dict.fromkeys(horizon)) if pd.api.types.is_list_like(horizon) else [horizon]
    if not horizons:
        raise InputError("horizon is an empty list. Give at least one.")
    target, given = formula.resolve(sample, target, ForecastKeywords.read(caller, keywords))
    return target, [_check(model, one, given) for one in horizons]


def _check(model: ModelOptions, horizon: int, given: ForecastKeywords) -> ForecastOptions:
    """Check the horizon and the keywords of a forecast, and warn of any that has no effect."""
    horizon = _checks.integer("horizon", horizon, 0)
    if given.cumulate is not None:
        _checks.choice("cumulate", given.cumulate, ("sum", "mean"))
        if not horizon:
            raise InputError(
                "cumulate adds up future periods, but horizon=0 has none. Omit cumulate."
            )
    link = LINKS[_checks.choice("link", given.link, LINKS)]
    if given.weighting is not None:
        _checks.choice("weighting", given.weighting, ("volatility",))
        if "weighting" not in link.takes:
            raise InputError(
                f"weighting does not apply to link={given.link!r}, whose slices and smoothers "
                'count every pair equally. Omit weighting, or use link="linear".'
            )
    names = given.predictors if isinstance(given.predictors, list | tuple) else [given.predictors]
    blocks = dict.fromkeys(_checks.choice("predictors", name, links.PREDICTORS) for name in names)
    lags = _checks.integer("lags", given.lags, 0)
    if not (blocks or lags or given.controls is not None):
        raise InputError(
            "predictors is empty, and there are no controls or lags. Name a predictor."
        )
    spans = given.moving_averages if np.iterable(given.moving_averages) else [given.moving_averages]
    is_zero = isinstance(given.shrinkage, numbers.Real) and given.shrinkage == 0
    penalty = 0.0 if is_zero else _checks.positive("shrinkage", given.shrinkage)
    penalty = penalty if "shrinkage" in link.takes else 0.0
    link_spec = links.LinkSpec(
        horizon=horizon,
        predictors=tuple(blocks),
        link=given.link,
        k_indices=_number_or_none("er", "k_indices", given.k_indices, _checks.integer),
        n_slices=_checks.integer("n_slices", given.n_slices, 2),
        bandwidth=_number_or_none("cv", "bandwidth", given.bandwidth, _checks.positive),
        reduction=_checks.choice("reduction", given.reduction, sir.REDUCTIONS),
        shrinkage=penalty if blocks else 0.0,
        moving_averages=tuple(sorted({_checks.integer("moving_averages", s, 2) for s in spans})),
        outliers=model.outliers,
        outlier_iqr=model.outlier_iqr,
        weighting=given.weighting,
    )
    unused = [name for entry in LINKS.values() for name in entry.takes if name not in link.takes]
    _checks.warn_unused(
        f"with link={given.link!r}", **{name: given.is_changed(name) for name in unused}
    )
    if not blocks:
        _checks.warn_unused(
            "without predictors",
            moving_averages=bool(link_spec.moving_averages),
            shrinkage=bool(penalty),
        )
    maxlags = _checks.optional_integer("maxlags", given.maxlags, max(horizon - 1, 0))
    return ForecastOptions(link_spec, given.controls, lags, given.cumulate, maxlags)


def _number_or_none(
    word: str, name: str, value: object, check: Callable[[str, object], Any]
) -> Any:
    """Return `value` as a checked number, or None if it is `word` (choose from the data)."""
    if not isinstance(value, str):
        return check(name, value)
    if value != word:
        raise InputError(f'{name} must be a number or "{word}"; got {value!r}.')
    return None
