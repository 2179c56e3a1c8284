"""Tests that each term of a formula explains no factor, given the other terms.

They are `covariate_test` on the panel's first K principal components, whatever the estimator. A fit
that uses the covariates chooses its loadings to follow them. If K is too large, its spare factor
follows a useless term, and a test on the fit's own factors would then find that term.
"""

from collections.abc import Iterable

import numpy as np
import scipy.linalg

from afm_sm import _threads
from afm_sm.core.estimation import components, imputation
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.inference import covariate_test
from afm_sm.core.inference.covariate_test import CovariateTest
from afm_sm.core.linalg import COLLINEAR, Array, squares
from afm_sm.core.panel import ScaledPanel

_EXACT_FIT = 1e-7
"""A residual shorter than this, of a component of length one, is rounding error."""


def principal_components(panel: ScaledPanel, k: int, demean: bool) -> Array:
    """Return an orthonormal T x K basis of the first `k` principal components of the panel."""
    with _threads.for_panel(panel.y.size):
        y = panel.y
        if panel.observed is not None:
            y = imputation.fill_roughly(panel, k, demean)
            if demean:
                y -= y.mean(axis=0)
        return np.linalg.qr(components.leading_scores(y, k))[0]


def run(
    scores: Array, tuned: TunedFit, terms: Iterable[list[int]], lags: int | None
) -> list[CovariateTest]:
    """Test each of the `terms`, given as columns of the covariates, on the sieve of `tuned`.

    `scores` is from `principal_components`. If `lags` is None, each term gets its own.
    """
    q = tuned.q
    resid = scores - q @ (q.T @ scores)
    is_exact = np.linalg.svd(resid, compute_uv=False)[-1] < _EXACT_FIT
    coordinates, owners = _sieve_columns(tuned)
    tests = []
    for columns in terms:
        is_own = np.isin(owners, columns)
        if not is_own.any():
            test = CovariateTest(reason="constant in the sample")
        elif is_exact:
            test = CovariateTest(
                reason="the covariates fit a combination of the components exactly, which leaves "
                "no residual variance"
            )
        else:
            reduced, added = _split(q, coordinates[:, ~is_own])
            test = covariate_test.run_on_added(scores, added, q, reduced, lags)
        tests.append(test)
    return tests


def _sieve_columns(tuned: TunedFit) -> tuple[Array, Array]:
    """Return the coordinates on q of the sieve's columns, and the covariate that each belongs to.

    The first column is the constant, which belongs to -1. The others are centred, and include any
    that q leaves out as collinear. All have length one.
    """
    terms = tuned.sieve.terms
    columns = terms(tuned.covariates.x)
    centred = columns - columns.mean(axis=0)
    coordinates = tuned.q.T @ np.column_stack([tuned.q[:, 0], centred])
    lengths = np.sqrt(squares(coordinates))
    owners, _ = np.nonzero(terms.has_term.T)
    return coordinates / np.where(lengths > 0, lengths, 1.0), np.append(-1, owners)


def _split(q: Array, coordinates: Array) -> tuple[Array, Array]:
    """Return orthonormal bases of the span of q @ `coordinates`, and of the rest of q's span."""
    rotation, triangle, _ = scipy.linalg.qr(coordinates, pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > COLLINEAR)
    return q @ rotation[:, :rank], q @ rotation[:, rank:]
