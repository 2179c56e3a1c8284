"""Which dates and series each `missing` option keeps when the panel has missing values."""

from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Floats
from afm_sm._checks import listing, warn
from afm_sm.data.dates import show_all
from afm_sm.exceptions import DroppedDataWarning

OPTIONS = ("available", "drop", "drop-series", "raise")
MOST_LISTED = 25
"""A message about dropped columns names at most this many."""
UNDEFINED_ADVICE = "Check for values outside a function's domain, such as negative ones in a log."
_MIN_DATES = 15
"""A rule of thumb for the fewest observations on which to estimate a series' loadings."""
_TOLERATED_LOSS = 0.05
"""Missing covariates may remove this share of the dates before the user is told which to drop."""


def fewest_dates(nobs: int, k_factors: int | str) -> int:
    """Return how many observations an incomplete series needs: max(15, 2(K + 1)), at most T."""
    needed = _MIN_DATES
    if isinstance(k_factors, int):
        needed = max(needed, 2 * (k_factors + 1))  # Two for each loading and for the intercept.
    return min(nobs, needed)


def usable(values: Floats, missing: str, k_factors: int | str) -> tuple[Flags, Flags]:
    """Flag the dates and series to keep of a T x N panel. A date with no kept value is dropped."""
    observed: Any = ~np.isnan(values)
    if missing == "drop" or observed.all():
        return observed.all(axis=1), np.ones(values.shape[1], dtype=bool)
    nobs = int(observed.any(axis=1).sum())
    needed = nobs if missing == "drop-series" else fewest_dates(nobs, k_factors)
    series = observed.sum(axis=0) >= max(needed, 1)
    return observed[:, series].any(axis=1), series


def most_missing(flags: pd.DataFrame) -> pd.Series:
    """Return the number of missing values in each column that has any, the largest first."""
    counts = flags.sum().sort_values(ascending=False, kind="stable")
    return counts[counts > 0]


def warn_of_dropped_dates(dropped: pd.Index, reason: str, advice: str = "") -> None:
    """Warn that these dates were dropped, if there are any."""
    if len(dropped):
        message = f"Dropped {len(dropped)} dates with {reason}: {show_all(dropped)}. {advice}"
        warn(message.strip(), DroppedDataWarning)


def describe_cost(covariate_flags: pd.DataFrame, nobs: int) -> str:
    """Return advice on covariates to drop if their missing values remove over 5% of the dates.

    `covariate_flags` marks the missing values, and `nobs` counts the dates kept. The most
    incomplete covariates are named until the rest remove at most 5%. One covariate must remain.
    """
    counts = most_missing(covariate_flags)
    lost = int(covariate_flags.any(axis=1).sum())
    for count in range(min(len(counts) + 1, covariate_flags.shape[1])):
        still_lost = int(covariate_flags[counts.index[count:]].any(axis=1).sum())
        if still_lost <= _TOLERATED_LOSS * (nobs + lost):
            if count == 0:
                return ""
            worst = [f"{label!r} (missing at {n})" for label, n in counts.iloc[:count].items()]
            regained = lost - still_lost
            names = listing(worst, MOST_LISTED)
            return f"To regain {regained} dates, drop the covariates {names}."
    return ""


def describe_most_missing(covariate_flags: pd.DataFrame, values: Floats, series: pd.Index) -> str:
    """Return a sentence on the covariates most often missing, and another on the series."""
    text = ""
    series_flags = pd.DataFrame(np.isnan(values), columns=series)
    for kind, flags in (("covariates", covariate_flags), ("series", series_flags)):
        counts = most_missing(flags)
        worst = [f"{label!r} ({n} of {len(flags)} dates)" for label, n in counts.items()]
        if worst:
            text += f"The {kind} most often missing are {listing(worst, most=4)}. "
    return text
