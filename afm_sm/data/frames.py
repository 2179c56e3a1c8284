"""Converting the user's tables to DataFrames, and their columns to numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Floats
from afm_sm._checks import listing, suggestion, warn
from afm_sm.data import foreign
from afm_sm.data.dates import (
    MAX_YEAR,
    PIVOT_HINT,
    DateColumns,
    as_dates,
    holds_periods,
    is_default_index,
    show,
    widen_periods,
)
from afm_sm.exceptions import AfmWarning, InputError

SECOND_DATES = (
    "It is a second column of dates: drop it, or use set_index if it holds the dates of the rows."
)
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_NUMBER_FORMAT = re.compile(r"[\s%$€£¥()]|(?<=\d)[,.'](?=\d{3}(?!\d))")
"""Thousands marks, and the signs that spreadsheets put around a number."""
_LABELS_SEARCHED = 1000
"""Only this many labels of a Series are searched for a column's name, to keep long ones fast."""


@dataclass(frozen=True)
class Table:
    """One of the user's inputs as a DataFrame, with a record of the labels that it came with."""

    frame: pd.DataFrame
    labelled: bool = True
    """False for an array, whose rows and columns are known only by position."""
    original_index: pd.Index | None = None
    """The table's own row labels, if a date column replaced them."""
    by_position: bool = False
    """Whether the rows have no labels though the columns do, as in polars or a dict."""

    @property
    def labels(self) -> pd.Index | None:
        """The row labels, or None if the rows are known only by position."""
        return self.frame.index if self.labelled and not self.by_position else None

    def row_labels(self, dated: bool = False) -> pd.Index | None:
        """Return the row labels to put on results or, if `dated`, the labels to match rows by."""
        if dated or not self.labelled:
            return self.labels
        return self.frame.index if self.original_index is None else self.original_index

    @cached_property
    def has_values(self) -> Flags:
        """Flags the rows that have at least one value."""
        if self.frame.columns.empty:  # A formula may use only the dates.
            return np.zeros(len(self.frame), dtype=bool)
        first = ~np.asarray(self.frame.iloc[:, 0].array.isna())
        return first if first.all() else np.asarray(self.frame.notna().any(axis=1))

    def without_empty_rows(self, numbered_like: pd.Index | None = None) -> Table:
        """Skip the rows that have neither a label nor a value.

        `numbered_like` is the `original_index` of a dated table that this one is matched with. If
        this table has the same row numbers apart from empty rows, those rows are skipped too.
        """
        index = self.frame.index
        if self.has_values.all():
            return self
        if numbered_like is not None and index.dtype.kind == "i":
            keep = index.isin(numbered_like) | self.has_values
            numbers = index[keep]
            if len(numbers) != len(numbered_like) or not numbers.isin(numbered_like).all():
                return self
        else:
            keep = has_label(index) | self.has_values
        if keep.all() or not keep.any():
            return self
        original = None if self.original_index is None else self.original_index[keep]
        return replace(self, frame=self.frame[keep], original_index=original)


def has_label(index: pd.Index) -> Flags:
    """Flag the rows whose label is not missing, in some level of the index."""
    return np.any([index.get_level_values(i).notna() for i in range(index.nlevels)], axis=0)


def as_frame(table: Any, name: str, prefix: str) -> tuple[pd.DataFrame, bool]:
    """Return the table as a frame, and whether it came with labels. Nothing is copied."""
    table = foreign.to_pandas(table, name)
    if isinstance(table, Mapping):
        table = {key: foreign.to_pandas(column, name) for key, column in table.items()}
    if isinstance(table, pd.Series):
        table = table.to_frame(f"{prefix}1" if table.name is None else table.name)
    if _has_column_names(table):
        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"{name} cannot be read as a table: {error}.") from None
    labelled = isinstance(table, pd.DataFrame)
    if not labelled:
        table = _from_array(table, name, prefix)
    if 0 in table.shape:
        raise InputError(f"{name} is empty: it has {len(table)} rows and {table.shape[1]} columns.")
    if table.attrs:  # pandas would copy them in every operation, which is slow.
        table = table.copy(deep=False)
        table.attrs = {}
    return table, labelled


def _has_column_names(table: Any) -> bool:
    """Say whether the table is a dict of columns, a list of dicts or a record array."""
    first = table[0] if isinstance(table, list) and table else table
    dtype = getattr(table, "dtype", None)
    is_record_array = bool(getattr(dtype, "names", None))
    return isinstance(first, Mapping) or is_record_array


def _from_array(table: Any, name: str, prefix: str) -> pd.DataFrame:
    """Return a 1-D or 2-D array as a frame, with columns named `prefix` plus 1, 2, ..."""
    try:
        array = np.asanyarray(table)
        if array.dtype.kind == "U":  # NumPy turns numbers into text if any cell is text.
            array = np.array(table, dtype=object)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Pad them with NaN.") from None
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(float), np.nan)
    if array.ndim not in (1, 2):
        got = type(table).__name__ if array.ndim == 0 else f"{array.ndim} dimensions"
        raise InputError(f"{name} must be a table with a row for each date; got {got}.")
    if array.ndim == 1:
        array = array[:, None]
    columns = [f"{prefix}{i + 1}" for i in range(array.shape[1])]
    return pd.DataFrame(np.asarray(array), columns=columns, copy=False)


