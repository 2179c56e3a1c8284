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

_MAX_GAP_RATIO = 1.25
"""A rule of thumb: dates that drift through the calendar have the same frequency as other dates if
the longer median gap is at most this multiple of the shorter."""
_MIN_SHARED_INSTANTS = 0.9
"""A rule of thumb: if over this share of one input's timestamps are in the other input, a change of
time zone has not moved them apart."""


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
        origin = 0 if source.origin is None else source.origin
        return replace(self, source=source, origin=origin, observed_keys=observed_keys)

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
            matched = _source_rows(other, panel.index, nobs, name, is_panel=True)
            rows[matched] = np.arange(nobs)
            if rows.min() < 0:
                raise InputError(_lengths_differ(nobs, len(rows), name))
            other = panel.take(rows)
        elif has_labels and self.date_source.original_index is not None:
            date_source = _extend_dates(self.date_source, other.index)
            rows = _source_rows(date_source, other.index, len(other.index), name)
            other = date_source.take(rows)
        else:
            if len(other.index) == len(self.rows) and np.all(np.diff(self.rows) > 0):
                panel = panel.take(self.rows)
            index = other.index if has_labels else None
            rows = _source_rows(panel, index, len(other.index), name)
            other = panel.take(rows)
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
            try:
                given = given.to_timestamp()
            except pd.errors.OutOfBoundsDatetime:
                raise InputError(
                    f"{name} has rows dated {given.min()} to {given.max()}, which this version of "
                    "pandas cannot hold as timestamps. Check the dates."
                ) from None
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
            remainders = (numbers - self.origin) % (panel.step or 1)
            if other.index.is_unique and not remainders.any():
                return replace(panel, index=other.index, ordinals=numbers)
        return panel.take(_require_labels(other.index, panel.index, name))


def align(endog: Table, exog: Table, name: str) -> tuple[Calendar, Rows, Rows]:
    """Match the rows of the covariates to the rows of the panel.

    Return the calendar of all the panel's rows; the covariates' row for each date of that calendar,
    or -1 if there is none; and the positions of the covariates' rows, oldest first.
    """
    panel_alone = read_rows(endog, "endog")
    other_alone = read_rows(exog, name)
    panel = dates.resolve_frequency(panel_alone, other_alone)
    other = dates.resolve_frequency(other_alone, panel_alone)
    date_source = other if panel.original_index is None else panel
    by_key = True
    by_position = _has_default_labels(panel) and _has_default_labels(other)
    if panel.is_dated and other.is_dated:
        _check_frequency(panel, other, name)
    elif other.is_dated or endog.labels is None:
        source = other if by_position else _extend_dates(other, endog.labels)
        rows = _source_rows(source, endog.labels, len(panel.index), name, is_panel=True)
        panel = source.take(rows)
    elif panel.is_dated or exog.labels is None or by_position:
        source = panel if by_position else _extend_dates(panel, exog.labels)
        rows = _source_rows(source, exog.labels, len(other.index), name)
        other = source.take(rows)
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


def _has_default_labels(date_index: DateIndex) -> bool:
    """Say whether an input came with rows numbered from 0, even if a date column replaced them."""
    original = date_index.original_index
    return is_default_index(date_index.index if original is None else original)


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
    if np.ptp(starts) != 0:
        return date_source
    extra = index.difference(original_index)
    if extra.empty:
        return date_source
    distances = extra.to_numpy() - original_index[0]
    added = periods[:1].repeat(len(extra)) + distances
    added_ordinals = starts[0] + date_source.step * extra.to_numpy()
    ordinals = np.concatenate([date_source.ordinals, added_ordinals])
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
        if is_panel:
            raise InputError(_lengths_differ(length, len(date_source.index), name))
        raise InputError(_lengths_differ(len(date_source.index), length, name))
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
    gaps_differ = (panel.drifts or other.drifts) and long > _MAX_GAP_RATIO * short
    if (panel.unit, panel.step) != (other.unit, other.step) or gaps_differ:
        raise InputError(
            f"The frequencies differ: the panel is {panel.frequency}, but {name} is "
            f"{other.frequency}. Convert one of them, for example with resample."
        )
    if panel.unit == "week" and panel.origin is None and other.origin is None:
        # Monday, Friday and Sunday may label the same week.
        days = {_commonest_weekday(panel), _commonest_weekday(other)}
        if len(days) > 1 and not days <= {dates.MONDAY, dates.FRIDAY, dates.SUNDAY}:
            raise InputError(_boundaries_differ(name))


def _commonest_weekday(date_index: DateIndex) -> int:
    """Return the usual weekday of weekly dates, numbered as `dates.MONDAY` is."""
    weekdays = date_index.ordinals[date_index.on_calendar] % 7
    return int(np.bincount(weekdays).argmax())


def _check_zones(panel: DateIndex, other: DateIndex, name: str) -> None:
    """Refuse two dated inputs whose time zones could put matching rows on different dates."""
    ours = panel.dates
    theirs = other.dates
    our_zone = getattr(ours, "tz", None)
    their_zone = getattr(theirs, "tz", None)
    if "instant" in (panel.unit, other.unit):
        if panel.unit == other.unit:
            _check_both_zoned(ours, theirs, name)
        return
    if our_zone is not None and their_zone is not None:
        their_rows = theirs.tz_convert(our_zone).get_indexer(ours)
        is_shared = their_rows >= 0
        our_ordinals = panel.ordinals[panel.on_calendar]
        their_ordinals = other.ordinals[other.on_calendar]
        differ = their_ordinals[their_rows] != our_ordinals
        if panel.unit == other.unit and np.any(is_shared & differ):
            raise InputError(
                f"The panel and {name} have the same instants on different dates, in {our_zone} "
                f"and {their_zone}. Put both in the zone that gives the right dates, with "
                "tz_convert."
            )
        if is_shared.sum() / min(len(ours), len(theirs)) > _MIN_SHARED_INSTANTS:
            return
    periods = "M" if panel.unit == other.unit == "month" else "D"
    if isinstance(ours, pd.DatetimeIndex):
        dates.check_zone_shift(ours, theirs, periods, "the panel")
    if isinstance(theirs, pd.DatetimeIndex):
        dates.check_zone_shift(theirs, ours, periods, name)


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
    return (
        f"The panel and {name} have no dates in common: the panel runs from {_span(panel)}, and "
        f"{name} from {_span(other)}. They must overlap."
    )


def _span(date_index: DateIndex) -> str:
    """Format the earliest and the latest label for a message."""
    rows = date_index.take(np.flatnonzero(date_index.on_calendar))
    earliest = rows.index[rows.ordinals.argmin()]
    latest = rows.index[rows.ordinals.argmax()]
    return f"{show(earliest)} to {show(latest)}"
