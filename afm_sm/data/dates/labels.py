"""Reading labels as dates, whether they are date objects, text or numbers."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from afm_sm._checks import warn
from afm_sm.data.dates import text as date_text
from afm_sm.exceptions import AfmWarning, InputError

Dates: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

_DATE_NAME = re.compile(
    r"(.*[^a-z]|[a-z]|sas|data|obs|cal|trade)?dates?|datum|caldt|(date)?time(stamp)?|period|ym"
    r"|yyyy(mm(dd)?|qq?)?|(f?year|yr)?[_ ]?(month|mon|quarter|qtr)|f?year|yr|week|day"
    r"|time[_ ]?period|unnamed: 0"
)
_STATA = {"mdate": ("M", 12), "qdate": ("Q", 4)}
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
_LAST_YEAR = 2049
"""Two-digit years are read as late as possible, but never as later than this year."""


@lru_cache(maxsize=2**15)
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
        found = as_dates(labels.dropna(), name, quiet, dayfirst) if labels.notna().any() else None
        places = np.where(labels.isna(), -1, np.cumsum(labels.notna()) - 1)
        return found if found is None else found.take(places, fill_value=pd.NaT)
    values = labels.to_numpy(object)
    kind = "number" if labels.dtype.kind in "fiub" else pd.api.types.infer_dtype(values)
    try:
        if kind == "period":
            return pd.PeriodIndex(values, name=labels.name)
        if kind in ("date", "datetime", "datetime64"):
            if len({getattr(value, "tzinfo", None) for value in values}) == 1:
                return pd.DatetimeIndex(values, name=labels.name)
            return _from_iso([value.isoformat() for value in values]).rename(labels.name)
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
    return found if found is None else found.rename(labels.name)


def integers_as_periods(labels: pd.Index) -> pd.PeriodIndex | None:
    """Read labels that are distinct whole numbers as periods, or return None if that fails.

    The numbers are years, or Stata's months or quarters since 1960 if named mdate or qdate.
    """
    numbers = as_numbers(labels)
    if numbers is None or not (numbers.is_unique and _are_whole(numbers.to_numpy())):
        return None
    freq, per_year = _STATA.get(str(labels.name).strip().lower(), ("Y", 1))
    years = numbers.to_numpy() / per_year + (0 if freq == "Y" else 1960)
    if years.min() < 1700 or years.max() > 2200:
        return None
    months = np.round(12 * (years - 1970)).astype(np.int64).astype("datetime64[M]")
    return pd.DatetimeIndex(months.astype("datetime64[ns]"), name=labels.name).to_period(freq)


def from_decimal_years(years: np.ndarray) -> pd.DatetimeIndex | None:
    """Parse years like 1995.083 (February); None unless all are month starts or all mid-month."""
    if not np.all((years >= 1700) & (years < 2200)):
        return None
    months = 12 * (years - 1970)
    # Starts must be exact up to rounding, or 31 January (1995.082) would be read as February.
    rounding = 0.0051 if _are_whole(np.round(100 * years, 1)) else 0.0008
    for offset, tolerance, day in ((0, 12 * rounding, 0), (0.5, 0.15, 14)):
        whole = np.round(months - offset)
        if np.abs(months - offset - whole).max() < tolerance:
            days = whole.astype(np.int64).astype("datetime64[M]") + np.timedelta64(day, "D")
            return pd.DatetimeIndex(days.astype("datetime64[ns]"))
    return None


def look_like_decimal_years(numbers: pd.Index) -> bool:
    """Say whether numbers rise through the years in nearly equal steps of less than a year."""
    years = np.sort(numbers.dropna())
    if len(years) < 12 or years[0] < 1700 or years[-1] >= 2200:
        return False
    step = np.median(gaps := np.diff(years))
    return bool(0 < step < 0.9 and np.mean(np.abs(gaps - step) < 0.15 * step) > 0.6)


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
    has_year = any(low / 10**n >= 1700 and high / 10**n < 2200 for n in range(11))
    if numbers.is_monotonic_increasing:  # Year-week codes jump, as from 200052 to 200101.
        gaps = np.diff(numbers)
        return bool(has_year and numbers[0] > 10**4 and gaps.max() > 20 * np.median(gaps))
    counts_down = numbers.is_monotonic_decreasing and numbers[-1] > 10**4  # Days or seconds.
    return bool(has_year or counts_down or is_date_name(labels.name))


def _are_packed_dates(numbers: np.ndarray) -> bool:
    """Say whether over 12 unevenly spaced whole numbers all fit one of the `_PACKED` forms."""
    if len(numbers) <= 12 or not _are_whole(numbers) or np.ptp(np.diff(np.sort(numbers))) == 0:
        return False
    width = 2 * ((len(f"{numbers.max():.0f}") + 1) // 2)
    return any(all(form.fullmatch(f"{n:0{width}.0f}") for n in numbers) for form in _PACKED)


def _is_digits(label: object) -> bool:
    return not isinstance(label, pd.Period) and bool(_NUMBER.fullmatch(str(label).strip()))


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(np.all(np.isfinite(numbers) & (numbers == np.round(numbers))))


def _from_numbers(numbers: np.ndarray, name: str) -> Dates | None:
    """Read YYYYQ, YYYYMM, YYYY.MM, YYYYMMDD or decimal years; else return None."""
    if not _are_whole(numbers):
        hundredths = np.round(100 * numbers, 6)
        is_month = _are_whole(hundredths) and numbers.min() > 1700 and numbers.max() < 2200
        months = _from_numbers(hundredths, name) if is_month else None
        return from_decimal_years(numbers) if months is None else months
    low = numbers.min()
    high = numbers.max()
    if low >= 17_000 and high < 22_000 and set(numbers % 10) <= {1, 2, 3, 4}:
        return pd.PeriodIndex([f"{n // 10:.0f}Q{n % 10:.0f}" for n in numbers], freq="Q")
    for digits, form in ((6, "%Y%m"), (8, "%Y%m%d")):
        if low >= 17 * 10 ** (digits - 2) and high < 22 * 10 ** (digits - 2):
            dates = pd.to_datetime([f"{n:.0f}" for n in numbers], format=form, errors="coerce")
            if digits == 6 and high - low > 100 and set(numbers % 100) == {1, 2, 3, 4}:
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
    parts = [match.groups() if (match := _OFFSET.fullmatch(c)) else (c, None) for c in cells]
    offsets = {offset for _, offset in parts}
    if len(offsets) == 1:
        return pd.to_datetime(cells, format="ISO8601")
    local = pd.to_datetime([clock for clock, _ in parts], format="ISO8601")
    if 2 * local.normalize().nunique() > len(set(cells)):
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
    days, clocks = zip(*(m.groups() for c in cells if (m := _CLOCK.fullmatch(c))), strict=True)
    fields = [parts for day in days if (parts := date_text.date_fields(day)) and "y" in parts]
    if len(fields) < len(cells):
        return None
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
    since = _first_year(sorted(int(year) for year in years if len(year) == 2))
    try:
        dates = date_text.parse_fields(
            fields,
            lambda row, fault: InputError(f"{name} holds {cells[row]!r}, which {fault}"),
            "The text does not say which part is the day. Convert it with pd.to_datetime, giving "
            "its format.",
            dayfirst=dayfirst,
            since=since,
            # Over several years, a part that never changes is the day: 1/1/1959, 2/1/1959, ...
            monthly=len(years) > 1 and any(len({p.get(k) for p in fields}) == 1 for k in "ab"),
        )
    except InputError:
        if "a" in fields[0] or re.fullmatch(r"\d{4}-\d\d", cells[0]):
            raise
        return None  # Other text, such as the fiscal year 1990/91, may still serve as labels.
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
    last = _LAST_YEAR - (_LAST_YEAR - years[gaps.argmax()]) % 100
    return int(last - 100 + gaps.max())
