"""Matching the rows of the panel, the covariates and a target, by date if they have dates.

Keys, ordinals, steps and origins are defined in `dates.index`. An input without dates takes the
dates of the other input (the *date source*), by row label or by position.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Rows
from afm_sm.data import dates
from afm_sm.data.dates import DateIndex, Dates, is_default_index, show
from afm_sm.data.frames import Table
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class Calendar:
    """The sample's dates, oldest first, and their positions among all the rows of the panel."""

    source: DateIndex
    """All the rows of the panel."""
    date_source: DateIndex
    """The input that supplies dates to an undated Series: the one with a date column, if any."""
    origin: int
    rows: Rows
    """The position in `source` of each date of the sample."""
    observed_keys: Rows
    """If periods vary in length, the keys at which the panel or the covariates have a value."""
    labelled: bool
    """Whether the user gave any labels."""

    @property
    def index(self) -> pd.Index:
        """The user's labels of the sample's dates."""
        first = self.rows[0]
        last = self.rows[-1]
        in_order = np.array_equal(self.rows, np.arange(first, last + 1))
        return self.source.index[first : last + 1] if in_order else self.source.index[self.rows]

    @property
    def keys(self) -> Rows:
        """The key of each date of the sample."""
        return self.source.keys(self.origin)[self.rows]

    def take(self, rows: Rows | Flags) -> Calendar:
        return replace(self, rows=self.rows[rows])

    def resolve_frequency(self, other: DateIndex) -> Calendar:
        """Return the calendar, using the dates of `other` to decide an ambiguous frequency."""
        source = dates.resolve_frequency(self.source, other)
        if source is self.source:
            return self
        agreeing = (None, source.origin)
        if source.step and dates.resolve_frequency(self.date_source, other).origin not in agreeing:
            return self  # The covariates' dates have already fixed a different origin.
        observed_keys = self.observed_keys if source.step else np.sort(source.ordinals[self.rows])
        return replace(self, source=source, origin=source.origin or 0, observed_keys=observed_keys)

    def match_rows(self, table: Table, other: DateIndex, name: str) -> tuple[DateIndex, Rows]:
        """Match `other`, the rows of a target or controls, to the panel. Return rows and keys."""
        panel = self.source
        has_labels = self.labelled and table.labels is not None
        other = dates.resolve_frequency(other, replace(panel, origin=self.origin))
        if not self.labelled and not other.index.is_monotonic_increasing:
            raise InputError(
                f"The panel has no dates, so {name} is matched by position. Sort it, oldest first."
            )
        by_label = has_labels and not panel.is_dated
        if panel.is_dated and other.is_dated:
            self._check_periods(other, name)
        elif by_label and (not other.is_dated or set(other.index) & set(panel.index)):
            other = self._match_by_label(other, name)
        elif self.labelled and other.is_dated:
            rows = np.full(len(other.index), -1)
            nobs = len(panel.index)
            rows[_source_rows(other, panel.index, nobs, name, is_panel=True)] = np.arange(nobs)
            if rows.min() < 0:
                raise InputError(_lengths_differ(nobs, len(rows), name))
            other = panel.take(rows)
        elif has_labels and self.date_source.original_index is not None:
            date_source = _extend_dates(self.date_source, other.index)
            other = date_source.take(_source_rows(date_source, other.index, len(other.index), name))
        else:
            if len(other.index) == len(self.rows) and np.all(np.diff(self.rows) > 0):
                panel = panel.take(self.rows)
            index = other.index if has_labels else None
            other = panel.take(_source_rows(panel, index, len(other.index), name))
        keys = _unique_keys(other, self.origin, name)
        if not np.isin(keys, self.keys).any():
            raise InputError(_no_overlap(panel, other, name))
        return other, keys

    def ordinals_of(self, given: Dates, name: str) -> Rows:
        """Return the ordinals of one or more new dates, in the panel's unit."""
        panel = self.source
        if given.hasnans:
            raise InputError(f"Row {np.argmax(given.isna())} of {name} has no date. Give it one.")
        if isinstance(given, pd.PeriodIndex):
            if periods := dates.read_long_periods(given):
                self._check_periods(periods, name)
            given = given.to_timestamp()
        if panel.unit == "instant":
            _check_both_zoned(panel.dates, given, name)
        elif given.tz is not None:
            precision = "M" if panel.unit == "month" else "D"
            given = dates.match_zone(given, panel.dates, precision, name)
        return dates.ordinals_in(panel.unit, given)

    def _check_periods(self, other: DateIndex, name: str) -> None:
        """Refuse dates whose frequency or period boundaries differ from the panel's."""
        _check_frequency(self.source, other, name)
        if other.origin is not None and (other.origin - self.origin) % other.step:
            raise InputError(_boundaries_differ(name))

    def _match_by_label(self, other: DateIndex, name: str) -> DateIndex:
        """Give the rows of `other` the ordinals that their labels have in an undated panel."""
        panel = self.source
        is_integer = pd.api.types.is_integer_dtype(other.index.dtype)
        if panel.unit == "number" and (is_integer or other.unit == "number"):
            numbers = other.index.to_numpy(np.int64) if is_integer else other.ordinals
            if other.index.is_unique and not np.any((numbers - self.origin) % (panel.step or 1)):
                return replace(panel, index=other.index, ordinals=numbers)
        return panel.take(_require_labels(other.index, panel.index, name))


