"""pandas out for pandas in, and arrays out for arrays in."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from afm_sm.core.linalg import Array


def plain(values: pd.DataFrame | pd.Series, labelled: bool) -> Any:
    """Return `values`, as an array if the user gave no labels."""
    return values if labelled else np.array(values)


def interval_frame(lower: Array, upper: Array, like: pd.DataFrame, labelled: bool) -> Any:
    """Return N x K x 2 limits, or a frame with a row for each series and factor of `like`."""
    limits = np.stack([lower, upper], axis=-1)
    if not labelled:
        return limits
    series = like.index.repeat(like.shape[1])
    levels = [series.get_level_values(i) for i in range(series.nlevels)]
    index = pd.MultiIndex.from_arrays(
        [*levels, np.tile(like.columns, len(like))], names=[*series.names, "factor"]
    )
    return pd.DataFrame(limits.reshape(-1, 2), index, ["lower", "upper"])


def tuning_frame(rows: Array, extra: tuple[str, ...] = ()) -> pd.DataFrame:
    """Label rows of (order, J, C, t, any `extra` counts, score)."""
    frame = pd.DataFrame(
        rows, columns=["sieve_order", "k_terms", "huber_c", "huber_t", *extra, "score"]
    )
    return frame.astype(dict.fromkeys(["sieve_order", "k_terms", *extra], int))
