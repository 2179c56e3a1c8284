"""The zero-coupon Treasury yields of Gurkaynak, Sack and Wright."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from pandas.tseries.holiday import GoodFriday, USMemorialDay

from afm_sm._arrays import Flags
from afm_sm._checks import choice, listing, warn
from afm_sm.data.dates import Dates
from afm_sm.datasets._cells import cell_error
from afm_sm.datasets._dates import as_periods, parse_dates
from afm_sm.datasets._source import Source
from afm_sm.datasets._tables import Table, read_tables
from afm_sm.exceptions import DroppedDataWarning, InputError

_FIRST_YEAR = 1961
"""The Board's series start in June 1961, which settles the century of a two-digit year."""
_MISSING_CODES = [-999.99]


def read_gsw_yields(
    source: Source,
    *,
    unfinished: str = "warn",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    r"""Read month-end zero-coupon yields from the Federal Reserve Board's daily file.

    Parameters
    ----------
    source : str, path or file
        A path, a URL or an open file, which may be compressed: ``feds200628.csv``, or any part
        of it with the dates and some ``SVENYnn`` columns. Other columns are not read.
    unfinished : {"warn", "drop", "keep"}, default "warn"
        What to do with a month whose yields stop before its end, as the last month of a
        download usually does: drop it with a warning, drop it quietly, or keep its latest yields.
    dayfirst, decimal, encoding : optional
        As for :func:`read_table`.

    Returns
    -------
    pandas.DataFrame
        Continuously compounded yields in percent, oldest first, on a monthly PeriodIndex, with
        maturities in years as columns. Each row comes from the month's last day with any yield.
        A file with one row a quarter or a year has those periods instead.

    Raises
    ------
    InputError
        If the content is malformed or ambiguous, or no month is left.

    Warns
    -----
    DroppedDataWarning
        If an unfinished month is dropped and `unfinished` is "warn".

    Notes
    -----
    The file's last month counts as finished if it has yields on its last weekday, not counting Good
    Friday and Memorial Day. Earlier months may stop one weekday sooner, because the market
    sometimes closes for a day.

    Examples
    --------
    >>> from io import StringIO
    >>> from afm_sm.datasets import read_gsw_yields
    >>> text = "Date,SVENY01,SVENY02\n2001-01-30,4.0,4.2\n2001-01-31,4.1,4.3\n2001-02-01,4.4,4.5"
    >>> read_gsw_yields(StringIO(text), unfinished="drop")
    maturity    1    2
    date
    2001-01   4.1  4.3
    """
    choice("unfinished", unfinished, ("warn", "drop", "keep"))
    (table,) = read_tables(source, encoding)
    names = _yield_names(table, table.columns)
    dates, columns = parse_dates(table, table.body, dayfirst, since=_FIRST_YEAR)
    chosen = {name: columns[name] for name in names.values()}
    daily = table.frame(table.body, dates, chosen, decimal, _MISSING_CODES)
    daily = daily.dropna(how="all")
    daily.columns = pd.Index(list(names), name="maturity")
    if daily.empty:
        raise InputError("Every SVENYnn cell of the file is missing. Download it again.")

    if isinstance(dates, pd.PeriodIndex):
        return daily.set_axis(_label_rows(daily.index, dates))

    daily = daily.tz_localize(None)
    months = daily.index.to_period("M")
    last = daily[~months.duplicated(keep="last")]
    if unfinished != "keep":
        short = _stops_early(last.index)
        detail = (
            f"The yields stop before the month's end on {listing(last.index[short].date)}. "
            "Pass unfinished='keep' to use them as they are"
        )
        if short.all():
            raise InputError(f"The file has no finished month. {detail}.")
        if short.any() and unfinished == "warn":
            warn(
                f"Unfinished months were dropped. {detail}, or 'drop' to silence this.",
                DroppedDataWarning,
            )
        last = last[~short]
    return last.set_axis(_label_rows(last.index, dates))


def _label_rows(kept: Dates, dates: Dates) -> pd.PeriodIndex:
    """Return the `kept` dates as months, or as quarters or years if `dates` are spaced that way."""
    periods = as_periods(dates)
    freq = periods.freq if isinstance(periods, pd.PeriodIndex) else "M"
    return kept.asfreq(freq) if isinstance(kept, pd.PeriodIndex) else kept.to_period(freq)


def _yield_names(table: Table, columns: dict[str, int]) -> dict[int, str]:
    """Return a map from each maturity in years to its column's name, shortest first."""
    names: dict[int, str] = {}
    for name in columns:
        if match := re.fullmatch(r"SVENY[ _]?(\d\d?)", name, re.IGNORECASE):
            maturity = int(match[1])
            if maturity in names:
                raise cell_error(table.header.line, name, "repeats a maturity. Delete one column.")
            names[maturity] = name
    if not names:
        raise InputError(
            f"Line {table.header.line}, the header, names no zero-coupon yield (SVENY01 to "
            f"SVENY30), only {listing(columns)}. Use the Board's feds200628.csv, with its header."
        )
    return dict(sorted(names.items()))


def _stops_early(days: pd.DatetimeIndex) -> Flags:
    """Given each month's last observed day, flag the months that are unfinished."""
    next_months = (days.to_period("M") + 1).to_timestamp()
    # Of the market's holidays, only these two regularly fall on a month's last weekday.
    holidays = [
        day.date()
        for rule in (GoodFriday, USMemorialDay)
        for day in rule.dates(days[0], next_months[-1])
    ]
    next_days = days.to_numpy("datetime64[D]") + np.timedelta64(1, "D")
    days_left = np.busday_count(next_days, next_months.to_numpy("datetime64[D]"), holidays=holidays)
    allowed = np.ones(len(days), dtype=int)  # The market sometimes closes for a day.
    allowed[-1] = 0
    return days_left > allowed
