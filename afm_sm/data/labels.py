"""Labelling results: pandas objects if the user passed labelled data, and otherwise arrays."""

from typing import Any

import numpy as np
import pandas as pd

from afm_sm.core.linalg import Array


def plain(values: pd.DataFrame | pd.Series, labelled: bool) -> Any:
    return values if labelled else np.array(values)


def interval_frame(lower: Array, upper: Array, loadings: pd.DataFrame, labelled: bool) -> Any:
    """Combine N x K lower and upper limits into an N x K x 2 array or, if `labelled`, a frame.

    The frame has a row for each series and factor, with the labels of the N x K `loadings`.
    """
    limits = np.stack([lower, upper], axis=-1)
    if not labelled:
        return limits
    series = loadings.index.repeat(loadings.shape[1])
    levels = [series.get_level_values(i) for i in range(series.nlevels)]
    factors = np.tile(loadings.columns, len(loadings))
    index = pd.MultiIndex.from_arrays([*levels, factors], names=[*series.names, "factor"])
    return pd.DataFrame(limits.reshape(-1, 2), index, ["lower", "upper"])


def tuning_frame(rows: Array, extra: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return tuning results as a frame. A row is (sieve order, J, C, t, `extra` counts, score)."""
    columns = ["sieve_order", "k_terms", "huber_c", "huber_t", *extra, "score"]
    frame = pd.DataFrame(rows, columns=columns)
    return frame.astype(dict.fromkeys(["sieve_order", "k_terms", *extra], int))
