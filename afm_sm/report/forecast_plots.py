"""The fan chart of forecasts and nowcasts, and the bar chart of a nowcast's news."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping, limits
from afm_sm.report.canvas import GREY, Axes, Figure, ink

LEVELS = (0.5, 0.8, 0.95)
"""The coverage of each band of a fan chart."""


def fan(
    history: pd.Series,
    mean: pd.Series,
    interval: Callable[[float], pd.DataFrame],
    ax: Axes | None,
    fitted: pd.Series | None = None,
) -> Figure:
    """Plot a target's `history`, then its predictions with the `interval(alpha)` of each level.

    With `fitted` values of the history, the predictions are nowcasts.
    """
    fig, ax = canvas.single(ax)
    time = canvas.time_axis(history.index.append(mean.index), ax)
    past = time[: len(history)]
    future = time[len(history) :]
    ax.plot(past, history.to_numpy(), color=ink(), linewidth=1, label="actual")
    if fitted is not None:
        ax.plot(past, fitted.to_numpy(), "--", color="C0", linewidth=1, label="fitted")
    name = "forecast" if fitted is None else "nowcast"
    ax.plot(future, mean.to_numpy(), "o-", color="C0", linewidth=1.2, markersize=3, label=name)
    bands = [interval(1 - level).to_numpy().T for level in LEVELS]
    for level, band, opacity in zip(LEVELS, bands, (0.35, 0.2, 0.12), strict=True):
        style: dict[str, Any] = {"color": "C0", "alpha": opacity, "label": f"{level:.0%}"}
        if len(future) > 1:
            ax.fill_between(future, *band, linewidth=0, **style)
        else:
            ax.vlines(future, *band, linewidth=8, **style)
    limits.clip_line_plot(ax, bands[-1])
    ax.set_ylabel(escaping.plot(mean.name))
    canvas.legend(ax)
    return fig


def impacts(by_kind: pd.DataFrame, label: str, ax: Axes | None) -> Figure:
    """Plot a bar for each row of `by_kind`, with its columns stacked on either side of zero."""
    fig, ax = canvas.single(ax)
    places = np.arange(len(by_kind))
    left_ends = np.zeros(len(by_kind))
    right_ends = np.zeros(len(by_kind))
    for i, (kind, column) in enumerate(by_kind.items()):
        values = column.to_numpy()
        is_positive = values > 0
        starts = np.where(is_positive, right_ends, left_ends)
        style = {"color": f"C{i}", "hatch": "///" * i, "edgecolor": ink(canvas.PAPER)}
        ax.barh(places, values, left=starts, label=kind, linewidth=0, **style)
        right_ends[is_positive] += values[is_positive]
        left_ends[~is_positive] += values[~is_positive]
    ax.axvline(0, color=ink(GREY), linewidth=0.6)
    ax.set_yticks(places, [escaping.plot(name) for name in by_kind.index])
    ax.set(xlabel=escaping.plot(label), ylim=(len(places) - 0.4, -0.7))
    if len(by_kind):
        canvas.legend(ax)
    return fig