def align(endog: Table, exog: Table, name: str) -> tuple[Calendar, Rows, Rows]:
    """Match the rows of the covariates to the rows of the panel.

    Return the calendar of all the panel's rows; the covariates' row for each date of that calendar,
    or -1 if there is none; and the positions of the covariates' rows, oldest first.
    """
    panel = read_rows(endog, "endog")
    other = read_rows(exog, name)
    panel, other = dates.resolve_frequency(panel, other), dates.resolve_frequency(other, panel)
    date_source = other if panel.original_index is None else panel
    by_key = True
    by_position = all(
        is_default_index(s.index if s.original_index is None else s.original_index)
        for s in (panel, other)
    )
    if panel.is_dated and other.is_dated:
        _check_frequency(panel, other, name)
    elif other.is_dated or endog.labels is None:
        source = other if by_position else _extend_dates(other, endog.labels)
        rows = _source_rows(source, endog.labels, len(panel.index), name, is_panel=True)
        panel = source.take(rows)
    elif panel.is_dated or exog.labels is None or by_position:
        source = panel if by_position else _extend_dates(panel, exog.labels)
        other = source.take(_source_rows(source, exog.labels, len(other.index), name))
    else:
        by_key = False
    origins = {s.origin for s in (panel, other) if s.origin is not None}
    if len(origins) > 1:
        raise InputError(_boundaries_differ(name))
    origin = origins.pop() if origins else panel.default_origin
    keys = _unique_keys(panel, origin, name)
    other_keys = _unique_keys(other, origin, name)
    rows = np.argsort(keys, kind="stable")
    order = np.argsort(other_keys, kind="stable")
    if by_key:
        matched = pd.Index(other_keys).get_indexer(keys[rows])
    else:
        matched = _match_labels(panel.index, other.index, name)[rows]
        order = np.argsort(other.ordinals) if other.unit == "number" else matched[matched >= 0]
    if matched.max() < 0:
        raise InputError(_no_overlap(panel, other, name))
    observed_keys = np.arange(0)
    if not panel.step:
        other_observed = other_keys[exog.has_values] if by_key else observed_keys
        observed_keys = np.union1d(keys[endog.has_values], other_observed)
    labelled = endog.labelled or exog.labelled
    return Calendar(panel, date_source, origin, rows, observed_keys, labelled), matched, order


def read_rows(table: Table, name: str) -> DateIndex:
    date_index = dates.read_index(table.frame.index, name, table.has_values)
    return replace(date_index, original_index=table.original_index)


def _unique_keys(date_index: DateIndex, origin: int, name: str) -> Rows:
    keys = date_index.keys(origin)
    if date_index.is_dated and not pd.Index(keys).is_unique:
        raise InputError(_boundaries_differ(name))
    return keys


def _extend_dates(date_source: DateIndex, index: pd.Index | None) -> DateIndex:
    """Extend the source's dates to all row numbers in `index`, if one row is one period."""
    original_index = date_source.original_index
    periods = date_source.index
    if original_index is None or index is None or not isinstance(periods, pd.PeriodIndex):
        return date_source
    if not (date_source.step and original_index.dtype.kind == index.dtype.kind == "i"):
        return date_source
    starts = date_source.ordinals - date_source.step * original_index.to_numpy()
    if np.ptp(starts) or (extra := index.difference(original_index)).empty:
        return date_source
    added = periods[:1].repeat(len(extra)) + (extra.to_numpy() - original_index[0])
    ordinals = np.r_[date_source.ordinals, starts[0] + date_source.step * extra.to_numpy()]
    rows = original_index.append(extra)
    return replace(date_source, index=periods.append(added), ordinals=ordinals, original_index=rows)


def _source_rows(
    date_source: DateIndex, index: pd.Index | None, length: int, name: str, is_panel: bool = False
) -> Rows:
    """Return the date source's row for each of the `length` rows of an input without dates."""
    if index is not None and date_source.original_index is not None:
        return _require_labels(index, date_source.original_index, name)
    if index is not None and not is_default_index(index):
        raise InputError(
            f"Only one of the panel and {name} has dates; the other has row labels such as "
            f"{show(index[0])}. Give it dates, or pass it as an array to match by position."
        )
    if length != len(date_source.index):
        lengths = (length, len(date_source.index)) if is_panel else (len(date_source.index), length)
        raise InputError(_lengths_differ(*lengths, name))
    return np.arange(length)


