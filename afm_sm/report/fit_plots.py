"""Plots of a fitted model."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping, limits, tables
from afm_sm.report.canvas import GREY, PALE, PAPER, Axes, Figure, ink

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
    style = canvas.next_line(ax, f"in the model (K = {k})")
    ax.plot(numbers, eigenvalues, marker="o", markevery=slice(k), linewidth=1, **style)
    hollow = {"color": style["color"], "markerfacecolor": ink(PAPER)}
    ax.plot(numbers[k:], eigenvalues[k:], "o", **hollow)
    if not ax.texts:  # Name the criteria only for the first model drawn, or the names overlap.
        ax.plot([], [], "o", label="not in the model", **hollow)
        for chosen in sorted(set(choices.values())):
            names = "\n".join(name for name, value in choices.items() if value == chosen)
            ax.axvline(chosen, color=ink(GREY), ls=":", zorder=1, label="a criterion's choice")
            place: Any = {"transform": ax.get_xaxis_transform(), "va": "top"}
            ax.text(chosen + 0.2, 0.99, names, size="small", color=style["color"], **place)
    ax.set(xlabel="Component", ylabel="Eigenvalue of the panel", yscale="log")
    ax.locator_params(axis="x", integer=True, nbins=20)
    canvas.legend(ax)
    return fig


def loadings(
    values: pd.DataFrame,
    errors: pd.DataFrame,
    groups: pd.Series | None,
    titles: dict[int, str],
    fig: Figure | None,
) -> Figure:
    """Plot each factor's loadings with 95% intervals. `values` and their `errors` are N x K.

    With many series, or with `groups`, the series are sorted by group and then by loading, and only
    those with the highest and lowest loadings are named. `titles` maps rows to their titles.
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
        ax.vlines(places, point - margin, point + margin, color=ink(PALE), linewidth=1.5)
        ax.plot(places, point, ".", color=ink(), markersize=5 if count <= _NAMED_SERIES else 2)
        ax.axhline(0, color=ink(GREY), linewidth=0.6)
        for edge in edges[:-1]:
            ax.axvline(edge, color=ink(PALE), linewidth=0.6, linestyle=":")
        ax.set_ylabel(escaping.plot(name))
    if is_few:
        ax.set_xticks(places, [escaping.plot(label) for label in values.index], rotation=90)
    elif groups is None:
        ax.set_xlabel("Series, sorted within each panel")
    else:
        names = [escaping.plot(label) for label in [*labels, "no group"][: len(sizes)]]
        ax.set_xticks(edges - widths / 2, names, rotation=90, size="x-small")
    for row, title in titles.items():
        axes[row, 0].set_title(f"{title}, with 95% intervals", size="medium", loc="left")
    return fig


