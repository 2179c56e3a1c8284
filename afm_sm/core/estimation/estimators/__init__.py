"""The table of estimators. A new one is a module of this folder and an entry here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from afm_sm import _checks
from afm_sm.core.estimation import sandwich
from afm_sm.core.estimation.estimate import Estimate, EstimatorSpec, Problem
from afm_sm.core.estimation.estimators import joint, pca, spca
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel


@dataclass(frozen=True)
class Estimator:
    """What differs from one `method` to the next."""

    label: str
    estimate: Callable[[Problem, int], Estimate]
    """Given the number of factors."""
    standard_errors: Callable[[Problem, Estimate, sandwich.Variance], Array]
    """Those of the loadings, N x K."""
    smooths: bool = False
    """Whether the loadings come from the sieve's fit alone. Then K must be below J, and weak
    covariates harm them."""
    tunes_threshold: bool = False
    """Whether it has a Huber threshold to tune, beside the sieve's order."""
    tuning_panel: Callable[[ScaledPanel, int, EstimatorSpec], ScaledPanel] | None = None
    """Makes the few series on which the sieve is cross-validated, in place of the panel. Such a
    method has no use for more terms than factors, so its orders start at 1."""
    has_likelihood: bool = False
    """Whether it models the noise. Then it takes `noise_df`, makes its own scores, and weighs
    wild cells and large units down."""
    remedy: str = 'Use fewer factors, or leave out the shortest series with missing="drop-series".'
    """What to do when it does not converge."""


ESTIMATORS = {
    "spca": Estimator(
        "smoothed PCA, on a Huber fit",
        spca.estimate,
        spca.standard_errors,
        smooths=True,
        tunes_threshold=True,
        remedy="Raise the Huber threshold, or use a lower sieve_order or fewer factors.",
    ),
    "spca-ls": Estimator(
        "smoothed PCA, on a least-squares fit", spca.estimate, spca.standard_errors, smooths=True
    ),
    "joint": Estimator(
        "the joint likelihood, with Student-t noise",
        joint.estimate,
        joint.standard_errors,
        tuning_panel=joint.scores_to_tune_on,
        has_likelihood=True,
        remedy="Use fewer factors: it crawls when the last is no stronger than the next.",
    ),
    "pca": Estimator("PCA of the panel", partial(pca.estimate, pca.of_panel), pca.panel_errors),
    "pca-stacked": Estimator(
        "PCA of the panel beside the covariates",
        partial(pca.estimate, pca.of_stacked),
        sandwich.on_regressors,
    ),
    "interactive": Estimator(
        "PCA of the residuals from the sieve",
        partial(pca.estimate, pca.of_residuals),
        pca.residual_errors,
    ),
}


def estimator(method: object) -> Estimator:
    """Return the entry of a method, which must have one."""
    return ESTIMATORS[_checks.choice("method", method, ESTIMATORS)]


def estimate(panel: ScaledPanel, q: Array, x: Array, k: int, spec: EstimatorSpec) -> Estimate:
    """Estimate `k` factors by the method that `spec` names."""
    return estimator(spec.method).estimate(Problem(panel, q, x, spec), k)
