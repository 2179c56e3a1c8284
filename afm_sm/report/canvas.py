"""Figures and axes in the style of all the plots: black, grey, and a blue that prints dark grey."""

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


def _new_figure(height: float) -> Figure:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it, or install afm_sm with its 'plot' extra."
        ) from None
    return plt.figure(figsize=(WIDTH, height), layout="constrained")


def _apply_style(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    return ax


def single(ax: Axes | None) -> tuple[Any, Axes]:
    """Return the figure and axes of a single plot. A new figure is created if `ax` is None."""
    ax = _apply_style(_new_figure(3.6).add_subplot()) if ax is None else ax
    return ax.figure, ax


def grid(
    fig: Figure | None, rows: int, columns: int, row_height: float, **share: Any
) -> tuple[Figure, Any]:
    """Return the figure and a rows x columns array of axes. `row_height` is in inches."""
    fig = _new_figure(0.6 + rows * row_height) if fig is None else fig
    axes = fig.subplots(rows, columns, squeeze=False, **share)
    for ax in axes.flat:
        _apply_style(ax)
    return fig, axes


def legend(ax: Axes, columns: int = 3) -> None:
    """Put the legend above the axes, so that it does not cover the data."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=8)


def time_axis(index: pd.Index, ax: Axes) -> Any:
    """Return the x values at which to plot the rows of `index`, and set date ticks on `ax`.

    The x values are the dates or numbers in `index`, or row positions for any other labels.
    """
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        ticks = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, show_offset=False))
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(len(index))
