"""Plots of rolling tests and rolling forecasts."""

import numpy as np
import pandas as pd

from afm_sm.report import canvas, escaping, limits
from afm_sm.report.canvas import GREY, PALE, Axes, Figure, ink


def s_test(
    statistic: pd.Series,
    critical: float | pd.Series | None,
    rejects: pd.Series,
    volatility: pd.Series,
    alpha: float,
    label: object,
    fig: Figure | None,
    pvalue: pd.Series | None = None,
) -> Figure:
    """Plot each window's statistic, volatility of gamma and any `pvalue`, with any earlier tests.

    The name of `statistic` labels the axis. `critical` is one critical value or one for each
    window. If it is None, dots mark the windows flagged in `rejects`.
    """
    overlay = f"S test by {canvas.time_kind(statistic.index)}"
    rows = _count_panels(fig, overlay, default=2 if pvalue is None else 3)
    fig, axes = canvas.grid(fig, rows, 1, 2.0, overlay, sharex=True)
    top, second, *third = axes[:, 0]
    time = canvas.time_axis(statistic.index, axes[:, 0])
    style = canvas.next_line(top, label)
    level = f"{100 * alpha:g}%"
    lone = {"marker": "o"} if len(time) == 1 else {}
    top.plot(time, statistic.to_numpy(), linewidth=1, **style, **lone)
    own = {"color": style["color"], "linewidth": 1.4}
    if critical is None:
        name = f"rejects at {level} ({style['label']})"
        dates = time[rejects.to_numpy()]
        top.plot(dates, statistic[rejects].to_numpy(), ".", label=name, **own)
    elif isinstance(critical, pd.Series):
        name = f"{level} critical value ({style['label']})"
        top.plot(time, critical.to_numpy(), "_" if lone else ":", label=name, **own)
    else:
        name = f"{level} critical value of $z$"
        _, drawn = top.get_legend_handles_labels()
        if name not in drawn:
            top.axhline(critical, color=ink(GREY), linestyle="--", label=name)
    names = [part for part in top.get_ylabel().split("; ") if part]  # Those of earlier tests.
    names.append(str(statistic.name))
    top.set_ylabel("; ".join(dict.fromkeys(names)))
    lower_style = {**style, **lone, "linewidth": 1, "gid": None}
    second.plot(time, volatility.to_numpy(), **lower_style)
    limits.clip_line_plot(second)
    second.set(ylabel=r"Vol($\gamma$)", ylim=(0, None))
    if third and pvalue is not None:
        third[0].plot(time, pvalue.to_numpy(), **lower_style)
        third[0].axhline(alpha, color=ink(GREY), linestyle="--")
        third[0].set(ylabel="p-value", ylim=(-0.02, 1.02))
    axes[-1, 0].set_xlabel("Last date of the window")
    canvas.legend(axes)
    return fig


def _count_panels(fig: Figure | None, overlay: str, default: int) -> int:
    """Return 2 or 3 if `fig` has that many axes for an S test to draw on, or else `default`."""
    if fig is None:
        return default
    usable = [ax for ax in fig.axes if ax.get_label() == overlay]
    if not any(ax.has_data() for ax in fig.axes):
        usable = fig.axes
    return len(usable) if len(usable) in (2, 3) else default


def forecasts(
    actual: pd.DataFrame, forecast: pd.DataFrame, benchmark: pd.DataFrame, fig: Figure | None
) -> Figure:
    """Plot each target's forecasts, and the cumulative squared error saved over the benchmark."""
    count = actual.shape[1]
    if count == 1:
        fig, axes = canvas.grid(fig, 2, 1, 2.0, sharex=True)
    else:
        fig, axes = canvas.grid(fig, count, 2, 1.6, sharex=True)
    pairs = axes.reshape(count, 2)
    time = canvas.time_axis(actual.index, axes)
    for i, (levels, gains) in enumerate(pairs):
        z = actual.iloc[:, i].to_numpy()
        predicted = forecast.iloc[:, i].to_numpy()
        mean = benchmark.iloc[:, i].to_numpy()
        levels.plot(time, z, color=ink(PALE), linewidth=1.5, label="actual")
        levels.plot(time, predicted, color="C0", linewidth=0.9, label="forecast")
        levels.plot(time, mean, color=ink(GREY), linestyle="--", linewidth=0.9, label="benchmark")
        limits.clip_line_plot(levels)
        levels.set_ylabel(escaping.plot(actual.columns[i]))
        gain = np.nancumsum((z - mean) ** 2 - (z - predicted) ** 2)
        gains.plot(time, gain, color="C0", linewidth=1)
        gains.axhline(0, color=ink(GREY), linewidth=0.6)
        limits.clip_line_plot(gains)
        gains.set_ylabel("Cumulative gain\nin squared error", size="small")
    canvas.legend(axes)
    return fig


def shares(missed: pd.DataFrame, bounds: pd.DataFrame, level: float, ax: Axes | None) -> Figure:
    """Plot each column of `missed` as a line. `bounds` has a lower and an upper column for each."""
    fig, ax = canvas.single(ax)
    time = canvas.time_axis(missed.index, ax)
    marker = "o" if len(missed) == 1 else ""
    bands = bounds.to_numpy().T.reshape(-1, 2, len(time))
    for (name, values), (lower, upper) in zip(missed.items(), bands, strict=True):
        style = canvas.next_line(ax, name)
        ax.plot(time, values.to_numpy(), linewidth=1.2, marker=marker, **style)
        ax.fill_between(time, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
    label = f"Missed share, with {100 * level:g}% interval"
    ax.set(xlabel="Last date of the window", ylabel=label, ylim=(0, None))
    canvas.legend(ax)
    return fig
