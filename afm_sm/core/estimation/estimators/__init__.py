"""The table of estimators. To add one, write a module in this folder and an entry here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from afm_sm import _checks, _threads
from afm_sm.core.estimation import sandwich
from afm_sm.core.estimation.estimate import Estimate, EstimatorSpec, Problem
from afm_sm.core.estimation.estimators import joint, pca, spca
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel


@dataclass(frozen=True)
class Estimator:
    """One estimation `method`: its functions, and flags for how it is tuned and checked."""

    label: str
    estimate: Callable[[Problem, int], Estimate]
    """Takes the problem and the number of factors."""
    effects: Callable[[Problem, Estimate], sandwich.Effects]
    """Yields each date's effects on the loadings, from which their standard errors follow."""
    smooths: bool = False
    """Whether the loadings come only from the panel's fit on the sieve. If so, K must be below J,
    and weak covariates make the loadings inaccurate."""
    tunes_threshold: bool = False
    """Whether a Huber threshold is tuned as well as the sieve's order."""
    tuning_panel: Callable[[ScaledPanel, int, EstimatorSpec], ScaledPanel] | None = None
    """Returns a few series on which the sieve is cross-validated instead of on the panel. Such a
    method does not need J > K, so the orders tried start at 1."""
    has_likelihood: bool = False
    """Whether the method models the noise. If so, it takes `noise_df`, computes its own scores, and
    gives less weight to outliers and to series in large units."""
    remedy: str = 'Use fewer factors, or leave out the shortest series with missing="drop-series".'
    """The advice given when the method does not converge."""


ESTIMATORS = {
    "spca": Estimator(
        "smoothed PCA, on a Huber fit",
        spca.estimate,
        spca.effects,
        smooths=True,
        tunes_threshold=True,
        remedy="Raise the Huber threshold, or use a lower sieve_order or fewer factors.",
    ),
    "spca-ls": Estimator(
        "smoothed PCA, on a least-squares fit", spca.estimate, spca.effects, smooths=True
    ),
    "joint": Estimator(
        "the joint likelihood, with Student-t noise",
        joint.estimate,
        joint.effects,
        tuning_panel=joint.scores_to_tune_on,
        has_likelihood=True,
        remedy="Use fewer factors: convergence is slow if factor K is no stronger than K + 1.",
    ),
    "pca": Estimator(
        "PCA of the panel", partial(pca.estimate, pca.panel_components), pca.panel_effects
    ),
    "pca-stacked": Estimator(
        "PCA of the panel beside the covariates",
        partial(pca.estimate, pca.stacked_components),
        sandwich.on_regressors,
    ),
    "interactive": Estimator(
        "PCA of the residuals from the sieve",
        partial(pca.estimate, pca.residual_components),
        pca.residual_effects,
    ),
}


def estimator(method: object) -> Estimator:
    return ESTIMATORS[_checks.choice("method", method, ESTIMATORS)]


def estimate(
    panel: ScaledPanel, q: Array, x: Array, k: int, spec: EstimatorSpec, dates: Array | None = None
) -> Estimate:
    """Estimate `k` factors by the method that `spec` names. `Problem` describes the `dates`."""
    entry = estimator(spec.method)
    with _threads.for_panel(panel.y.size):
        return entry.estimate(Problem(panel, q, x, spec, dates), k)
