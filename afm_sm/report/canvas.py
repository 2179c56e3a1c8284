"""Figures, axes, colours and legends for all the plots. They follow matplotlib's current style."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from afm_sm.report import escaping

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

GREY = 0.6
PALE = 0.35
PAPER = 0.0
"""Strengths for `ink`."""
WIDTH = 7.0
"""The width of a new figure, in inches."""
_POINTS_PER_INCH = 72
_DASHES = ("-", "-.", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)))
"""The line styles of successive results on the same axes."""


def ink(strength: float = 1.0) -> Any:
    """Return a colour between the style's background (`strength` 0) and its text (1)."""
    from matplotlib import colors, rcParams

    text = colors.to_rgba_array(rcParams["text.color"])[0, :3]
    layers = colors.to_rgba_array([rcParams["axes.facecolor"], rcParams["figure.facecolor"]])
    visible = [layer[:3] for layer in layers if layer[3] > 0]  # The fourth value is the opacity.
    paper = visible[0] if visible else 1 - text
    return colors.to_hex(strength * text + (1 - strength) * paper)


def shades(strength: float) -> Any:
    """Return a colour map from the style's background to `ink(strength)`."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("", [ink(PAPER), ink(strength)])


def next_line(ax: Axes, name: object) -> dict[str, Any]:
    """Return the keywords of `ax.plot` that tell one more result from those already on `ax`.

    The colour comes from the style's cycle, and the dashes keep the lines apart in grey print.
    """
    taken = [line.get_label() for line in ax.lines if line.get_gid()]
    count = len(taken)
    label = escaping.plot(name)
    if label.startswith("_"):
        label = " " + label  # A legend skips labels that start with "_".
    if label in taken:
        label = f"{label} ({count + 1})"
    return {
        "label": label,
        "color": f"C{count}",
        "linestyle": _DASHES[count % len(_DASHES)],
        "gid": f"result{count + 1}",
    }


def _new_figure(height: float) -> Figure:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it, or install afm_sm with its 'plot' extra."
        ) from None
    return plt.figure(figsize=(WIDTH, height), layout="constrained")


def _apply_style(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")


def single(ax: Axes | None) -> tuple[Any, Axes]:
    """Return the figure and axes of a single plot. A new figure is created if `ax` is None."""
    if ax is None:
        ax = _new_figure(3.6).add_subplot()
        _apply_style(ax)
    return ax.figure, ax


def grid(
    fig: Figure | None, rows: int, columns: int, row_height: float, overlay: str = "", **share: Any
) -> tuple[Figure, Any]:
    """Return the figure and a rows x columns array of axes. `row_height` is in inches.

    If `fig` has the axes of an earlier plot with the same `overlay` name, or just the right number
    of empty axes, they are used. Otherwise the new axes go below any that `fig` has.
    """
    if fig is None:
        fig = _new_figure(0.6 + rows * row_height)
    axes: Any = [ax for ax in fig.axes if overlay and ax.get_label() == overlay]
    if not axes and not any(ax.has_data() for ax in fig.axes):
        axes = fig.axes
    if len(axes) != rows * columns:
        axes = _add_cells(fig, rows, columns).subplots(squeeze=False, **share)
    axes = np.reshape(axes, (rows, columns))
    for ax in axes.flat:
        _apply_style(ax)
        ax.set_label(overlay)
    return fig, axes


def _add_cells(fig: Any, rows: int, columns: int) -> Any:
    """Return a new GridSpec below the figure's axes. The figure grows to make room for it."""
    specs = {ax: spec for ax in fig.axes if (spec := ax.get_subplotspec())}
    grids = list(dict.fromkeys(spec.get_gridspec() for spec in specs.values()))
    if not grids:
        return fig.add_gridspec(rows, columns)
    heights = [old.nrows + 0.5 for old in grids] + [rows + 0.5]
    outer = fig.add_gridspec(len(heights), 1, height_ratios=heights)
    moved = {old: outer[i].subgridspec(*old.get_geometry()) for i, old in enumerate(grids)}
    for ax, spec in specs.items():
        new_grid = moved[spec.get_gridspec()]
        ax.set_subplotspec(new_grid[spec.num1 : spec.num2 + 1])
    if fig is fig.figure:  # A subfigure cannot grow.
        fig.set_figheight(fig.get_figheight() * sum(heights) / sum(heights[:-1]))
        fig.set_layout_engine("constrained")
    return outer[-1].subgridspec(rows, columns)


def legend(axes: Any) -> None:
    """Put one legend for an array of axes above the first, so that it does not cover the data."""
    top_row = np.atleast_2d(axes)[0]
    entries: dict[str, Any] = {}
    for ax in np.ravel(axes):
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    first = top_row[0]
    size = first.xaxis.label.get_size()
    pixels = sum(ax.bbox.width for ax in top_row)
    points = _POINTS_PER_INCH * pixels / first.figure.dpi
    # A character is about 0.4 of the font size wide, and an entry's symbol takes five characters.
    longest = max(map(len, entries))
    entry_points = 0.4 * size * (longest + 5)
    columns = max(1, int(points / entry_points))
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
    box = first.legend(entries.values(), entries, frameon=False, fontsize="small", **place)
    # The legend may be wider than its axes, so a blank title reserves its height in the layout.
    box.set_in_layout(False)
    rows = math.ceil(len(entries) / columns)
    height = 1.3 * size * rows
    first.set_title(first.get_title("right") or " ", loc="right", pad=height)


def time_kind(index: pd.Index) -> str:
    """Return "date" or "number". Only plots of the same kind can share a time axis."""
    return "date" if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) else "number"


def time_axis(index: pd.Index, axes: Any) -> Any:
    """Return the x values at which to plot the rows of `index`, and set date ticks on `axes`.

    The x values are the dates or numbers in `index`, or row positions for any other labels.
    """
    from matplotlib import dates

    if time_kind(index) == "number":
        return index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(len(index))
    for ax in np.ravel(axes):
        ticks = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, show_offset=False))
    stamps: Any = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return stamps.tz_localize(None).to_numpy()
