"""The table of links, and the checked options of a forecast."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.base.options import ModelOptions
from afm_sm.core.forecasting import links, sir
from afm_sm.exceptions import InputError
from afm_sm.forecast.linear import LinearForecastResults
from afm_sm.forecast.multi_index import MultiIndexForecastResults
from afm_sm.forecast.shrunk import ShrunkForecastResults
from afm_sm.forecast.state import ForecastState

AnyForecastResults = LinearForecastResults | ShrunkForecastResults | MultiIndexForecastResults


@dataclass(frozen=True)
class LinkEntry:
    """What differs from one `link` to the next. Its results class gives its intervals."""

    label: str
    fit: links.Fitter
    results: Callable[[ForecastState], AnyForecastResults]
    takes: tuple[str, ...] = ()
    """The options that it reads, of those that some link does not."""


def _linear_results(state: ForecastState) -> AnyForecastResults:
    return (ShrunkForecastResults if state.link_spec.shrinkage else LinearForecastResults)(state)


LINKS = {
    "linear": LinkEntry("linear", links.fit_linear, _linear_results, takes=("shrinkage",)),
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
        """The link's entry in the table."""
        return LINKS[self.link_spec.link]


def forecast_options(
    model: ModelOptions,
    *,
    horizon: int,
    predictors: str | Sequence[str],
    link: str,
    controls: Any,
    lags: int,
    k_indices: int | str,
    n_slices: int,
    bandwidth: float | str,
    maxlags: int | None,
    cumulate: str | None,
    reduction: str,
    shrinkage: float,
    moving_averages: Sequence[int],
) -> ForecastOptions:
    """Check the arguments of `fit_forecast`."""
    horizon = _checks.integer("horizon", horizon, 0)
    if cumulate is not None and not (
        _checks.choice("cumulate", cumulate, ("sum", "mean")) and horizon
    ):
        raise InputError("cumulate adds up the next periods, and horizon=0 has none. Leave it out.")
    spans = moving_averages if np.iterable(moving_averages) else [moving_averages]
    is_zero = isinstance(shrinkage, numbers.Real) and shrinkage == 0
    penalty = 0.0 if is_zero else _checks.positive("shrinkage", shrinkage)
    takes = LINKS[_checks.choice("link", link, LINKS)].takes
    names = predictors if isinstance(predictors, list | tuple) else [predictors]
    blocks = dict.fromkeys(_checks.choice("predictors", name, links.PREDICTORS) for name in names)
    lags = _checks.integer("lags", lags, 0)
    if not (blocks or lags or controls is not None):
        raise InputError(
            "predictors is empty, and there are no controls or lags. Name a predictor."
        )
    for name, value, word in (("k_indices", k_indices, "er"), ("bandwidth", bandwidth, "cv")):
        if isinstance(value, str) and value != word:
            raise InputError(f'{name} must be a number or "{word}"; got {value!r}.')
    link_spec = links.LinkSpec(
        horizon=horizon,
        predictors=tuple(blocks),
        link=link,
        k_indices=None if isinstance(k_indices, str) else _checks.integer("k_indices", k_indices),
        n_slices=_checks.integer("n_slices", n_slices, 2),
        bandwidth=None if isinstance(bandwidth, str) else _checks.positive("bandwidth", bandwidth),
        reduction=_checks.choice("reduction", reduction, sir.REDUCTIONS),
        shrinkage=penalty if "shrinkage" in takes and blocks else 0.0,
        moving_averages=tuple(sorted({_checks.integer("moving_averages", s, 2) for s in spans})),
        outliers=model.outliers,
        outlier_iqr=model.outlier_iqr,
    )
    given = {
        "k_indices": k_indices != "er",
        "n_slices": n_slices != 10,
        "bandwidth": bandwidth != "cv",
        "reduction": reduction != "sir",
        "shrinkage": not is_zero,
    }
    _checks.idle(f"with link={link!r}", **{n: given[n] for n in given if n not in takes})
    if not blocks:
        _checks.idle(
            "without predictors",
            moving_averages=bool(link_spec.moving_averages),
            shrinkage=not is_zero and "shrinkage" in takes,
        )
    maxlags = _checks.optional_integer("maxlags", maxlags, max(horizon - 1, 0))
    return ForecastOptions(link_spec, controls, lags, cumulate, maxlags)
