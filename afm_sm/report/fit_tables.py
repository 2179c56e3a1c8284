"""The tables of a fitted model's summary."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm.report.tables import Table, fixed, number

MOST_FACTORS = 4


def factor_table(
    factors: pd.DataFrame, gamma: pd.DataFrame, share: pd.Series, eigenvalues: pd.Series | None
) -> Table:
    """Return a row for each factor. A rotated factor has no eigenvalue of its own."""
    columns = {
        "std. dev. of f": map(number, factors.std(ddof=0)),
        "std. dev. of gamma": map(number, gamma.std(ddof=0)),
        "explained share": map(fixed, share),
    }
    if eigenvalues is not None:
        columns = {"eigenvalue": map(number, eigenvalues.iloc[: len(share)]), **columns}
    return Table(zip(share.index, *columns.values(), strict=True), ["Factor", *columns])


def loadings_table(
    loadings: pd.DataFrame, errors: pd.DataFrame, max_series: int | None
) -> tuple[Table, str]:
    """Return the loadings with their standard errors, and a note on what was cut."""
    cuts, rows, width = [], np.arange(len(loadings)), loadings.shape[1]
    if max_series is not None and width > MOST_FACTORS:
        cuts.append(f"the first {MOST_FACTORS} of {width} factors")
        width = MOST_FACTORS
    values, spread = loadings.to_numpy()[:, :width], errors.to_numpy()[:, :width]
    if max_series is not None and len(rows) > max_series:
        cuts.insert(0, f"the {max_series} strongest of {len(rows)} series")
        rows = np.argsort(-np.sum(values**2, axis=1), kind="stable")[:max_series]
    body = [
        [
            loadings.index[i],
            *(f"{fixed(v)} ({_error(e)})" for v, e in zip(values[i], spread[i], strict=True)),
        ]
        for i in rows
    ]
    note = f"The table shows {' and '.join(cuts)}; summary(max_series=None) shows all."
    return Table(body, ["Loadings (std. err.)", *loadings.columns[:width]]), note if cuts else ""


def _error(value: float) -> str:
    return f"{value:.0e}" if 0 < value < 0.0005 else fixed(value)
