"""Axis limits that leave out outliers, so that the other values stay readable."""

from typing import Any

import numpy as np

from afm_sm.report.canvas import PAPER, Axes, ink

_OUTLIER_IQR = 4.0
"""In a plot, an outlier is a value more than this many interquartile ranges beyond a quartile."""
_PADDING = 0.15
"""The room left at each end of a limited axis, as a share of the range of the values shown."""
_BEYOND = "outlier beyond the axis"


def without_outliers(*series: Any) -> tuple[float, float] | None:
    """Return (low, high) axis limits that cover every series except for its outliers.

    Return None if the values that are not outliers span at least half of the full range.
    """
    flattened = [np.ravel(values) for values in series]
    finite = [values[np.isfinite(values)] for values in flattened]
    inside = []
    for values in finite:
        if not values.size:
            continue
        lower, upper = np.percentile(values, [25, 75])
        margin = _OUTLIER_IQR * (upper - lower)
        if margin == 0:
            margin = np.inf  # A dummy has no outliers.
        inside.append(values[(lower - margin <= values) & (values <= upper + margin)])
    if not inside:
        return None
    low = min(v.min() for v in inside)
    high = max(v.max() for v in inside)
    span = high - low
    full_span = np.ptp(np.concatenate(finite))
    if 2 * span >= full_span or span == 0:
        return None
    return low - _PADDING * span, high + _PADDING * span


def clip_line_plot(ax: Axes, include: Any = ()) -> None:
    """Limit the vertical axis to the values of the lines on `ax` that are not outliers.

    A triangle marks each date with a value beyond the limits. The most extreme value on each side
    is printed next to its triangle. The marks of an earlier call are replaced. The axis covers all
    the values in `include`.
    """
    for mark in (*ax.collections, *ax.texts):
        if mark.get_label() in (_BEYOND, "_" + _BEYOND):
            mark.remove()
    lines: Any = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    limits = without_outliers(*(line[:, 1] for line in lines))
    if limits is None:
        ax.autoscale(axis="y")
        return
    covered = np.append(limits, include)
    bottom, top = ax.set_ylim(covered.min(), covered.max())
    time, values = np.concatenate(lines).T
    for sign, edge, marker in ((-1, bottom, "v"), (1, top, "^")):
        dates = np.unique(time[sign * (values - edge) > 0])
        if not dates.size:
            continue
        heights = [edge] * len(dates)
        ax.scatter(dates, heights, 14, ink(), marker=marker, clip_on=False, label=_BEYOND)
        far = np.nanargmax(sign * values)
        side = -1 if time[far] > time.mean() else 1
        ax.annotate(
            f"{values[far]:.3g}",
            (time[far], edge),
            (6 * side, -8 * sign),
            textcoords="offset points",
            ha="right" if side < 0 else "left",
            va="center",
            size="x-small",
            bbox={"facecolor": ink(PAPER), "edgecolor": "none", "pad": 0.5},
            annotation_clip=False,
            label="_" + _BEYOND,  # The underscore keeps it out of the legend.
        )


def clip_scatter_plot(
    ax: Axes, x: Any, y: Any, xlim: tuple[float, float] | None, ylim: tuple[float, float] | None
) -> None:
    """Set the limits of a scatter plot, and draw a cross on the edge for each point beyond them."""
    near_x = np.clip(x, *xlim) if xlim else x
    near_y = np.clip(y, *ylim) if ylim else y
    far = ((near_x != x) | (near_y != y)) & np.isfinite(y)
    marks: Any = {"linewidths": 0.6, "clip_on": False, "label": _BEYOND if far.any() else None}
    ax.scatter(near_x[far], near_y[far], 10, ink(), marker="x", **marks)
    if xlim:
        ax.set_xlim(xlim)
    if ylim:
        ax.set_ylim(ylim)
