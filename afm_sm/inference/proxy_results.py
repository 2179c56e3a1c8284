"""The results of comparing sets of proxies."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from afm_sm import _checks
from afm_sm.base.results import UnavailableError
from afm_sm.core.inference.proxies import Shares
from afm_sm.exceptions import InputError
from afm_sm.inference.s_test import STestResults
from afm_sm.inference.s_test_forms import form
from afm_sm.report import escaping, proxy_plots, tables
from afm_sm.report.canvas import Figure
from afm_sm.storage import Saveable

_MAX_GAIN_DECIMALS = 6
"""The most decimals shown of a gain, so that one gain near zero does not widen the column."""
_DIFFERENT_K = (
    "The S tests use different numbers of factors, because a small set cannot be tested with all "
    "K. Their z cannot be compared across sets, and can rise as a set improves. The missed shares "
    "can be compared."
)
_COVARIATES = (
    "A covariate's gain is the rise in the missed share when it is dropped from the set of all "
    "covariates. Its test has the null that it explains no factor, given all the others."
)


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
        dropped from the set of all covariates. ``statistic`` and ``pvalue`` belong to the test that
        it explains no factor, given the others. The test has the Wald form, or the score form if
        the covariate has heavy tails or is persistent, or if there are few dates; the summary says
        which. Both are referred to Hotelling's F. ``rsquared`` is its R2 on the factors.
    s_tests : dict of STestResults
        The corrected S test of each set, with K factors, or J - 1 if the set's sieve has only
        J <= K terms. An entry is None if the test is undefined; the summary says why.
    groups : Series or None
        Each series' group, as given by the user or as estimated.
    nobs, k_endog, k_factors : int
        The numbers of dates (T), series (N) and factors (K) used.
    sieve_order, maxlags : int
        The order of the sieve, and the number of lags in the shares' HAC standard errors.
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
    _test_forms: list[str] | None
    """The form of each covariate's test. None in older saved results, which had only "Wald"."""
    _model_note: str = ""
    _reliability: pd.Series | None = None

    @property
    def reliability(self) -> pd.Series:
        """How well each factor can be told from noise, from 0 to 1, largest factor first.

        The factors are on their principal axes. Below 0.3, the shares and tests are biased.
        """
        if self._reliability is None:
            raise UnavailableError(
                "These results were saved before release 0.4, and have no reliability. Run "
                "assess_proxies again."
            )
        return self._reliability.copy()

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
        alpha = _checks.fraction("alpha", alpha)
        limits = self._shares.intervals(alpha)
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
        nothing. To test whether a covariate adds anything, use the tests in ``covariates``.
        """
        alpha = _checks.fraction("alpha", alpha)
        values = self._shares.difference(self._position(a), self._position(b), alpha)
        labels = ["difference", "bse", "lower", "upper", "pvalue"]
        return pd.Series(values, labels, name=f"{a} - {b}")

    def _position(self, name: Any, context: str = "") -> int:
        """Return the position of the set `name`. `context` starts the error if there is none."""
        names = list(self.sets)
        if name not in names:
            raise InputError(
                f"{context}There is no set {name!r}.{_checks.suggestion(name, names)} The sets are "
                f"{_checks.listing(names)}."
            )
        return names.index(name)

    def summary(
        self, alpha: float = 0.05, baseline: Any = None, *, title: str | None = None
    ) -> tables.Summary:
        """Return a table with the sets side by side, and a table of the covariates.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        baseline : str, optional
            The set that the others are compared with. By default, each is compared with the set to
            its left.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        parts = [self._set_table(alpha, baseline)]
        if len(self.covariates):
            parts.append(self._covariate_table())
        groups = "" if self.groups is None else ", and for correlated noise within groups of series"
        members = [
            f"{escaping.text(name)}: {_checks.listing(covariates, len(covariates))}"
            for name, covariates in self.sets.items()
        ]
        sample = f"{self.k_endog} series, {self.nobs} dates ({self._span}), K = {self.k_factors}."
        notes = [
            "The missed share is the part of the panel's common variance that a set leaves out. It "
            f"grows with K. The sieve has order {self.sieve_order}. Standard errors allow for "
            f"{self.maxlags} lags of serial correlation{groups}.",
            "; ".join(members) + ".",
            _DIFFERENT_K if self._k_differs else "",
            _COVARIATES if len(self.covariates) else "",
            self._reliability_note(),
            form("corrected").caution(self.nobs),
            *self._notes,
            self._model_note or sample,
        ]
        return tables.Summary(parts, notes, title)

    def _reliability_note(self) -> str:
        if self._reliability is None:
            return ""
        return (
            f"The lowest reliability of a factor is {self._reliability.min():.2f}, on a scale from "
            "0, for noise, to 1."
        )

    @property
    def _k_differs(self) -> bool:
        """Whether the sets' S tests use different numbers of factors."""
        counts = {test.k_factors for test in self.s_tests.values() if test}
        return len(counts) > 1

    def _set_table(self, alpha: float, baseline: Any) -> tables.Table:
        """Return the table with a column for each set."""
        share = partial(tables.fixed, decimals=tables.decimals_for(self.bse))
        errors = [tables.joined("({})", share(error)) for error in self.bse]
        limits = self.conf_int(alpha)
        intervals = [
            tables.joined("[{}, {}]", share(low), share(high)) for low, high in limits.to_numpy()
        ]
        rows: list[Sequence[object]] = [
            ["Missed share", *map(share, self.missed_share)],
            ["(std. err.)", *errors],
            [f"{100 * (1 - alpha):g}% interval", *intervals],
        ]
        rows += self._change_rows(baseline)
        for number, rsquared in self.canonical_rsquared.items():
            rows.append([f"Canonical R2, {number}", *map(tables.fixed, rsquared)])
        rows += self._s_test_rows()
        rows.append(["Covariates", *map(len, self.sets.values())])
        return tables.Table(rows, ["", *self.sets], "What the Proxies Miss")

    def _s_test_rows(self) -> list[tuple[object, ...]]:
        """Return the rows of the number of factors, the z and the p-value of each set's S test."""
        z_label = "S test, z (not comparable)" if self._k_differs else "S test, z"
        columns: list[list[object]] = [["S test, factors", z_label, "S test, p-value"]]
        for test in self.s_tests.values():
            if test is None:
                columns.append(["n/a", "n/a", "n/a"])
            else:
                zstat = tables.fixed(test.zstat, 2)
                columns.append([test.k_factors, zstat, tables.pvalue(test.pvalue)])
        return list(zip(*columns, strict=True))

    def _change_rows(self, baseline: Any) -> list[tuple[str, ...]]:
        """Return the rows of each set's change in the missed share, its error and its p-value."""
        if baseline is None:
            label = "the left"
            pairs = list(itertools.pairwise(self.sets))
        else:
            self._position(baseline, "baseline must name a set. ")
            label = escaping.text(baseline)
            pairs = [(baseline, name) for name in self.sets]
        changes = {new: self.difference(new, old) for old, new in pairs if new != old}
        if not changes:
            return []
        errors = [change["bse"] for change in changes.values()]
        decimals = tables.decimals_for(errors, digits=2)
        columns = [[f"Change from {label}", "(std. err.)", "p-value of the change"]]
        for change in map(changes.get, self.sets):
            if change is None:
                columns.append([""] * 3)
            else:
                value = tables.fixed(change["difference"], decimals)
                error = tables.fixed(change["bse"], decimals)
                columns.append(
                    [value, tables.joined("({})", error), tables.pvalue(change["pvalue"])]
                )
        return list(zip(*columns, strict=True))

    def _covariate_table(self) -> tables.Table:
        frame = self.covariates
        decimals = min(_MAX_GAIN_DECIMALS, tables.decimals_for(frame["gain"], digits=2))
        columns = {
            "Covariate": frame.index,
            "gain": [tables.fixed(gain, decimals) for gain in frame["gain"]],
            "test": self._test_forms or ["Wald"] * len(frame),
            "statistic": [tables.fixed(value, 2) for value in frame["statistic"]],
            "p-value": map(tables.pvalue, frame["pvalue"]),
            "R2 on the factors": map(tables.fixed, frame["rsquared"]),
        }
        return tables.Table(zip(*columns.values(), strict=True), list(columns))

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
        canonical = self.canonical_rsquared
        return proxy_plots.shares(self.missed_share, limits, 1 - alpha, canonical, fig)
