"""Reading an index as dates: its frequency, and a whole number for each date."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from afm_sm._checks import listing
from afm_sm.exceptions import InputError

PIVOT_HINT = (
    "If the frame is in long format, with a row for each date and series, pivot it first: "
    'frame.pivot(index="date", columns="series", values="value").'
)
DATED = ("month", "week", "day", "instant")

_ISO_DAY = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T]\d\d:\d\d.*)?")
_ISO_PERIODS = {"M": re.compile(r"\d{4}-\d\d"), "Q": re.compile(r"\d{4}-?Q[1-4]")}
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{2,4}( .*)?")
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
    former: pd.Index | None = None
    """The row labels that a date column replaced."""

    @property
    def is_dated(self) -> bool:
        """Whether the rows are dates."""
        return self.unit in DATED

    def take(self, rows: NDArray[np.int64]) -> DateIndex:
        """Return the stamps of some rows."""
        if np.array_equal(rows, np.arange(len(self.index))):
            return self
        return replace(self, index=self.index[rows], ordinals=self.ordinals[rows], former=None)

    @property
    def frequency(self) -> str:
        """The frequency in words."""
        if self.unit == "month":
            return _NAMES.get((self.unit, self.step), f"every {self.step} months")
        if self.unit == "week":
            return "weekly" if self.step == 7 else f"every {self.step // 7} weeks"
        return "daily" if self.unit == "day" else "intraday"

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


def as_dates(labels: pd.Index, name: str) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """Return the dates that `labels` spell beyond doubt, or None if they are not dates."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if pd.api.types.is_numeric_dtype(labels.dtype) or not labels.notna().any():
        return None
    values = labels.to_numpy(object, na_value=None)
    kind = pd.api.types.infer_dtype(values)
    try:
        if kind in ("date", "datetime", "datetime64"):
            return pd.DatetimeIndex(values, name=labels.name)
        if kind == "period":
            return pd.PeriodIndex(values, name=labels.name)
        return _from_text(pd.Index(values, name=labels.name)) if kind == "string" else None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{name} holds dates that cannot be read ({error}). Convert them with "
            "pd.to_datetime, giving their format."
        ) from None


def _from_text(text: pd.Index) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    present = text.dropna()
    if all(map(_DAY_OR_MONTH_FIRST.fullmatch, present)):
        raise ValueError(f"text such as {present[0]!r} does not say which part is the day")
    if all(map(_ISO_DAY.fullmatch, present)):
        return pd.to_datetime(text, format="ISO8601")
    for freq, pattern in _ISO_PERIODS.items():
        if all(map(pattern.fullmatch, present)):
            return pd.PeriodIndex(text, freq=freq)
    return None


