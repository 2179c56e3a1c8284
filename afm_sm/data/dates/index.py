"""Reading an index as dates: its frequency, and a whole number for each date."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from afm_sm._checks import listing, warn
from afm_sm.data.dates import zones
from afm_sm.data.dates.labels import (
    Dates,
    as_dates,
    as_numbers,
    counted_periods,
    is_date_name,
    look_like_dates,
)
from afm_sm.exceptions import AfmWarning, InputError

PIVOT_HINT = (
    "If the frame is in long format, with a row for each date and series, pivot it first: "
    'frame.pivot(index="date", columns="series", values="value").'
)
DATED = ("month", "week", "day", "instant")

_MONTH = 30.44
_ASIDE = -(10**12)
"""The ordinals of empty rows between periods start here, where they meet no date."""
_MONDAY = 4  # 1970-01-01, day 0, was a Thursday.
_NAMES = {("month", 1): "monthly", ("month", 3): "quarterly", ("month", 12): "annual"}


@dataclass(frozen=True)
class DateIndex:
    """The rows of one input, in the user's order."""

    index: pd.Index
    """The user's labels."""
    unit: str
    """One of `DATED`; "number" for ordered integers; "row" for any other labels."""
    step: int
    """Ordinals a period. Zero where periods have no fixed length, as trading days do not."""
    ordinals: NDArray[np.int64]
    origin: int | None = None
    """An ordinal at which a period starts, if the index says so."""
    original_index: pd.Index | None = None
    """The row labels that a date column replaced."""

    @property
    def is_dated(self) -> bool:
        """Whether the rows are dates."""
        return self.unit in DATED

    @property
    def on_calendar(self) -> NDArray[np.bool_]:
        """Flags all rows but the empty ones that lie between periods."""
        return (self.ordinals > _ASIDE // 2) | (self.unit not in ("month", "week"))

    @property
    def dates(self) -> Dates:
        """The dates that the labels spell, for the `on_calendar` rows of a dated index."""
        dates = as_dates(self.index, "The index")
        dates = counted_periods(self.index) if dates is None else dates
        assert dates is not None
        return dates[self.on_calendar]

    @property
    def gap(self) -> float:
        """The usual distance between ordinals."""
        gaps = _gaps(self.ordinals)
        return float(np.median(gaps)) if gaps.size else 1.0

    @property
    def drifts(self) -> bool:
        """Whether the dates are about whole months apart, but do not keep to the calendar's."""
        return self.unit == "day" and _in_months(_gaps(self.ordinals)) is not None

    def take(self, rows: NDArray[np.int64]) -> DateIndex:
        """Return some of the rows."""
        if np.array_equal(rows, np.arange(len(self.index))):
            return self
        return replace(
            self, index=self.index[rows], ordinals=self.ordinals[rows], original_index=None
        )

    @property
    def frequency(self) -> str:
        """The frequency in words."""
        if self.unit == "month":
            return _NAMES.get((self.unit, self.step), f"every {self.step} months")
        if self.unit == "week":
            return "weekly" if self.step == 7 else f"every {self.step // 7} weeks"
        if self.unit == "day":
            return "daily" if self.gap <= 3 else f"about every {self.gap:.0f} days"
        return "intraday"

    @property
    def default_origin(self) -> int:
        """Calendar months, quarters and years; weeks from Monday."""
        return {"week": _MONDAY, "number": int(self.ordinals[0])}.get(self.unit, 0)

    def keys(self, origin: int) -> NDArray[np.int64]:
        """Number the periods, so that a period's start and end get the same number."""
        return (self.ordinals - origin) // self.step if self.step else self.ordinals


def show(label: object) -> str:
    """Print a date without a needless midnight."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def show_span(labels: pd.Index) -> str:
    """Name the first and the last date."""
    return f"{show(labels[0])} to {show(labels[-1])}"


def show_all(labels: pd.Index) -> str:
    """Name a few dates, or the first few and the last."""
    if len(labels) <= 6:
        return listing(map(show, labels))
    return f"{listing(map(show, labels[:4]))}, ..., {show(labels[-1])}"


def index_dates(index: pd.Index, name: str, quiet: bool = True) -> Dates | None:
    """Return the dates that an index spells, or None if it is not dates."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"The rows of {name} have a MultiIndex, but a row is one date. {PIVOT_HINT}"
        )
    return None if _is_bare_range(index) else as_dates(index, f"The index of {name}", quiet)


def is_default(index: pd.Index) -> bool:
    """Say whether the labels only count the rows from 0, as those of a new frame do."""
    return bool(index.equals(pd.RangeIndex(len(index))))


