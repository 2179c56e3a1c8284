"""The forms of the S test (corrected, asymptotic and bootstrap), and the checks of its options."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.base import defaults
from afm_sm.base.description import SOURCE
from afm_sm.base.options import check_order
from afm_sm.core import hac
from afm_sm.core.estimation import scores, tuning
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.estimation.sieve import Covariates
from afm_sm.core.inference import clusters, s_test, s_test_bootstrap
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.projection import project
from afm_sm.data.groups import group_codes, read_groups
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError

SHORT_SAMPLE = 100
"""With fewer dates than this, the summary cautions that the corrected test rejects too often."""
MAX_RICH_ORDER = 16
"""The highest spline order that `RICH` considers, however long the sample."""
_DATES_PER_TERM = 4
"""`RICH` keeps this many dates for each sieve term, so that most are left to estimate the noise."""
AUTO = "auto"
RICH = "rich"


@dataclass(frozen=True)
class STestOptions:
    """The checked options of a test."""

    method: str
    sieve_order: int | str | None
    series: pd.Index
    groups: pd.Series | str | None
    """A group label for each of `series`, `AUTO` to estimate the groups, or None for no groups."""
    maxlags: int | None
    reps: int
    block_length: int
    entropy: int
    volatility_divisor: float

    def take(self, kept: Array) -> "STestOptions":
        """Return the options of a test on the series that `kept` flags."""
        if kept.all():
            return self
        groups = self.groups[kept] if isinstance(self.groups, pd.Series) else self.groups
        return replace(self, series=self.series[kept], groups=groups)

    def group_labels(self, panel: ScaledPanel, fit: Estimate) -> pd.Series | None:
        """Return `groups`. For `AUTO`, find them by clustering the idiosyncratic residuals."""
        if not isinstance(self.groups, str):
            return self.groups
        resid = scores.idiosyncratic(panel, fit.loadings, fit.factors)
        return pd.Series(clusters.find_groups(resid), self.series, name="group")


@dataclass(frozen=True, kw_only=True)
class BootstrapOutcome(s_test.Outcome):
    """The test's outcome, together with the bootstrap's draws."""

    studentized: Array
    """The observed (S - K) / sqrt(v), followed by its value in each draw."""


Run = tuple[s_test.Outcome, dict[str, Any]]
"""What a form returns: its outcome, and the optional fields of `STestResults` that it sets."""


@dataclass(frozen=True)
class Form:
    """One form of the test: how to run it, and how to describe it."""

    label: str
    run: Callable[[ScaledPanel, TunedFit, STestOptions, _parallel.Runner], Run]
    takes: tuple[str, ...]
    """The names of the options that this form uses, apart from the options that all forms use."""
    distribution: Callable[[Any], str]
    """Takes the results, and describes the distribution that their p-value comes from."""
    caution: Callable[[int], str] = lambda nobs: ""
    """Takes T, and returns a note on the form's reliability, or "" if none is needed."""
    in_summary: bool = False
    """Whether a fit's summary shows this form."""


def _asymptotic(
    panel: ScaledPanel, tuned: TunedFit, options: STestOptions, runner: _parallel.Runner
) -> Run:
    return s_test.asymptotic(panel, tuned.estimate), {}


def _corrected(
    panel: ScaledPanel, tuned: TunedFit, options: STestOptions, runner: _parallel.Runner
) -> Run:
    null, fit, fields = _fit_null(panel, tuned, options)
    outcome = s_test.corrected(panel, null, fit)
    return outcome, {"df": outcome.df, **fields}


def _bootstrap(
    panel: ScaledPanel, tuned: TunedFit, options: STestOptions, runner: _parallel.Runner
) -> Run:
    null, fit, fields = _fit_null(panel, tuned, options)
    draw = s_test_bootstrap.null_draw(panel, null, fit, options.block_length)
    task = partial(draw.batch, partial(_parallel.seeded, entropy=options.entropy))
    numbers = range(options.reps)
    size = draw.batch_size
    batches = [numbers[first : first + size] for first in range(0, options.reps, size)]
    values = np.concatenate([*runner.map(task, batches, "batch")])
    studentized = np.append(draw.studentized, values)
    outcome = BootstrapOutcome(**vars(draw.outcome(values)), studentized=studentized)
    return outcome, {"reps": options.reps, "block_length": options.block_length, **fields}


