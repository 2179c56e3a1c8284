"""The S test on moving windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show
from afm_sm.data.sample import Sample
from afm_sm.inference import s_test
from afm_sm.inference.s_test_forms import BootstrapOutcome, STestOptions, form
from afm_sm.report import rolling_plots, tables
from afm_sm.report.canvas import Figure
from afm_sm.rolling import windows
from afm_sm.storage import Saveable

_CHOICES = ("sieve_order", "k_groups")
_COLUMNS = ("statistic", "zstat", "pvalue", "volatility")


@dataclass(frozen=True)
class _Task:
    """A worker's job: fit a batch of windows that share one tuning, and test each."""

    source: windows.Windows
    k: int
    test_options: STestOptions

    def __call__(self, ends: Sequence[int]) -> list[tuple[list[float], windows.FitRecord, Any]]:
        """Return, for each window, `_COLUMNS` and `_CHOICES`, the fit's record, and any draws."""
        results, tuned = [], None
        for last in ends:
            with self.source.named_in_errors(last):
                window = self.source.ending_at(last)
                tuned = windows.solve(window, self.source.options, tuned, self.k)
                test, outcome = s_test.run_with_outcome(
                    window.panel, tuned, window.series, self.test_options, Runner(1, False)
                )
            values = [getattr(test, name) for name in (*_COLUMNS, *_CHOICES)]
            draws = outcome.studentized if isinstance(outcome, BootstrapOutcome) else None
            results.append((values, windows.record_fit(window, tuned), draws))
        return results


def run(
    source: windows.Windows,
    sample: Sample,
    k: int,
    step: int,
    retune: int,
    test_options: STestOptions,
    runner: Runner,
) -> RollingSTestResults:
    """Test every `step`-th window. A bootstrap test uses the same seed in every window."""
    ends = range(source.length - 1, len(sample.index), _checks.integer("step", step))
    source = replace(source, options=replace(source.options, k_factors=k))
    source.check_sieve(
        None if isinstance(test_options.sieve_order, str) else test_options.sieve_order
    )
    batches = windows.batches(ends, retune, not source.options.is_fixed)
    parts = runner.map(
        _Task(source, k, test_options), batches, "window" if len(batches) == len(ends) else "run"
    )
    values, records, draws = zip(*(row for part in parts for row in part), strict=True)
    index = sample.index[ends.start :: ends.step]
    table = pd.DataFrame(list(values), index, (*_COLUMNS, *_CHOICES))
    columns = (table[name].copy() for name in _COLUMNS)
    tuning = windows.tuning_table(records, index, sample, source.options)
    if isinstance(test_options.sieve_order, str):
        tuning["rich_order"] = table.sieve_order
    if isinstance(test_options.groups, str):
        tuning["k_groups"] = table.k_groups
    studentized = None if draws[0] is None else np.array(draws)
    return RollingSTestResults(
        test_options.method, source.length, ends.step, tuning, *columns, _studentized=studentized
    )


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
        The K, sieve order, Huber constant C and number of series of each window's fit. If the test
        chose its own sieve order or groups, ``rich_order`` and ``k_groups`` hold its choices.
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
    _studentized: Array | None = field(default=None, kw_only=True)
    """For the bootstrap, each window's (S - K) / sqrt(v) and then its draws: windows x (1 + reps).

    It is None for the other forms, and in results that were saved without it.
    """

    def summary(self, alpha: float = 0.05) -> tables.Summary:
        """Return the share of windows that reject, and the quartiles and range of each statistic.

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
            f"H0: {s_test.NULL}. Tests on overlapping windows are not independent.",
            s_test.CAVEAT,
            "z is the normal quantile of the p-value, so the number of draws limits its size."
            * ("reps" in form(self.method).takes),
        ]
        return tables.Summary(
            [
                tables.facts(f"Rolling S test ({self.method})", pairs),
                tables.Table(rows, ["", "min", "25%", "median", "75%", "max"]),
            ],
            [*notes, form(self.method).caution(self.window)],
        )

    def plot(
        self, alpha: float = 0.05, fig: Figure | None = None, *, label: str | None = None
    ) -> Figure:
        """Plot the statistic with its one-sided critical value, and Vol(gamma) in a panel below.

        The statistic is z, or for the bootstrap (S - K) / sqrt(v), whose critical value differs by
        window. If the draws are too few for `alpha`, or were not saved, the plot shows S with a dot
        at each window that rejects.

        Parameters
        ----------
        alpha : float
            The significance level of the test.
        fig : Figure, optional
            Where to draw. If it shows other rolling S tests, this one is added as a further line.
        label : str, optional
            The line's name in the legend. By default, the form of the test, K and the window.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        alpha = _checks.fraction("alpha", alpha)
        if label is None:
            label = f"{self.method}, K = {self.tuning.k_factors.iloc[0]}, window {self.window}"
        statistic, critical = self._statistic_and_critical_value(alpha)
        return rolling_plots.s_test(
            statistic, critical, self.pvalue <= alpha, self.volatility, alpha, label, fig
        )

    def _statistic_and_critical_value(self, alpha: float) -> tuple[pd.Series, Any]:
        """Return the statistic to plot, and the value above which it rejects (None if unknown)."""
        if "reps" not in form(self.method).takes:
            return self.zstat.rename("$z$"), -float(special.ndtri(alpha))
        values, index = self._studentized, self.zstat.index
        if values is None or alpha < 1 / values.shape[1]:
            return self.statistic.rename("$S$"), None
        # The p-value is at most alpha if fewer than `rank` draws reach the observed value.
        rank = np.sum(np.arange(1, values.shape[1]) / values.shape[1] <= alpha)
        critical = -np.sort(-values[:, 1:], axis=1)[:, rank - 1]
        return pd.Series(values[:, 0], index, name="Studentised $S$"), pd.Series(critical, index)
