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


def find_groups(resid: Array) -> Array:
    """Return each series' group number, from T x N residuals with NaN in the missing cells.

    The groups are numbered from 0 in order of first appearance.
    """
    nobs, k_endog = resid.shape
    within_memory('groups="auto"', 3 * k_endog**2, "Pass the group of each series instead.")
    observed = ~np.isnan(resid)
    ranks = stats.rankdata(np.where(observed, resid, np.inf), axis=0)
    scores = special.ndtri(np.where(observed, ranks / (observed.sum(axis=0) + 1), 0.5))
    products = scores.T @ scores
    cells = observed.sum(axis=0).astype(float)
    overlaps = None if observed.all() else observed.T.astype(float) @ observed
    groups = np.arange(k_endog)
    active = np.ones(k_endog, dtype=bool)

    def z_statistics(a: int) -> Array:
        """Return the z statistic of the correlation of cluster `a` with each other cluster."""
        # The effective number of dates. Series that never overlap have r = 0, and so z = 0.
        dates = nobs if overlaps is None else cells[a] * cells / np.maximum(overlaps[a], 1)
        r = products[a] / np.sqrt(np.maximum(products[a, a] * products.diagonal(), 1e-300))
        z = np.arctanh(np.minimum(np.abs(r), 0.999999)) * np.sqrt(np.maximum(dates - 4, 0))
        z[r < 0] *= 2 / 3
        z[a] = -np.inf
        return np.where(active, z, -np.inf)

    table = np.array([z_statistics(a) for a in range(k_endog)])
    partners = table.argmax(axis=1)
    for count in range(k_endog, 2, -1):
        a = int(np.argmax(table[np.arange(k_endog), partners]))
        b = int(partners[a])
        if table[a, b] <= -special.ndtri(0.5 / (count * (count - 1) / 2)):
            break
        if products[a, b] < 0:
            flipped = min((a, b), key=lambda c: (np.sum(groups == c), products[c, active].sum()))
            products[flipped] *= -1
            products[:, flipped] *= -1
        for sums in (products,) if overlaps is None else (products, overlaps):
            sums[a] += sums[b]
            sums[:, a] += sums[:, b]
        cells[a] = cells[a] + cells[b]
        active[b] = False
        groups[groups == b] = a
        table[b] = table[:, b] = -np.inf
        table[a] = table[:, a] = z_statistics(a)
        # Every new pair is in row a, so search again only the rows whose best partner was a or b.
        stale = np.flatnonzero(active & np.isin(partners, (a, b)))
        partners[stale] = table[stale].argmax(axis=1)
        partners[a] = table[a].argmax()
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]
