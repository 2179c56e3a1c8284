"""Plots of a fitted model."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping, limits
from afm_sm.report.canvas import BLUE, GREY, INK, PALE, Axes, Figure

_NAMED_SERIES, _NAMED_GROUPS = 60, 30
"""The numbers of series' names and of groups' names that fit along the x axis."""
_NAMED_EXTREMES = 4
"""The number of highest loadings, and of lowest loadings, that are listed beside the axes."""
_LINE_LENGTH = 72
"""The number of characters that fit across a figure."""


def scree(eigenvalues: Any, choices: dict[str, int], k: int, ax: Axes | None) -> Figure:
    """Plot the raw panel's eigenvalues, and label each criterion at the K that it chose."""
    fig, ax = canvas.single(ax)
    numbers = np.arange(1, len(eigenvalues) + 1)
    ax.plot(numbers, eigenvalues, "o-", color=INK, markerfacecolor="white", linewidth=1)
    ax.plot(numbers[:k], eigenvalues[:k], "o", color=INK, label=f"in the model (K = {k})")
    for chosen in sorted(set(choices.values())):
        names = "\n".join(name for name, value in choices.items() if value == chosen)
        ax.axvline(chosen, color=PALE, linestyle=":", zorder=0)
        ax.text(chosen + 0.2, 0.99, names, transform=ax.get_xaxis_transform(), va="top", size=8)
    ax.set(xlabel="Component", ylabel="Eigenvalue of the panel", yscale="log", xticks=numbers)
    canvas.legend(ax)
    return fig


def loadings(
    values: pd.DataFrame, errors: pd.DataFrame, groups: pd.Series | None, fig: Figure | None
) -> Figure:
    """Plot each factor's loadings with 95% intervals. `values` and their `errors` are N x K.

    With many series, or with `groups`, the series are sorted by group and then by loading, and only
    those with the highest and lowest loadings are named.
    """
    count, is_few = len(values), len(values) <= _NAMED_SERIES and groups is None
    codes, labels = (np.zeros(count, int), []) if groups is None else pd.factorize(groups)
    codes = np.where(codes < 0, len(labels), codes)
    sizes = np.bincount(codes)
    widths = np.maximum(sizes, count / _NAMED_GROUPS)  # A small group needs room for its name.
    edges = np.cumsum(widths) - 0.5
    places = np.arange(count) + np.repeat(np.cumsum(widths - sizes) - (widths - sizes) / 2, sizes)
    fig, axes = canvas.grid(fig, values.shape[1], 1, 1.6, sharex=True)
    for ax, name in zip(axes[:, 0], values.columns, strict=True):
        point, margin = values[name].to_numpy(), 1.96 * errors[name].to_numpy()
        order = np.arange(count) if is_few else np.lexsort((point, codes))
        if not is_few:
            _label_extremes(ax, values[name])
        point, margin = point[order], margin[order]
        ax.vlines(places, point - margin, point + margin, color=PALE, linewidth=1.5)
        ax.plot(places, point, ".", color=INK, markersize=5 if count <= _NAMED_SERIES else 2)
        ax.axhline(0, color=GREY, linewidth=0.6)
        for edge in edges[:-1]:
            ax.axvline(edge, color=PALE, linewidth=0.6, linestyle=":")
        ax.set_ylabel(escaping.plot(name))
    if is_few:
        ax.set_xticks(places, [escaping.plot(label) for label in values.index], rotation=90)
    elif groups is None:
        ax.set_xlabel("Series, sorted by their loading on each factor")
    else:
        names = [escaping.plot(label) for label in [*labels, "no group"][: len(sizes)]]
        ax.set_xticks(edges - widths / 2, names, rotation=90, size=7)
    axes[0, 0].set_title("Loadings, with 95% intervals", size=10, loc="left")
    return fig


