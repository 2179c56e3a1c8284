"""Reading the panel and the covariates that a formula names, at the rows that `subset` selects.

The panel is named in one of three forms: "a + b ~ x", ". ~ x", or "x" together with `endog`.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags
from afm_sm._checks import listing, warn
from afm_sm.data import frames, missing
from afm_sm.data.dates import MAX_FOUR_DIGITS, MIN_YEAR, as_dates, date_fields, integers_as_periods
from afm_sm.data.foreign import to_pandas
from afm_sm.data.formula import Formula
from afm_sm.data.frames import Table
from afm_sm.data.sample import Inputs
from afm_sm.exceptions import DroppedDataWarning, InputError

_MAX_END_RATIO = 5
"""Two dates written with equally many digits differ by less than this factor. A larger ratio, as in
200103:2003, means that the ends of a slice are in different forms, not that it runs backwards."""


def read(text: str, data: Any, subset: Any, endog: Any, scope: Mapping[str, Any]) -> Inputs:
    """Return the inputs that a formula's `text` names. `scope` holds the caller's variables."""
    if Formula.has_left_side(text) == (endog is not None):
        raise InputError(
            "Name the panel once: either on the formula's left side, as in 'a + b ~ x' or "
            "'. ~ x', or with endog= and a formula that has only a right side."
        )
    formula = Formula(text, data, scope)
    table = formula.table
    if endog is None:
        panel = replace(table, frame=formula.left_series())
    elif _is_names(endog):
        panel = replace(table, frame=frames.select(table.frame, list(endog), "data"))
    else:
        panel = frames.as_table(endog, "endog", "y").without_empty_rows(table.original_index)
    frames.check_unique(panel.frame.columns, "The panel")
    exog = replace(table, frame=formula.right_columns())
    rows = formula.all_rows
    chosen = None
    if subset is not None:
        kept = rows.has_values | frames.has_label(rows.frame.index)
        chosen = _subset_mask(formula.frame, rows, subset)[kept]
    if formula.undefined:
        _warn_of_undefined(panel.frame[formula.undefined], chosen)
    return Inputs(panel, exog, formula.right, formula.captured_names(), chosen)


def _warn_of_undefined(series: pd.DataFrame, chosen: Flags | None) -> None:
    """Warn of the missing values of `series`, which the left side computed, at the rows chosen."""
    flags = series.isna() if chosen is None else series[chosen].isna()
    counts = missing.most_missing(flags)
    if len(counts):
        names = listing(f"{label!r} (missing at {n} dates)" for label, n in counts.items())
        warn(
            f"The left side is undefined for {names}. {missing.UNDEFINED_ADVICE}",
            DroppedDataWarning,
        )


def _is_names(endog: Any) -> bool:
    """Say whether `endog` is a list of column names, rather than the panel itself."""
    is_text = isinstance(endog, np.ndarray) and endog.dtype.kind in "UO"
    is_list = is_text or isinstance(endog, list | tuple | pd.Index)
    return is_list and all(isinstance(name, Hashable) for name in endog)


def _subset_mask(given: pd.DataFrame, table: Table, subset: Any) -> Flags:
    """Flag the rows that `subset` selects. `table` is `given`, indexed by any date column."""
    subset = to_pandas(subset(given) if callable(subset) else subset, "subset")
    ends: tuple[Any, ...] = (subset.start, subset.stop) if isinstance(subset, slice) else ()
    if given.index.nlevels > 1:  # An end such as (2003, 12) is the label of a row.
        date_of_row = dict(zip(given.index, table.frame.index, strict=True))
        ends = tuple(date_of_row.get(end, end) for end in ends)
    if ends and (table.original_index is not None or given.index.nlevels > 1):
        ends = _as_text_if_dates(ends, given.index.to_flat_index(), table.frame.index)
    elif ends and (rows := _between_numbers(given.index, subset)) is not None:
        return np.isin(np.arange(len(given)), rows)
    by_date = any(not isinstance(end, int | np.integer | None) for end in ends)
    is_dated = isinstance(getattr(subset, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    index = table.frame.index if by_date or is_dated else given.index
    dates = as_dates(index, "The index of data") if by_date else None
    if dates is not None:
        start = _slice_end(ends[0], index, dates)
        stop = _slice_end(ends[1], index, dates)
        subset = slice(start, stop, subset.step)
        index = dates
    positions = pd.Series(np.arange(len(given)), index)
    # Labels other than dates and numbers keep their row order: sorting puts "t100" before "t20".
    has_order = by_date and (
        dates is not None or index.dtype.kind in "fium" or integers_as_periods(index) is not None
    )
    try:
        if has_order:
            positions = positions[index.notna()].sort_index()
        rows = positions.loc[subset]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise InputError(
            f"subset must be a boolean mask, a slice or labels of the rows of data: {error}"
        ) from None
    return np.isin(np.arange(len(given)), rows)


def _between_numbers(index: pd.Index, subset: slice) -> pd.Series | None:
    """Return the positions in a slice like 2001:2003; None unless `index` is dates as numbers."""
    ends = [subset.start, subset.stop]
    labels = index.dropna()
    known = [end for end in ends if end is not None]
    if not known or index.dtype.kind not in "fiu" or not all(map(pd.api.types.is_number, known)):
        return None
    dates = as_dates(index, "The index of data")
    if dates is None and integers_as_periods(labels) is None:
        return None
    if len(known) == 2 and labels.is_monotonic_decreasing:
        start, stop = known
        if stop < start < _MAX_END_RATIO * stop:
            ends.reverse()  # A slice such as 2003:2001 is newest first, like the rows.
    # Labels like 200312 allow an end like 2003.
    if dates is not None and labels.min() > MAX_FOUR_DIGITS:
        text = _as_text_if_dates(tuple(ends), labels[:0], dates)
        if all(isinstance(end, str | None) for end in text):
            ends = [_slice_end(end, dates, dates) for end in text]
            index = dates
    positions = pd.Series(np.arange(len(index)), index)
    positions = positions[index.notna()].sort_index()
    return positions.loc[ends[0] : ends[1] : subset.step]


def _as_text_if_dates(ends: tuple[Any, ...], rows: pd.Index, dates: pd.Index) -> tuple[Any, ...]:
    """Turn each end of a slice into text if it is a date, such as 200312, and not a row label."""
    years = getattr(dates, "year", None)

    def is_date(end: Any) -> bool:
        if not isinstance(end, int | np.integer) or end in rows:
            return False
        is_year = False
        if years is not None and int(end) >= MIN_YEAR:
            is_year = years.is_unique or years.min() <= end <= years.max()
        return is_year or as_dates(pd.Index([end]), "subset") is not None

    return tuple(str(end) if is_date(end) else end for end in ends)


def _slice_end(end: Any, labels: pd.Index, dates: pd.Index) -> Any:
    """Return the end of a slice in a form that slices `dates`, the parsed form of `labels`."""
    if labels is not dates and end in labels:
        return dates[labels == end][0]
    parts = date_fields(end) if isinstance(end, str) else None
    is_period = parts is not None and not parts.keys() & {"a", "d"}
    found = as_dates(pd.Index([end]), "subset") if is_period else None
    return end if found is None else str(found[0])
