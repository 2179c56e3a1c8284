"""The results of comparing sets of proxies."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import pandas as pd

from afm_sm import _checks
from afm_sm.core.inference.proxies import Shares
from afm_sm.exceptions import InputError
from afm_sm.inference.s_test import STestResults
from afm_sm.inference.s_test_forms import form
from afm_sm.report import escaping, proxy_plots, tables
from afm_sm.report.canvas import Figure
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class ProxyResults(tables.Summarized, Saveable):
    """How much of the panel's common variance each set of proxies misses.

    Attributes
    ----------
    sets : dict
        The covariates of each set.
    canonical_rsquared : DataFrame
        For each set, the K squared canonical correlations of its sieve with the factors,
        descending. Each value near zero indicates a factor that the set misses altogether.
    covariates : DataFrame
        A row for each covariate. ``gain`` is the rise in the missed share when the covariate is
        dropped from the set of all covariates. ``statistic`` and ``pvalue`` belong to the Wald test
        that it explains no factor, given the others. ``rsquared`` is its R2 on the factors.
    s_tests : dict of STestResults
        The corrected S test of each set, with K factors, or J - 1 if the set's sieve has only
        J <= K terms. An entry is None if the test is undefined; the summary says why.
    groups : Series or None
        Each series' group, as given by the user or as estimated.
    nobs, k_endog, k_factors : int
        The numbers of dates (T), series (N) and factors (K) used.
    sieve_order, maxlags : int
        The order of the sieve, and the number of lags in the HAC standard errors.
    """

    nobs: int
    k_endog: int
    k_factors: int
    sieve_order: int
    maxlags: int
    sets: dict[Any, list[str]]
    canonical_rsquared: pd.DataFrame
    covariates: pd.DataFrame
    s_tests: dict[Any, STestResults | None]
    groups: pd.Series | None
    _shares: Shares
    _span: str
    _notes: list[str]

    @property
    def missed_share(self) -> pd.Series:
        """The share of the panel's common variance that each set leaves out."""
        return pd.Series(self._shares.values, self.canonical_rsquared.index, name="missed_share")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the missed shares."""
        return pd.Series(self._shares.standard_errors, self.canonical_rsquared.index, name="bse")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the missed shares. They allow for skewness, and lie in [0, 1].

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, with a row for each set.
        """
        limits = self._shares.intervals(_checks.fraction("alpha", alpha))
        return pd.DataFrame(limits, self.canonical_rsquared.index, ["lower", "upper"])

    def difference(self, a: Any, b: Any, alpha: float = 0.05) -> pd.Series:
        """Return the missed share of set `a` minus the missed share of set `b`.

        Parameters
        ----------
        a, b : str
            The names of two sets. A positive difference favours `b`.
        alpha : float
            The significance level: 0.05 gives a 95% interval.

        Returns
        -------
        Series
            ``difference``, ``bse``, ``lower``, ``upper`` and the two-sided ``pvalue``.

        Notes
        -----
        The p-value is conservative if one set contains the other and its extra covariates explain
        nothing. To test whether a covariate adds anything, use the Wald tests in ``covariates``.
        """
        names = list(self.sets)
        for name in (name for name in (a, b) if name not in names):
            raise InputError(
                f"There is no set {name!r}.{_checks.suggestion(name, names)} The sets are "
                f"{_checks.listing(names)}."
            )
        alpha = _checks.fraction("alpha", alpha)
        values = self._shares.difference(names.index(a), names.index(b), alpha)
        labels = ["difference", "bse", "lower", "upper", "pvalue"]
        return pd.Series(values, labels, name=f"{a} - {b}")

    def summary(self, alpha: float = 0.05) -> tables.Summary:
        """Return one table with the sets side by side.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        names, fixed, tests = list(self.sets), tables.fixed, list(self.s_tests.values())
        limits = self.conf_int(alpha).to_numpy()
        rows: list[list[object]] = [
            ["Missed share", *map(fixed, self.missed_share)],
            ["(std. err.)", *(f"({fixed(error)})" for error in self.bse)],
            [f"{100 * (1 - alpha):g}% interval", *(f"[{fixed(a)}, {fixed(b)}]" for a, b in limits)],
        ]
        if len(names) > 1:
            changes = [self.difference(b, a) for a, b in itertools.pairwise(names)]
            rows += [
                ["Change from the left", "", *(fixed(c["difference"]) for c in changes)],
                ["(std. err.)", "", *(f"({fixed(c['bse'])})" for c in changes)],
            ]
        rows += [
            [f"Canonical R2, {j}", *map(fixed, r2)] for j, r2 in self.canonical_rsquared.items()
        ]
        rows += [
            ["S test, z", *(fixed(t.zstat, 2) if t else "n/a" for t in tests)],
            ["S test, p-value", *(tables.pvalue(t.pvalue) if t else "n/a" for t in tests)],
            ["S test, factors", *(t.k_factors if t else "n/a" for t in tests)],
            ["Covariates", *map(len, self.sets.values())],
        ]
        groups = "" if self.groups is None else ", and for correlated noise within groups of series"
        notes = [
            f"{self.k_endog} series, {self.nobs} dates ({self._span}), K = {self.k_factors}, sieve "
            f"of order {self.sieve_order}. The missed share is the part of the panel's common "
            "variance that a set leaves out. It grows with K. Standard errors allow for "
            f"{self.maxlags} lags of serial correlation{groups}.",
            " ".join(f"{escaping.text(n)}: {_checks.listing(c)}." for n, c in self.sets.items()),
            form("corrected").caution(self.nobs),
            *self._notes,
        ]
        return tables.Summary([tables.Table(rows, ["", *names], "What the Proxies Miss")], notes)

    def plot(self, alpha: float = 0.05, fig: Figure | None = None) -> Figure:
        """Plot each set's missed share with its interval, beside its canonical R2.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        fig : Figure, optional
            The figure to draw on. By default, a new one is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        limits = self.conf_int(alpha)
        return proxy_plots.shares(
            self.missed_share, limits, 1 - alpha, self.canonical_rsquared, fig
        )