def _fit_null(
    panel: ScaledPanel, tuned: TunedFit, options: STestOptions
) -> tuple[s_test.Null, Estimate, dict[str, Any]]:
    """Return the null model, its least-squares estimate, and the lags and groups to report."""
    nobs = len(panel.y)
    k = tuned.k
    rank = tuned.sieve.rank
    if k >= rank:
        raise tuning.too_few_terms(k, tuned.covariates, tuned.order, rank, ", in the S test,")
    lags = options.maxlags
    if lags is None:
        lags = min(hac.default_lags(nobs), nobs - 1)
    for name, value in (("maxlags", lags), ("block_length", options.block_length)):
        if value >= nobs:
            raise InputError(f"{name} must be below the number of dates, {nobs}; got {value}.")
    projection = project(tuned.q, panel.observed)
    null = s_test.Null(projection, k, tuned.options.demean, groups=None, lags=lags)
    is_least_squares = tuned.options.estimator.smooths and math.isinf(tuned.huber_t)
    fit = tuned.estimate if is_least_squares else null.estimate(panel)
    labels = options.group_labels(panel, fit)
    if labels is None:
        return null, fit, {"maxlags": lags}
    groups = group_codes(labels)
    fields = {"maxlags": lags, "k_groups": int(groups.max()) + 1, "groups": labels}
    return replace(null, groups=groups), fit, fields


def _short_sample_caution(nobs: int) -> str:
    if nobs >= SHORT_SAMPLE:
        return ""
    return (
        f"The sample has only {nobs} dates. With fewer than {SHORT_SAMPLE}, the corrected test "
        'rejects a true null too often. Use method="bootstrap".'
    )


def _describe_bootstrap(test: Any) -> str:
    blocks = f", blocks of {test.block_length} dates" if test.block_length != 1 else ""
    return f"wild bootstrap, {test.reps} draws{blocks}"


FORMS = {
    "corrected": Form(
        "corrected",
        _corrected,
        takes=("groups", "maxlags"),
        distribution=lambda test: f"S df / K is chi2 with df = {test.df:.1f}",
        caution=_short_sample_caution,
        in_summary=True,
    ),
    "asymptotic": Form(
        "asymptotic",
        _asymptotic,
        takes=(),
        distribution=lambda test: "z = sqrt(T / 2K) (S - K) is standard normal",
        caution=lambda nobs: (
            f"This is the test as {SOURCE} state it. At ordinary sample sizes it can reject a true "
            'null most of the time. Use method="corrected", whose size is close to nominal.'
        ),
        in_summary=True,
    ),
    "bootstrap": Form(
        "bootstrap",
        _bootstrap,
        takes=("groups", "maxlags", "block_length", "reps", "rng"),
        distribution=_describe_bootstrap,
    ),
}


def form(method: object) -> Form:
    """Return the entry of `FORMS` for `method`. An unknown name raises an InputError."""
    return FORMS[_checks.choice("method", method, FORMS)]


def rich_order(covariates: Covariates, k: int, nobs: float) -> int:
    """Return the spline order, up to 16, that gives the most terms J subject to J <= `nobs` / 4."""
    terms = np.array([covariates.count_terms(order) for order in range(1, MAX_RICH_ORDER + 1)])
    limit = nobs / _DATES_PER_TERM
    most = terms[terms <= limit].max(initial=0)
    if most <= k:
        raise InputError(
            f'sieve_order="rich" needs a spline with more than K = {k} and at most '
            f"T / {_DATES_PER_TERM} = {limit:g} terms, and no order gives such a spline for these "
            "covariates. Give sieve_order as a number, or use more dates or fewer factors."
        )
    return 1 + int(np.argmax(terms == most))


def s_test_options(
    sample: Sample,
    *,
    method: str,
    sieve_order: int | str | None,
    groups: Any,
    maxlags: int | None,
    reps: int,
    block_length: int | None,
    rng: _parallel.Seed,
    volatility_divisor: float,
) -> STestOptions:
    """Check the arguments of `s_test`. The groups also cover series that the sample dropped."""
    takes = form(method).takes
    for name, value in (("groups", groups), ("maxlags", maxlags), ("block_length", block_length)):
        if value is not None and name not in takes:
            other = next(key for key, entry in FORMS.items() if name in entry.takes)
            raise InputError(f'{name} does not apply to method="{method}". Use method="{other}".')
    if "reps" not in takes:
        _checks.warn_unused(f"with method={method!r}", reps=reps != defaults.REPS)
    if isinstance(sieve_order, str):
        sieve_order = _checks.choice("sieve_order", sieve_order, [RICH])
    elif sieve_order is not None:
        sieve_order = check_order("sieve_order", sieve_order)
    is_auto = isinstance(groups, str) and groups == AUTO
    if groups is not None and not is_auto:
        groups = read_groups(groups, sample.all_series, sample.kept)
    return STestOptions(
        method=method,
        sieve_order=sieve_order,
        series=sample.all_series,
        groups=groups,
        maxlags=_checks.optional_integer("maxlags", maxlags, 0),
        reps=_checks.integer("reps", reps, 1, _checks.MAX_REPS),
        block_length=_checks.optional_integer("block_length", block_length) or 1,
        entropy=_parallel.entropy(rng) if "rng" in takes else 0,
        volatility_divisor=_checks.positive("volatility_divisor", volatility_divisor),
    )
