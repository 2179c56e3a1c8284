"""Least-squares regressions of many series on one orthonormal basis, each on its observed rows."""

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array, weighted_grams

SINGULAR = 1e-11
"""The Gram matrices here have eigenvalues in [0, 1]. An eigenvalue below this counts as zero."""
LEVERAGE_MARGIN = 1e-8
"""A leverage within this distance of one equals one, up to rounding error."""


@dataclass(frozen=True)
class Projection:
    """The regression on the T x J basis `q`. A panel `y` must hold zero in its missing cells."""

    q: Array
    observed: Array | None
    incomplete: Array
    """The indices of the series that have missing values."""
    inverses: Array
    """For each incomplete series, the J x J pseudo-inverse of q'q over its observed rows."""
    coverage: Array
    """For each series, the smallest eigenvalue of q'q over its observed rows: 1 if it is complete.
    A complete panel has a single 1 for all its series."""

    def coefficients(self, y: Array) -> Array:
        """Return the J x N coefficients."""
        coef = self.q.T @ y
        if self.incomplete.size:
            totals = coef[:, self.incomplete]
            coef[:, self.incomplete] = np.einsum("ijk,ki->ji", self.inverses, totals)
        return coef

    def residuals(self, y: Array) -> Array:
        """Return the T x N residuals, with zero in the missing cells."""
        resid = self.q @ self.coefficients(y)
        np.subtract(y, resid, out=resid)
        if self.observed is not None:
            resid *= self.observed
        return resid

    def leverage_correction(self) -> Array:
        """Return 1 / sqrt(1 - leverage), or zero where the leverage is one.

        The result is T x 1 for a complete panel and T x N otherwise.
        """
        leverage = np.sum(self.q**2, axis=1, keepdims=True)
        if self.observed is not None:
            leverage = np.repeat(leverage, self.observed.shape[1], axis=1)
            for series, inverse in zip(self.incomplete, self.inverses, strict=True):
                leverage[:, series] = np.sum((self.q @ inverse) * self.q, axis=1)
        free = 1 - leverage
        correction = np.maximum(free, LEVERAGE_MARGIN) ** -0.5
        return np.where(free > LEVERAGE_MARGIN, correction, 0.0)


def project(q: Array, observed: Array | None = None) -> Projection:
    """Prepare the regression on `q`. `observed` flags the T x N observed cells; None means all."""
    width = q.shape[1]
    if observed is None or observed.all():
        return Projection(q, None, np.arange(0), np.zeros((0, width, width)), np.ones(1))
    incomplete = np.flatnonzero(~observed.all(axis=0))
    examples, pattern_of = patterns(observed[:, incomplete])
    grams = weighted_grams(q, observed[:, incomplete[examples]])
    inverses, smallest = pseudo_inverses(grams)
    coverage = np.ones(observed.shape[1])
    coverage[incomplete] = smallest[pattern_of]
    return Projection(q, observed, incomplete, inverses[pattern_of], coverage)


def patterns(observed: Array) -> tuple[Array, Array]:
    """Return a column with each pattern of missing cells, and each column's pattern number."""
    packed = np.ascontiguousarray(np.packbits(observed, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, examples, pattern_of = np.unique(keys, return_index=True, return_inverse=True)
    return examples, pattern_of


def pseudo_inverses(grams: Array) -> tuple[Array, Array]:
    """Return the pseudo-inverse and the smallest eigenvalue of each Gram matrix in a stack."""
    values, vectors = np.linalg.eigh(grams)
    scale = np.where(values > SINGULAR, 1 / np.maximum(values, SINGULAR), 0.0)
    inverses = (vectors * scale[:, None, :]) @ vectors.transpose(0, 2, 1)
    return inverses, values[:, 0]
