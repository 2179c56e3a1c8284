"""Running the S test on one sample, and the class of its results."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _parallel
from afm_sm.core.estimation import procedure
from afm_sm.core.inference.s_test import Outcome
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.inference.s_test_forms import STestOptions, form, rich_order
from afm_sm.report import tables
from afm_sm.storage import Saveable

NULL = "cov(gamma) = 0, so the factors lie in the span of the covariates' sieve"
CAVEAT = (
    'Any part of g(x) that the sieve cannot fit counts as gamma. Use sieve_order="rich" to keep '
    "this part small. Noise that is correlated across series can also cause a rejection. Use the "
    "groups argument to allow for it."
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

    @property
    def null(self) -> str:
        """The null hypothesis in words."""
        return NULL

    @property
    def distribution(self) -> str:
        """The distribution that the p-value comes from."""
        return form(self.method).distribution(self)

    def summary(self) -> tables.Summary:
        """Return a table of the test, with its null hypothesis and its null distribution.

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
            f"H0: {NULL}.",
            f"Distribution under H0: {self.distribution}; one-sided.",
            CAVEAT,
            self._large_group_note(),
            form(self.method).caution(self.nobs),
        ]
        return tables.Summary([head], notes)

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