def check_unique(columns: pd.Index, name: str) -> None:
    if not columns.is_unique:
        repeated = listing(map(repr, columns[columns.duplicated()].unique()))
        raise InputError(
            f"{name} has more than one column named {repeated}. Give each its own name."
        )


def with_date_index(
    frame: pd.DataFrame, name: str, labelled: bool = True, new_rows: bool = False
) -> tuple[Table, list[Hashable]]:
    """Index an undated frame by its date column. Also return the columns holding those dates.

    Numbers are read as dates only if `labelled`, since every column of an array is data. If
    `new_rows`, months such as 199503 become text, since the sample decides their frequency.
    """
    # Look for dates in non-empty rows only, or year and month columns would not be recognised.
    table = Table(frame, labelled)
    filled = table.has_values
    if frame.index.dtype.kind != "i":
        filled = filled | has_label(frame.index)
    rows = frame[filled] if 0 < filled.sum() < len(frame) else frame
    index, repeats = DateColumns(rows, name).find_index(use_numbers=labelled)
    if index is None:
        return table, repeats
    if rows is not frame:
        places = np.where(filled, np.cumsum(filled) - 1, -1)
        index = index.take(places, fill_value=pd.NaT)
    if isinstance(index, pd.PeriodIndex) and not any(holds_periods(rows[c]) for c in repeats):
        if not new_rows:
            index = widen_periods(index)
        elif index.freqstr == "M":
            index = index.strftime("%Y-%m")
    original_index = frame.index.copy() if frame.index.nlevels == 1 else None
    return Table(frame.set_axis(index), original_index=original_index), repeats


def as_table(given: Any, name: str, prefix: str) -> Table:
    """Return any input as a Table, with its date column, if any, moved to the index."""
    converted = foreign.to_pandas(given, name)
    frame, labelled = as_frame(converted, name, prefix)
    check_unique(frame.columns, name)
    table, repeats = with_date_index(frame, name, labelled)
    if repeats:
        frame = as_frame(table.frame.drop(columns=repeats), name, prefix)[0]
        table = Table(frame, original_index=table.original_index)
    if converted is not given and is_default_index(table.frame.index):
        table = replace(table, by_position=True)
    return table.without_empty_rows()


