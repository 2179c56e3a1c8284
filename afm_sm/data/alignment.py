"""Matching the rows of the panel, the covariates and a target: by date where they have dates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from afm_sm._arrays import Rows
from afm_sm.data.dates import index as dates
from afm_sm.data.dates import zones
from afm_sm.data.dates.index import DateIndex, is_default, show
from afm_sm.data.dates.labels import Dates
from afm_sm.data.frames import Table
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class Calendar:
    """The sample's dates, oldest first, among all the rows of the panel."""

    source: DateIndex
    date_source: DateIndex
    """The input whose dates an undated Series borrows: the one that had a date column, if any."""
    origin: int
    rows: Rows
    """Where each date of the sample stands in `source`."""
    observed_keys: Rows
    """Where periods are irregular, the keys at which the panel or the covariates have a value."""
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

    def resolve_frequency(self, other: DateIndex) -> Calendar:
        """Return the calendar, with what its labels left open settled by a target's dates."""
        source = dates.resolve_frequency(self.source, other)
        if source is self.source:
            return self
        if source.step and dates.resolve_frequency(self.date_source, other).origin not in (
            None,
            source.origin,
        ):
            return self  # The covariates have settled it otherwise.
        observed_keys = self.observed_keys if source.step else np.sort(source.ordinals[self.rows])
        return replace(self, source=source, origin=source.origin or 0, observed_keys=observed_keys)

    def match_rows(self, table: Table, other: DateIndex, name: str) -> tuple[DateIndex, Rows]:
        """Return the stamps and keys of the rows of a target or of controls, read as `other`."""
        mine, has_labels = self.source, self.labelled and table.labels is not None
        other = dates.resolve_frequency(other, replace(mine, origin=self.origin))
        if not self.labelled and not other.index.is_monotonic_increasing:
            raise InputError(
                f"The panel has no dates, so {name} is matched by position. Sort it, oldest first."
            )
        if mine.is_dated and other.is_dated:
            self._check_periods(other, name)
        elif (
            has_labels
            and not mine.is_dated
            and (not other.is_dated or set(other.index) & set(mine.index))
        ):
            other = self._by_label(other, name)
        elif self.labelled and other.is_dated:
            rows = np.full(len(other.index), -1)
            rows[_lend(other, mine.index, len(mine.index), name, is_panel=True)] = np.arange(
                len(mine.index)
            )
            if rows.min() < 0:
                raise InputError(_lengths_differ(len(mine.index), len(rows), name))
            other = mine.take(rows)
        elif has_labels and self.date_source.original_index is not None:
            date_source = _extended(self.date_source, other.index)
            other = date_source.take(_lend(date_source, other.index, len(other.index), name))
        else:
            if len(other.index) == len(self.rows) and np.all(np.diff(self.rows) > 0):
                mine = mine.take(self.rows)
            index = other.index if has_labels else None
            other = mine.take(_lend(mine, index, len(other.index), name))
        keys = _keys(other, self.origin, name)
        if not np.isin(keys, self.keys).any():
            raise InputError(_no_overlap(mine, other, name))
        return other, keys

    def ordinals_of(self, given: Dates, name: str) -> Rows:
        """Count the dates of new rows, of which there may be too few to show their frequency."""
        mine = self.source
        if given.hasnans:
            raise InputError(f"Row {np.argmax(given.isna())} of {name} has no date. Give it one.")
        if isinstance(given, pd.PeriodIndex):
            if periods := dates.long_periods(given, given):
                self._check_periods(periods, name)
            given = given.to_timestamp()
        if mine.unit == "instant":
            _check_both_zoned(mine.dates, given, name)
        elif given.tz is not None:
            given = zones.beside(given, mine.dates, "M" if mine.unit == "month" else "D", name)
        return dates.ordinals_in(mine.unit, given)

    def _check_periods(self, other: DateIndex, name: str) -> None:
        _check_frequency(self.source, other, name)
        if other.origin is not None and (other.origin - self.origin) % other.step:
            raise InputError(_other_periods(name))

    def _by_label(self, other: DateIndex, name: str) -> DateIndex:
        mine = self.source
        is_integer = pd.api.types.is_integer_dtype(other.index.dtype)
        if mine.unit == "number" and (is_integer or other.unit == "number"):
            numbers = other.index.to_numpy(np.int64) if is_integer else other.ordinals
            if other.index.is_unique and not np.any((numbers - self.origin) % (mine.step or 1)):
                return replace(mine, index=other.index, ordinals=numbers)
        return mine.take(_all_labels(other.index, mine.index, name))


