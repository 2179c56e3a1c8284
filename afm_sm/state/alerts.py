"""The warnings that a fit, or a run of refits, can give."""

from __future__ import annotations

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from afm_sm._checks import listing, warn
from afm_sm.core.estimation import diagnostics
from afm_sm.core.estimation.scores import THIN_COVERAGE
from afm_sm.core.linalg import Array
from afm_sm.core.projection import SINGULAR
from afm_sm.data.dates import show_all
from afm_sm.exceptions import AfmWarning
from afm_sm.state.fit import FitState


def warn_of_trouble(state: FitState) -> None:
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
            "The EM algorithm for the gaps, or the Huber scores, did not converge. Use fewer "
            "factors, or leave out the shortest series.",
            ConvergenceWarning,
        )
    warn_of_thin_dates(fit.coverage, state.sample.index)
    thin = diagnostics.series_coverage(state.prepared, fit) < THIN_COVERAGE
    if thin.any():
        warn(
            f"Some factor hardly varies over the dates of {listing(state.sample.series[thin])}, "
            "so the loadings of those series are unreliable. Leave them out.",
            AfmWarning,
        )


def warn_of_thin_dates(coverage: Array, index: pd.Index) -> None:
    """Name the dates whose observed series barely determine the factors, or do not at all."""
    none = coverage <= SINGULAR
    for flags, outcome in (
        (none, "do not determine the factors, which are NaN there"),
        (
            ~none & (coverage < THIN_COVERAGE),
            "carry under 1% of some factor, which is unreliable there",
        ),
    ):
        if flags.any():
            warn(f"The series observed at {show_all(index[flags])} {outcome}.", AfmWarning)


def warn_of_unconverged(count: int, total: int, unit: str) -> None:
    """Warn once for all the refits that did not converge."""
    if count:
        warn(
            f"The fit did not converge in {count} of {total} {unit}. Raise the Huber threshold, "
            "or use a lower sieve_order or fewer factors.",
            ConvergenceWarning,
        )


def weak_covariates(state: FitState, edge: float | None) -> str:
    """Return the warning for a K-th eigenvalue that noise could have given, or nothing."""
    k = state.tuned.k
    value = state.tuned.estimate.eigenvalues[k - 1]
    if edge is None or value > edge:
        return ""
    return (
        f"Weak covariates: eigenvalue {k} of Sigma, {value:.4g}, is no larger than noise alone "
        f'would give, {edge:.4g}. Plain PCA (method="pca") or fewer factors may serve better.'
    )
