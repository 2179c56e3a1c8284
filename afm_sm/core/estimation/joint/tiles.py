"""A panel cut into tiles that fit in cache, and that leave out most of its empty cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import CACHE_CELLS, Array, blocks


@dataclass(frozen=True)
class Tile:
    """Some series, from the first date that any of them has to the last."""

    rows: slice
    series: Array
    y: Array
    """Zero in the missing cells."""
    observed: Array | None
    """One or zero for each cell, or None if none is missing."""

    @property
    def mask(self) -> Array:
        """One or zero for each cell."""
        return np.ones_like(self.y) if self.observed is None else self.observed


def cut(y: Array, observed: Array | None) -> list[Tile]:
    """Cut a panel into tiles, putting together series that live at the same time."""
    nobs, k_endog = y.shape
    first, stop = np.zeros(k_endog, dtype=int), np.full(k_endog, nobs)
    if observed is not None:
        first, stop = observed.argmax(axis=0), nobs - observed[::-1].argmax(axis=0)
    order, tiles = np.argsort(first + stop, kind="stable"), []
    for block in blocks(
        k_endog, max(64, CACHE_CELLS // max(int(np.mean(stop - first)), nobs // 2))
    ):
        series = order[block]
        rows = slice(int(first[series].min()), int(stop[series].max()))
        flags = None if observed is None else observed[rows].take(series, axis=1)
        mask = None if flags is None or flags.all() else flags.astype(float)
        tiles.append(Tile(rows, series, y[rows].take(series, axis=1), mask))
    return tiles