def is_numeric(column: pd.Series) -> bool:
    """Say whether a column holds real numbers or booleans, in whatever dtype."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype.kind != "O":
        return column.dtype.kind in "fiub"
    return pd.api.types.infer_dtype(column.dropna().astype(object)) in _NUMBERS


def to_floats(column: pd.Series) -> Floats:
    """Return a numeric column as floats, with NaN for every kind of missing value."""
    if column.dtype.kind == "O":
        return np.where(column.isna(), np.nan, column.to_numpy(object)).astype(float)
    return column.to_numpy(float, na_value=np.nan)


def numeric_values(frame: pd.DataFrame, name: str) -> Floats:
    """Return a copy of the frame as floats. An error names any non-numeric or infinite cell."""
    dtypes = frame.dtypes.tolist()
    for place, dtype in enumerate(dtypes):
        if dtype.kind not in "fiub" and not is_numeric(frame.iloc[:, place]):
            raise not_numeric(frame.iloc[:, place], name)
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in set(dtypes)):
        values = np.array(frame.to_numpy(float), order="C")
    else:
        values = np.column_stack([to_floats(column) for _, column in frame.items()])
    infinite = np.isinf(values)
    if infinite.any():
        row, place = np.argwhere(infinite)[0]
        raise InputError(
            f"Column {frame.columns[place]!r} of {name} is infinite at {show(frame.index[row])}. "
            "Correct that cell, or mark it missing with NaN."
        )
    return values


def not_numeric(column: pd.Series, name: str) -> InputError:
    """Return the error for a column that should hold numbers, quoting a cell that is not one."""
    cells = column.dropna().astype(object)
    text = pd.to_numeric(cells.astype(str), errors="coerce").isna().to_numpy()
    row = int(np.argmax(text))
    cell = f" holds {cells.iloc[row]!r} at {show(cells.index[row])}, and" if len(cells) else ""
    advice = "Convert it with pd.to_numeric, or leave it out."
    if len(cells) and holds_dates(cells):
        advice = SECOND_DATES
    elif text.any() and text_as_numbers(cells[text].astype(str)).notna().iloc[0]:
        advice = (
            "Read the file with pd.read_csv's thousands= and decimal=, and remove any sign such as "
            "% or $ before pd.to_numeric."
        )
    elif text.all():
        advice += f" {PIVOT_HINT}"
    return InputError(f"Column {column.name!r} of {name}{cell} is not numeric. {advice}")


def holds_dates(cells: Any) -> bool:
    """Say whether a column holds dates, even if the order of day and month is ambiguous."""
    try:
        return as_dates(pd.Index(cells, tupleize_cols=False), "") is not None
    except InputError:
        return True


def text_as_numbers(cells: pd.Series) -> pd.Series:
    """Parse text such as "1.234,50" or "12%" roughly, to detect numbers. Other text gives NaN."""
    bare = cells.astype(object).str.replace(_NUMBER_FORMAT, "", regex=True)
    return _parse_decimals(cells).fillna(_parse_decimals(bare))


def _parse_decimals(cells: pd.Series) -> pd.Series:
    """Parse text that may have a decimal comma or a Unicode minus sign. Other text gives NaN."""
    standard = cells.str.replace(",", ".").str.replace("\u2212", "-")
    return pd.to_numeric(standard, errors="coerce")


def read_new_rows(table: Any, layouts: list[pd.Index], name: str, by_name: bool) -> Table:
    """Read new data, which may be a table, a single row or a dict.

    `layouts` lists the acceptable sets of columns. Unless the columns are matched by name, the data
    takes the names of the first layout that has the same number of columns.
    """
    columns = layouts[0]
    given = table
    table = foreign.to_pandas(table, name)
    is_foreign = table is not given
    original_index = None
    parts = given.values() if isinstance(given, Mapping) else [given]
    has_index = any(isinstance(part, pd.DataFrame | pd.Series) for part in parts)
    if isinstance(table, Mapping) and all(np.ndim(value) == 0 for value in table.values()):
        table = {key: [value] for key, value in table.items()}
        by_name = True
    elif isinstance(table, pd.Series) and _is_one_row(table, columns):
        has_index = table.name is not None
        index = pd.Index([table.name if has_index else 0], tupleize_cols=False)
        table = pd.DataFrame([table.tolist()], index, table.index)
    elif isinstance(table, pd.Series) and table.name is None:
        table = table.to_frame(columns[0])
    frame, labelled = as_frame([table] if np.isscalar(table) else table, name, "column ")
    check_unique(frame.columns, name)
    if labelled:
        dated, labels = _index_new_rows(frame, layouts[-1], name)
        original_index = (dated.index if is_foreign else frame.index).copy()
        frame = dated.set_axis(labels)
    elif np.ndim(table) == 1 and len(columns) > 1:
        frame = frame.T.reset_index(drop=True)
    frame = frame.set_axis(frame.index.copy())
    by_position = not has_index and is_default_index(frame.index)
    if labelled and (by_name or columns.isin(frame.columns).all()):
        return Table(frame, True, original_index, by_position)
    for layout in layouts:
        if frame.shape[1] == len(layout):
            return Table(frame.set_axis(layout, axis=1), labelled, original_index, by_position)
    raise InputError(
        f"{name} has {frame.shape[1]} columns, but the model needs {len(columns)}: "
        f"{listing(columns)}."
    )


def _index_new_rows(
    frame: pd.DataFrame, needed: pd.Index, name: str
) -> tuple[pd.DataFrame, pd.Index]:
    """Move a date column of new data to the index, and drop it unless it is `needed`.

    Also return the labels to match the rows by. One or two numbers such as 2005.08 stay numbers,
    since only the sample shows whether 2005.08 is August or February.
    """
    try:
        table, repeats = with_date_index(frame, name, new_rows=True)
    except InputError as error:
        if len(frame) > 1 and not isinstance(frame.index, pd.MultiIndex):
            warn(f"{error} The rows are taken in the order given.", AfmWarning)
        return frame, frame.index
    labels = table.frame.index
    if len(frame) <= 2 and len(repeats) == 1 and table.original_index is not None:
        column = frame[repeats[0]]
        if column.dtype.kind == "f" and column.max() < MAX_YEAR:
            labels = pd.Index(column)
    unneeded = [label for label in repeats if label not in needed]
    return table.frame.drop(columns=unneeded), labels


def _is_one_row(series: pd.Series, columns: pd.Index) -> bool:
    """Say whether a Series is one row of the model's `columns`, rather than one column."""
    if len(columns) != 1:
        return True
    return series.name != columns[0] and columns[0] in list(series.index[:_LABELS_SEARCHED])


def select(frame: pd.DataFrame, columns: Collection[Any], name: str) -> pd.DataFrame:
    """Return the named columns. An error lists any that the frame lacks."""
    places = {label: i for i, label in enumerate(frame.columns.tolist())}
    absent = [label for label in columns if label not in places]
    if absent:
        raise InputError(
            f"{name} has no column {listing(map(repr, absent))}."
            f"{suggestion(absent[0], frame.columns)} Its columns are {listing(frame.columns)}."
        )
    return frame.take([places[label] for label in columns], axis=1)
