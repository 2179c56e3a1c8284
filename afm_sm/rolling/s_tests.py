"""The S test on moving windows."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show
from afm_sm.exceptions import SpecificationWarning
from afm_sm.inference import s_test
from afm_sm.inference.s_test_forms import BootstrapOutcome, STestOptions, form
from afm_sm.report import escaping, rolling_plots, tables
from afm_sm.report.canvas import Figure
from afm_sm.rolling.windows import Window, Windows
from afm_sm.storage import Saveable

_FIELDS = ("statistic", "zstat", "pvalue", "volatility", "sieve_order", "k_groups")


def run(
    source: Windows, step: int, retune: int, options: STestOptions, runner: Runner
) -> RollingSTestResults:
    """Test every `step`-th window. A bootstrap test uses the same seed in every window."""

    def test_window(last: int, earlier: TunedFit | None) -> tuple[Window, TunedFit, Any]:
        with source.named_in_errors(last):
            window = source.ending_at(last)
            tuned = window.fit(source.options, earlier)
            test, outcome = s_test.run_with_outcome(
                window.panel, tuned, window.series, options, Runner(1, False)
            )
        values = {name: getattr(test, name) for name in _FIELDS}
        draws = outcome.studentized if isinstance(outcome, BootstrapOutcome) else None
        return window, tuned, (values, draws)

    ends = source.last_rows(step)
    source.check_sieve(None if isinstance(options.sieve_order, str) else options.sieve_order)
    results, records = source.fit_each(test_window, ends, runner, retune)
    values, draws = zip(*results, strict=True)
    table = pd.DataFrame(list(values), source.sample.index[ends.start :: ends.step])
    tuning = source.tuning_table(records, table.index)
    if isinstance(options.sieve_order, str):
        tuning["rich_order"] = table.sieve_order
    if isinstance(options.groups, str):
        tuning["k_groups"] = table.k_groups
    studentized = None if draws[0] is None else np.array(draws)
    k = records[0].k_factors
    caution = s_test.hidden_proxies_note(source.sample, source.model.k_factors, k)
    accepted = int(np.sum(table.pvalue > s_test.LEVEL))
    if caution and accepted:
        count = f"{accepted} of {len(table)} windows do not reject at {s_test.LEVEL:.0%}."
        _checks.warn(f"{count} {caution}", SpecificationWarning)
    return RollingSTestResults(
        method=options.method,
        window=source.length,
        step=ends.step,
        tuning=tuning,
        statistic=table["statistic"].copy(),
        zstat=table["zstat"].copy(),
        pvalue=table["pvalue"].copy(),
        volatility=table["volatility"].copy(),
        _studentized=studentized,
        _model_note=s_test.model_note(source.sample, source.options, k, options),
        _caution=caution,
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
    _model_note: str = field(default="", kw_only=True)
    _caution: str = field(default="", kw_only=True)
    """The note that a criterion's K may hide proxies from the windows that do not reject, or ""."""

    def summary_frame(self) -> pd.DataFrame:
        """Return the tests as one table, with a row for each window's last date.

        Returns
        -------
        DataFrame
            Columns ``statistic``, ``zstat``, ``pvalue`` and ``volatility``.
        """
        return pd.concat([self.statistic, self.zstat, self.pvalue, self.volatility], axis=1)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> tables.Summary:
        """Return the share of windows that reject, and the quartiles and range of each statistic.

        Parameters
        ----------
        alpha : float
            The significance level of the test.
        title : str, optional
            A title in place of the default one.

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
        rows = []
        for name, values, as_text in (
            ("S", self.statistic, tables.fixed),
            ("z", self.zstat, tables.fixed),
            ("p-value", self.pvalue, tables.pvalue),
            ("Vol(gamma)", self.volatility, tables.number),
        ):
            quantiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
            rows.append([name, *map(as_text, quantiles)])
        test_form = form(self.method)
        notes = [
            self._model_note,
            f"H0: {s_test.NULL}. Tests on overlapping windows are not independent.",
            "" if rejected.all() else self._caution,
            s_test.CAVEAT,
        ]
        if "reps" in test_form.takes:
            notes.append(
                "z is the normal quantile of the p-value, so the number of draws limits its size."
            )
        notes.append(test_form.caution(self.window))
        head = tables.facts(f"Rolling S test ({self.method})", pairs)
        table = tables.Table(rows, ["", "min", "25%", "median", "75%", "max"])
        return tables.Summary([head, table], notes, title)

    def plot(
        self, alpha: float = 0.05, fig: Figure | None = None, *, label: str | None = None
    ) -> Figure:
        """Plot the statistic with its one-sided critical value, Vol(gamma), and the p-value.

        The statistic is z, or for the bootstrap (S - K) / sqrt(v), whose critical value differs by
        window. If the draws are too few for `alpha`, or were not saved, the plot shows S with a dot
        at each window that rejects.

        Parameters
        ----------
        alpha : float
            The significance level of the test.
        fig : Figure, optional
            Where to draw. If it shows other rolling S tests, this one is added as a further line.
            A figure with two empty axes gets no panel of p-values.
        label : str, optional
            The line's name in the legend. K is added to it, because z at different K cannot be
            compared. By default, the form of the test, K and the window.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        alpha = _checks.fraction("alpha", alpha)
        k = f"K = {self.tuning.k_factors.iloc[0]}"
        if label is None:
            name = f"{self.method}, {k}, window {self.window}"
        else:
            name = escaping.text(label)
            if not re.search(r"\bK\$? ?=", name):
                name += f", {k}"
        statistic, critical = self._statistic_and_critical_value(alpha)
        return rolling_plots.s_test(
            statistic,
            critical,
            self.pvalue <= alpha,
            self.volatility,
            alpha,
            name,
            fig,
            self.pvalue,
        )

    def _statistic_and_critical_value(self, alpha: float) -> tuple[pd.Series, Any]:
        """Return the statistic to plot, and the value above which it rejects (None if unknown)."""
        if "reps" not in form(self.method).takes:
            return self.zstat.rename("$z$"), -float(special.ndtri(alpha))
        values = self._studentized
        index = self.zstat.index
        if values is None or alpha < 1 / values.shape[1]:
            return self.statistic.rename("$S$"), None
        observed = values[:, 0]
        draws = values[:, 1:]
        reps = draws.shape[1]
        # The p-value is at most alpha if fewer than `rank` draws reach the observed value.
        possible_pvalues = np.arange(1, reps + 1) / (reps + 1)
        rank = np.sum(possible_pvalues <= alpha)
        largest_first = -np.sort(-draws, axis=1)
        critical = largest_first[:, rank - 1]
        return pd.Series(observed, index, name="Studentised $S$"), pd.Series(critical, index)
