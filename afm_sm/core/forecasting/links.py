"""The table of links. Everything that fits a link looks it up here, by its name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from afm_sm.core.forecasting.linear import LinearLink, fit_linear
from afm_sm.core.forecasting.multi_index import IndexLink, fit_multi_index
from afm_sm.core.forecasting.pairs import LinkSpec, Pairs

Link = LinearLink | IndexLink


@dataclass(frozen=True)
class LinkEntry:
    """One kind of link."""

    label: str
    fit: Callable[[Pairs, LinkSpec], Link]
    takes: tuple[str, ...] = ()
    """The keywords that apply to this link but not to every link."""


LINKS = {
    "linear": LinkEntry("linear", fit_linear),
    "multi-index": LinkEntry(
        "multi-index", fit_multi_index, takes=("k_indices", "n_slices", "bandwidth", "reduction")
    ),
}
ALIASES = {"sir": "multi-index"}
"""Other names by which users may ask for a link."""
