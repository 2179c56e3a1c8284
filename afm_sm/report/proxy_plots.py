"""Plots of what each set of proxies fails to explain, and of the proxies' risk premia."""

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping
from afm_sm.report.canvas import GREY, Axes, Figure, ink


def shares(
    missed: pd.Series,
    limits: pd.DataFrame,
    level: float,
    canonical: pd.DataFrame,
    fig: Figure | None,
) -> Figure:
    """Plot each set's missed share with its interval (left), and its canonical R2 (right)."""
    fig, axes = canvas.grid(fig, 1, 2, 0.6 + 0.35 * len(missed), sharey=True)
    left, right = axes[0]
    places = np.arange(len(missed))
    left.hlines(places, limits["lower"], limits["upper"], color=ink(GREY), linewidth=1.5)
    left.plot(missed.to_numpy(), places, "o", color=ink(), markersize=5)
    left.set_yticks(places, [escaping.plot(name) for name in missed.index])
    left.set_xlabel(f"Missed share, with {100 * level:g}% interval")
    left.set(xlim=(0, None), ylim=(len(missed) - 0.4, -0.6))
    heights = np.linspace(-0.2, 0.2, canonical.shape[1])  # Keeps equal values from overlapping.
    for (_, values), height in zip(canonical.items(), heights, strict=True):
        right.plot(values.to_numpy(), places + height, "o", color=ink(), mfc="none", markersize=4)
    right.set(xlabel="Canonical $R^2$, one circle for each factor", xlim=(-0.04, 1.04))
    return fig


def premia(
    values: pd.Series, limits: pd.DataFrame, level: float, means: pd.Series, ax: Axes | None
) -> Figure:
    """Plot each covariate's premium with its interval, and the covariate's mean."""
    fig, ax = canvas.single(ax)
    places = np.arange(len(values))
    label = f"{100 * level:g}% interval"
    ax.plot(values.to_numpy(), places, "o", color=ink(), markersize=5, label="premium")
    ax.hlines(places, limits["lower"], limits["upper"], color=ink(GREY), label=label)
    ax.plot(means.to_numpy(), places + 0.15, "x", color="C0", label="the covariate's mean")
    ax.axvline(0, color=ink(GREY), linewidth=0.6)
    ax.set_yticks(places, [escaping.plot(name) for name in values.index])
    ax.set(xlabel="Risk premium", ylim=(len(values) - 0.4, -0.6))
    canvas.legend(ax)
    return fig
