"""Forward rates, excess returns and the Cochrane-Piazzesi factor, from zero-coupon yields."""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Floats, Rows
from afm_sm._checks import flag, integer, listing
from afm_sm.exceptions import InputError

_MAX_MATURITY = 100
"""The limit on `max_maturity`, in years: the term of a century bond."""
_FORWARD_RATES = 5
"""Cochrane and Piazzesi (2005) use the forward rates of years 1 to 5."""
_USUAL_MAX_YEARS = 30
_RARE_MAX_YEARS = 50
"""Most yield curves end by 30 years, the term of the longest US Treasury, and a few by 50."""


def forward_rates(yields: pd.DataFrame, *, max_maturity: int = 5) -> pd.DataFrame:
    """Compute one-year forward rates from zero-coupon yields.

    With log prices ``p(n) = -n y(n)``, the forward rate for year n is ``p(n-1) - p(n)``.

    Parameters
    ----------
    yields : pandas.DataFrame
        Continuously compounded yields with maturities in years as columns, as from
        :func:`read_gsw_yields`. The index holds months, or at most one date in each month.
    max_maturity : int, default 5
        The longest maturity. `yields` needs a column for every year from 1 to `max_maturity`.

    Returns
    -------
    pandas.DataFrame
        The rates, with the units and index of `yields`. The columns are the maturities from 1;
        the first column is the one-year yield.

    Examples
    --------
    >>> import pandas as pd
    >>> from afm_sm.datasets import forward_rates
    >>> yields = pd.DataFrame({1: 3.0, 2: 4.0}, index=pd.PeriodIndex(["2001-01"], freq="M"))
    >>> forward_rates(yields, max_maturity=2)
    maturity    1    2
    2001-01   3.0  5.0
    """
    max_maturity = integer("max_maturity", max_maturity, 1, _MAX_MATURITY)
    prices, _ = _log_prices(yields, max_maturity)
    return _label_by_maturity(_forwards(prices), yields, first=1)


def bond_excess_returns(yields: pd.DataFrame, *, max_maturity: int = 5) -> pd.DataFrame:
    """Compute the log excess returns of holding zero-coupon bonds for one year.

    With log prices ``p(n) = -n y(n)``, the return on the n-year bond sold in month t is
    ``p[t](n-1) - p[t-12](n) - y[t-12](1)``. Each return is dated at the month of sale, when it
    becomes known, so forecast it with ``horizon=12``.

    Parameters
    ----------
    yields, max_maturity
        As for :func:`forward_rates`.

    Returns
    -------
    pandas.DataFrame
        The returns, with the units and index of `yields`. A return is NaN if `yields` lacks the
        month of purchase. The columns are the maturities at purchase, starting at 2.

    Examples
    --------
    >>> import pandas as pd
    >>> from afm_sm.datasets import bond_excess_returns
    >>> months = pd.PeriodIndex(["2001-01", "2002-01"], freq="M")
    >>> yields = pd.DataFrame({1: [3.0, 3.5], 2: [4.0, 4.5]}, index=months)
    >>> bond_excess_returns(yields, max_maturity=2)
    maturity    2
    2001-01   NaN
    2002-01   1.5
    """
    max_maturity = integer("max_maturity", max_maturity, 2, _MAX_MATURITY)
    prices, months = _log_prices(yields, max_maturity)
    return _label_by_maturity(_excess_returns(prices, months), yields, first=2)


def cochrane_piazzesi(
    yields: pd.DataFrame, real_time: bool = True, *, min_pairs: int = 60
) -> pd.Series:
    """Compute the Cochrane-Piazzesi factor, a forecast of bond returns from forward rates.

    The average excess return on the two- to five-year bonds is regressed on a constant and the
    five forward rates in the month of purchase. The factor applies the coefficients to each month's
    forward rates, so it forecasts the return that is realised twelve months later.

    Parameters
    ----------
    yields : pandas.DataFrame
        As for :func:`forward_rates`, with the maturities 1 to 5 among the columns.
    real_time : bool, default True
        Estimate each month's coefficients from the bonds sold up to that month. If False, one set
        of coefficients comes from the whole sample, and **the factor looks ahead**.
    min_pairs : int, default 60
        The minimum number of observations in the regression. Each observation pairs a return with
        the forward rates a year earlier.

    Returns
    -------
    pandas.Series
        The factor, with the units and index of `yields`. It is NaN where a forward rate is
        missing. With `real_time`, it is also NaN until `min_pairs` pairs have been observed.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from afm_sm.datasets import cochrane_piazzesi
    >>> months = pd.period_range("2001-01", periods=120, freq="M")
    >>> draws = np.random.default_rng(0).normal(4, 0.2, size=(120, 5))
    >>> factor = cochrane_piazzesi(pd.DataFrame(draws, months, columns=[1, 2, 3, 4, 5]))
    >>> print(factor.first_valid_index())
    2006-12
    """
    real_time = flag("real_time", real_time)
    min_pairs = integer("min_pairs", min_pairs, low=_FORWARD_RATES + 1)  # With the constant.
    prices, months = _log_prices(yields, _FORWARD_RATES)
    regressors = np.column_stack([np.ones(len(prices)), _forwards(prices)])
    lagged = _year_earlier(regressors, months)
    average = _excess_returns(prices, months).mean(axis=1)
    complete = ~np.isnan(average) & ~np.isnan(lagged).any(axis=1)
    if complete.sum() < min_pairs:
        raise InputError(
            f"yields gives {complete.sum()} pairs of a return and the forward rates a year "
            f"earlier, and min_pairs is {min_pairs}. Use a longer sample, or lower min_pairs."
        )

    def coefficients(pairs: Flags) -> Floats:
        return np.linalg.lstsq(lagged[pairs], average[pairs], rcond=None)[0]

    if real_time:
        factor = np.full(len(regressors), np.nan)
        for t, month in enumerate(months):
            known = complete & (months <= month)
            if known.sum() >= min_pairs:
                factor[t] = regressors[t] @ coefficients(known)
    else:
        factor = regressors @ coefficients(complete)
    return pd.Series(factor, index=yields.index.copy(), name="cochrane_piazzesi")


