"""Any CSV table with a row for each date and a column for each series."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.data.dates import is_date_name
from afm_sm.datasets._cells import Cells, Row
from afm_sm.datasets._codes import Codes, MissingCodes
from afm_sm.datasets._dates import as_periods, parse_dates
from afm_sm.datasets._numbers import MISSING, is_value
from afm_sm.datasets._source import Source
from afm_sm.datasets._tables import WHOLE_NUMBER, is_date, read_tables
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InputError


def read_table(
    source: Source,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
) -> pd.DataFrame:
    r"""Read any CSV table that has a row for each date and a column for each series.

    The dates may have any form that the model reads. Titles and footnotes are skipped.

    Parameters
    ----------
    source : str, path or file
        A path, a URL or an open file. It may be compressed.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only if the dates can be read either way.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if the numbers can be read with either mark.
    encoding : str, optional
        The text encoding. Needed only for non-ASCII names or cells in a file that is not Unicode.
    na_values : str, float, list or dict, optional
        More codes for a missing value, as in pandas: one code, a list, or a dict of them by
        column. Text is matched as written, and a number by its value. Empty cells, NA, ND and the
        like are always missing. So are -99.99 and -999, with a warning unless they are listed here.

    Returns
    -------
    pandas.DataFrame
        The series in the file's units, oldest first. Monthly, quarterly and annual rows have a
        PeriodIndex whatever day they are dated on, so that pandas matches the rows of two such
        tables. Other rows have a DatetimeIndex.

    Raises
    ------
    InputError
        If the content is malformed or ambiguous, or a date repeats, as it does in long format.

    Warns
    -----
    DroppedDataWarning
        If a column is left out because it holds text or further dates, or if -99.99 or -999 is
        read as missing without being in `na_values`.
    AfmWarning
        If percent signs were removed, or the century or the frequency had to be assumed.

    Examples
    --------
    >>> from io import StringIO
    >>> from afm_sm.datasets import read_table
    >>> read_table(StringIO("My returns\n\nDate;Food\n30.03.2001;1,5\n30.04.2001;-0,25"))
             Food
    date
    2001-03  1.50
    2001-04 -0.25
    """
    (table,) = read_tables(source, encoding)
    dates, columns = parse_dates(table, table.body, dayfirst, infer_century=True)
    codes = MissingCodes(na_values, columns)
    rows = codes.blank_text(table.body)
    non_numeric = dict(columns)
    percent = dict(columns)
    filled = set()
    for row in rows:  # Find the columns that hold only text or dates, or only percentages.
        cells = list(row.cells)
        for name, j in (non_numeric | percent).items():
            if cells[j].lower() not in MISSING:
                filled.add(name)
                if name in non_numeric and not _is_label(cells[j], name):
                    del non_numeric[name]
                if name in percent and not cells[j].endswith("%"):
                    del percent[name]
    left_out = [name for name in non_numeric if name in filled]
    in_percent = [name for name in percent if name in filled]
    columns = {name: j for name, j in columns.items() if name not in left_out}
    if not columns:
        raise InputError(f"The file has no column of numbers, only {listing(left_out)}.")
    signed = {columns[name] for name in in_percent}
    if signed:
        rows = [_without_percent_signs(row, signed) for row in rows]
    frame = table.frame(rows, as_periods(dates), columns, decimal, takes_na_values=True)
    codes.blank_numbers(frame)
    if left_out:
        warn(
            f"The columns {listing(map(repr, left_out))} hold text or dates, and were left out. "
            "To keep one as a series, write it as numbers and avoid a name like year or date.",
            DroppedDataWarning,
        )
    if signed:
        warn(
            f"The columns {listing(map(repr, in_percent))} have percent signs, and were read in "
            "percent: 1.5% is 1.5. Divide them by 100 if your other data are fractions.",
            AfmWarning,
        )
    return frame


def _without_percent_signs(row: Row, positions: set[int]) -> Row:
    cells = list(row.cells)
    for j in positions:
        cells[j] = cells[j].rstrip("% ")
    return row._replace(cells=Cells(cells))


def _is_label(cell: str, column: str) -> bool:
    """Tell whether a cell is a word, a written date, or a whole number under a name like year."""
    if is_value(cell):
        return is_date_name(column) and bool(WHOLE_NUMBER.fullmatch(cell))
    return cell[0].isalpha() or is_date(cell)