def _require_labels(wanted: pd.Index, available: pd.Index, name: str) -> Rows:
    """Return the position in `available` of each wanted label. Refuse a label that is absent."""
    rows = _match_labels(wanted, available, name)
    if rows.min() < 0:
        raise InputError(
            f"Only one of the panel and {name} has the row {show(wanted[np.argmin(rows)])}, and "
            "the labels are not dates. Give both the same index, or dates."
        )
    return rows


def _match_labels(wanted: pd.Index, available: pd.Index, name: str) -> Rows:
    """Return the position in `available` of each wanted label, or -1 if it is absent."""
    if wanted.equals(available):
        return np.arange(len(wanted))
    if not (wanted.is_unique and available.is_unique):
        raise InputError(
            f"The panel and {name} have different row labels, some of them duplicates, so their "
            "rows cannot be matched. Give both the same index, or dates."
        )
    return available.get_indexer(wanted)


def _check_frequency(panel: DateIndex, other: DateIndex, name: str) -> None:
    """Refuse two dated inputs whose time zones, frequencies or weeks do not match."""
    _check_zones(panel, other, name)
    short, long = sorted([panel.median_gap, other.median_gap])
    gaps_differ = (panel.drifts or other.drifts) and long > 1.25 * short
    if (panel.unit, panel.step) != (other.unit, other.step) or gaps_differ:
        raise InputError(
            f"The frequencies differ: the panel is {panel.frequency}, but {name} is "
            f"{other.frequency}. Convert one of them, for example with resample."
        )
    if panel.unit == "week" and panel.origin is None and other.origin is None:
        # Day 0 is a Thursday. Monday (4), Friday (1) and Sunday (3) may label the same week.
        days = {int(np.bincount(s.ordinals[s.on_calendar] % 7).argmax()) for s in (panel, other)}
        if len(days) > 1 and not days <= {4, 1, 3}:
            raise InputError(_boundaries_differ(name))


def _check_zones(panel: DateIndex, other: DateIndex, name: str) -> None:
    """Refuse two dated inputs whose time zones could put matching rows on different dates."""
    ours = panel.dates
    theirs = other.dates
    first, second = (getattr(d, "tz", None) for d in (ours, theirs))
    if "instant" in (panel.unit, other.unit):
        if panel.unit == other.unit:
            _check_both_zoned(ours, theirs, name)
        return
    if first is not None and second is not None:
        same = theirs.tz_convert(first).get_indexer(ours)
        differ = other.ordinals[other.on_calendar][same] != panel.ordinals[panel.on_calendar]
        if panel.unit == other.unit and np.any((same >= 0) & differ):
            raise InputError(
                f"The panel and {name} have the same instants on different dates, in {first} and "
                f"{second}. Put both in the zone that gives the right dates, with tz_convert."
            )
        if max(np.mean(same >= 0), np.sum(same >= 0) / len(theirs)) > 0.9:
            return
    periods = "M" if panel.unit == other.unit == "month" else "D"
    for checked, reference, called in ((ours, theirs, "the panel"), (theirs, ours, name)):
        if isinstance(checked, pd.DatetimeIndex):
            dates.check_zone_shift(checked, reference, periods, called)


def _check_both_zoned(ours: Dates, theirs: Dates, name: str) -> None:
    if (getattr(ours, "tz", None) is None) != (getattr(theirs, "tz", None) is None):
        raise InputError(f"Only one of the panel and {name} has a time zone. Both need one.")


def _boundaries_differ(name: str) -> str:
    return (
        f"The periods of the panel and of {name} are equally long but seem to have different "
        "boundaries, as fiscal and calendar quarters do. Give both a PeriodIndex of one frequency."
    )


def _lengths_differ(panel: int, other: int, name: str) -> str:
    return (
        f"The lengths differ: the panel has {panel} rows and {name} has {other}. Give them the "
        "same rows, or give both a date index, by which they are then aligned."
    )


def _no_overlap(panel: DateIndex, other: DateIndex, name: str) -> str:
    spans = [
        f"{show(s.index[s.ordinals.argmin()])} to {show(s.index[s.ordinals.argmax()])}"
        for s in (rows.take(np.flatnonzero(rows.on_calendar)) for rows in (panel, other))
    ]
    return (
        f"The panel and {name} have no dates in common: the panel runs from {spans[0]}, and "
        f"{name} from {spans[1]}. They must overlap."
    )
