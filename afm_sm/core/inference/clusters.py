"""Groups of series whose noise is correlated, learnt from their residuals.

Take normal scores of each series' ranks. Repeatedly merge the two clusters whose sums are most
correlated, while atanh(r) sqrt(T - 4) exceeds the normal quantile at 1 - 0.5 / (number of pairs).

A negative r counts too, as between employment and unemployment, but for two thirds of a positive
one, since taking out the factors leaves all sectors a little negatively correlated. The smaller
cluster then changes its sign, or of two alike the one that goes less with the rest, so that the
order of the series does not matter.
"""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from afm_sm._checks import within_memory
from afm_sm.core.linalg import Array


def learn(resid: Array) -> Array:
    """Return each series' group, numbered from 0 in order of appearance. NaN marks a gap."""
    nobs, k_endog = resid.shape
    within_memory('groups="auto"', 3 * k_endog**2, "Give the groups yourself.")
    observed = ~np.isnan(resid)
    ranks = stats.rankdata(np.where(observed, resid, np.inf), axis=0)
    scores = special.ndtri(np.where(observed, ranks / (observed.sum(axis=0) + 1), 0.5))
    products, cells = scores.T @ scores, observed.sum(axis=0).astype(float)
    overlaps = None if observed.all() else observed.T.astype(float) @ observed
    groups, alive = np.arange(k_endog), np.ones(k_endog, dtype=bool)

    def evidence(a: int) -> Array:
        # Short series that overlap wholly have fewer dates to go by; those apart, no evidence.
        dates = nobs if overlaps is None else cells[a] * cells / np.maximum(overlaps[a], 1)
        r = products[a] / np.sqrt(np.maximum(products[a, a] * products.diagonal(), 1e-300))
        z = np.arctanh(np.minimum(np.abs(r), 0.999999)) * np.sqrt(np.maximum(dates - 4, 0))
        z[r < 0] *= 2 / 3
        z[a] = -np.inf
        return np.where(alive, z, -np.inf)

    table = np.array([evidence(a) for a in range(k_endog)])
    partners = table.argmax(axis=1)
    for count in range(k_endog, 2, -1):
        a = int(np.argmax(table[np.arange(k_endog), partners]))
        b = int(partners[a])
        if table[a, b] <= -special.ndtri(0.5 / (count * (count - 1) / 2)):
            break
        if products[a, b] < 0:
            turned = min((a, b), key=lambda c: (np.sum(groups == c), products[c, alive].sum()))
            products[turned] *= -1
            products[:, turned] *= -1
        for sums in (products,) if overlaps is None else (products, overlaps):
            sums[a] += sums[b]
            sums[:, a] += sums[:, b]
        cells[a], alive[b], groups[groups == b] = cells[a] + cells[b], False, a
        table[b] = table[:, b] = -np.inf
        table[a] = table[:, a] = evidence(a)
        # Row a holds every new pair, so only rows whose best pair is gone need another look.
        stale = np.flatnonzero(alive & np.isin(partners, (a, b)))
        partners[stale] = table[stale].argmax(axis=1)
        partners[a] = table[a].argmax()
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]
