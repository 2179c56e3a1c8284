"""Axis limits that leave out outliers, so that the other values stay readable."""

from __future__ import annotations

from typing import Any

import numpy as np

from afm_sm.report.canvas import INK, Axes

_OUTLIER_IQR = 4.0
"""In a plot, an outlier is a value more than this many interquartile ranges beyond a quartile."""


def without_outliers(*series: Any) -> tuple[float, float] | None:
    """Return (low, high) axis limits that cover every series except for its outliers.

    Return None if no limits are needed, because the other values span at least half the full range.
    """
    finite = [v[np.isfinite(v)] for v in (np.ravel(values) for values in series)]
    inside = []
    for values in (v for v in finite if v.size):
        lower, upper = np.percentile(values, [25, 75])
        margin = _OUTLIER_IQR * (upper - lower) or np.inf  # A dummy has no outliers.
        inside.append(values[(lower - margin <= values) & (values <= upper + margin)])
    if not inside:
        return None
    low, high = min(v.min() for v in inside), max(v.max() for v in inside)
    if 2 * (high - low) >= np.ptp(np.concatenate(finite)) or low == high:
        return None
    return low - 0.15 * (high - low), high + 0.15 * (high - low)


def clip_line_plot(ax: Axes, time: Any, *series: Any) -> None:
    """Limit the vertical axis to the values of `series` that are not outliers.

    A triangle marks each date with a value beyond the limits. The most extreme value on each side
    is printed next to its triangle.
    """
    if (limits := without_outliers(*series)) is None:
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


def clip_scatter_plot(
    ax: Axes, x: Any, y: Any, xlim: tuple[float, float] | None, ylim: tuple[float, float] | None
) -> None:
    """Set the limits of a scatter plot, and draw a cross on the edge for each point beyond them."""
    near_x, near_y = np.clip(x, *xlim) if xlim else x, np.clip(y, *ylim) if ylim else y
    far = ((near_x != x) | (near_y != y)) & np.isfinite(y)
    ax.scatter(near_x[far], near_y[far], 10, INK, marker="x", linewidths=0.6, clip_on=False)
    ax.set(**{name: limits for name, limits in (("xlim", xlim), ("ylim", ylim)) if limits})