def align(endog: Table, exog: Table, name: str) -> tuple[Calendar, Rows, Rows]:
    """Match the covariates to the panel.

    Return the calendar of all the panel's rows; for each of its dates the covariates' row, or -1;
    and the covariates' rows, oldest first.
    """
    mine, other = read_rows(endog, "endog"), read_rows(exog, name)
    mine, other = dates.resolve_frequency(mine, other), dates.resolve_frequency(other, mine)
    date_source = other if mine.original_index is None else mine
    by_key = True
    by_place = all(
        is_default(s.index if s.original_index is None else s.original_index) for s in (mine, other)
    )
    if mine.is_dated and other.is_dated:
        _check_frequency(mine, other, name)
    elif other.is_dated or endog.labels is None:
        source = other if by_place else _extended(other, endog.labels)
        mine = source.take(_lend(source, endog.labels, len(mine.index), name, is_panel=True))
    elif mine.is_dated or exog.labels is None or by_place:
        source = mine if by_place else _extended(mine, exog.labels)
        other = source.take(_lend(source, exog.labels, len(other.index), name))
    else:
        by_key = False
    origins = {s.origin for s in (mine, other) if s.origin is not None}
    if len(origins) > 1:
        raise InputError(_other_periods(name))
    origin = origins.pop() if origins else mine.default_origin
    keys, theirs = _keys(mine, origin, name), _keys(other, origin, name)
    rows, order = np.argsort(keys, kind="stable"), np.argsort(theirs, kind="stable")
    if by_key:
        matched = pd.Index(theirs).get_indexer(keys[rows])
    else:
        matched = _match_labels(mine.index, other.index, name)[rows]
        order = np.argsort(other.ordinals) if other.unit == "number" else matched[matched >= 0]
    if matched.max() < 0:
        raise InputError(_no_overlap(mine, other, name))
    observed_keys = np.arange(0)
    if not mine.step:
        observed_keys = np.union1d(
            keys[endog.has_values], theirs[exog.has_values] if by_key else observed_keys
        )
    return (
        Calendar(mine, date_source, origin, rows, observed_keys, endog.labelled or exog.labelled),
        matched,
        order,
    )


def read_rows(table: Table, name: str) -> DateIndex:
    """Work out what the rows of a table are."""
    return replace(
        dates.read(table.frame.index, name, table.has_values), original_index=table.original_index
    )


def _keys(stamps: DateIndex, origin: int, name: str) -> Rows:
    keys = stamps.keys(origin)
    if stamps.is_dated and not pd.Index(keys).is_unique:
        raise InputError(_other_periods(name))
    return keys


def _extended(date_source: DateIndex, index: pd.Index | None) -> DateIndex:
    """Date the rows of `index` that the lender lacks, if its row numbers count its periods."""
    original_index, periods = date_source.original_index, date_source.index
    if original_index is None or index is None or not isinstance(periods, pd.PeriodIndex):
        return date_source
    if not (date_source.step and original_index.dtype.kind == index.dtype.kind == "i"):
        return date_source
    starts = date_source.ordinals - date_source.step * original_index.to_numpy()
    if np.ptp(starts) or (extra := index.difference(original_index)).empty:
        return date_source
    return replace(
        date_source,
        index=periods.append(
            periods[:1].repeat(len(extra)) + (extra.to_numpy() - original_index[0])
        ),
        ordinals=np.r_[date_source.ordinals, starts[0] + date_source.step * extra.to_numpy()],
        original_index=original_index.append(extra),
    )


def _lend(
    date_source: DateIndex, index: pd.Index | None, length: int, name: str, is_panel: bool = False
) -> Rows:
    """For each row of an input without dates, return the lender's row that dates it."""
    if index is not None and date_source.original_index is not None:
        return _all_labels(index, date_source.original_index, name)
    if index is not None and not is_default(index):
        raise InputError(
            f"Only one of the panel and {name} has dates; the other has row labels such as "
            f"{show(index[0])}. Give it dates, or pass it as an array to match by position."
        )
    if length != len(date_source.index):
        panel, other = (
            (length, len(date_source.index)) if is_panel else (len(date_source.index), length)
        )
        raise InputError(_lengths_differ(panel, other, name))
    return np.arange(length)


