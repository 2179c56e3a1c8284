"""Reading labels as dates, whether they are date objects, text or numbers."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from afm_sm._checks import warn
from afm_sm.data.dates import text as date_text
from afm_sm.data.dates.constants import MAX_FOUR_DIGITS, MAX_YEAR, MIN_YEAR
from afm_sm.exceptions import AfmWarning, InputError

Dates: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

_DATE_NAME = re.compile(
    r"(.*[^a-z]|[a-z]|sas|data|obs|cal|trade)?dates?|datum|caldt|(date)?time(stamp)?|period|ym"
    r"|yyyy(mm(dd)?|qq?)?|(f?year|yr)?[_ ]?(month|mon|quarter|qtr)|f?year|yr|week|day"
    r"|time[_ ]?period|unnamed: 0"
)
_STATA = {"mdate": ("M", 12), "qdate": ("Q", 4)}
"""The frequency and the periods a year of Stata's counts of months and quarters."""
_STATA_EPOCH = 1960
_NUMPY_EPOCH = 1970
_ISO_DAY = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T]\d\d:\d\d.*)?")
_OFFSET = re.compile(r"(.*:\d\d(?:\.\d+)?) ?(Z|[-+]\d\d(?::?\d\d)?)")
_CLOCK = re.compile(r"(.*?)(?:,? (\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?))?", re.DOTALL)
_NUMBER = re.compile(r"\d+(\.\d*)?", re.ASCII)
_DAY = r"(0[1-9]|[12]\d|3[01])"
_MONTH = "(0[1-9]|1[0-2])"
_YEAR = r"(19|20)\d\d"
_PACKED = [
    re.compile(form)
    for form in (
        rf"\d\d{_MONTH}({_DAY})?",
        rf"({_DAY})?{_MONTH}{_YEAR}",
        rf"{_MONTH}{_DAY}({_YEAR}|\d\d)",
        rf"{_DAY}{_MONTH}\d\d",
    )
]
"""Dates packed into digits, such as 9912, 121999 and 311299, which do not sort by date."""
_LAST_TWO_DIGIT_YEAR = 2049
"""Two-digit years are read as late as possible, but never as later than this year."""

# How far a decimal year may lie from the start or the middle of a month.
_TWO_DECIMALS_ERROR = 0.0051
"""In years: just over the error of rounding to two decimals, 0.005."""
_MORE_DECIMALS_ERROR = 0.0008
"""In years: over the error of rounding to three decimals, 0.0005, and under a third of a day."""
_MID_MONTH_ERROR = 0.15
"""In months, so about four and a half days."""

# Rules of thumb for numbers that look like dates but cannot be read. They decide only on warnings
# and errors, never which date a number is.
_ENOUGH_NUMBERS = 12
"""A shorter run of numbers may fit a pattern by chance."""
_MAX_DECIMAL_STEP = 0.9
"""In years. Decimal years have a median step below this."""
_STEP_TOLERANCE = 0.15
_MIN_EVEN_SHARE = 0.6
"""Over this share of the steps of decimal years are within `_STEP_TOLERANCE` of their median."""
_MIN_YEAR_END_JUMP = 20
"""In median gaps. Codes of year and week jump by more than this, as from 200052 to 200101."""
_MAX_DIGITS_AFTER_YEAR = 10
"""As in YYYYMMDDhhmmss."""


@lru_cache(maxsize=2**15)  # Room for the column names of a very wide panel.
def is_date_name(label: Hashable) -> bool:
    """Say whether the name of a column or an index is a usual name for dates, such as "month"."""
    return isinstance(label, str) and bool(_DATE_NAME.fullmatch(label.strip().lower()))


def as_numbers(labels: pd.Index) -> pd.Index | None:
    """Return the labels as floats if they are numbers or digits held as text, else None."""
    if labels.dtype.kind in "fiu":
        return pd.Index(labels.to_numpy(float, na_value=np.nan), name=labels.name)
    if labels.dtype.kind in "OU" and all(map(_is_digits, labels.dropna())):
        return pd.Index(labels.to_numpy(object, na_value=np.nan).astype(float), name=labels.name)
    return None


def holds_periods(labels: pd.Index | pd.Series) -> bool:
    """Say whether the labels are Period objects, which state their own frequency."""
    return any(isinstance(label, pd.Period) for label in labels)


