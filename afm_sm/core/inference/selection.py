"""Forward selection of covariates by the share of the factors that they miss on held-out dates.

Each fold makes its own selection, from its training dates alone. If a single selection made on all
the dates were scored on every fold, the best of many useless candidates would seem to help.
"""

import numpy as np

from afm_sm.core import hac
from afm_sm.core.estimation import cross_validation
from afm_sm.core.inference.proxies import NoisyFactors
from afm_sm.core.linalg import Array
from afm_sm.core.projection import pseudo_inverses

_TIE = 1e-10
"""Gains within this fraction of the largest are tied, and the first such candidate enters."""


def _forward_path(
    values: Array, terms: Array, train: Array, max_steps: int, max_terms: float
) -> tuple[list[int], list[Array]]:
    """Run forward selection for the T x K `values`, fitting on the `train` rows only.

    `terms` is candidates x T x width: each candidate's sieve terms, padded with zeros. Each
    candidate that enters is partialled out of the values and of the other candidates. Return the
    order of entry, and the T squared errors before the first entry and after each entry.
    """
    values = values - values[train].mean(axis=0)
    terms = terms - terms[:, train].mean(axis=1, keepdims=True)
    widths = np.count_nonzero(terms.any(axis=1), axis=1)
    eligible = widths > 0
    errors = [np.sum(values**2, axis=1)]
    order: list[int] = []
    for _ in range(max_steps):
        terms_in_use = 1 + widths[order].sum()  # With the constant.
        eligible &= terms_in_use + widths <= max_terms
        if not eligible.any():
            break
        training = terms[:, train].swapaxes(1, 2)
        inverses = pseudo_inverses(training @ training.swapaxes(1, 2))[0]
        totals = training @ values[train]
        gains = np.sum(totals * (inverses @ totals), axis=(1, 2))
        is_best = eligible & (gains >= (1 - _TIE) * gains[eligible].max())
        best = int(np.argmax(is_best))
        entering = terms[best].copy()
        projector = inverses[best] @ training[best]
        values -= entering @ (projector @ values[train])
        terms -= entering @ (projector @ terms[:, train])
        order.append(best)
        errors.append(np.sum(values**2, axis=1))
        eligible[best] = False
    return order, errors


def forward(
    scores: NoisyFactors, blocks: list[Array], max_steps: int
) -> tuple[list[int], Array, int]:
    """Select up to `max_steps` candidates, each an orthonormal block of terms, keeping J <= T / 2.

    Return the order of entry, the held-out missed share after each step, and the number to choose:
    the smallest number whose share is within one standard error of the lowest share.
    """
    nobs = len(scores.values)
    max_terms = nobs / 2
    width = max(block.shape[1] for block in blocks)
    terms = np.zeros((len(blocks), nobs, width))
    for padded, block in zip(terms, blocks, strict=True):
        padded[:, : block.shape[1]] = block
    order, _ = _forward_path(scores.values, terms, np.arange(nobs), max_steps, max_terms)
    missed = np.empty((len(order) + 1, nobs))
    for train, test in cross_validation.folds(nobs, cross_validation.FOLDS):
        _, errors = _forward_path(scores.values, terms, train, len(order), max_terms)
        steps = np.minimum(np.arange(len(missed)), len(errors) - 1)  # A fold may stop earlier.
        missed[:, test] = np.array(errors)[steps, test]
    missed -= scores.noise_traces
    shares = missed.sum(axis=1) / missed[0].sum()
    lowest = int(np.argmin(shares))
    influence = (missed[lowest] - shares[lowest] * missed[0]) / missed[0].sum()
    error = np.sqrt(hac.long_run_squares(influence, hac.default_lags(nobs)))
    count = int(np.argmax(shares <= shares[lowest] + error))
    return order, np.maximum(shares[1:], 0.0), count
