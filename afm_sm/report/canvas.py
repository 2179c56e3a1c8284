"""The plots' one style: black, grey and one blue, which prints as a dark grey."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

INK, GREY, PALE, BLUE = "black", "0.45", "0.72", "#0b4fa8"
WIDTH = 7.0


def _figure(height: float) -> Figure:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it, or install afm_sm with its 'plot' extra."
        ) from None
    return plt.figure(figsize=(WIDTH, height), layout="constrained")


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    return ax


def single(ax: Axes | None) -> tuple[Any, Axes]:
    """Return the figure and axes of a plot with one panel."""
    ax = _tidy(_figure(3.6).add_subplot()) if ax is None else ax
    return ax.figure, ax


def grid(
    fig: Figure | None, rows: int, columns: int, row_height: float, **share: Any
) -> tuple[Figure, Any]:
    """Return the figure and the rows x columns axes of a plot with several panels."""
    fig = _figure(0.6 + rows * row_height) if fig is None else fig
    axes = fig.subplots(rows, columns, squeeze=False, **share)
    for ax in axes.flat:
        _tidy(ax)
    return fig, axes


def legend(ax: Axes, columns: int = 3) -> None:
    """Put the legend above the axes, where it hides nothing."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=8)


def time_axis(index: pd.Index, ax: Axes) -> Any:
    """Set the ticks of `ax`, and return the dates as it takes them, or else their positions."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        ticks = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, show_offset=False))
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(len(index))
