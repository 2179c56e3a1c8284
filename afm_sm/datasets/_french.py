"""The CSV files of Kenneth French's data library."""

from __future__ import annotations

import pandas as pd

from afm_sm._checks import integer, listing
from afm_sm.datasets._dates import as_periods, parse_dates
from afm_sm.datasets._source import Source
from afm_sm.datasets._tables import Table, read_tables
from afm_sm.exceptions import InputError

MISSING_CODES = [-99.99, -999.0]
"""The codes for a missing value, as the library's files state them."""


def read_french(
    source: Source,
    table: int | str = 0,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    r"""Read one table of a CSV file from Kenneth French's data library.

    Parameters
    ----------
    source : str, path or file
        A path, a URL or an open file. It may be compressed, like the library's zip files.
    table : int or str, default 0
        The table's position, counted from 0, or its title. Part of a title is enough if
        no other title contains it. Case and spacing do not matter.
    dayfirst, decimal, encoding : optional
        As for :func:`read_table`.

    Returns
    -------
    pandas.DataFrame
        The table in the file's units (percent, for returns), oldest first, with NaN for -99.99
        and -999. Monthly, quarterly and annual tables have a PeriodIndex, and others a
        DatetimeIndex. ``attrs["title"]`` is the table's title, which may be empty.

    Raises
    ------
    InputError
        If the content is malformed or ambiguous, or `table` does not match exactly one table.

    Examples
    --------
    >>> from io import StringIO
    >>> from afm_sm.datasets import read_french
    >>> text = ",Mkt-RF,RF\n200101,1.5,0.4\n200102,-99.99,0.3\n\nAnnual\n,Mkt-RF,RF\n2001,7.5,4.0"
    >>> read_french(StringIO(text))
             Mkt-RF   RF
    date
    2001-01     1.5  0.4
    2001-02     NaN  0.3
    >>> read_french(StringIO(text), table="annual")
          Mkt-RF   RF
    date
    2001     7.5  4.0
    """
    tables = read_tables(source, encoding, several=True)
    titles = [_title(found, first=i == 0) for i, found in enumerate(tables)]
    position = _find_table(table, titles)
    chosen = tables[position]
    dates, columns = parse_dates(chosen, chosen.body, dayfirst)
    frame = chosen.frame(chosen.body, as_periods(dates), columns, decimal, MISSING_CODES)
    frame.attrs["title"] = titles[position]
    return frame


def _title(table: Table, first: bool) -> str:
    """Return a table's title, which is the last paragraph above its header, on one line.

    For the `first` table, the paragraph must be directly above the header. If a blank line comes
    between them, the paragraph describes the file and the title is empty.
    """
    parts: list[str] = []
    below = table.header.line
    for row in reversed(table.notes):
        if row.line < below - 1 and (parts or first):
            break
        parts.append(", ".join(filter(None, row.cells)))
        below = row.line
    words = " ".join(reversed(parts)).split()
    return " ".join(words)


def _find_table(table: int | str, titles: list[str]) -> int:
    """Return the position of the one table that `table`, a position or a title, selects."""
    if isinstance(table, str):
        wanted = " ".join(table.split()).casefold()
        found = [i for i, title in enumerate(titles) if wanted == title.casefold()]
        if not found:
            found = [i for i, title in enumerate(titles) if wanted in title.casefold()]
    else:
        integer("table", table, low=0)
        found = [table] if table < len(titles) else []
    if len(found) == 1:
        return found[0]
    candidates = found or range(len(titles))
    shown = (f"{i}: {titles[i] or '(no title)'}" for i in candidates)
    raise InputError(
        f"table={table!r} matches {len(found) or 'none'} of the file's tables. "
        f"Give the position or title of one: {listing(shown, most=20)}."
    )
