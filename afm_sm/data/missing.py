"""What each `missing` option keeps of a panel with gaps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Floats
from afm_sm._checks import listing

OPTIONS = ("available", "drop", "drop-series", "raise")


def fewest_dates(nobs: int, k_factors: int | str) -> int:
    """Return the observations that a series with gaps needs: 15, and twice its K + 1 parameters."""
    return min(nobs, max(15, 2 * k_factors + 2 if isinstance(k_factors, int) else 0))


def usable(values: Floats, missing: str, k_factors: int | str) -> tuple[Flags, Flags]:
    """Flag the dates and the series to keep. A date with no series left is never kept."""
    observed: Any = ~np.isnan(values)
    if missing == "drop" or observed.all():
        return observed.all(axis=1), np.ones(values.shape[1], dtype=bool)
    nobs = int(observed.any(axis=1).sum())
    needed = nobs if missing == "drop-series" else fewest_dates(nobs, k_factors)
    series = observed.sum(axis=0) >= max(needed, 1)
    return observed[:, series].any(axis=1), series


def describe_most_missing(covariate_gaps: pd.DataFrame, values: Floats, series: pd.Index) -> str:
    """Name the covariates and the series that have the most gaps, a sentence for each kind."""
    text = ""
    series_gaps = pd.DataFrame(np.isnan(values), columns=series)
    for kind, gaps in (("covariates", covariate_gaps), ("series", series_gaps)):
        counts = gaps.sum().sort_values(ascending=False, kind="stable")
        worst = [f"{label!r} ({n} of {len(gaps)} dates)" for label, n in counts.items() if n]
        text += f"The {kind} most often missing are {listing(worst, 4)}. " if worst else ""
    return text
