"""Axis limits that keep the ordinary range readable, and marks for what lies outside it."""

from __future__ import annotations

from typing import Any

import numpy as np

from afm_sm.report.canvas import INK, Axes

_REACH = 4.0
"""A value is ordinary up to this many interquartile ranges beyond the quartiles."""


def ordinary(*series: Any) -> tuple[float, float] | None:
    """Return limits for all the series' ordinary values, or None if those fill half their range."""
    finite = [v[np.isfinite(v)] for v in (np.ravel(values) for values in series)]
    inside = []
    for values in (v for v in finite if v.size):
        lower, upper = np.percentile(values, [25, 75])
        reach = _REACH * (upper - lower) or np.inf  # A dummy has no wild values.
        inside.append(values[(lower - reach <= values) & (values <= upper + reach)])
    if not inside:
        return None
    low, high = min(v.min() for v in inside), max(v.max() for v in inside)
    if 2 * (high - low) >= np.ptp(np.concatenate(finite)) or low == high:
        return None
    return low - 0.15 * (high - low), high + 0.15 * (high - low)


def frame_lines(ax: Axes, time: Any, *series: Any) -> None:
    """Cut the vertical axis to the ordinary range.

    A triangle marks each date beyond it, and the farthest on each side shows its value.
    """
    if (limits := ordinary(*series)) is None:
        return
    ax.set_ylim(limits)
    for sign, edge, marker in ((-1, limits[0], "v"), (1, limits[1], "^")):
        beyond = np.fmax.reduce(sign * (np.array(series) - edge))
        rows = np.flatnonzero(beyond > 0)
        if not rows.size:
            continue
        ax.scatter(time[rows], [edge] * len(rows), 14, INK, marker=marker, clip_on=False)
        far = np.nanargmax(beyond)
        side = -1 if far > len(time) / 2 else 1
        ax.annotate(
            f"{edge + sign * beyond[far]:.3g}",
            (time[far], edge),
            (6 * side, -8 * sign),
            textcoords="offset points",
            ha="right" if side < 0 else "left",
            va="center",
            size=7,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            annotation_clip=False,
        )


def frame_points(
    ax: Axes, x: Any, y: Any, across: tuple[float, float] | None, up: tuple[float, float] | None
) -> None:
    """Cut a scatter plot to these limits, with a cross on the edge for each point beyond them."""
    near_x, near_y = np.clip(x, *across) if across else x, np.clip(y, *up) if up else y
    far = ((near_x != x) | (near_y != y)) & np.isfinite(y)
    ax.scatter(near_x[far], near_y[far], 10, INK, marker="x", linewidths=0.6, clip_on=False)
    ax.set(**{name: limits for name, limits in (("xlim", across), ("ylim", up)) if limits})
