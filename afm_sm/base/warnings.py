"""The warnings given by a single fit, or by a sequence of refits."""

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
"""The advice given when the fit of a forecast's link does not converge."""


def warn_of_fit_problems(state: FitState) -> None:
    """Warn of non-convergence, and of dates or series that are too poorly observed to estimate."""
    fit = state.tuned.estimate
    if not fit.series_converged.all():
        names = listing(state.sample.series[~fit.series_converged], most=25)
        warn(
            f"The Huber fit did not converge for the series {names}. Raise the Huber threshold "
            "or lower sieve_order.",
            ConvergenceWarning,
        )
    if not fit.factors_converged:
        warn(
            "The iteration for the factors did not converge. " + state.tuned.options.remedy,
            ConvergenceWarning,
        )
    warn_of_poorly_observed_dates(fit.coverage, state.sample.index)
    blocks = diagnostics.unlinked_blocks(state.prepared)
    if blocks.any():
        warn(
            f"The series {listing(state.sample.series[blocks > 0])} share no date with the others, "
            "directly or through a chain of overlapping series. The factors of the separate blocks "
            "cannot be matched, and the criteria for K count each factor once in every block. Fit "
            "each block by itself.",
            AfmWarning,
        )
    unreliable = diagnostics.series_coverage(state.prepared, fit) < MIN_COVERAGE
    if unreliable.any():
        warn(
            f"The loadings of the series {listing(state.sample.series[unreliable])} are "
            "unreliable: a factor hardly varies over their observed dates. Leave them out.",
            AfmWarning,
        )


def warn_of_poorly_observed_dates(coverage: Array, index: pd.Index) -> None:
    """Warn of dates whose observed series determine the factors poorly or not at all.

    `coverage` is, for each date, the smallest share of any factor's squared loadings that belongs
    to the series observed at that date.
    """
    undetermined = coverage <= SINGULAR
    if undetermined.any():
        warn(
            f"The series observed at {show_all(index[undetermined])} do not determine the factors, "
            "so the factors are NaN at those dates.",
            AfmWarning,
        )
    unreliable = ~undetermined & (coverage < MIN_COVERAGE)
    if unreliable.any():
        warn(
            f"The series observed at {show_all(index[unreliable])} account for under 1% of some "
            "factor's squared loadings, so that factor is unreliable at those dates.",
            AfmWarning,
        )


def warn_of_unconverged(count: int, total: int, unit: str, remedy: str) -> None:
    """Give one warning that `count` of `total` refits did not converge. `unit` is a plural noun."""
    if count:
        warn(f"The fit did not converge in {count} of {total} {unit}. {remedy}", ConvergenceWarning)


def weak_covariates_message(state: FitState, edge: float | None) -> str:
    """Return a warning's text if the K-th eigenvalue of Sigma is at most `edge`, or else "".

    `edge` is the K-th eigenvalue that noise alone would give. It is None for the methods that do
    not take their loadings from the fit on the sieve.
    """
    k = state.tuned.k
    value = state.tuned.estimate.eigenvalues[k - 1]
    if edge is None or value > edge:
        return ""
    return (
        f"Weak covariates: eigenvalue {k} of Sigma, {value:.4g}, is no larger than noise alone "
        f'would give, {edge:.4g}. method="joint" or fewer factors may work better.'
    )


def upward_biased_shares(state: FitState, edge: float | None) -> tuple[Array, str]:
    """Return a flag for each factor whose explained share is largely noise, and a warning's text.

    The text is empty if no factor is flagged. `edge` is as for `weak_covariates_message`.
    """
    tuned = state.tuned
    flags, share = diagnostics.upward_biased_shares(state.displayed, tuned.sieve.rank, edge)
    if not flags.any():
        return flags, ""
    names = listing(np.array(state.factor_names)[flags])
    message = (
        f"With {len(state.sample.series)} series and {len(tuned.q)} dates, noise alone gives "
        f"explained shares of about {share:.2f}. Noise makes up much of the estimated g(x) for "
        f"{names}, so those explained shares are biased upward. The model's assess_proxies() "
        "corrects for the noise."
    )
    return flags, message


def warn_of_weak_covariates(state: FitState, edge: float | None) -> None:
    """Give a single warning about weak covariates and explained shares that are biased upward."""
    weak = weak_covariates_message(state, edge)
    _, biased = upward_biased_shares(state, edge)
    if message := f"{weak} {biased}".strip():
        warn(message, WeakCovariatesWarning)


def missed_betas_message(state: FitState) -> str:
    """Return the warning's text for a fit whose loadings failed the check of the betas."""
    counts = listing(f"{name} ({count})" for name, count in state.missed_betas.items())
    advice = (
        "Use more factors, or sieve_order=1 with only these covariates in the model."
        if state.tuned.options.estimator.smooths
        else 'Use method="spca", or more factors.'
    )
    return (
        f"These loadings are not betas, because the covariates also act on the series outside the "
        f"{state.tuned.k} factors. Of the {len(state.sample.series)} series, this many have a beta "
        f"over 1.96 standard errors from their loading: {counts}. {advice}"
    )


def warn_of_influence(
    state: FitState, fallback: influence.Influence | None = None, remark: str = ""
) -> str:
    """Warn if one cell or series drives the fit, and return the warning's text, or else "".

    `fallback` is an influential cell or series that was found in another fit. If this fit has none
    of its own, the warning describes `fallback` and ends with `remark`.
    """
    sample = state.sample
    in_fit = influence.find(state.prepared, state.tuned)
    found = in_fit or fallback
    if not found:
        return ""
    note = influence_note(found, sample.index, sample.series, sample.treatment)
    if not in_fit:
        note += remark
    warn(note, InfluenceWarning)
    return note


def influence_note(
    found: influence.Influence,
    index: pd.Index,
    series: pd.Index,
    treatment: outliers.Treatment | None,
) -> str:
    """Return text that names the cell or series driving a fit, and says what to do about it."""
    name = escaping.text(series[found.series])
    if found.row is None:
        return (
            f"The series {name} has {found.effect}, and its standard deviation is "
            f"{found.size:,.0f} times the median across series. If the series differ in units, use "
            "standardize=True."
        )
    remedy = "lower outlier_iqr" if treatment else 'use outliers="clip" or outliers="missing"'
    return (
        f"The cell of {name} at {show(index[found.row])} lies {found.size:,.0f} interquartile "
        f"ranges from that series' median. {found.effect}. Correct the value, or {remedy}."
    )