def as_dates(
    labels: pd.Index, name: str, quiet: bool = True, dayfirst: bool | None = None
) -> Dates | None:
    """Return `labels` parsed as dates, or None if they are not dates.

    Decimal years and numbers such as 19911, 199102, 1991.02 and 19910228 count as dates. Unless
    `quiet`, warn when the century, or the choice between months and quarters, had to be assumed.
    `dayfirst` fixes the order of day and month in text such as 01/02/2001.
    """
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if labels.hasnans:
        if labels.isna().all():
            return None
        found = as_dates(labels.dropna(), name, quiet, dayfirst)
        places = np.where(labels.isna(), -1, np.cumsum(labels.notna()) - 1)
        return None if found is None else found.take(places, fill_value=pd.NaT)
    values = labels.to_numpy(object)
    kind = "number" if labels.dtype.kind in "fiub" else pd.api.types.infer_dtype(values)
    try:
        if kind == "period":
            return pd.PeriodIndex(values, name=labels.name)
        if kind in ("date", "datetime", "datetime64"):
            if len({getattr(value, "tzinfo", None) for value in values}) == 1:
                return pd.DatetimeIndex(values, name=labels.name)
            return _from_iso([value.isoformat() for value in values]).rename(labels.name)
        if date_text.are_split_years(values):
            return None
        numbers = as_numbers(labels)
        found = None if numbers is None else _from_numbers(numbers.to_numpy(), name)
        is_text = kind.startswith(("string", "mixed"))
        if found is None and is_text and (numbers is None or not _are_whole(numbers.to_numpy())):
            found = _from_text([str(value).strip() for value in values], name, quiet, dayfirst)
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(
            f"{name} holds dates such as {values[0]!r}, not all of which can be read. Correct "
            "them, or convert them with pd.to_datetime, giving their format."
        ) from None
    return None if found is None else found.rename(labels.name)


def integers_as_periods(labels: pd.Index) -> pd.PeriodIndex | None:
    """Read labels that are distinct whole numbers as periods, or return None if that fails.

    The numbers are years, or Stata's months or quarters since 1960 if named mdate or qdate.
    """
    numbers = as_numbers(labels)
    if numbers is None or not (numbers.is_unique and _are_whole(numbers.to_numpy())):
        return None
    name = str(labels.name).strip().lower()
    if name in _STATA:
        freq, per_year = _STATA[name]
        years = _STATA_EPOCH + numbers.to_numpy() / per_year
    else:
        freq = "Y"
        years = numbers.to_numpy()
    if years.min() < MIN_YEAR or years.max() > MAX_YEAR:
        return None
    ordinals = np.round(12 * (years - _NUMPY_EPOCH)).astype(np.int64)
    months = ordinals.astype("datetime64[M]")
    return pd.DatetimeIndex(months.astype("datetime64[ns]"), name=labels.name).to_period(freq)


def from_decimal_years(years: np.ndarray) -> pd.DatetimeIndex | None:
    """Parse years like 1995.083 (February); None unless all are month starts or all mid-month."""
    if not np.all((years >= MIN_YEAR) & (years < MAX_YEAR)):
        return None
    months = 12 * (years - _NUMPY_EPOCH)
    # Starts must be exact up to rounding, or 31 January (1995.082) would be read as February.
    has_two_decimals = _are_whole(np.round(100 * years, 1))
    rounding = _TWO_DECIMALS_ERROR if has_two_decimals else _MORE_DECIMALS_ERROR
    # Each reading is a fraction of the month, its tolerance in months, and the day that it gives.
    month_start = (0.0, 12 * rounding, 1)
    mid_month = (0.5, _MID_MONTH_ERROR, 15)
    for fraction, tolerance, day in (month_start, mid_month):
        whole = np.round(months - fraction)
        if np.abs(months - fraction - whole).max() < tolerance:
            first_days = whole.astype(np.int64).astype("datetime64[M]")
            days = first_days + np.timedelta64(day - 1, "D")
            return pd.DatetimeIndex(days.astype("datetime64[ns]"))
    return None


