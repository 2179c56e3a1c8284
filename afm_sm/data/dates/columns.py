"""Dates that a table holds in its columns."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.data.dates.labels import (
    Dates,
    as_dates,
    as_numbers,
    counted_periods,
    is_date_name,
    look_like_dates,
)
from afm_sm.exceptions import AfmWarning, InputError

Found = dict[tuple[Hashable, ...], Dates]
"""Dates, under the labels of the columns that hold them."""

_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm", "mth"),
    "quarter": ("quarter", "qtr"),
    "day": ("day", "dd"),
}
_NEVER_SERIES = ("date", "dates", "sasdate", "yyyymm", "yyyymmdd", "year", "unnamed: 0")
_ENOUGH_ROWS = 12
"""So many numbers that all spell dates are dates, whatever their column's name."""


def written(frame: pd.DataFrame, name: str, quiet: bool) -> Found:
    """Return the columns of dates, as objects or as text. Digits count as numbers."""
    found: Found = {}
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiub":
            column = _column(frame, place)
            if as_numbers(column) is None and not _are_eras(column):
                dates = as_dates(column, f"Column {column.name!r} of {name}", quiet)
                if dates is not None:
                    found[column.name,] = dates
    return found


def numbered(frame: pd.DataFrame, name: str) -> Found:
    """Return the numbers that date each row beyond doubt: 200001, a year and a month, mdate."""
    found, counts = _from_parts(frame), {}
    parts = sum(found, ())
    for column in _candidates(frame):
        is_named, label = is_date_name(column.name), column.name
        if label in parts or as_numbers(column) is None or not column.dropna().is_unique:
            continue
        if is_named or len(column) >= _ENOUGH_ROWS:
            if (dates := as_dates(column, f"Column {label!r} of {name}")) is not None:
                found[label,] = dates
            elif is_named and (dates := counted_periods(column)) is not None:
                counts[label,] = dates
    return {**found, **counts}


def choose(found: Found, name: str) -> Dates:
    """Return the dates of the rows: of several, those that do not repeat and are named so."""
    options = {labels: d for labels, d in found.items() if d.dropna().is_unique} or found
    options = {labels: d for labels, d in options.items() if is_date_name(labels[0])} or options
    first, *others = options.values()
    if not all(agree(first, other) for other in others):
        labels = listing(repr(label) for labels in options for label in labels)
        raise InputError(
            f"{name} has several date columns, {labels}. Say which dates the rows with set_index, "
            "or leave out the others."
        )
    return next((d for d in options.values() if isinstance(d, pd.DatetimeIndex)), first)


def agree(first: Dates, second: Dates) -> bool:
    """Say whether two sets of dates are the same, or one is the periods of the other."""
    for stamps, periods in ((first, second), (second, first)):
        if isinstance(stamps, pd.DatetimeIndex) and isinstance(periods, pd.PeriodIndex):
            same = stamps.tz_localize(None).to_period(periods.freq).equals(periods)
            return bool(same and periods.nunique() == stamps.nunique())
    return bool(first.equals(second))


def warn_of_order(frame: pd.DataFrame, name: str) -> None:
    """Name a column of an undated frame that seems to put its rows in another order."""
    for column in _candidates(frame):
        is_text = as_numbers(column) is None
        may_date = is_text or (is_date_name(column.name) and _are_counts(column))
        if may_date and 2 * column.nunique() > len(column) > 2 and look_like_dates(column):
            warn(
                f"Column {column.name!r} of {name} looks like dates but cannot be read as such, "
                "so the rows are taken in the order given. Convert it with pd.to_datetime, or "
                "rename it.",
                AfmWarning,
            )


def check_series(frame: pd.DataFrame) -> None:
    """Refuse or name dates and row numbers, which would pass for the panel's strongest series."""
    suspects = _suspects(frame, any_counter=True)
    for label in suspects:
        if str(label).strip().lower() in _NEVER_SERIES:
            raise InputError(
                f"Column {label!r} of the panel looks like dates or row numbers, not a series. "
                f"Move it to the index with set_index({label!r}), or rename it."
            )
    _warn_of_use(suspects, "the panel", "series", "If not, rename them.")


