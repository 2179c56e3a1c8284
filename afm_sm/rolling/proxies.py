"""The missed share and the S test of several sets of proxies, on moving windows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import description
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.inference.proxies import Shares
from afm_sm.data.dates import show, show_all, show_span
from afm_sm.exceptions import AfmWarning
from afm_sm.inference import proxies
from afm_sm.inference.s_test_forms import STestOptions, form
from afm_sm.report import escaping, rolling_plots, tables
from afm_sm.report.canvas import Axes, Figure
from afm_sm.rolling.windows import Window, Windows
from afm_sm.storage import Saveable

_S_TEST_FIELDS = ("zstat", "pvalue", "volatility", "k_factors")


def run(
    source: Windows,
    sets: Any,
    step: int,
    options: STestOptions,
    bias_correction: bool,
    runner: Runner,
) -> RollingProxyResults:
    """Fit the joint estimator on every `step`-th window, and assess each set."""

    def assess_window(last: int, earlier: TunedFit | None) -> tuple[Window, TunedFit, Any]:
        with source.named_in_errors(last):
            window = source.ending_at(last)
            tuned = window.fit(source.options, earlier)
            own_sets = proxies.read_sets(sets, window.matrix)
            found = proxies.Assessment.of(window.panel, tuned, options, window.series)
            tests = found.s_tests(own_sets)[0].values()
            values = [[getattr(test, name, np.nan) for name in _S_TEST_FIELDS] for test in tests]
            problems = list(found.problems(sample.index[window.rows]))
            sieves = [found.sieve(columns) for columns in own_sets.values()]
            shares, _ = found.shares(sieves, bias_correction)
            return window, tuned, (shares, values, problems)

    sample = source.sample
    ends = source.last_rows(step)
    checked_sets = proxies.read_sets(sets, sample.matrix)
    names = pd.Index(list(checked_sets), name="set", tupleize_cols=False)
    results, records = source.fit_each(assess_window, ends, runner)
    shares, tests, problems = zip(*results, strict=True)
    index = sample.index[ends.start :: ends.step]
    note = ""
    if doubtful := [i for i, found in enumerate(problems) if found]:
        note = (
            f"There are problems in {len(doubtful)} of {len(index)} windows, which end at "
            f"{show_all(index[doubtful])}. In the first: {' '.join(problems[doubtful[0]])}"
        )
        _checks.warn(note, AfmWarning)
    tuning = source.tuning_table(records, index).drop(columns="huber_c")
    by_field = np.transpose(tests, (2, 0, 1))  # Fields x windows x sets.
    frames = {
        name: pd.DataFrame(values, index, names)
        for name, values in zip(_S_TEST_FIELDS, by_field, strict=True)
    }
    return RollingProxyResults(
        window=source.length,
        step=ends.step,
        tuning=tuning,
        _shares=list(shares),
        _note=note,
        zstat=frames["zstat"],
        pvalue=frames["pvalue"],
        volatility=frames["volatility"],
        _tested_k=frames["k_factors"],
        _model_note=description.describe(sample, source.options.method, tuning.k_factors.iloc[0]),
    )


@dataclass(frozen=True, repr=False, eq=False)
class RollingProxyResults(tables.Summarized, Saveable):
    """What each set of proxies misses. Tables have a row per window's end and a column per set.

    Attributes
    ----------
    window, step : int
        The windows' length and spacing.
    tuning : DataFrame
        The K, sieve order and number of series of each window's fit.
    zstat, pvalue, volatility : DataFrame
        Each set's corrected S test, as in ``ProxyResults.s_tests``. A set of fewer than K
        covariates is tested with fewer factors, so these cannot be compared across such sets.
    """

    window: int
    step: int
    tuning: pd.DataFrame
    _shares: list[Shares]
    _note: str
    zstat: pd.DataFrame
    pvalue: pd.DataFrame
    volatility: pd.DataFrame
    _tested_k: pd.DataFrame
    _model_note: str = ""

    @property
    def missed_share(self) -> pd.DataFrame:
        """The share of the window's common variance that each set leaves out."""
        rows = [shares.values for shares in self._shares]
        return pd.DataFrame(rows, self.zstat.index, self.zstat.columns)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of the missed shares."""
        rows = [shares.standard_errors for shares in self._shares]
        return pd.DataFrame(rows, self.zstat.index, self.zstat.columns)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the missed shares. They are pointwise, not joint over windows.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Its columns have two levels: the set, then ``lower`` and ``upper``.
        """
        alpha = _checks.fraction("alpha", alpha)
        limits = [shares.intervals(alpha).ravel() for shares in self._shares]
        columns = pd.MultiIndex.from_product([self.zstat.columns, ["lower", "upper"]])
        return pd.DataFrame(limits, self.zstat.index, columns)

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return each set's lowest, median, highest and last missed share.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        pairs = [
            ("Windows", len(self.tuning)),
            ("Length, step", f"{self.window}, {self.step}"),
            ("Factors (K)", self.tuning.k_factors.iloc[0]),
            ("Last dates", show_span(self.tuning.index)),
        ]
        rows = []
        for name, shares in self.missed_share.items():
            values = [*shares.quantile([0, 0.5, 1]), shares.iloc[-1]]
            rows.append([name, *map(tables.fixed, values), show(shares.idxmax())])
        table = tables.Table(rows, ["Missed share", "min", "median", "max", "last", "date of max"])
        notes = [
            "Estimates from overlapping windows are not independent.",
            self._note,
            self._model_note,
        ]
        head = tables.facts("What the Proxies Miss, by Window", pairs)
        return tables.Summary([head, table], notes, title)

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Plot each set's missed share as a line, with its intervals as a band.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        return rolling_plots.shares(self.missed_share, self.conf_int(alpha), 1 - alpha, ax)

    def plot_s_test(self, alpha: float = 0.05, fig: Figure | None = None) -> Figure:
        """Plot each set's S test and its volatility of gamma, as in Fan, Ke and Liao's Section 5.2.

        Parameters
        ----------
        alpha : float
            The significance level of the test.
        fig : Figure, optional
            The figure to draw on. By default, a new one is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        critical = -float(special.ndtri(_checks.fraction("alpha", alpha)))
        if caution := form("corrected").caution(self.window):
            _checks.warn(f"{caution} Pass method to rolling_s_test().", AfmWarning)
        for i, (name, z) in enumerate(self.zstat.items()):
            volatility = self.volatility.iloc[:, i]
            k = self._tested_k.iloc[:, i].max()
            label = f"{escaping.text(name)}, K = {k:.0f}"
            fig = rolling_plots.s_test(
                z.rename("$z$"),
                critical,
                z > critical,
                volatility,
                alpha,
                label,
                fig,
                self.pvalue.iloc[:, i],
            )
        assert fig is not None
        return fig