def look_like_decimal_years(numbers: pd.Index) -> bool:
    """Say whether numbers rise through the years in nearly equal steps of less than a year."""
    years = np.sort(numbers.dropna())
    if len(years) < _ENOUGH_NUMBERS or years[0] < MIN_YEAR or years[-1] >= MAX_YEAR:
        return False
    gaps = np.diff(years)
    step = np.median(gaps)
    is_even = np.abs(gaps - step) < _STEP_TOLERANCE * step
    return bool(0 < step < _MAX_DECIMAL_STEP and is_even.mean() > _MIN_EVEN_SHARE)


def look_like_dates(labels: pd.Index) -> bool:
    """Say whether labels that could not be read as dates still seem to be dates."""
    labels = labels.dropna()
    numbers = as_numbers(labels)
    if numbers is None:
        return date_text.look_like_dates([str(label) for label in labels])
    if len(numbers) < 3:
        return False
    if look_like_decimal_years(numbers) or _are_packed_dates(numbers.to_numpy()):
        return True
    # Each number may be a year, perhaps followed by more digits.
    low = numbers.min()
    high = numbers.max()
    scales = [10**digits for digits in range(_MAX_DIGITS_AFTER_YEAR + 1)]
    has_year = any(low / scale >= MIN_YEAR and high / scale < MAX_YEAR for scale in scales)
    are_long = low > MAX_FOUR_DIGITS
    if numbers.is_monotonic_increasing:
        gaps = np.diff(numbers)
        jumps = gaps.max() > _MIN_YEAR_END_JUMP * np.median(gaps)
        return bool(has_year and are_long and jumps)
    counts_down = numbers.is_monotonic_decreasing and are_long  # Days or seconds.
    return bool(has_year or counts_down or is_date_name(labels.name))


def _are_packed_dates(numbers: np.ndarray) -> bool:
    """Say whether enough unevenly spaced whole numbers all fit one of the `_PACKED` forms."""
    if len(numbers) <= _ENOUGH_NUMBERS or not _are_whole(numbers):
        return False
    gaps = np.diff(np.sort(numbers))
    if np.ptp(gaps) == 0:
        return False
    digits = len(f"{numbers.max():.0f}")
    width = digits + digits % 2  # Every form has an even width, but a number loses a leading zero.
    cells = [f"{number:0{width}.0f}" for number in numbers]
    return any(all(map(form.fullmatch, cells)) for form in _PACKED)


def _is_digits(label: object) -> bool:
    return not isinstance(label, pd.Period) and bool(_NUMBER.fullmatch(str(label).strip()))


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(np.all(np.isfinite(numbers) & (numbers == np.round(numbers))))


def _from_numbers(numbers: np.ndarray, name: str) -> Dates | None:
    """Read YYYYQ, YYYYMM, YYYY.MM, YYYYMMDD or decimal years; else return None."""
    if not _are_whole(numbers):
        hundredths = np.round(100 * numbers, 6)  # The rounding removes floating-point error.
        is_month = _are_whole(hundredths) and numbers.min() > MIN_YEAR and numbers.max() < MAX_YEAR
        months = _from_numbers(hundredths, name) if is_month else None
        return from_decimal_years(numbers) if months is None else months
    low = numbers.min()
    high = numbers.max()
    if low >= 10 * MIN_YEAR and high < 10 * MAX_YEAR and set(numbers % 10) <= {1, 2, 3, 4}:
        return pd.PeriodIndex([f"{n // 10:.0f}Q{n % 10:.0f}" for n in numbers], freq="Q")
    for digits, form in ((6, "%Y%m"), (8, "%Y%m%d")):
        one_year = 10 ** (digits - 4)
        if low >= MIN_YEAR * one_year and high < MAX_YEAR * one_year:
            dates = pd.to_datetime([f"{n:.0f}" for n in numbers], format=form, errors="coerce")
            if digits == 6 and high - low > one_year and set(numbers % one_year) == {1, 2, 3, 4}:
                raise InputError(
                    f"{name} has numbers such as {low:.0f}, which may be months or quarters. "
                    "Convert them to a PeriodIndex."
                )
            if not dates.hasnans:
                return dates.to_period("M") if digits == 6 else dates
    return None


