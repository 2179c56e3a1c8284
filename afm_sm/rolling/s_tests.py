"""The S test on moving windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.data.dates import show
from afm_sm.data.sample import Sample
from afm_sm.inference import s_test
from afm_sm.inference.s_test_forms import STestOptions, form
from afm_sm.report import rolling_plots, tables
from afm_sm.report.canvas import Figure
from afm_sm.rolling import windows
from afm_sm.storage import Saveable

_USED = ("sieve_order", "k_groups")
_COLUMNS = ("statistic", "zstat", "pvalue", "volatility")


@dataclass(frozen=True)
class _Task:
    frames: windows.Windows
    k: int
    test_options: STestOptions

    def __call__(self, ends: Sequence[int]) -> list[tuple[list[float], windows.Used]]:
        found, tuned = [], None
        for last in ends:
            with self.frames.named_in_errors(last):
                window = self.frames.ending_at(last)
                tuned = windows.solve(window, self.frames.options, tuned, self.k)
                test = s_test.run(
                    window.panel, tuned, window.series, self.test_options, Runner(1, False)
                )
            found.append(
                ([getattr(test, name) for name in (*_COLUMNS, *_USED)], windows.used(window, tuned))
            )
        return found


def run(
    frames: windows.Windows,
    sample: Sample,
    k: int,
    step: int,
    retune: int,
    test_options: STestOptions,
    runner: Runner,
) -> RollingSTestResults:
    """Test every `step`-th window. Bootstrap draws are seeded alike in all of them."""
    ends = range(frames.length - 1, len(sample.index), _checks.integer("step", step))
    frames = replace(frames, options=replace(frames.options, k_factors=k))
    frames.check_sieve(
        None if isinstance(test_options.sieve_order, str) else test_options.sieve_order
    )
    runs = windows.runs(ends, retune, not frames.options.is_fixed)
    parts = runner.map(
        _Task(frames, k, test_options), runs, "window" if len(runs) == len(ends) else "run"
    )
    values, used = zip(*(pair for part in parts for pair in part), strict=True)
    index = sample.index[ends.start :: ends.step]
    table = pd.DataFrame(list(values), index, (*_COLUMNS, *_USED))
    columns = (table[name].copy() for name in _COLUMNS)
    tuning = windows.tuning_table(used, index, sample, frames.options)
    if isinstance(test_options.sieve_order, str):
        tuning["rich_order"] = table.sieve_order
    if isinstance(test_options.groups, str):
        tuning["k_groups"] = table.k_groups
    return RollingSTestResults(test_options.method, frames.length, ends.step, tuning, *columns)


@dataclass(frozen=True, repr=False, eq=False)
class RollingSTestResults(tables.Summarized, Saveable):
    """The S test in each window. Every Series is indexed by the window's last date.

    Attributes
    ----------
    method : str
        The form of the test.
    window, step : int
        The windows' length and spacing.
    tuning : DataFrame
        The K, order, C and number of series of each window's fit. ``rich_order`` and
        ``k_groups`` hold what its test chose, where that was left to it.
    statistic, zstat, pvalue, volatility : Series
        As in :class:`STestResults`.
    """

    method: str
    window: int
    step: int
    tuning: pd.DataFrame
    statistic: pd.Series
    zstat: pd.Series
    pvalue: pd.Series
    volatility: pd.Series

    def summary(self, alpha: float = 0.05) -> tables.Summary:
        """Return the share of windows that reject, and the spread of each figure.

        Parameters
        ----------
        alpha : float
            The significance level of the test.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        rejected = self.pvalue <= _checks.fraction("alpha", alpha)
        index = self.pvalue.index
        pairs = [
            ("Windows", len(index)),
            ("Length, step", f"{self.window}, {self.step}"),
            ("Factors (K)", self.tuning.k_factors.iloc[0]),
            ("First ends", show(index[0])),
            ("Last ends", show(index[-1])),
            (f"Reject at {100 * alpha:g}%", f"{rejected.sum()} ({rejected.mean():.1%})"),
        ]
        rows = [
            [name, *map(form, np.quantile(values, [0, 0.25, 0.5, 0.75, 1]))]
            for name, values, form in (
                ("S", self.statistic, tables.fixed),
                ("z", self.zstat, tables.fixed),
                ("p-value", self.pvalue, tables.pvalue),
                ("Vol(gamma)", self.volatility, tables.number),
            )
        ]
        notes = [
            f"H0: {s_test.NULL}. Windows that overlap are not independent tests.",
            s_test.CAVEAT,
        ]
        return tables.Summary(
            [
                tables.facts(f"Rolling S test ({self.method})", pairs),
                tables.Table(rows, ["", "min", "25%", "median", "75%", "max"]),
            ],
            [*notes, form(self.method).caution(self.window)],
        )

    def plot(self, alpha: float = 0.05, fig: Figure | None = None) -> Figure:
        """Plot z against its one-sided critical value, over Vol(gamma).

        Parameters
        ----------
        alpha : float
            The significance level of the test.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        critical = -float(special.ndtri(_checks.fraction("alpha", alpha)))
        return rolling_plots.s_test(
            self.zstat, self.volatility, critical, f"{self.method} test", fig
        )
