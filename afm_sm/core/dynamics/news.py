"""The effect of single cells on a nowcast (Banbura and Modugno 2014).

A nowcast is a linear combination c'f of the smoothed factors, so it is linear in the observed
cells. In the notation of `smoother`, cell (t, i) has the weight (P^-1 c)_t' lambda_i / sigma_i^2.
From one panel to another, the nowcast changes by the sum of these impacts:

    revision     old weight x (new value - old value)
    withdrawal   old weight x (expected value - old value)
    release      new weight x (new value - expected value)

The expectations are conditional on the cells that both panels have, at their new values.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.dynamics.bridge import Bridge
from afm_sm.core.dynamics.smoother import Smoothed, smooth
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array

KINDS = ("release", "revision", "withdrawal")


@dataclass(frozen=True)
class Changes:
    """The cells that differ between two panels. Each array has an entry for each such cell."""

    previous: float
    """The nowcast from the old panel. `updated` is the nowcast from the new panel."""
    updated: float
    times: Array
    series: Array
    kinds: Array
    """Positions in `KINDS`."""
    observed: Array
    """The new value, or NaN for a withdrawal."""
    expected: Array
    """The old value for a revision, and otherwise the expected value."""
    weights: Array
    impacts: Array


def decompose(
    space: StateSpace, bridge: Bridge, previous: KeyedValues, updated: KeyedValues, time: int
) -> Changes:
    """Attribute the change in the nowcast of the period that ends at `time` to single cells."""
    times = np.union1d(previous.keys, updated.keys)
    end = np.array([time])
    old = previous.at(times)
    new = updated.at(times)
    before, after, between = (
        smooth(space, space.sums(KeyedValues(values, times)), times[0], max(times[-1], time))
        for values in (old, new, np.where(np.isnan(old), np.nan, new))
    )
    rows, series = np.nonzero((old != new) & ~(np.isnan(old) & np.isnan(new)))
    old = old[rows, series]
    new = new[rows, series]
    times = times[rows]
    is_release = np.isnan(old)
    is_withdrawal = np.isnan(new)

    def weights_given(smoothed: Smoothed) -> Array:
        gains = smoothed.covariance_with(bridge.combinations(smoothed, end))[0]
        return np.sum(gains[times - smoothed.first] * space.weighted_loadings[series], axis=1)

    weights = np.where(is_release, weights_given(after), weights_given(before))
    expected = space.mean[series] + np.sum(between.at(times) * space.loadings[series], axis=1)
    moves = np.where(is_withdrawal, expected, new) - np.where(is_release, expected, old)
    return Changes(
        previous=float(bridge.predict(before, end)[0]),
        updated=float(bridge.predict(after, end)[0]),
        times=times,
        series=series,
        kinds=np.select([is_release, is_withdrawal], [0, 2], 1),
        observed=new,
        expected=np.where(is_release | is_withdrawal, expected, old),
        weights=weights,
        impacts=weights * moves,
    )


def influential_cells(
    space: StateSpace, smoothed: Smoothed, panel: KeyedValues, gains: Array, errors: Array
) -> list[tuple[int, int, int, float]]:
    """Find the cells that move a nowcast by more than its standard error, the largest first.

    `gains` is P^-1 c for m nowcasts, and `errors` holds their standard errors. A cell's effect is
    the nowcast minus the nowcast without that cell: weight x residual / (1 - leverage). Return
    (nowcast, time, series, effect) for each cell, for the nowcast that it moves the most.
    """
    resid = np.nan_to_num(panel.values - space.expected(smoothed.at(panel.keys)))
    gains = gains[:, panel.keys - smoothed.first] / errors[:, None, None]
    largest = np.zeros(len(resid))
    for gain in gains:
        largest = np.maximum(largest, np.abs(gain @ space.weighted_loadings.T * resid).max(axis=1))
    found = []
    # Leverage is costly, so skip dates whose cells would be influential only at leverage over 0.99.
    for row in np.flatnonzero(largest > 0.01):
        covariance = smoothed.covariance(panel.keys[row : row + 1])
        leverage = np.sum(space.loadings @ covariance * space.weighted_loadings, axis=1)
        sizes = gains[:, row] @ space.weighted_loadings.T * resid[row]
        sizes /= np.maximum(1 - leverage, 1e-12)
        for series in np.flatnonzero(np.abs(sizes).max(axis=0) > 1):
            nowcast = int(np.argmax(np.abs(sizes[:, series])))
            cell = nowcast, int(panel.keys[row]), int(series)
            found.append((*cell, float(sizes[nowcast, series] * errors[nowcast])))
    return sorted(found, key=lambda cell: -abs(cell[3]) / errors[cell[0]])
