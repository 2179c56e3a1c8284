"""Plots of rolling tests and rolling forecasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping, limits
from afm_sm.report.canvas import GREY, INK, PALE, Figure


def s_test(
    zstat: pd.Series, volatility: pd.Series, critical: float, label: str, fig: Figure | None
) -> Figure:
    """Plot each window's z with the critical value (top), and the volatility of gamma (bottom)."""
    fig, axes = canvas.grid(fig, 2, 1, 2.0, sharex=True)
    (top, bottom), time = axes[:, 0], canvas.time_axis(zstat.index, axes[0, 0])
    top.plot(time, zstat.to_numpy(), color=INK, linewidth=1, label=label)
    top.axhline(critical, color=GREY, linestyle="--", label=f"critical value, {critical:.3f}")
    top.set_ylabel("z")
    canvas.legend(top)
    bottom.plot(time, volatility.to_numpy(), color=INK, linewidth=1)
    limits.clip_line_plot(bottom, time, volatility.to_numpy())
    bottom.set(ylabel="Vol(gamma)", xlabel="Last date of the window", ylim=(0, None))
    return fig


def forecasts(
    actual: pd.DataFrame, forecast: pd.DataFrame, benchmark: pd.DataFrame, fig: Figure | None
) -> Figure:
    """Plot each target's forecasts, and the cumulative squared error saved over the benchmark."""
    count = actual.shape[1]
    shape = (2, 1, 2.0) if count == 1 else (count, 2, 1.6)
    fig, axes = canvas.grid(fig, *shape, sharex=True)
    pairs, time = axes.reshape(count, 2), canvas.time_axis(actual.index, axes[0, 0])
    for i, (levels, gains) in enumerate(pairs):
        z, predicted, mean = (
            frame.iloc[:, i].to_numpy() for frame in (actual, forecast, benchmark)
        )
        levels.plot(time, z, color=PALE, linewidth=1.5, label="actual")
        levels.plot(time, predicted, color=INK, linewidth=0.9, label="forecast")
        levels.plot(time, mean, color=GREY, linestyle="--", linewidth=0.9, label="benchmark")
        limits.clip_line_plot(levels, time, z, predicted, mean)
        levels.set_ylabel(escaping.plot(actual.columns[i]))
        gain = np.nancumsum((z - mean) ** 2 - (z - predicted) ** 2)
        gains.plot(time, gain, color=INK, linewidth=1)
        gains.axhline(0, color=GREY, linewidth=0.6)
        limits.clip_line_plot(gains, time, gain)
    canvas.legend(pairs[0, 0])
    pairs[0, 1].set_title("Cumulative gain in squared error", size=9, loc="left")
    return fig
