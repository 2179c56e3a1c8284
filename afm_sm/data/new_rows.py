"""Matching the rows of two pieces of new data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm.data.alignment import align
from afm_sm.data.frames import Floats, Table


def on_same_rows(
    values: Floats, labels: pd.Index | None, nobs: int, index: pd.Index | None, name: str = "exog"
) -> Floats:
    """Return `values` at the `nobs` rows of a new panel, by date if both have dates; else NaN."""
    if len(values) == nobs and (labels is None or index is None or labels.equals(index)):
        return values
    panel, other = (
        Table(pd.DataFrame(np.zeros((length, 1)), rows), rows is not None)
        for length, rows in ((nobs, index), (len(values), labels))
    )
    calendar, matched, _ = align(panel, other, name)
    rows = np.full(nobs, -1)
    rows[calendar.rows] = matched
    return np.where(rows[:, None] >= 0, values[rows], np.nan)
