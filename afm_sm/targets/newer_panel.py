"""The checks of a newer vintage of the panel, which nowcasts, news and forecasts share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.core.linalg import Array
from afm_sm.data import frames
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, InputError, SpecificationWarning
from afm_sm.report import escaping

_MOST_DEVIATIONS = 3
"""The limit on the root mean square of a series' revisions, in its standard deviations. In the
vintages of FRED-MD, revisions stay under 1, and changes of units score over 50."""
_SHRUNK = 0.1
_FEWEST_FOR_SPREAD = 12
"""A series whose mean is near zero can shrink without moving by 3 standard deviations. So on this
many dates, a standard deviation under this share of the old one counts too. Revisions leave a
quarter or more."""
_UNCHANGED = 0.01
"""A value that moves by less than this many standard deviations counts as unchanged."""


def read(sample: Sample, name: str, given: Any, dated: bool) -> tuple[Array, pd.Index | None]:
    """Return the new values of the model's series, and their row labels.

    Publishers discontinue and rename series, so an absent one counts as unpublished.
    """
    table = frames.read_new_rows(given, [sample.series, sample.all_series], name, sample.by_name)
    labels = set(table.frame.columns)
    is_present = np.array([series in labels for series in sample.series])
    absent = _checks.listing(map(repr, sample.series[~is_present]))
    if is_present.mean() < 1 / 2:
        raise InputError(
            f"{name} has no column for most of the model's {len(is_present)} series: {absent}. Its "
            f"columns are {_checks.listing(table.frame.columns)}. Give it the panel's names, with "
            "NaN for a series that is not yet published."
        )
    if absent:
        _checks.warn(
            f"{name} has no column {absent}, so all its values there count as unpublished. If a "
            "series was renamed, give it its old name. If it was discontinued, fit the model again "
            "without it.",
            AfmWarning,
        )
    values = np.full((len(table.frame), len(is_present)), np.nan)
    chosen = frames.select(table.frame, sample.series[is_present], name)
    values[:, is_present] = frames.numeric_values(chosen, name)
    return values, table.row_labels(dated)


def warn_of_new_units(new: Array, own: Array, spread: Array, series: pd.Index, name: str) -> None:
    """Warn of series whose `new` values are far from the model's `own` at the same dates.

    `spread` holds the series' standard deviations. New units change most of a series' values, so a
    single changed value is left to the warnings about influential cells.
    """
    differences = np.abs(new - own) / spread
    counts = np.sum(~np.isnan(differences), axis=0)
    sizes = np.sqrt(np.nansum(differences**2, axis=0) / np.maximum(counts, 1))
    k_changed = np.sum(differences > _UNCHANGED, axis=0)
    is_rescaled = (sizes > _MOST_DEVIATIONS) & (k_changed > 1) & (k_changed > counts / 4)
    shared = ~np.isnan(differences)
    has_shrunk = _spreads(new, shared) < _SHRUNK * _spreads(own, shared)
    is_rescaled |= has_shrunk & (counts >= _FEWEST_FOR_SPREAD) & (k_changed > 1)
    if not is_rescaled.any():
        return
    names = _checks.listing(map(escaping.text, series[is_rescaled]))
    _checks.warn(
        f"In {name}, these series seem to have other units or another definition than in the fit, "
        f"on the dates that both have: {names}. The result is then wrong. Convert them, or fit the "
        "model again on the new data.",
        SpecificationWarning,
    )


def _spreads(values: Array, shared: Array) -> Array:
    """Return each column's root sum of squared deviations from its mean, over the `shared` rows."""
    means = values.sum(axis=0, where=shared) / np.maximum(shared.sum(axis=0), 1)
    return np.sqrt(np.sum((values - means) ** 2, axis=0, where=shared))