def _all_labels(wanted: pd.Index, available: pd.Index, name: str) -> Rows:
    rows = _match_labels(wanted, available, name)
    if rows.min() < 0:
        raise InputError(
            f"Only one of the panel and {name} has the row {show(wanted[np.argmin(rows)])}, and "
            "the labels are not dates. Give both the same index, or dates."
        )
    return rows


def _match_labels(wanted: pd.Index, available: pd.Index, name: str) -> Rows:
    if wanted.equals(available):
        return np.arange(len(wanted))
    if not (wanted.is_unique and available.is_unique):
        raise InputError(
            f"The panel and {name} have different row labels, some of them duplicates, so their "
            "rows cannot be matched. Give both the same index, or dates."
        )
    return available.get_indexer(wanted)


def _check_frequency(mine: DateIndex, other: DateIndex, name: str) -> None:
    _check_zones(mine, other, name)
    short, long = sorted([mine.gap, other.gap])
    gaps_differ = (mine.drifts or other.drifts) and long > 1.25 * short
    if (mine.unit, mine.step) != (other.unit, other.step) or gaps_differ:
        raise InputError(
            f"The frequencies differ: the panel is {mine.frequency}, but {name} is "
            f"{other.frequency}. Convert one of them, for example with resample."
        )
    if mine.unit == "week" and mine.origin is None and other.origin is None:
        # Counted from Thursday. A week may be dated on its Monday, Friday or Sunday.
        days = {int(np.bincount(s.ordinals[s.on_calendar] % 7).argmax()) for s in (mine, other)}
        if len(days) > 1 and not days <= {4, 1, 3}:
            raise InputError(_other_periods(name))


def _check_zones(mine: DateIndex, other: DateIndex, name: str) -> None:
    ours, theirs = mine.dates, other.dates
    first, second = (getattr(d, "tz", None) for d in (ours, theirs))
    if "instant" in (mine.unit, other.unit):
        if mine.unit == other.unit:
            _check_both_zoned(ours, theirs, name)
        return
    if first is not None and second is not None:
        same = theirs.tz_convert(first).get_indexer(ours)
        differ = other.ordinals[other.on_calendar][same] != mine.ordinals[mine.on_calendar]
        if mine.unit == other.unit and np.any((same >= 0) & differ):
            raise InputError(
                f"The panel and {name} have the same instants on different dates, in {first} and "
                f"{second}. Put both in the zone that gives the right dates, with tz_convert."
            )
        if max(np.mean(same >= 0), np.sum(same >= 0) / len(theirs)) > 0.9:
            return
    periods = "M" if mine.unit == other.unit == "month" else "D"
    for stamps, beside, called in ((ours, theirs, "the panel"), (theirs, ours, name)):
        if isinstance(stamps, pd.DatetimeIndex):
            zones.check(stamps, beside, periods, called)


def _check_both_zoned(ours: Dates, theirs: Dates, name: str) -> None:
    if (getattr(ours, "tz", None) is None) != (getattr(theirs, "tz", None) is None):
        raise InputError(f"Only one of the panel and {name} has a time zone. Give both one.")


def _other_periods(name: str) -> str:
    return (
        f"The periods of the panel and of {name} have one length but seem to have different "
        "boundaries, as fiscal and calendar quarters do. Give both a PeriodIndex of one frequency."
    )


def _lengths_differ(mine: int, other: int, name: str) -> str:
    return (
        f"The lengths differ: the panel has {mine} rows and {name} has {other}. Give them the same "
        "rows, or give both a date index, by which they are then aligned."
    )


def _no_overlap(mine: DateIndex, other: DateIndex, name: str) -> str:
    spans = [
        f"{show(s.index[s.ordinals.argmin()])} to {show(s.index[s.ordinals.argmax()])}"
        for s in (stamps.take(np.flatnonzero(stamps.on_calendar)) for stamps in (mine, other))
    ]
    return (
        f"The panel and {name} have no dates in common: the panel runs from {spans[0]}, and "
        f"{name} from {spans[1]}. They must overlap."
    )
