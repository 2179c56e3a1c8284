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
_NEGLIGIBLE_EFFECT = 0.01
"""In standard errors. A cell with a smaller weight x residual is influential only if its leverage
is over 0.99. Leverage is costly to compute, so a date with only such cells is skipped."""
_LEVERAGE_GAP = 1e-12
"""The floor on 1 - leverage. It prevents division by zero for a cell that is fitted exactly."""


@dataclass(frozen=True)
class Changes:
    """The cells that differ between two panels. Each array has an entry for each such cell."""

    before: Smoothed
    """The factors given the old panel. `after` holds those given the new panel."""
    after: Smoothed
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
    old = previous.at(times)
    new = updated.at(times)

    def smoothed_given(values: Array) -> Smoothed:
        sums = space.sums(KeyedValues(values, times))
        return smooth(space, sums, times[0], max(times[-1], time))

    before = smoothed_given(old)
    after = smoothed_given(new)
    in_both = np.where(np.isnan(old), np.nan, new)
    between = smoothed_given(in_both)

    in_neither = np.isnan(old) & np.isnan(new)
    rows, series = np.nonzero((old != new) & ~in_neither)
    old = old[rows, series]
    new = new[rows, series]
    cell_times = times[rows]
    is_release = np.isnan(old)
    is_withdrawal = np.isnan(new)

    def weights_given(smoothed: Smoothed) -> Array:
        gains = bridge.gains(smoothed, time)
        cell_gains = gains[cell_times - smoothed.first]
        return np.sum(cell_gains * space.weighted_loadings[series], axis=1)

    weights = np.where(is_release, weights_given(after), weights_given(before))
    common = np.sum(between.at(cell_times) * space.loadings[series], axis=1)
    expected = space.mean[series] + common
    moved_from = np.where(is_release, expected, old)
    moved_to = np.where(is_withdrawal, expected, new)
    kinds = np.full(len(series), KINDS.index("revision"))
    kinds[is_release] = KINDS.index("release")
    kinds[is_withdrawal] = KINDS.index("withdrawal")
    return Changes(
        before=before,
        after=after,
        times=cell_times,
        series=series,
        kinds=kinds,
        observed=new,
        expected=np.where(is_release | is_withdrawal, expected, old),
        weights=weights,
        impacts=weights * (moved_to - moved_from),
    )


def influential_cells(
    space: StateSpace, smoothed: Smoothed, panel: KeyedValues, gains: Array, errors: Array
) -> list[tuple[int, int, int, float]]:
    """Find the cells that move a nowcast by more than its standard error, the largest first.

    `gains` is P^-1 c for m nowcasts, and `errors` holds their standard errors. A cell's effect is
    the nowcast minus the nowcast without that cell: weight x residual / (1 - leverage). Return
    (nowcast, time, series, effect) for each cell, for the nowcast that it moves the most.
    """
    fitted = space.expected(smoothed.at(panel.keys))
    resid = np.nan_to_num(panel.values - fitted)
    # From here on, weights and effects are in units of each nowcast's standard error.
    gains = gains[:, panel.keys - smoothed.first] / errors[:, None, None]
    largest = np.zeros(len(resid))
    for gain in gains:
        weights = gain @ space.weighted_loadings.T
        largest = np.maximum(largest, np.abs(weights * resid).max(axis=1))

    found = []
    for row in np.flatnonzero(largest > _NEGLIGIBLE_EFFECT):
        time = int(panel.keys[row])
        covariance = smoothed.covariance(np.array([time]))
        leverage = np.sum((space.loadings @ covariance) * space.weighted_loadings, axis=1)
        weights = gains[:, row] @ space.weighted_loadings.T
        effects = weights * resid[row] / np.maximum(1 - leverage, _LEVERAGE_GAP)
        for series in np.flatnonzero(np.abs(effects).max(axis=0) > 1):
            nowcast = int(np.argmax(np.abs(effects[:, series])))
            effect = float(effects[nowcast, series] * errors[nowcast])
            found.append((nowcast, time, int(series), effect))

    def size(cell: tuple[int, int, int, float]) -> float:
        nowcast, _, _, effect = cell
        return abs(effect) / errors[nowcast]

    return sorted(found, key=size, reverse=True)
