"""The linear link, with optional weights and a ridge penalty.

With a penalty, the link is shrunk toward the regression on the lags and controls v alone. The p
other predictors W are then standardised on the window, and the link minimises, over the n pairs:

    sum weight (z - a - b'W - c'v)^2 + shrinkage p n |b|^2

The weights have mean one. They are all one unless `weighting` is "volatility".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.forecasting.pairs import LinkSpec, Pairs
from afm_sm.core.linalg import Array
from afm_sm.core.projection import pseudo_inverses


@dataclass(frozen=True)
class LinearLink:
    """The linear link, z = coef[0] + W[:, kept] coef[1:]."""

    kept: Array
    coef: Array
    penalties: Array | None = None
    weights: Array | None = None
    """The weight of each training pair."""

    def __call__(self, w: Array) -> Array:
        """Return the forecast at each row of predictors."""
        return self.coef[0] + w[:, self.kept] @ self.coef[1:]

    @property
    def df(self) -> float:
        """The number of parameters."""
        return len(self.coef)

    @property
    def converged(self) -> bool:
        """Always True, since least squares does not iterate."""
        return True

    def refit(self, w: Array, z: Array, link_spec: LinkSpec) -> LinearLink:
        """Fit the link to other data, with the same columns, penalties and weights."""
        return fit_linear(Pairs(w, z, self.kept, self.penalties, self.weights), link_spec)

    def held_out_errors(self, w: Array, z: Array, link_spec: LinkSpec) -> Array:
        """Return each pair's error from a fit that omits the pair and h - 1 pairs on each side.

        The errors come from a formula, not from refits. With q the basis of `Pairs.basis`, e the
        residuals and S the omitted rows, pair t has the error e_t + q_t'(I - q_S'q_S)^-1 q_S'e_S.
        """
        pairs = Pairs(w, z, self.kept, self.penalties, self.weights)
        q = pairs.basis()[0]
        nobs, width = q.shape
        resid = pairs.root * (z - self(w))
        products = np.column_stack([q, resid])[:, :, None] * q[:, None, :]
        sums = np.zeros((nobs + 1, width + 1, width))
        np.cumsum(products, axis=0, out=sums[1:])
        rows = np.arange(nobs)
        margin = link_spec.margin(nobs)
        omitted = sums[np.minimum(rows + margin + 1, nobs)] - sums[np.maximum(rows - margin, 0)]
        # If all of a dummy's dates are omitted, the pseudo-inverse keeps its full-sample estimate.
        inverses = pseudo_inverses(np.eye(width) - omitted[:, :-1])[0]
        change = np.einsum("ti,tij,tj->t", q, inverses, omitted[:, -1])
        return (resid + change) / pairs.root


def fit_linear(pairs: Pairs, link_spec: LinkSpec) -> LinearLink:
    """Regress the target on a constant and the predictors."""
    q, mapping = pairs.basis()
    coef = mapping @ (q.T @ (pairs.root * pairs.z))
    return LinearLink(pairs.kept, coef, pairs.penalties, pairs.weights)