def _forwards(prices: Floats) -> Floats:
    """Return the forward rates p(n-1) - p(n) from T x M log prices, where p(0) = 0."""
    return -np.diff(prices, axis=1, prepend=0.0)


def _excess_returns(prices: Floats, months: Rows) -> Floats:
    """Return the T x (M - 1) excess returns of maturities 2 to M, from T x M log prices."""
    at_purchase = _year_earlier(prices, months)
    return prices[:, :-1] - at_purchase[:, 1:] + at_purchase[:, :1]


def _year_earlier(values: Floats, months: Rows) -> Floats:
    """Return each row's values twelve months earlier, or NaN if that month is absent."""
    return pd.DataFrame(values, index=months).reindex(months - 12).to_numpy()


def _label_by_maturity(values: Floats, yields: pd.DataFrame, first: int) -> pd.DataFrame:
    """Return `values` on the index of `yields`, with maturities from `first` as columns."""
    maturities = pd.Index(first + np.arange(values.shape[1]), name="maturity")
    return pd.DataFrame(values, index=yields.index.copy(), columns=maturities)


def _log_prices(yields: pd.DataFrame, longest: int) -> tuple[Floats, Rows]:
    """Check `yields`. Return the T x `longest` log prices, and 12 * year + month by row."""
    if not isinstance(yields, pd.DataFrame):
        raise InputError(
            f"yields must be a DataFrame, as from read_gsw_yields; got {type(yields).__name__}."
        )
    months = _month_keys(yields.index)
    labels = list(yields.columns)
    if _looks_like_months(yields.columns):
        raise InputError(
            f"The columns of yields, {listing(labels)}, look like maturities in months, but must "
            "be in years. Pass yields.rename(columns=lambda m: m / 12). If they are years, say so "
            "with yields.rename_axis(columns='years')."
        )
    prices = np.empty((len(yields), longest))
    for n in range(1, longest + 1):
        if labels.count(n) != 1:
            raise InputError(
                f"yields needs one column for each maturity from 1 to {longest} years, labelled by "
                f"that integer, but has {labels.count(n)} for {n}. Its columns are "
                f"{listing(map(repr, labels))}. Add or rename columns. If the labels are months, "
                "divide them by 12."
            )
        column = yields.iloc[:, labels.index(n)]
        if column.dtype.kind not in "fiu":
            raise InputError(
                f"Column {n} of yields has dtype {column.dtype}. Convert it with pd.to_numeric."
            )
        prices[:, n - 1] = -n * column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(prices).any():
        t, j = np.argwhere(np.isinf(prices))[0]
        raise InputError(
            f"Column {j + 1} of yields is infinite at {yields.index[t]}. Correct it, or use NaN."
        )
    return prices, months


def _looks_like_months(columns: pd.Index) -> bool:
    """Tell whether the maturities seem to be in months."""
    unit = str(columns.name).lower()
    maturities = {float(label) for label in columns if isinstance(label, numbers.Real)}
    longest = max(maturities, default=0)
    if "year" in unit or longest < 12:
        return False
    if longest % 12 != 0:
        return longest > _RARE_MAX_YEARS and {12, 24, 36} <= maturities
    if longest > _USUAL_MAX_YEARS or "month" in unit:
        return True
    # A curve in years may end at 12 or 24, but it would then also include 10 or 20 years.
    round_years = longest * 10 / 12
    return round_years not in maturities


def _month_keys(index: pd.Index) -> Rows:
    """Return 12 * year + month for each date. Refuse missing dates and repeated months."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.hasnans:
        raise InputError(
            "yields needs a date for every row, in a PeriodIndex or a DatetimeIndex. "
            "Set one, for example with pd.to_datetime, and drop the rows without a date."
        )
    months = 12 * index.year.to_numpy(np.int64) + index.month.to_numpy(np.int64)
    repeated = pd.Index(months).duplicated()
    if repeated.any():
        raise InputError(
            f"yields has more than one row in the month of {index[repeated][0]}. "
            "Keep each month's last row, as read_gsw_yields does."
        )
    return months
