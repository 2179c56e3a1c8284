"""The table of links, and the checked options of a forecast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from afm_sm import _checks
from afm_sm.core.forecasting import links
from afm_sm.exceptions import InputError
from afm_sm.forecast.base import ForecastState
from afm_sm.forecast.linear import LinearForecastResults
from afm_sm.forecast.multi_index import MultiIndexForecastResults

AnyForecastResults = LinearForecastResults | MultiIndexForecastResults


@dataclass(frozen=True)
class LinkEntry:
    """What differs from one `link` to the next. Its results class gives its intervals."""

    label: str
    fit: links.Fitter
    results: Callable[[ForecastState], AnyForecastResults]
    takes: tuple[str, ...] = ()
    """The options that it reads, of those that some link does not."""


LINKS = {
    "linear": LinkEntry("linear", links.fit_linear, LinearForecastResults),
    "multi-index": LinkEntry(
        "multi-index",
        links.fit_multi_index,
        MultiIndexForecastResults,
        takes=("k_indices", "n_slices", "bandwidth"),
    ),
}


@dataclass(frozen=True)
class ForecastOptions:
    """The checked options of a forecast."""

    link_spec: links.LinkSpec
    controls: Any
    lags: int
    maxlags: int | None

    @property
    def link(self) -> LinkEntry:
        """The link's entry in the table."""
        return LINKS[self.link_spec.link]


def forecast_options(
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
) -> ForecastOptions:
    """Check the arguments of `fit_forecast`."""
    horizon = _checks.integer("horizon", horizon)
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
        link=_checks.choice("link", link, LINKS),
        k_indices=None if isinstance(k_indices, str) else _checks.integer("k_indices", k_indices),
        n_slices=_checks.integer("n_slices", n_slices, 2),
        bandwidth=None if isinstance(bandwidth, str) else _checks.positive("bandwidth", bandwidth),
    )
    given = {
        "k_indices": k_indices != "er",
        "n_slices": n_slices != 10,
        "bandwidth": bandwidth != "cv",
    }
    _checks.idle(
        f"with link={link!r}", **{n: given[n] for n in given if n not in LINKS[link].takes}
    )
    maxlags = _checks.optional_integer("maxlags", maxlags, horizon - 1)
    return ForecastOptions(link_spec, controls, lags, maxlags)