def _label_extremes(ax: Axes, point: pd.Series) -> None:
    """List the series with the highest and the lowest loadings to the right of the axes."""
    ordered = point.dropna().sort_values(ascending=False)
    count = min(_NAMED_EXTREMES, len(ordered) // 2)
    highest, lowest = ordered.iloc[:count], ordered.iloc[-count:]
    for end, height, side in ((highest, 1, "top"), (lowest, 0, "bottom")):
        lines = [f"{tables.fixed(value, 2)}  {escaping.plot(name)}" for name, value in end.items()]
        ax.text(1.01, height, "\n".join(lines), transform=ax.transAxes, va=side, size="x-small")


def factors(f: pd.DataFrame, g: pd.DataFrame, share: pd.Series, fig: Figure | None) -> Figure:
    """Plot each factor f in grey behind its explained part g. The difference is gamma."""
    fig, axes = canvas.grid(fig, f.shape[1], 1, 1.6, sharex=True)
    time = canvas.time_axis(f.index, axes)
    for ax, name in zip(axes[:, 0], f.columns, strict=True):
        whole, part = f[name].to_numpy(), g[name].to_numpy()
        ax.plot(time, part, color="C0", linewidth=0.6, zorder=3, label="explained part $g(x)$")
        ax.plot(time, whole, color=ink(PALE), linewidth=1.3, label="factor $f$")
        limits.clip_line_plot(ax)
        ax.set_ylabel(f"{escaping.plot(name)}\n{share[name]:.0%} explained", size="small")
    canvas.legend(axes)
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
            ax.plot(
                x, y, ".", color=ink(PALE), ms=3, rasterized=len(x) > 2000, label="partial residual"
            )
            line = "-" if len(curve_x) > 2 else "o-"
            ax.plot(curve_x, curve_y, line, color=ink(), linewidth=1.3, label="fitted curve")
            limits.clip_scatter_plot(ax, x, y, xlim, ylim)
        row_axes[0].set_ylabel(escaping.plot(name))
    for ax, name in zip(axes[-1], column_names, strict=True):
        lines = textwrap.wrap(escaping.text(name), max(_LINE_LENGTH // count, 6))
        ax.set_xlabel("\n".join(map(escaping.plot, lines)), size="small")
        if count > 3:
            ax.locator_params(axis="x", nbins=3)
            ax.tick_params(axis="x", labelrotation=90)
    fig.align_xlabels(axes[-1])
    canvas.legend(axes)
    return fig


def cv_surface(scores: pd.DataFrame, chosen: Any, ax: Axes | None) -> Figure:
    """Plot each cross-validation score as a percentage above the best score.

    `scores` has a row for each threshold and a column for each order. `chosen` is a boolean array
    of the same shape that marks the selected pair. An earlier table on `ax` is replaced.
    """
    from matplotlib.colors import LinearSegmentedColormap

    fig, ax = canvas.single(ax)
    if ax.images:
        ax.clear()
    excess = 100 * (scores.to_numpy() / max(scores.to_numpy().min(), 1e-300) - 1)
    shade = pd.Series(excess.ravel()).rank(pct=True).to_numpy().reshape(excess.shape)
    shades = LinearSegmentedColormap.from_list("", [ink(PAPER), ink(0.4)])
    ax.imshow(shade, cmap=shades, vmin=0, vmax=1, aspect="auto")
    ax.grid(False)
    for (row, column), value in np.ndenumerate(excess):
        text = f"{value:.2f}" if value < 100 else f"{value:.0e}"
        text, weight = ("best", "bold") if chosen[row, column] else (text, "normal")
        ax.text(column, row, text, ha="center", va="center", size="x-small", weight=weight)
    ax.set_xticks(range(scores.shape[1]), [str(order) for order in scores.columns])
    thresholds = ["least squares" if np.isinf(t) else f"{t:.3g}" for t in scores.index]
    ax.set_yticks(range(len(scores)), thresholds)
    ax.set(xlabel="Sieve order", ylabel=scores.index.name)
    ax.set_title("Cross-validation error, percent above the best", size="medium", loc="left")
    return fig


def kurtosis(table: pd.DataFrame, fig: Figure | None) -> Figure:
    """Plot histograms of the excess kurtosis before and after smoothing."""
    fig, axes = canvas.grid(fig, 1, 2, 2.6, sharex=True, sharey=True)
    for ax, name in zip(axes[0], table.columns, strict=True):
        values = table[name].dropna().to_numpy()
        bins = np.arange(-2, 33, 2)
        ax.hist(np.minimum(values, 31), bins, color=ink(PALE), edgecolor=ink(), lw=0.5)
        ax.axvline(6, color=ink(), linestyle="--", linewidth=1, label="Student's $t_5$")
        title = f"{name.capitalize()}: {np.sum(values > 6)} of {len(values)} above 6"
        ax.set_title(title, size="medium", loc="left")
        ax.set_xticks([0, 6, 10, 20, 31], ["0", "6", "10", "20", "30+"])
        ax.set_xlabel("Excess kurtosis")
    axes[0, 0].set_ylabel("Number of series")
    axes[0, 1].legend(frameon=False, fontsize="small")
    axes[0, 0].locator_params(axis="y", integer=True)
    return fig
