"""The panel's volatility v_t: the mean squared standardised value of the series observed at t.

Weighting a regression by 1 / v_t keeps a few turbulent dates, as in 2020, from dominating it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.core.panel import prepare

FLOOR = 0.02
"""The floor on v_t, whose mean is about 1. It limits the weight of a date with few series."""
HALF_LIFE = 3
"""The number of periods over which a date's weight in the current volatility halves."""
_WINDOW = 40 * HALF_LIFE
"""The number of periods in the current volatility. Earlier weights are below 2^-40, or 1e-12."""


@dataclass(frozen=True)
class Volatility:
    """The volatility at each time, with the means and standard deviations that it is based on."""

    mean: Array
    scale: Array
    """NaN for a constant series, which is left out."""
    by_time: KeyedValues

    @classmethod
    def measure(cls, sample: Array, panel: KeyedValues) -> Volatility:
        """Return the volatility of `panel`, standardised by the moments of the T x N `sample`."""
        standardised = prepare(sample, demean=True, standardize=True)
        scale = np.where(standardised.y.any(axis=0), standardised.scale, np.nan)
        empty = cls(standardised.mean, scale, KeyedValues.empty(1))
        return empty.updated(panel)

    def updated(self, panel: KeyedValues) -> Volatility:
        """Return a copy with v_t added or replaced for each row of `panel`; NaN if it is empty."""
        squared = ((panel.values - self.mean) / self.scale) ** 2
        means = _weighted_means(squared, np.ones(len(self.mean)))
        values = np.maximum(means, FLOOR)
        newer = KeyedValues(values[:, None], panel.keys)
        return Volatility(self.mean, self.scale, self.by_time.updated(newer))

    def trailing_mean(self, times: Array, weights: Array) -> Array:
        """Return the weighted mean of v over the `len(weights)` periods up to each time.

        `weights` are oldest first. Periods without data are left out; if all are, the mean is NaN.
        """
        periods = times[:, None] + np.arange(1 - len(weights), 1)
        values = self.by_time.at(periods.ravel()).reshape(periods.shape)
        return _weighted_means(values, weights)

    def current(self, times: Array) -> Array:
        """Return m_t, the exponentially weighted mean of v up to each time."""
        ages = np.arange(_WINDOW)[::-1]
        weights = 0.5 ** (ages / HALF_LIFE)
        return self.trailing_mean(times, weights)


def _weighted_means(values: Array, weights: Array) -> Array:
    """Return each row's weighted mean, ignoring NaN. A row of NaN gives NaN."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        totals = np.where(known, values, 0.0) @ weights
        return totals / (known @ weights)
