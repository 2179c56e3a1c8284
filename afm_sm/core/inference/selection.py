"""Forward selection of covariates by the share of the factors that they miss on held-out dates.

Each fold makes its own selection, from its training dates alone. Were one selection scored on all
the folds, the best of many useless candidates would seem to help.
"""

from __future__ import annotations

import numpy as np

from afm_sm.core import hac
from afm_sm.core.estimation import cross_validation
from afm_sm.core.inference.proxies import NoisyFactors
from afm_sm.core.linalg import Array
from afm_sm.core.projection import pseudo_inverses


def _path(
    values: Array, terms: Array, train: Array, most: int, most_terms: float
) -> tuple[list[int], list[Array]]:
    """Select on the `train` rows. Return the order of entry, and every date's squared errors.

    `terms` holds a block for each candidate, padded with zeros. After each entry, its fit is taken
    out of the values and of the other candidates.
    """
    values = values - values[train].mean(axis=0)
    terms = terms - terms[:, train].mean(axis=1, keepdims=True)
    widths = np.count_nonzero(terms.any(axis=1), axis=1)
    is_open, errors = widths > 0, [np.sum(values**2, axis=1)]
    order: list[int] = []
    for _ in range(most):
        is_open &= 1 + widths[order].sum() + widths <= most_terms
        if not is_open.any():
            break
        training = terms[:, train].swapaxes(1, 2)
        inverses, totals = (
            pseudo_inverses(training @ training.swapaxes(1, 2))[0],
            training @ values[train],
        )
        gains = np.sum(totals * (inverses @ totals), axis=(1, 2))
        best = int(np.argmax(is_open & (gains >= (1 - 1e-10) * gains[is_open].max())))
        entering, projector = terms[best].copy(), inverses[best] @ training[best]
        values -= entering @ (projector @ values[train])
        terms -= entering @ (projector @ terms[:, train])
        order.append(best)
        errors.append(np.sum(values**2, axis=1))
        is_open[best] = False
    return order, errors


def forward(scores: NoisyFactors, blocks: list[Array], most: int) -> tuple[list[int], Array, int]:
    """Let up to `most` candidates enter, each an orthonormal block of terms, while J <= T / 2.

    Return them in order, the held-out missed share of that many, and how many to choose: the
    fewest whose share is within one standard error of the lowest.
    """
    nobs = len(scores.values)
    terms = np.zeros((len(blocks), nobs, max(block.shape[1] for block in blocks)))
    for padded, block in zip(terms, blocks, strict=True):
        padded[:, : block.shape[1]] = block
    order = _path(scores.values, terms, np.arange(nobs), most, nobs / 2)[0]
    left = np.empty((len(order) + 1, nobs))
    for train, test in cross_validation.folds(nobs, cross_validation.FOLDS):
        errors = _path(scores.values, terms, train, len(order), nobs / 2)[1]
        left[:, test] = np.array(errors)[np.minimum(np.arange(len(left)), len(errors) - 1), test]
    left -= scores.noise_sizes
    shares = left.sum(axis=1) / left[0].sum()
    lowest = int(np.argmin(shares))
    effects = (left[lowest] - shares[lowest] * left[0]) / left[0].sum()
    error = np.sqrt(hac.long_run_squares(effects, hac.default_lags(nobs)))
    return order, np.maximum(shares[1:], 0.0), int(np.argmax(shares <= shares[lowest] + error))