def _label_extremes(ax: Axes, point: pd.Series) -> None:
    """List the series with the highest and the lowest loadings to the right of the axes."""
    ordered = point.dropna().sort_values(ascending=False)
    count = min(_NAMED_EXTREMES, len(ordered) // 2)
    for end, height, side in (
        (ordered.iloc[:count], 1, "top"),
        (ordered.iloc[-count:], 0, "bottom"),
    ):
        lines = [f"{value:.2f}  {escaping.plot(name)}" for name, value in end.items()]
        ax.text(1.01, height, "\n".join(lines), transform=ax.transAxes, va=side, size=6.5)


def factors(f: pd.DataFrame, g: pd.DataFrame, share: pd.Series, fig: Figure | None) -> Figure:
    """Plot each factor f in grey behind its explained part g in blue. The difference is gamma."""
    fig, axes = canvas.grid(fig, f.shape[1], 1, 1.6, sharex=True)
    time = canvas.time_axis(f.index, axes[0, 0])
    for ax, name in zip(axes[:, 0], f.columns, strict=True):
        whole, part = f[name].to_numpy(), g[name].to_numpy()
        ax.plot(time, part, color=BLUE, linewidth=0.6, zorder=3, label="explained part g(x)")
        ax.plot(time, whole, color=PALE, linewidth=1.3, label="factor f")
        limits.clip_line_plot(ax, time, whole, part)
        ax.set_ylabel(f"{escaping.plot(name)}\n{share[name]:.0%} explained", size=9)
    canvas.legend(axes[0, 0])
    return fig


def curves(
    cells: Sequence[Sequence[tuple[Any, Any, Any, Any]]],
    row_names: Sequence[object],
    column_names: Sequence[object],
    fig: Figure | None,
) -> Figure:
    """Plot a grid of fitted curves with their partial residuals.

    `cells[row][column]` holds the x and y of the points, and then the x and y of the curve.
    """
    height, count = 1.7 if len(row_names) > 1 else 2.8, len(column_names)
    fig, axes = canvas.grid(fig, len(row_names), count, height, sharex="col", sharey="row")
    xlims = [limits.without_outliers(cell[0]) for cell in cells[0]]
    for row, name, row_axes in zip(cells, row_names, axes, strict=True):
        ylim = limits.without_outliers(*(cell[1] for cell in row))
        for (x, y, curve_x, curve_y), xlim, ax in zip(row, xlims, row_axes, strict=True):
            ax.plot(x, y, ".", color=PALE, markersize=3, rasterized=len(x) > 2000)
            ax.plot(curve_x, curve_y, "-" if len(curve_x) > 2 else "o-", color=INK, linewidth=1.3)
            limits.clip_scatter_plot(ax, x, y, xlim, ylim)
        row_axes[0].set_ylabel(escaping.plot(name))
    for ax, name in zip(axes[-1], column_names, strict=True):
        lines = textwrap.wrap(escaping.text(name), max(_LINE_LENGTH // count, 6))
        ax.set_xlabel("\n".join(map(escaping.plot, lines)), size=9)
        if count > 3:
            ax.locator_params(axis="x", nbins=3)
            ax.tick_params(axis="x", labelrotation=90)
    fig.align_xlabels(axes[-1])
    return fig


def cv_surface(scores: pd.DataFrame, chosen: Any, ax: Axes | None) -> Figure:
    """Plot each cross-validation score as a percentage above the best score.

    `scores` has a row for each threshold and a column for each order. `chosen` is a boolean array
    of the same shape that marks the selected pair.
    """
    fig, ax = canvas.single(ax)
    excess = 100 * (scores.to_numpy() / max(scores.to_numpy().min(), 1e-300) - 1)
    shade = pd.Series(excess.ravel()).rank(pct=True).to_numpy().reshape(excess.shape)
    ax.imshow(shade, cmap="Greys", vmin=0, vmax=2, aspect="auto")
    for (row, column), value in np.ndenumerate(excess):
        text = f"{value:.2f}" if value < 100 else f"{value:.0e}"
        text, weight = ("best", "bold") if chosen[row, column] else (text, "normal")
        ax.text(column, row, text, ha="center", va="center", size=7.5, weight=weight)
    ax.set_xticks(range(scores.shape[1]), [str(order) for order in scores.columns])
    ax.set_yticks(range(len(scores)), ["LS" if np.isinf(t) else f"{t:.3g}" for t in scores.index])
    ax.set(xlabel="Sieve order", ylabel=scores.index.name)
    ax.set_title("Cross-validation error, percent above the best", size=10, loc="left")
    return fig


def kurtosis(table: pd.DataFrame, fig: Figure | None) -> Figure:
    """Plot histograms of the excess kurtosis before and after smoothing."""
    fig, axes = canvas.grid(fig, 1, 2, 2.6, sharex=True, sharey=True)
    for ax, name in zip(axes[0], table.columns, strict=True):
        values = table[name].dropna().to_numpy()
        ax.hist(np.minimum(values, 31), np.arange(-2, 33, 2), color=PALE, edgecolor=INK, lw=0.5)
        ax.axvline(6, color=INK, linestyle="--", linewidth=1)
        ax.set_title(f"{name}: {np.sum(values > 6)} of {len(values)} above 6", size=10, loc="left")
        ax.set_xticks([0, 6, 10, 20, 31], ["0", "6", "10", "20", "30+"])
        ax.set_xlabel("Excess kurtosis")
    axes[0, 0].set_ylabel("Series")
    axes[0, 0].locator_params(axis="y", integer=True)
    return fig
