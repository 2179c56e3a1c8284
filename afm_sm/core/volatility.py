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
        return cls(standardised.mean, scale, KeyedValues.empty(1)).updated(panel)

    def updated(self, panel: KeyedValues) -> Volatility:
        """Return a copy with v_t added or replaced for each row of `panel`; NaN if it is empty."""
        squared = ((panel.values - self.mean) / self.scale) ** 2
        values = np.maximum(_weighted_means(squared, np.ones(len(self.mean))), FLOOR)
        newer = KeyedValues(values[:, None], panel.keys)
        return Volatility(self.mean, self.scale, self.by_time.updated(newer))

    def trailing_mean(self, times: Array, weights: Array) -> Array:
        """Return the weighted mean of v over the `len(weights)` periods up to each time.

        `weights` are oldest first. Periods without data are left out; if all are, the mean is NaN.
        """
        periods = times[:, None] + np.arange(1 - len(weights), 1)
        return _weighted_means(self.by_time.at(periods.ravel()).reshape(periods.shape), weights)

    def current(self, times: Array) -> Array:
        """Return m_t, the exponentially weighted mean of v up to each time."""
        return self.trailing_mean(times, 0.5 ** (np.arange(40 * HALF_LIFE)[::-1] / HALF_LIFE))


def _weighted_means(values: Array, weights: Array) -> Array:
    """Return each row's weighted mean, ignoring NaN. A row of NaN gives NaN."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0.0) @ weights / (known @ weights)
