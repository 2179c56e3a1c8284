"""Matching the rows of the panel, the covariates and a target: by date where they have dates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from afm_sm.data import dates
from afm_sm.data.dates import DATED, Stamps, show
from afm_sm.exceptions import InputError

Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Calendar:
    """The sample's dates, oldest first, among all the rows of the panel."""

    source: Stamps
    origin: int
    rows: Rows
    """Where each date of the sample stands in `source`."""
    known: Rows
    """The keys of all the dates seen, dropped ones too. They count where periods are irregular."""
    labelled: bool
    """Whether the user gave any labels."""

    @property
    def index(self) -> pd.Index:
        """The user's labels of the sample's dates."""
        first, last = self.rows[0], self.rows[-1]
        in_order = np.array_equal(self.rows, np.arange(first, last + 1))
        return self.source.index[first : last + 1] if in_order else self.source.index[self.rows]

    @property
    def keys(self) -> Rows:
        """The key of each date of the sample."""
        return self.source.keys(self.origin)[self.rows]

    def take(self, rows: Rows | NDArray[np.bool_]) -> Calendar:
        """Return the calendar of some of the sample's dates."""
        return replace(self, rows=self.rows[rows])

    def place(self, index: pd.Index | None, length: int, name: str) -> tuple[Stamps, Rows]:
        """Return the stamps and keys of another input's rows. `index` is None for an array."""
        mine = self.source
        other = None if index is None or not self.labelled else dates.read(index, name)
        if other is not None and mine.unit in DATED and other.unit in DATED:
            _check_frequency(mine, other, name)
            if other.origin is not None and (other.origin - self.origin) % other.step:
                raise InputError(_other_periods(name))
            keys = other.keys(self.origin)
        elif other is not None and not {mine.unit, other.unit} & set(DATED):
            other, keys = self._by_label(other, name)
        elif length in (len(mine.index), len(self.rows)):
            rows = np.arange(length) if length == len(mine.index) else self.rows
            other = replace(mine, index=mine.index[rows], ordinals=mine.ordinals[rows])
            keys = other.keys(self.origin)
        else:
            raise InputError(_lengths_differ(len(mine.index), length, name))
        if not np.isin(keys, self.keys).any():
            raise InputError(_no_overlap(mine, other, name))
        return other, keys

    def _by_label(self, other: Stamps, name: str) -> tuple[Stamps, Rows]:
        mine = self.source
        if mine.unit == "number" and pd.api.types.is_integer_dtype(other.index.dtype):
            numbers = other.index.to_numpy(np.int64)
            if other.index.is_unique and not np.any((numbers - self.origin) % (mine.step or 1)):
                other = replace(mine, index=other.index, ordinals=numbers)
                return other, other.keys(self.origin)
        rows = _match_labels(other.index, mine.index, name)
        if np.any(rows < 0):
            raise InputError(
                f"{name} has the row {show(other.index[np.argmax(rows < 0)])}, which the panel "
                "lacks, and the labels are not dates. Give both the same index, or dates."
            )
        other = replace(mine, index=other.index, ordinals=mine.ordinals[rows])
        return other, other.keys(self.origin)


def align(
    endog: pd.Index | None, n_endog: int, exog: pd.Index | None, n_exog: int, name: str
) -> tuple[Calendar, Rows, Rows]:
    """Match the covariates to the panel. An index is None for an array.

    Return the calendar of all the panel's rows; for each of its dates the covariates' row, or -1;
    and the covariates' rows, oldest first.
    """
    mine = dates.read(pd.RangeIndex(n_endog) if endog is None else endog, "endog")
    other = dates.read(pd.RangeIndex(n_exog) if exog is None else exog, name)
    both_dated = mine.unit in DATED and other.unit in DATED
    by_position = not both_dated and (
        endog is None
        or exog is None
        or mine.unit in DATED
        or other.unit in DATED
        or all(s.index.equals(pd.RangeIndex(len(s.index))) for s in (mine, other))
    )
    if by_position and n_endog != n_exog:
        raise InputError(_lengths_differ(n_endog, n_exog, name))
    if by_position and (endog is None or other.unit in DATED):
        mine = other
    if both_dated:
        _check_frequency(mine, other, name)
    origins = {s.origin for s in (mine, other) if s.origin is not None}
    if len(origins) > 1:
        raise InputError(_other_periods(name))
    origin = origins.pop() if origins else mine.default_origin
    keys = known = mine.keys(origin)
    rows = np.argsort(keys, kind="stable")
    if both_dated:
        theirs = other.keys(origin)
        matched, order = pd.Index(theirs).get_indexer(keys[rows]), np.argsort(theirs)
        if mine.unit == "day":  # A day that only the covariates have still takes a day.
            known = np.append(keys, theirs[np.isin(theirs % 7, keys % 7)])
    elif by_position:
        matched = order = rows
    else:
        matched = _match_labels(mine.index, other.index, name)[rows]
        order = np.argsort(other.ordinals) if other.unit == "number" else matched[matched >= 0]
    if matched.max() < 0:
        raise InputError(_no_overlap(mine, other, name))
    labelled = endog is not None or exog is not None
    return Calendar(mine, origin, rows, np.unique(known), labelled), matched, order


def _match_labels(wanted: pd.Index, available: pd.Index, name: str) -> Rows:
    if wanted.equals(available):
        return np.arange(len(wanted))
    if not (wanted.is_unique and available.is_unique):
        raise InputError(
            f"The panel and {name} have different row labels, some of them duplicates, so their "
            "rows cannot be matched. Give both the same index, or dates."
        )
    return available.get_indexer(wanted)


def _check_frequency(mine: Stamps, other: Stamps, name: str) -> None:
    if (mine.unit, mine.step) != (other.unit, other.step):
        raise InputError(
            f"The frequencies differ: the panel is {mine.frequency}, but {name} is "
            f"{other.frequency}. Convert one of them, for example with resample."
        )
    if mine.unit == "week" and mine.origin is None and other.origin is None:
        # Counted from Thursday. Monday, Friday, Saturday and Sunday all mark one trading week.
        days = {int(np.bincount(s.ordinals % 7).argmax()) for s in (mine, other)}
        if len(days) > 1 and not days <= {1, 2, 3, 4}:
            raise InputError(_other_periods(name))
    zoned = {getattr(s.index, "tz", None) is None for s in (mine, other)}
    if mine.unit == "instant" and len(zoned) > 1:
        raise InputError(f"Only one of the panel and {name} has a time zone. Give both one.")


def _other_periods(name: str) -> str:
    return (
        f"The periods of the panel and of {name} have one length but different boundaries, as "
        "fiscal and calendar quarters do. Give both a PeriodIndex of one frequency."
    )


def _lengths_differ(mine: int, other: int, name: str) -> str:
    return (
        f"The lengths differ: the panel has {mine} rows and {name} has {other}. Give them the same "
        "rows, or give both a date index, by which they are then aligned."
    )


def _no_overlap(mine: Stamps, other: Stamps, name: str) -> str:
    spans = [
        f"{show(s.index[s.ordinals.argmin()])} to {show(s.index[s.ordinals.argmax()])}"
        for s in (mine, other)
    ]
    return (
        f"The panel and {name} have no dates in common: the panel runs from {spans[0]}, and "
        f"{name} from {spans[1]}. They must overlap."
    )