def _is_bare_range(index: pd.Index) -> bool:
    """Spot a default index that needs no reading. One with a name may be Stata's count."""
    return isinstance(index, pd.RangeIndex) and index.name is None and is_default(index)


def read(index: pd.Index, name: str, filled: NDArray[np.bool_] | None = None) -> DateIndex:
    """Work out what the rows of one input are. Refuse missing and duplicate dates.

    `filled` flags the rows that have values. A few without do not change the frequency.
    """
    index = index.copy()
    dates = index_dates(index, name, quiet=False)
    if dates is None:
        return _undated(index, name)
    if dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise InputError(f"Row {row} of {name} has no date. Drop that row, or give it its date.")
    if dates.has_duplicates:
        raise InputError(
            f"{name} has duplicate dates: {show_all(dates[dates.duplicated()].unique())}. Keep "
            f"one row for each date. {PIVOT_HINT}"
        )
    if isinstance(dates, pd.PeriodIndex):
        stamps = _periods(index, dates)
    elif filled is not None and max(2, len(index) / 2) < filled.sum() < len(index):
        stamps = _around_empty_rows(index, dates, filled)
    else:
        stamps = _stamps(index, dates)
    keys = stamps.keys(stamps.default_origin)
    if (repeats := pd.Index(keys).duplicated()).any():
        if isinstance(dates, pd.DatetimeIndex):
            zones.check_repeats(dates, name)
        rows = " and ".join(map(show, dates[keys == keys[repeats][0]].sort_values()[:2]))
        raise InputError(
            f"{name} is {stamps.frequency}, but its rows {rows} fall in one period. Keep one row "
            "for each period."
        )
    return stamps


def resolve_frequency(stamps: DateIndex, other: DateIndex) -> DateIndex:
    """Settle what an index leaves open by the dates that it is to be matched with."""
    if not stamps.is_dated:  # Whole numbers beside annual dates are years.
        periods = counted_periods(stamps.index) if other.unit == "month" else None
        counted = stamps if periods is None else _periods(stamps.index, periods)
        return counted if (counted.unit, counted.step) == (other.unit, other.step) else stamps
    drifts = stamps.step and other.drifts
    may_be_middles = (stamps.step, stamps.origin, other.step, other.origin) == (3, 1, 3, 0)
    dates = as_dates(stamps.index, "The index") if drifts or may_be_middles else None
    if not isinstance(dates, pd.DatetimeIndex):
        return stamps
    if may_be_middles:  # 1 February starts a fiscal quarter, or dates the first calendar quarter.
        return replace(stamps, origin=0) if dates[stamps.on_calendar].day.max() <= 5 else stamps
    # A short stretch of dates 30 days apart passes for monthly.
    days = _count(dates, "D")
    within = days[(other.ordinals.min() <= days) & (days <= other.ordinals.max())]
    is_part = 2 * np.isin(within, other.ordinals).sum() > len(within)
    return replace(stamps, unit="day", step=0, ordinals=days, origin=None) if is_part else stamps


def _undated(index: pd.Index, name: str) -> DateIndex:
    if _is_bare_range(index) and len(index) > 1:
        return DateIndex(index, "number", 1, np.arange(len(index)))
    are_counts = counted_periods(index) is not None
    is_integer = pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans
    stamps = DateIndex(index, "row", 1, np.arange(len(index)))
    if len(index) > 1 and (are_counts or is_integer):
        numbers = np.asarray(index if is_integer else as_numbers(index), np.int64)
        gaps = np.diff(np.sort(numbers) if are_counts else numbers)
        years_newest_first = numbers.min() >= 1000 and numbers.max() < 2200 and gaps.max() < 0
        if gaps.min() > 0 or years_newest_first:
            step = int(np.gcd.reduce(gaps))
            step *= int(np.median(np.abs(gaps)) == step)
            stamps = DateIndex(index, "number", step, numbers)
            are_counts |= bool(years_newest_first)
        in_order = pd.Index(numbers).is_monotonic_increasing or np.diff(numbers).max() < 0
        if are_counts and not (in_order or is_date_name(index.name)):
            warn(
                f"The row labels of {name}, such as {str(index[0])!r}, were read as years and "
                'sorted. If they are years, say so with rename_axis("year"); if not, use '
                "reset_index(drop=True).",
                AfmWarning,
            )
    if not are_counts and look_like_dates(index):
        warn(
            f"The row labels of {name}, such as {str(index[0])!r}, look like dates but cannot be "
            "read as such, so the rows are taken in the order given. Convert the labels with "
            "pd.to_datetime, giving their format.",
            AfmWarning,
        )
    return stamps