def index_dates(index: pd.Index, name: str) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """Like `as_dates`, but an index may also hold integers such as 19911, 199102 or 19910228."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"The rows of {name} have a MultiIndex, but a row is one date. {PIVOT_HINT}"
        )
    if not pd.api.types.is_integer_dtype(index.dtype) or index.hasnans:
        return as_dates(index, f"The index of {name}")
    low, high = index.min(), index.max()
    if low >= 17_000 and high < 22_000 and set(index % 10) <= {1, 2, 3, 4}:
        return pd.PeriodIndex([f"{number // 10}Q{number % 10}" for number in index], freq="Q")
    for digits, form in ((6, "%Y%m"), (8, "%Y%m%d")):
        if low >= 17 * 10 ** (digits - 2) and high < 22 * 10 ** (digits - 2):
            dates = pd.to_datetime(index.astype(str), format=form, errors="coerce")
            if digits == 6 and high - low > 100 and set(index % 100) == {1, 2, 3, 4}:
                raise InputError(
                    f"The index of {name} has numbers such as {low}, which may be months or "
                    "quarters. Convert it to a PeriodIndex."
                )
            if not dates.hasnans:
                return dates.to_period("M") if digits == 6 else dates
    return None


def read(index: pd.Index, name: str) -> DateIndex:
    """Work out what the rows of one input are. Refuse missing and duplicate dates."""
    index = index.copy()
    dates = index_dates(index, name)
    if dates is None:
        return _undated(index)
    if dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise InputError(f"Row {row} of {name} has no date. Drop that row, or give it its date.")
    stamps = _periods(index, dates) if isinstance(dates, pd.PeriodIndex) else _stamps(index, dates)
    repeats = pd.Index(stamps.keys(stamps.default_origin)).duplicated()
    if repeats.any():
        raise InputError(
            f"{name} has duplicate dates: {show_all(dates[repeats].unique())}. Keep one row for "
            f"each date. {PIVOT_HINT}"
        )
    return stamps


def _undated(index: pd.Index) -> DateIndex:
    if pd.api.types.is_integer_dtype(index.dtype) and len(index) > 1 and not index.hasnans:
        numbers = index.to_numpy(np.int64)
        gaps = np.diff(numbers)
        years_newest_first = numbers.min() >= 1000 and numbers.max() < 2200 and gaps.max() < 0
        if gaps.min() > 0 or years_newest_first:
            step = int(np.gcd.reduce(gaps))
            return DateIndex(index, "number", step * int(np.median(np.abs(gaps)) == step), numbers)
    return DateIndex(index, "row", 1, np.arange(len(index)))


def _count(dates: pd.DatetimeIndex, unit: str) -> NDArray[np.int64]:
    """Count months ("M"), days ("D") or "ns" since 1970, by the clock on the wall."""
    return dates.tz_localize(None).to_numpy().astype(f"datetime64[{unit}]").astype(np.int64)


def _periods(index: pd.Index, periods: pd.PeriodIndex) -> DateIndex:
    letter = periods.freqstr.lstrip("0123456789").split("-")[0]
    months = {"M": 1, "Q": 3, "Y": 12, "A": 12}.get(letter)
    if months is None and letter != "W":
        return _stamps(index, periods.to_timestamp())
    ordinals = periods.asfreq("M" if months else "D", how="start").asi8
    step = (months or 7) * periods.freq.n
    return DateIndex(index, "month" if months else "week", step, ordinals, int(ordinals[0]) % step)


def _stamps(index: pd.Index, dates: pd.DatetimeIndex) -> DateIndex:
    days = _count(dates, "D")
    gaps = np.diff(np.sort(days[~dates.duplicated()]))
    if gaps.size and np.median(gaps) < 1:
        utc = dates if dates.tz is None else dates.tz_convert(None)
        return DateIndex(index, "instant", 0, _count(utc, "ns"))
    months = np.maximum(np.round(gaps / 30.44), 1)
    if gaps.size and np.mean(np.abs(gaps - 30.44 * months) < 5) > 0.7:
        step, ordinals = int(np.gcd.reduce(months.astype(int))), _count(dates, "M")
        return DateIndex(
            index, "month", step, ordinals, _first_month(dates, int(ordinals[0]), step)
        )
    if gaps.size and np.mean(gaps % 7 == 0) > 0.7:
        weeks = np.maximum(np.round(gaps / 7), 1).astype(int)
        return DateIndex(index, "week", 7 * int(np.gcd.reduce(weeks)), days)
    return DateIndex(index, "day", 0, days)


def _first_month(dates: pd.DatetimeIndex, month: int, step: int) -> int | None:
    """Return a month in which a period starts, if the stamps are all starts or all ends."""
    if (dates.days_in_month - dates.day).max() <= 4:
        return (month + 1) % step
    # FRED-QD and others date a calendar quarter on the first day of its last month.
    return month % step if dates.day.max() <= 5 and month % step != step - 1 else None


def date_after(stamps: DateIndex, row: int, distance: int) -> object:
    """Return the label whose key is `distance` above a row's, in the style of the index."""
    steps = distance * (stamps.step or 1)
    if not stamps.is_dated:
        return int(stamps.ordinals[row]) + steps
    dates = index_dates(stamps.index, "the target")
    assert dates is not None
    if isinstance(dates, pd.PeriodIndex):
        if _periods(dates, dates[:1]).step:
            return dates[row] + distance
        return pd.Period(
            date_after(replace(stamps, index=dates.to_timestamp()), row, distance), dates.freq
        )
    if stamps.unit == "instant":
        return dates[row] + pd.Timedelta(steps)
    day = dates[row].normalize()
    later = (
        _months_after(dates, day, steps)
        if stamps.unit == "month"
        else day + pd.DateOffset(days=steps)
    )
    return later + (dates[row] - day)


def _months_after(dates: pd.DatetimeIndex, day: pd.Timestamp, months: int) -> pd.Timestamp:
    later = day + pd.DateOffset(months=months)
    left = dates.days_in_month - dates.day
    if left.max() <= 4:
        last = later.replace(day=later.days_in_month)
        return last if left.max() == 0 else pd.offsets.BDay().rollback(last)
    if 1 < dates.day.max() <= 5 and dates.day.nunique() > 1:
        return pd.offsets.BDay().rollforward(later.replace(day=1))
    return later
