"""Running the S test on one sample, and the class of its results."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _parallel
from afm_sm.base.description import SOURCE, describe
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import factor_count, procedure
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.core.inference.s_test import Outcome
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.data.sample import Sample
from afm_sm.inference.proxy_options import covariate_columns
from afm_sm.inference.s_test_forms import RICH, STestOptions, form, rich_order
from afm_sm.report import tables
from afm_sm.storage import Saveable

NULL = "cov(gamma) = 0, so the factors lie in the span of the covariates' sieve"
CAVEAT = (
    'Any part of g(x) that the sieve cannot fit counts as gamma. Use sieve_order="rich" to keep '
    "this part small. Noise that is correlated across series can also cause a rejection. Use the "
    "groups argument to allow for it."
)
LEVEL = 0.05
"""The significance level at which warnings and notes say that a test rejects."""


def run(state: FitState, options: STestOptions, runner: _parallel.Runner) -> STestResults:
    """Run the S test on a fit, and add the notes that need its sample."""
    sample = state.sample
    tuned = state.tuned
    test, _ = run_with_outcome(state.prepared, tuned, sample.kept, options, runner)
    note = model_note(sample, tuned.options, tuned.k, options)
    return replace(test, _model_note=note, _caution=caution(state, test))


def caution(state: FitState, test: STestResults) -> str:
    """Return the `hidden_proxies_note` of a fit if its `test` does not reject, or else ""."""
    if test.pvalue <= LEVEL:
        return ""
    return hidden_proxies_note(state.sample, state.tuned.options.k_factors, state.tuned.k)


def model_note(sample: Sample, fit_options: FitOptions, k: int, options: STestOptions) -> str:
    """Return the note that names the model, the sample, the covariates and the sieve of a test."""
    if options.sieve_order == RICH:
        return f"{describe(sample, 'spca-ls', k, None)} Sieve: spline."
    return f"{describe(sample, fit_options.method, k, None)} Sieve: {fit_options.family}."


def hidden_proxies_note(sample: Sample, k_factors: int | str, k: int) -> str:
    """Return a caution if the criterion `k_factors` chose fewer factors than covariates, or ""."""
    count = len(covariate_columns(sample.matrix))
    if not isinstance(k_factors, str) or k >= count:
        return ""
    examined = "one factor" if k == 1 else f"{k} factors"
    return (
        f"The S test examines only the {examined} that the {factor_count.CRITERIA[k_factors]} "
        f"chose, so a failure to reject does not validate all {count} covariates. {SOURCE} set K "
        f"to the number of proxies. Use k_factors={count}."
    )


def run_with_outcome(
    panel: ScaledPanel,
    tuned: procedure.TunedFit,
    series: Array,
    options: STestOptions,
    runner: _parallel.Runner,
) -> tuple[STestResults, Outcome]:
    """Run the S test on one fit. `series` flags which of `options.series` are in `panel`.

    Return the results, and the form's outcome, which holds any bootstrap draws.
    """
    if isinstance(options.sieve_order, str):
        median_nobs = float(np.median(panel.counts))
        order = rich_order(tuned.covariates, tuned.k, median_nobs)
        tuned = procedure.least_squares(
            panel, tuned.covariates, tuned.options, "spline", order, tuned.k
        )
    elif options.sieve_order not in (None, tuned.order):
        fixed = tuned.fixed_options(options.sieve_order)
        tuned = procedure.solve(panel, tuned.covariates, fixed, tuned.k)
    options = options.take(series)
    outcome, fields = form(options.method).run(panel, tuned, options, runner)
    gamma = tuned.estimate.scores - tuned.estimate.explained
    volatility = float(np.nanmean(np.sum(gamma**2, axis=1)))
    results = STestResults(
        statistic=outcome.statistic,
        zstat=outcome.zstat,
        pvalue=outcome.pvalue,
        volatility=volatility / options.volatility_divisor,
        method=options.method,
        nobs=len(panel.y),
        k_endog=panel.y.shape[1],
        k_factors=tuned.k,
        sieve_order=tuned.order,
        sieve=tuned.options.family,
        **fields,
    )
    return results, outcome


@dataclass(frozen=True, repr=False)
class STestResults(tables.Summarized, Saveable):
    """The test that the covariates fully explain the factors.

    Attributes
    ----------
    statistic : float
        S, which is near K under the null.
    zstat : float
        S on the standard normal scale, where the one-sided 5% critical value is 1.645. For the
        bootstrap it is the normal quantile of the p-value, so the number of draws limits its size.
    pvalue : float
        The one-sided p-value.
    volatility : float
        Vol(gamma), the mean of gamma_t' gamma_t in the fit, divided by ``volatility_divisor``.
    method : str
        The form of the test.
    nobs, k_endog, k_factors, sieve_order : int
        The numbers of dates (T), series (N) and factors (K), and the sieve's order, in the test.
    df : float or None
        The degrees of freedom of the corrected test's chi-square.
    maxlags, k_groups, reps, block_length : int or None
        The numbers of lags, groups and bootstrap draws, and the length of the bootstrap's blocks.
        Each is None if the test did not use it.
    sieve : str or None
        The family of the sieve that was tested.
    groups : Series or None
        Each series' group, as given by the user or as estimated.
    """

    statistic: float
    zstat: float
    pvalue: float
    volatility: float
    method: str
    nobs: int
    k_endog: int
    k_factors: int
    sieve_order: int
    df: float | None = None
    maxlags: int | None = None
    k_groups: int | None = None
    reps: int | None = None
    block_length: int | None = None
    sieve: str | None = None
    groups: pd.Series | None = field(default=None, compare=False)
    _model_note: str = field(default="", compare=False, kw_only=True)
    _caution: str = field(default="", compare=False, kw_only=True)
    """The text of the warning that a criterion's K may hide proxies, or ""."""

    @property
    def null(self) -> str:
        """The null hypothesis in words."""
        return NULL

    @property
    def distribution(self) -> str:
        """The distribution that the p-value comes from."""
        return form(self.method).distribution(self)

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return a table of the test, with its null hypothesis and its null distribution.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        pairs: list[tuple[str, Any]] = [
            ("S", tables.fixed(self.statistic, 4)),
            ("z", tables.fixed(self.zstat, 4)),
            ("P-value", tables.pvalue(self.pvalue)),
            ("Vol(gamma)", tables.number(self.volatility)),
            ("Factors (K)", self.k_factors),
            ("Dates (T)", self.nobs),
            ("Series (N)", self.k_endog),
            ("Sieve order", self.sieve_order),
            ("Lags", self.maxlags),
            ("Groups", self.k_groups),
        ]
        used = [(label, value) for label, value in pairs if value is not None]
        head = tables.facts(f"S test ({self.method})", used)
        notes = [
            self._model_note,
            f"H0: {NULL}.",
            f"Distribution under H0: {self.distribution}; one-sided.",
            self._caution,
            CAVEAT,
            self._large_group_note(),
            form(self.method).caution(self.nobs),
        ]
        return tables.Summary([head], notes, title)

    def _large_group_note(self) -> str:
        """Return a note if one group holds more than half of the series, and otherwise ""."""
        if self.groups is None or self.groups.isna().all():
            return ""
        largest = self.groups.value_counts().max()
        if largest <= self.k_endog / 2:
            return ""
        return (
            f"One group holds {largest} of the {self.k_endog} series. Their common variation may "
            "be a further factor, but this test counts it as noise. Try a larger K."
        )
