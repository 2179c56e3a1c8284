"""A table whose rows are looked up by a whole number that identifies their date."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array


@dataclass(frozen=True)
class KeyedValues:
    """An n x m table of `values`, with a distinct key for each row, in any order."""

    values: Array
    keys: Array

    @classmethod
    def empty(cls, width: int) -> KeyedValues:
        return cls(np.zeros((0, width)), np.arange(0))

    def at(self, keys: Array) -> Array:
        """Return the rows with the given keys, or a row of NaN for a key that is absent."""
        found = np.full((len(keys), self.values.shape[1]), np.nan)
        is_present = self.has(keys)
        order = np.argsort(self.keys)
        places = np.searchsorted(self.keys[order], keys[is_present])
        found[is_present] = self.values[order[places]]
        return found

    def has(self, keys: Array) -> Array:
        """Flag the given keys that have a row."""
        return np.isin(keys, self.keys)

    def take(self, rows: Array | slice) -> KeyedValues:
        return KeyedValues(self.values[rows], self.keys[rows])

    def updated(self, newer: KeyedValues) -> KeyedValues:
        """Return these rows together with the `newer` rows, which replace any with the same key."""
        if not newer.keys.size:
            return self
        older = self.take(~newer.has(self.keys))
        values = np.vstack([older.values, newer.values])
        return KeyedValues(values, np.append(older.keys, newer.keys))
