"""Plots of fitted curves: g(x) in a factor model, and the link of a multi-index forecast."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from afm_sm.report import canvas, escaping, limits
from afm_sm.report.canvas import PALE, Figure, ink

_LINE_LENGTH = 72
"""The number of characters that fit across a figure."""
_MAX_VECTOR_POINTS = 2000
"""A plot with more points than this draws them as a bitmap, to keep a PDF or SVG file small."""
_ABOVE_POINTS = 2.5
"""A z-order above that of matplotlib's lines and markers, which is 2."""


class Bands(NamedTuple):
    """For each column of a grid, a table of ``lower`` and ``upper`` limits indexed by x."""

    label: str
    limits: Sequence[pd.DataFrame]


def curves(
    cells: Sequence[Sequence[tuple[Any, Any, Any, Any]]],
    row_names: Sequence[object],
    column_names: Sequence[object],
    fig: Figure | None,
    bands: Bands | None = None,
) -> Figure:
    """Plot a grid of fitted curves with their partial residuals.

    `cells[row][column]` holds the x and y of the points, and then the x and y of the curve. The
    `bands` belong to the first row.
    """
    height = 1.7 if len(row_names) > 1 else 2.8
    count = len(column_names)
    fig, axes = canvas.grid(fig, len(row_names), count, height, sharex="col", sharey="row")
    xlims = [limits.without_outliers(cell[0]) for cell in cells[0]]
    for row, name, row_axes in zip(cells, row_names, axes, strict=True):
        ylim = limits.without_outliers(*(cell[1] for cell in row))
        for (x, y, curve_x, curve_y), xlim, ax in zip(row, xlims, row_axes, strict=True):
            is_dense = len(x) > _MAX_VECTOR_POINTS
            ax.plot(x, y, ".", color=ink(PALE), ms=3, rasterized=is_dense, label="partial residual")
            line = "-" if len(curve_x) > 2 else "o-"
            ax.plot(curve_x, curve_y, line, color=ink(), linewidth=1.3, label="fitted curve")
            limits.clip_scatter_plot(ax, x, y, xlim, ylim)
        row_axes[0].set_ylabel(escaping.plot(name))
    if bands is not None:
        style: dict[str, Any] = {"color": "C0", "alpha": 0.3, "linewidth": 0, "label": bands.label}
        for band, ax in zip(bands.limits, axes[0], strict=True):
            lower, upper = band[["lower", "upper"]].to_numpy(float).T
            ax.fill_between(band.index.to_numpy(float), lower, upper, zorder=_ABOVE_POINTS, **style)
    label_length = max(_LINE_LENGTH // count, 6)
    for ax, name in zip(axes[-1], column_names, strict=True):
        lines = textwrap.wrap(escaping.text(name), label_length)
        ax.set_xlabel("\n".join(map(escaping.plot, lines)), size="small")
        if count > 3:
            ax.locator_params(axis="x", nbins=3)
            ax.tick_params(axis="x", labelrotation=90)
    fig.align_xlabels(axes[-1])
    canvas.legend(axes)
    return fig
