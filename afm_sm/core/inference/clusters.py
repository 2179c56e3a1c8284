"""Groups of series whose noise is correlated, estimated by clustering their residuals.

Replace each series by the normal scores of its ranks, and start with one cluster for each series.
Repeatedly merge the two clusters whose sums have the most significant correlation r, for as long as
z = atanh(|r|) sqrt(T - 4) exceeds the normal quantile at 1 - 0.5 / (number of pairs of clusters).

A negative correlation, as between employment and unemployment, also counts. Its z is multiplied by
2/3, because removing the factors leaves all sectors slightly negatively correlated. Before such a
merge, the smaller cluster changes sign. If the sizes are equal, the cluster that covaries less with
the rest changes sign, so that the result does not depend on the order of the series.
"""

import numpy as np
from scipy import special, stats

from afm_sm._checks import within_memory
from afm_sm.core.linalg import Array

_FALSE_MERGES = 0.5
"""The expected number of unrelated pairs with a positive z above the threshold, at each merge."""
_NEGATIVE_WEIGHT = 2 / 3
"""The weight on the z of a negative correlation, for the reason given above."""
_LOST_DATES = 4
"""Fisher's z has variance 1 / (T - 3) for a correlation. This is one date more cautious."""
_MAX_CORRELATION = 0.999999
"""The cap on |r|, which keeps atanh finite for a series that is a copy of another."""
_TINY = 1e-300
"""A floor that prevents a division by zero."""


def find_groups(resid: Array) -> Array:
    """Return each series' group number, from T x N residuals with NaN in the missing cells.

    The groups are numbered from 0 in order of first appearance.
    """
    nobs, k_endog = resid.shape
    needed = 3 * k_endog**2  # For `products`, `overlaps` and `table`.
    within_memory('groups="auto"', needed, "Pass the group of each series instead.")
    observed = ~np.isnan(resid)
    scores = _normal_scores(resid, observed)
    products = scores.T @ scores
    cells = observed.sum(axis=0).astype(float)
    overlaps = None if observed.all() else observed.T.astype(float) @ observed
    groups = np.arange(k_endog)
    active = np.ones(k_endog, dtype=bool)

    def z_statistics(a: int) -> Array:
        """Return the z statistic of the correlation of cluster `a` with each other cluster."""
        # The effective number of dates. Series that never overlap have r = 0, and so z = 0.
        dates = nobs if overlaps is None else cells[a] * cells / np.maximum(overlaps[a], 1)
        variance_products = np.maximum(products[a, a] * products.diagonal(), _TINY)
        r = products[a] / np.sqrt(variance_products)
        fisher = np.arctanh(np.minimum(np.abs(r), _MAX_CORRELATION))
        z = fisher * np.sqrt(np.maximum(dates - _LOST_DATES, 0))
        z[r < 0] *= _NEGATIVE_WEIGHT
        z[a] = -np.inf
        return np.where(active, z, -np.inf)

    table = np.array([z_statistics(a) for a in range(k_endog)])
    partners = table.argmax(axis=1)
    for count in range(k_endog, 2, -1):
        best_z = table[np.arange(k_endog), partners]
        a = int(np.argmax(best_z))
        b = int(partners[a])
        pairs = count * (count - 1) / 2
        threshold = -special.ndtri(_FALSE_MERGES / pairs)
        if table[a, b] <= threshold:
            break
        if products[a, b] < 0:
            flipped = min((a, b), key=lambda c: (np.sum(groups == c), products[c, active].sum()))
            products[flipped] *= -1
            products[:, flipped] *= -1
        _merge(products, a, b)
        if overlaps is not None:
            _merge(overlaps, a, b)
        cells[a] += cells[b]
        active[b] = False
        groups[groups == b] = a
        table[b] = table[:, b] = -np.inf
        table[a] = table[:, a] = z_statistics(a)
        # Every new pair is in row a, so search again only the rows whose best partner was a or b.
        stale = np.flatnonzero(active & np.isin(partners, (a, b)))
        partners[stale] = table[stale].argmax(axis=1)
        partners[a] = table[a].argmax()
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    order_of_appearance = np.argsort(np.argsort(first))
    return order_of_appearance[codes]


def _normal_scores(resid: Array, observed: Array) -> Array:
    """Return the T x N normal quantiles at rank / (n + 1), with zero in the missing cells."""
    missing_last = np.where(observed, resid, np.inf)
    ranks = stats.rankdata(missing_last, axis=0)
    levels = ranks / (observed.sum(axis=0) + 1)
    return np.where(observed, special.ndtri(levels), 0.0)


def _merge(sums: Array, a: int, b: int) -> None:
    """Add cluster `b` to cluster `a` in place, in the N x N `sums` over pairs of clusters."""
    sums[a] += sums[b]
    sums[:, a] += sums[:, b]
