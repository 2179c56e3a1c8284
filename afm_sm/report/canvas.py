"""The plots' one style: black and grey, with line style rather than colour telling things apart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

__all__ = ["Axes", "Figure", "grid", "single", "time_axis"]

INK, GREY, PALE = "black", "0.45", "0.72"
LINE_STYLES = ("-", "--", ":", "-.")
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


def time_axis(index: pd.Index) -> Any:
    """Return the dates as matplotlib takes them, or positions for labels that are not dates."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(len(index))