def _count(dates: pd.DatetimeIndex, unit: str) -> NDArray[np.int64]:
    """Count months ("M"), days ("D") or "ns" since 1970, by the clock on the wall."""
    return dates.tz_localize(None).to_numpy().astype(f"datetime64[{unit}]").astype(np.int64)


def _periods(index: pd.Index, periods: pd.PeriodIndex) -> DateIndex:
    return long_periods(index, periods) or _stamps(index, periods.to_timestamp())


def long_periods(index: pd.Index, periods: pd.PeriodIndex) -> DateIndex | None:
    """Read periods of whole weeks or months, of which even one shows the frequency."""
    letter = periods.freqstr.lstrip("0123456789").split("-")[0]
    months = {"M": 1, "Q": 3, "Y": 12, "A": 12}.get(letter)
    if months is None and letter != "W":
        return None
    ordinals = periods.asfreq("M" if months else "D", how="start").asi8
    step = (months or 7) * periods.freq.n
    return DateIndex(index, "month" if months else "week", step, ordinals, int(ordinals[0]) % step)


def _gaps(ordinals: NDArray[np.int64]) -> NDArray[np.int64]:
    ordered = np.sort(ordinals)
    return ordered[1:] - ordered[:-1]


def _in_months(gaps: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.bool_]] | None:
    """If most gaps of days are nearly whole months, return them in months, and which are."""
    months = np.maximum(np.round(gaps / _MONTH), 1).astype(np.int64)
    near = np.abs(gaps - _MONTH * months) < 5
    return (months, near) if gaps.size and near.mean() > 0.7 else None


def _stamps(index: pd.Index, dates: pd.DatetimeIndex) -> DateIndex:
    days = _count(dates, "D")
    gaps = _gaps(days)
    if gaps.size and np.median(gaps) < 1:
        return DateIndex(index, "instant", 0, ordinals_in("instant", dates))
    if found := _in_months(gaps):
        months, near = found
        step, ordinals = int(np.gcd.reduce(months[near])), _count(dates, "M")
        origin = _first_month(dates, int(ordinals[0]), step)
        # Dates four or five weeks apart drift, so that now and then a month has two or none.
        moves = step * _gaps(ordinals // step)
        slips = np.sum(near & ((moves == 0) | (moves > months)))
        strays = np.sum(gaps < 0.6 * _MONTH * step)
        ends = np.sum(dates.day == dates.days_in_month)
        on_one_day = max(np.bincount(dates.day).max(), ends) > len(dates) / 2
        if slips <= strays or on_one_day:
            return DateIndex(index, "month", step, ordinals, origin)
        return DateIndex(index, "day", 0, days)
    if gaps.size and np.mean(gaps % 7 == 0) > 0.7:
        weeks = np.maximum(np.round(gaps / 7), 1).astype(int)
        return DateIndex(index, "week", 7 * int(np.gcd.reduce(weeks)), days)
    return DateIndex(index, "day", 0, days)


def _around_empty_rows(
    index: pd.Index, dates: pd.DatetimeIndex, filled: NDArray[np.bool_]
) -> DateIndex:
    """Take the frequency from the filled rows. Set aside the empty ones that share a period."""
    stamps = _stamps(index, dates[filled])
    if stamps.unit == "instant":
        return _stamps(index, dates)
    stamps = replace(stamps, ordinals=ordinals_in(stamps.unit, dates))
    order = np.argsort(~filled, kind="stable")
    aside = np.zeros(len(index), dtype=bool)
    aside[order] = pd.Index(stamps.keys(stamps.default_origin)[order]).duplicated()
    far = _ASIDE + stamps.step * np.argsort(dates.argsort())
    ordinals = np.where(aside & ~filled, far, stamps.ordinals)
    return replace(stamps, ordinals=ordinals) if stamps.step else stamps


def _first_month(dates: pd.DatetimeIndex, month: int, step: int) -> int | None:
    """Return a month in which a period starts, if the stamps are all starts or all ends."""
    if (dates.days_in_month - dates.day).max() <= 4:
        return (month + 1) % step
    # FRED-QD and others date a calendar quarter on the first day of its last month.
    return month % step if dates.day.max() <= 5 and month % step != step - 1 else None


def ordinals_in(unit: str, stamps: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Count stamps in one of the `DATED` units. Only instants do not go by their own clock."""
    if unit == "instant":
        return _count(stamps if stamps.tz is None else stamps.tz_convert(None), "ns")
    return _count(stamps, "M" if unit == "month" else "D")
