"""A panel cut into tiles: blocks that fit in the CPU cache and omit most missing cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afm_sm.core.linalg import CACHE_CELLS, Array, blocks

_MIN_WIDTH = 64
"""The smallest group of series worth a matrix product. It affects only speed."""


@dataclass(frozen=True)
class Tile:
    """A group of series, from the first date at which any of them is observed to the last."""

    rows: slice
    series: Array
    y: Array
    """Zero in the missing cells."""
    observed: Array | None
    """One for an observed cell and zero for a missing cell, or None if no cell is missing."""

    @cached_property
    def work(self) -> Array:
        """Two arrays of the shape of `y`. Every sweep reuses them, since new memory is slow."""
        return np.empty((2, *self.y.shape))

    @property
    def mask(self) -> Array:
        return np.ones_like(self.y) if self.observed is None else self.observed


def cut(y: Array, observed: Array | None) -> list[Tile]:
    """Cut a T x N panel into tiles, grouping series that are observed over similar dates."""
    nobs, k_endog = y.shape
    first = np.zeros(k_endog, dtype=int)
    stop = np.full(k_endog, nobs)
    if observed is not None:
        first = observed.argmax(axis=0)
        stop = nobs - observed[::-1].argmax(axis=0)
    order = np.argsort(first + stop, kind="stable")
    tiles = []
    length = max(int(np.mean(stop - first)), nobs // 2)
    width = max(_MIN_WIDTH, CACHE_CELLS // length)
    for block in blocks(k_endog, width):
        series = order[block]
        rows = slice(int(first[series].min()), int(stop[series].max()))
        mask = None
        if observed is not None:
            flags = observed[rows].take(series, axis=1)
            if not flags.all():
                mask = flags.astype(float)
        tiles.append(Tile(rows, series, y[rows].take(series, axis=1), mask))
    return tiles
