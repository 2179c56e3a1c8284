"""Plots of a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping
from afm_sm.report.canvas import GREY, INK, PALE, Axes, Figure

_NAMED_SERIES = 60


def scree(eigenvalues: Any, choices: dict[str, int], k: int, ax: Axes | None) -> Figure:
    """Plot the raw panel's eigenvalues, and name the criteria above the number each chose."""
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


def loadings(values: pd.DataFrame, errors: pd.DataFrame, fig: Figure | None) -> Figure:
    """Plot each factor's loadings with 95% intervals; sorted and unnamed if there are many."""
    count, places = len(values), np.arange(len(values))
    fig, axes = canvas.grid(fig, values.shape[1], 1, 1.6, sharex=True)
    for ax, name in zip(axes[:, 0], values.columns, strict=True):
        point, reach = values[name].to_numpy(), 1.96 * errors[name].to_numpy()
        order = places if count <= _NAMED_SERIES else np.argsort(point)
        point, reach = point[order], reach[order]
        ax.vlines(places, point - reach, point + reach, color=PALE, linewidth=1.5)
        ax.plot(places, point, ".", color=INK, markersize=5 if count <= _NAMED_SERIES else 2)
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.set_ylabel(escaping.plot(name))
    if count <= _NAMED_SERIES:
        ax.set_xticks(places, [escaping.plot(label) for label in values.index], rotation=90)
    else:
        ax.set_xlabel("Series, sorted by their loading on each factor")
    axes[0, 0].set_title("Loadings, with 95% intervals", size=10, loc="left")
    return fig


def factors(f: pd.DataFrame, g: pd.DataFrame, share: pd.Series, fig: Figure | None) -> Figure:
    """Plot each factor over its explained part."""
    fig, axes = canvas.grid(fig, f.shape[1], 1, 1.6, sharex=True)
    time = canvas.time_axis(f.index, axes[0, 0])
    for ax, name in zip(axes[:, 0], f.columns, strict=True):
        ax.plot(time, g[name].to_numpy(), color=PALE, linewidth=2, label="explained part g(x)")
        ax.plot(time, f[name].to_numpy(), color=INK, linewidth=0.5, label="factor f")
        ax.set_ylabel(f"{escaping.plot(name)}\n{share[name]:.0%} explained", size=9)
    canvas.legend(axes[0, 0])
    return fig


def curves(
    cells: Sequence[Sequence[tuple[Any, Any, Any, Any]]],
    row_names: Sequence[object],
    column_names: Sequence[object],
    fig: Figure | None,
) -> Figure:
    """Plot a grid of curves over their partial residuals. A cell is (x, y, curve x, curve y)."""
    height = 1.7 if len(row_names) > 1 else 2.8
    fig, axes = canvas.grid(
        fig, len(row_names), len(column_names), height, sharex="col", sharey="row"
    )
    for row, name, row_axes in zip(cells, row_names, axes, strict=True):
        for (x, y, curve_x, curve_y), ax in zip(row, row_axes, strict=True):
            ax.plot(x, y, ".", color=PALE, markersize=3, rasterized=len(x) > 2000)
            ax.plot(curve_x, curve_y, "-" if len(curve_x) > 2 else "o-", color=INK, linewidth=1.3)
        row_axes[0].set_ylabel(escaping.plot(name))
    for ax, name in zip(axes[-1], column_names, strict=True):
        ax.set_xlabel(escaping.plot(name))
    return fig


def cv_surface(scores: pd.DataFrame, chosen: Any, ax: Axes | None) -> Figure:
    """Plot how far each threshold (row) and order (column) scores above the best, in percent."""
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