def _from_iso(cells: list[str]) -> pd.DatetimeIndex:
    """Read ISO 8601 text as timestamps.

    If the UTC offsets differ, intraday data are converted to UTC, and other data keep local time.
    """
    local_times = []
    offsets = set()
    for cell in cells:
        match = _OFFSET.fullmatch(cell)
        local_times.append(match[1] if match else cell)
        offsets.add(match[2] if match else None)
    if len(offsets) == 1:
        return pd.to_datetime(cells, format="ISO8601")
    local = pd.to_datetime(local_times, format="ISO8601")
    is_intraday = len(set(cells)) >= 2 * local.normalize().nunique()
    if not is_intraday:
        return local
    if None in offsets:
        raise ValueError("only some of the times have a zone")
    return pd.to_datetime(cells, format="ISO8601", utc=True)


def _from_text(cells: list[str], name: str, quiet: bool, dayfirst: bool | None) -> Dates | None:
    """Read text as timestamps or periods, or return None if some cell is not a date."""
    if not date_text.look_like_dates(cells[:1]) and not date_text.date_fields(cells[0]):
        return None
    if all(map(_ISO_DAY.fullmatch, cells)):
        return _from_iso(cells)
    fields = []
    clocks = []
    for cell in cells:
        match = _CLOCK.fullmatch(cell)
        assert match is not None  # The time of day is optional, so any text matches.
        day, clock = match.groups()
        parts = date_text.date_fields(day)
        if not parts or "y" not in parts:
            return None
        fields.append(parts)
        clocks.append(clock)
    years = {parts["y"] for parts in fields}
    if len(years) > 1 and (per_year := _periods_per_year(cells, fields)):
        is_iso = re.fullmatch(r"\d{4}-\d\d", cells[0])
        if per_year == 2 and not is_iso:
            return None
        if not is_iso:
            fields = [{"y": parts["y"], "q": parts["m"]} for parts in fields]
        if not quiet:
            warn(
                f"{name} has {per_year} periods a year, as in {cells[0]!r}, which were read as "
                f"{'months' if is_iso else 'quarters'}. Give it a PeriodIndex to be sure.",
                AfmWarning,
            )
    two_digit_years = sorted(int(year) for year in years if len(year) == 2)
    since = _first_year(two_digit_years)
    # Over several years, a part that never changes is the day: 1/1/1959, 2/1/1959, ...
    has_fixed_part = any(len({parts.get(key) for parts in fields}) == 1 for key in ("a", "b"))
    try:
        dates = date_text.parse_fields(
            fields,
            lambda row, fault: InputError(f"{name} holds {cells[row]!r}, which {fault}"),
            "The text does not say which part is the day. Convert it with pd.to_datetime, giving "
            "its format.",
            dayfirst=dayfirst,
            since=since,
            monthly=len(years) > 1 and has_fixed_part,
        )
    except InputError:
        if "a" in fields[0] or re.fullmatch(r"\d{4}-\d\d", cells[0]):
            raise
        return None  # Other text, such as the week 1990/52, may still serve as labels.
    if since is not None and not quiet:
        warn(
            f"{name} has years of two digits, as in {cells[0]!r}, which were read as "
            f"{dates.min().year} to {dates.max().year}. Write them with four digits to be sure.",
            AfmWarning,
        )
    if any(clocks):
        times = pd.to_datetime([f"2000-01-01 {c or '0:00'}" for c in clocks], format="mixed")
        if isinstance(dates, pd.DatetimeIndex):
            return dates + (times - times.normalize())
    return dates


def _periods_per_year(cells: list[str], fields: list[date_text.Fields]) -> int:
    """Return 2 or 4 if the part after the year, as in 1990:1, runs from 1 to 2 or 4; else 0."""
    if not all(parts.keys() == {"y", "m"} for parts in fields) or "m" in cells[0].lower():
        return 0
    numbers = {int(parts["m"]) for parts in fields}
    return len(numbers) if numbers in ({1, 2}, {1, 2, 3, 4}) else 0


def _first_year(years: list[int]) -> int | None:
    """Given sorted two-digit years, return the earliest as a four-digit year, or None if unknown.

    The years wrap around from 99 to 00, and the earliest is the one after the longest gap.
    """
    if not 0 < len(years) < 100:
        return None
    gaps = np.diff(years, append=years[0] + 100)
    before_gap = years[gaps.argmax()]
    last = _LAST_TWO_DIGIT_YEAR - (_LAST_TWO_DIGIT_YEAR - before_gap) % 100
    span = 100 - gaps.max()
    return int(last - span)
