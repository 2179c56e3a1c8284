"""The S test: its options, its run on one sample, and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from afm_sm import _checks, _options, _parallel
from afm_sm.core import hac, procedure, s_test, tuning
from afm_sm.core.linalg import Array
from afm_sm.core.panel import Panel
from afm_sm.data.groups import read_groups
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError
from afm_sm.report import tables
from afm_sm.storage import Saveable

METHODS = ("corrected", "asymptotic", "bootstrap")
SHORT_SAMPLE = 100
NULL = "cov(gamma) = 0, so the factors lie in the span of the covariates' sieve"
CAVEAT = (
    "What the sieve misses counts as gamma. A rejection can also mean noise that is correlated "
    "across series; groups allows for that."
)


@dataclass(frozen=True)
class Request:
    """The checked options of a test. `groups` has a code for every series, dropped ones too."""

    method: str
    sieve_order: int | None
    groups: Array | None
    maxlags: int | None
    reps: int
    block_length: int
    entropy: int
    divisor: float


def request(sample: Sample, given: Mapping[str, Any]) -> Request:
    """Check the arguments of `s_test`, all of which are in `given`."""
    method = _checks.choice("method", given["method"], METHODS)
    unused = {"asymptotic": ("groups", "maxlags", "block_length"), "corrected": ("block_length",)}
    for name in unused.get(method, ()):
        if given[name] is not None:
            other = "bootstrap" if name == "block_length" else "corrected"
            raise InputError(f'{name} does not apply to method="{method}". Use method="{other}".')
    order, groups = given["sieve_order"], given["groups"]
    return Request(
        method,
        None if order is None else _options.sieve_order("sieve_order", order),
        None if groups is None else read_groups(groups, sample.all_series, sample.kept),
        _checks.optional_integer("maxlags", given["maxlags"], 0),
        _checks.integer("reps", given["reps"], 1, _checks.MAX_REPS),
        _checks.optional_integer("block_length", given["block_length"]) or 1,
        _parallel.entropy(given["rng"]) if method == "bootstrap" else 0,
        _checks.positive("volatility_divisor", given["volatility_divisor"]),
    )


def run(
    panel: Panel,
    solution: procedure.Solution,
    series: Array,
    asked: Request,
    runner: _parallel.Runner,
) -> STestResults:
    """Test one fit. `series` flags the series that its panel holds."""
    if asked.sieve_order not in (None, solution.order):
        options = solution.held(asked.sieve_order)
        solution = procedure.solve(panel, solution.covariates, options, solution.k)
    (nobs, k_endog), fit, k = panel.y.shape, solution.estimate, solution.k
    groups = lags = None
    if asked.method == "asymptotic":
        outcome = s_test.asymptotic(panel, fit)
    else:
        if k >= solution.sieve.rank:
            raise tuning.too_few_terms(k, solution.order, solution.sieve.rank, ", in the S test,")
        lags = min(hac.default_lags(nobs), nobs - 1) if asked.maxlags is None else asked.maxlags
        for name, value in (("maxlags", lags), ("block_length", asked.block_length)):
            if value >= nobs:
                raise InputError(f"{name} must be below the number of dates, {nobs}; got {value}.")
        if asked.groups is not None:
            groups = np.unique(asked.groups[series], return_inverse=True)[1]
        null = s_test.null_model(panel, solution.q, k, solution.options.demean, groups, lags)
        if asked.method == "corrected":
            outcome = s_test.corrected(panel, null)
        else:
            draw = s_test.null_draw(panel, null, asked.block_length)
            outcome = draw.outcome(runner.draws(draw, asked.reps, asked.entropy))
    result = STestResults(
        outcome.statistic,
        outcome.zstat,
        outcome.pvalue,
        float(np.nanmean(np.sum(fit.unexplained**2, axis=1))) / asked.divisor,
        asked.method,
        nobs,
        k_endog,
        k,
        solution.order,
        df=outcome.df if asked.method == "corrected" else None,
        maxlags=lags,
        k_groups=None if groups is None else int(groups.max()) + 1,
    )
    if asked.method == "bootstrap":
        return replace(result, reps=asked.reps, block_length=asked.block_length)
    return result


def caution(method: str, nobs: int) -> list[str]:
    """Return what a reader must know before trusting this form of the test at this length."""
    if method == "asymptotic":
        return [
            "This is the paper's form. At ordinary sample sizes it can reject a true null most of "
            'the time; method="corrected" holds its size.'
        ]
    if method == "corrected" and nobs < SHORT_SAMPLE:
        return [
            f"With {nobs} dates, under {SHORT_SAMPLE}, the sample is too short to trust the "
            'corrected test, which then rejects too often. Use method="bootstrap".'
        ]
    return []


@dataclass(frozen=True, repr=False)
class STestResults(tables.Summarized, Saveable):
    """The test that the covariates fully explain the factors.

    Attributes
    ----------
    statistic : float
        S, which is near K under the null.
    zstat : float
        S on the normal scale. For the bootstrap it is the normal quantile of the p-value, and so
        is bounded by the number of draws. The one-sided 5% critical value is 1.645.
    pvalue : float
        The one-sided p-value.
    volatility : float
        Vol(gamma), the mean of gamma_t' gamma_t in the fit, over ``volatility_divisor``.
    method : str
        The form of the test.
    nobs : int
        T, beside ``k_endog``, ``k_factors`` and ``sieve_order``: what was tested.
    df : float or None
        The degrees of freedom of the corrected test's chi-square.
    maxlags : int or None
        The lags used. So are ``k_groups``, ``reps`` and ``block_length``, where they apply.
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

    @property
    def null(self) -> str:
        """The null hypothesis in words."""
        return NULL

    @property
    def distribution(self) -> str:
        """The distribution that the p-value comes from."""
        if self.method == "asymptotic":
            return "z = sqrt(T / 2K) (S - K) is standard normal"
        if self.method == "corrected":
            return f"S df / K is chi2 with df = {self.df:.1f}"
        blocks = f", blocks of {self.block_length} dates" if self.block_length != 1 else ""
        return f"wild bootstrap, {self.reps} draws{blocks}"

    def summary(self) -> tables.Summary:
        """Return the test with its null and its distribution."""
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
        head = tables.facts(f"S test ({self.method})", [p for p in pairs if p[1] is not None])
        notes = [f"H0: {NULL}.", f"Distribution under H0: {self.distribution}; one-sided.", CAVEAT]
        return tables.Summary([head], [*notes, *caution(self.method, self.nobs)])
