"""FRED-MD and FRED-QD, the macroeconomic panels of McCracken and Ng."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm._checks import flag, listing, warn
from afm_sm.data.dates import infer_frequency, read_index
from afm_sm.datasets._cells import Row, cell_error
from afm_sm.datasets._dates import as_periods, parse_dates
from afm_sm.datasets._numbers import parse_numbers
from afm_sm.datasets._source import Source
from afm_sm.datasets._tables import read_tables
from afm_sm.exceptions import DroppedDataWarning, InputError

_FIRST_YEAR = 1959
"""Both panels start in 1959, which settles the century of a two-digit year."""
_OUTLIER_IQRS = 10
"""McCracken and Ng (2016) remove values over this many interquartile ranges from the median."""
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 1}
"""The number of differences that each of their transformation codes takes."""
_LOG_CODES = (4, 5, 6)
_GROWTH_CODE = 7
"""Before any difference, these codes take the logarithm or the growth rate x[t] / x[t-1] - 1."""


def read_fred_md(
    source: Source,
    transform: bool = True,
    remove_outliers: bool = False,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    r"""Read a vintage of FRED-MD or FRED-QD.

    Parameters
    ----------
    source : str, path or file
        A path, a URL or an open file. It may be compressed.
    transform : bool, default True
        Apply the file's transformation code to each series: 1 is the level, 2 and 3 its first and
        second differences, 4 the logarithm, 5 and 6 its first and second differences, and 7 the
        first difference of ``x[t] / x[t-1] - 1``. Nothing is multiplied by 100.
    remove_outliers : bool, default False
        After any transformation, set to NaN the values more than ten interquartile ranges from
        their series' median. The median and the quartiles come from the whole sample, so **this
        looks ahead**: leave it off when you evaluate forecasts. A series whose interquartile range
        is zero is left unchanged.
    dayfirst, decimal, encoding : optional
        As for :func:`read_table`.

    Returns
    -------
    pandas.DataFrame
        One row for each date in the file, oldest first, on a PeriodIndex of its frequency.
        A difference is NaN if it needs a date that is not in the file, as in the first rows.
        ``attrs["transform_codes"]`` maps each series to its code. With `remove_outliers`,
        ``attrs["outliers"]`` maps each series that had outliers to the number removed.

    Raises
    ------
    InputError
        If the content is malformed or ambiguous.

    Warns
    -----
    DroppedDataWarning
        If a code takes the logarithm of a value that is not positive, or divides by zero. The
        results that need that value are NaN.

    Examples
    --------
    >>> from io import StringIO
    >>> from afm_sm.datasets import read_fred_md
    >>> text = "sasdate,OUTPUT,RATE\nTransform:,5,2\n1/1/2001,100,4.0\n2/1/2001,102,4.5"
    >>> panel = read_fred_md(StringIO(text))
    >>> panel.round(4)
             OUTPUT  RATE
    date
    2001-01     NaN   NaN
    2001-02  0.0198   0.5
    >>> panel.attrs["transform_codes"]
    {'OUTPUT': 5, 'RATE': 2}
    """
    transform = flag("transform", transform)
    remove_outliers = flag("remove_outliers", remove_outliers)
    (table,) = read_tables(source, encoding)
    rows = []
    label_rows = {}
    for row in table.body:
        label = row.cells[0].lower().rstrip(": ")
        if label in ("transform", "factors") and label not in label_rows:
            label_rows[label] = row
        else:
            rows.append(row)

    dates, columns = parse_dates(table, rows, dayfirst, since=_FIRST_YEAR, monthly=True)
    index = as_periods(dates)
    if isinstance(index, pd.DatetimeIndex) and infer_frequency(index.unique()).unit != "month":
        index = index.to_period("M")  # Too few or too irregular dates to show their frequency.
    if "factors" in label_rows and index.dtype == "period[M]":
        index = index.asfreq("Q")
    panel = table.frame(rows, index, columns, decimal)

    codes = _parse_codes(label_rows["transform"], columns) if "transform" in label_rows else {}
    if transform:
        if not codes:
            raise InputError(
                f"No row of codes that begins with 'Transform:' follows the header on line "
                f"{table.header.line}. Restore it, or pass transform=False to read the levels."
            )
        with np.errstate(all="ignore"):
            panel = _apply_codes(panel, codes)
    if remove_outliers:
        iqr = panel.quantile(0.75) - panel.quantile(0.25)
        distance = (panel - panel.quantile(0.5)).abs()
        outliers = distance > _OUTLIER_IQRS * iqr.where(iqr > 0)
        panel = panel.mask(outliers)
        panel.attrs["outliers"] = {name: int(n) for name, n in outliers.sum().items() if n}
    panel.attrs["transform_codes"] = codes
    return panel


def _parse_codes(row: Row, columns: dict[str, int]) -> dict[str, int]:
    (numbers,) = parse_numbers([row], columns, ",", None)
    codes = dict(zip(columns, numbers, strict=True))
    for name, code in codes.items():
        if code not in _DIFFERENCES:
            fault = "is not a transformation code. Give a whole number from 1 to 7."
            raise cell_error(row.line, row.cells[columns[name]], fault, name)
    return {name: int(code) for name, code in codes.items()}


def _apply_codes(levels: pd.DataFrame, codes: dict[str, int]) -> pd.DataFrame:
    """Transform each series by its code, and warn where a logarithm or a ratio is undefined."""
    dates = read_index(levels.index, "The file")
    follows = np.append(False, np.diff(dates.ordinals) == dates.step)  # Has a previous period.
    series = {}
    undefined = []
    for name, code in codes.items():
        x = levels[name].to_numpy()
        unusable = np.zeros(len(x), dtype=bool)
        if code in _LOG_CODES:
            unusable = x <= 0
            x = np.log(np.where(unusable, np.nan, x))
        elif code == _GROWTH_CODE:
            unusable = x == 0
            divisors = np.where(unusable, np.nan, x)
            previous = np.where(follows, np.roll(divisors, 1), np.nan)
            x = x / previous - 1
        if unusable.any():
            undefined.append(f"{name} ({listing(levels.index[unusable], most=3)})")
        for _ in range(_DIFFERENCES[code]):
            x = np.where(follows, x - np.roll(x, 1), np.nan)
        if np.isinf(x).any():
            date = levels.index[np.isinf(x)][0]
            raise InputError(f"Transforming {name} overflows in {date}. Correct its values there.")
        series[name] = x
    if undefined:
        warn(
            "The transformation gives NaN where it takes the logarithm of a value that is not "
            f"positive, or divides by zero: {listing(undefined)}. Correct the values or their "
            "codes, or pass transform=False.",
            DroppedDataWarning,
        )
    return pd.DataFrame(series, levels.index)
