"""The warnings that a fit, or a run of refits, can give."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from afm_sm._checks import listing, warn
from afm_sm.base.fit_state import FitState
from afm_sm.core import outliers
from afm_sm.core.estimation import diagnostics, influence
from afm_sm.core.estimation.scores import MIN_COVERAGE
from afm_sm.core.linalg import Array
from afm_sm.core.projection import SINGULAR
from afm_sm.data.dates import show, show_all
from afm_sm.exceptions import AfmWarning, InfluenceWarning, WeakCovariatesWarning
from afm_sm.report import escaping

LINK_REMEDY = 'Use fewer indices or a wider bandwidth, or link="linear".'
"""What to do when a link does not converge."""


def warn_of_fit_problems(state: FitState) -> None:
    """Warn of series that did not converge, and of dates with too few series."""
    fit = state.tuned.estimate
    if not fit.series_converged.all():
        names = listing(state.sample.series[~fit.series_converged], 25)
        warn(
            f"The Huber fit did not converge for the series {names}. Raise the threshold or "
            "lower sieve_order.",
            ConvergenceWarning,
        )
    if not fit.rest_converged:
        warn(
            "The iteration for the factors did not converge. " + state.tuned.options.remedy,
            ConvergenceWarning,
        )
    warn_of_poorly_observed_dates(fit.coverage, state.sample.index)
    if (blocks := diagnostics.unlinked_blocks(state.prepared)).any():
        warn(
            f"The series {listing(state.sample.series[blocks > 0])} share no date with the others, "
            "even through a chain of series, so nothing ties their factors together, and the "
            "criteria count them twice. Fit each block apart.",
            AfmWarning,
        )
    thin = diagnostics.series_coverage(state.prepared, fit) < MIN_COVERAGE
    if thin.any():
        warn(
            f"Some factor hardly varies over the dates of {listing(state.sample.series[thin])}, "
            "so the loadings of those series are unreliable. Leave them out.",
            AfmWarning,
        )


def warn_of_poorly_observed_dates(coverage: Array, index: pd.Index) -> None:
    """Name the dates whose observed series barely determine the factors, or do not at all."""
    none = coverage <= SINGULAR
    for flags, outcome in (
        (none, "do not determine the factors, which are NaN there"),
        (
            ~none & (coverage < MIN_COVERAGE),
            "carry under 1% of some factor, which is unreliable there",
        ),
    ):
        if flags.any():
            warn(f"The series observed at {show_all(index[flags])} {outcome}.", AfmWarning)


def warn_of_unconverged(count: int, total: int, unit: str, remedy: str) -> None:
    """Warn once for all the refits that did not converge."""
    if count:
        warn(f"The fit did not converge in {count} of {total} {unit}. {remedy}", ConvergenceWarning)


def weak_covariates(state: FitState, edge: float | None) -> str:
    """Return the warning for a K-th eigenvalue that noise could have given, or nothing."""
    k = state.tuned.k
    value = state.tuned.estimate.eigenvalues[k - 1]
    if edge is None or value > edge:
        return ""
    return (
        f"Weak covariates: eigenvalue {k} of Sigma, {value:.4g}, is no larger than noise alone "
        f'would give, {edge:.4g}. method="joint" or fewer factors may serve better.'
    )


def upward_biased_shares(state: FitState, edge: float | None) -> tuple[Array, str]:
    """Flag the factors whose explained share owes much to noise, and say so in words."""
    tuned = state.tuned
    flags, share = diagnostics.upward_biased_shares(state.displayed, tuned.sieve.rank, edge)
    if not flags.any():
        return flags, ""
    return flags, (
        f"With {len(state.sample.series)} series and {len(tuned.q)} dates, noise alone gives "
        f"explained shares of about {share:.2f}, and it makes up much of g in "
        f"{listing(np.array(state.factor_names)[flags])}. Those shares overstate what the "
        "covariates explain; the model's assess_proxies() allows for the noise."
    )


def warn_of_weak_covariates(state: FitState, edge: float | None) -> None:
    """Give both of those warnings as one."""
    if message := f"{weak_covariates(state, edge)} {upward_biased_shares(state, edge)[1]}".strip():
        warn(message, WeakCovariatesWarning)


def warn_of_influence(
    state: FitState, found: influence.Influence | None = None, remark: str = ""
) -> str:
    """Warn of what drives the fit, or failing that of `found` with a remark. Return the words."""
    sample, own = state.sample, influence.find(state.prepared, state.tuned)
    if not (found := own or found):
        return ""
    note = influence_note(found, sample.index, sample.series, sample.treatment)
    note += "" if own else remark
    warn(note, InfluenceWarning)
    return note


def influence_note(
    found: influence.Influence,
    index: pd.Index,
    series: pd.Index,
    treatment: outliers.Treatment | None,
) -> str:
    """Name the cell or series that drives a fit, and what to do about it."""
    name = escaping.text(series[found.series])
    if found.row is None:
        return (
            f"The series {name} has {found.effect}, and {found.size:,.0f} times the median "
            "series' standard deviation. If the series differ in units, use standardize=True."
        )
    remedy = "lower outlier_iqr" if treatment else 'use outliers="clip" or outliers="missing"'
    return (
        f"The cell of {name} at {show(index[found.row])} lies {found.size:,.0f} interquartile "
        f"ranges from that series' median. {found.effect}. Correct it, or {remedy}."
    )