def check_covariates(frame: pd.DataFrame, is_dated: bool) -> None:
    """Name the covariates that look like dates; beside a date index, only those that are."""
    suspects = _suspects(frame, any_counter=False)
    if is_dated:
        groups = numbered(frame, "exog") if suspects else {}
        suspects = list(dict.fromkeys(label for labels in groups for label in labels))
    _warn_of_use(suspects, "exog", "covariates", "If they are covariates, name them in a formula.")


def _warn_of_use(labels: list[Hashable], name: str, role: str, otherwise: str) -> None:
    if labels:
        warn(
            f"The columns {listing(map(repr, labels))} of {name} look like dates or row numbers, "
            f"but are used as {role}. If they date the rows, make a date index of them and leave "
            f"them out. {otherwise}",
            AfmWarning,
        )


def _column(frame: pd.DataFrame, place: int) -> pd.Index:
    return pd.Index(frame.iloc[:, place], tupleize_cols=False)


def _are_eras(column: pd.Index) -> bool:
    """Say whether text has a few values that repeat, as a category does, whatever they spell."""
    if is_date_name(column.name) or pd.api.types.infer_dtype(column.to_numpy(object)) != "string":
        return False
    return bool(column.nunique() <= min(_ENOUGH_ROWS, len(column) / 2))


def _candidates(frame: pd.DataFrame) -> list[pd.Index]:
    """Return the columns whose name, type or range may be that of dates. A panel has few."""
    # One row rules out most panels: dates and counters are text, whole or missing there.
    cells = zip(frame.columns.tolist(), frame.iloc[:1].to_numpy()[0].tolist(), strict=True)
    if all(type(cell) is float and cell % 1 > 0 and not is_date_name(name) for name, cell in cells):
        return []
    is_number = np.array([dtype.kind in "fiu" for dtype in frame.dtypes.tolist()])
    numbers = frame.loc[:, is_number].to_numpy(float, na_value=np.nan)
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    chosen = ~is_number
    chosen[is_number] = (high == low + len(frame) - 1) | ((low >= 17_000) & (low == np.round(low)))
    chosen |= list(map(is_date_name, frame.columns.tolist()))
    return [_column(frame, int(place)) for place in np.flatnonzero(chosen)]


def _are_counts(column: pd.Index) -> bool:
    """Say whether numbers are whole, or run one way as decimal years do."""
    numbers = as_numbers(column.dropna())
    if numbers is None or numbers.empty:
        return False
    runs = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    return bool(runs or np.all(numbers == np.round(numbers)))


def _suspects(frame: pd.DataFrame, any_counter: bool) -> list[Hashable]:
    suspects = []
    for column in _candidates(frame):
        numbers = as_numbers(column) if column.dtype.kind in "fiu" else None
        if numbers is None or not _are_counts(numbers):
            continue
        counts = set(np.diff(np.sort(numbers))) == {1}
        spells = len(numbers) >= _ENOUGH_ROWS and numbers.nunique() > 1 and numbers.min() > 10**4
        if (
            is_date_name(column.name)
            or (counts and (any_counter or numbers.min() > 1))
            or (spells and as_dates(numbers, f"Column {column.name!r}") is not None)
        ):
            suspects.append(column.name)
    return suspects


def _from_parts(frame: pd.DataFrame) -> Found:
    """Join a year with a quarter, or with a month and perhaps a day."""
    known = {
        label.strip().lower(): label for label in frame.columns.tolist() if isinstance(label, str)
    }
    labels = {part: known[n] for part, names in _PARTS.items() for n in names if n in known}
    if "year" not in labels or len(labels) < 2:
        return {}
    for parts in (("year", "month", "day"), ("year", "month"), ("year", "quarter")):
        if all(part in labels for part in parts):
            cells = zip(*(map(_text, frame[labels[part]]) for part in parts), strict=True)
            joint = "Q" if "quarter" in parts else " "
            text = pd.Index([joint.join(row).replace("QQ", "Q") for row in cells], name="date")
            try:
                dates = as_dates(text, "")
            except InputError:  # Such as a month 13: these columns are then only suspects.
                continue
            if dates is not None and dates.is_unique:
                return {tuple(labels.values()): dates}
    return {}


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0").upper()
