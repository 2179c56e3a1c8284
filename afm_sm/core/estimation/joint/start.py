"""Starting values for the iteration, from the clipped and standardised panel Z.

The starting factors are the principal components of P Z + 0.7 (I - P) Z. P projects on the sieve.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import linalg

from afm_sm.core import stacks
from afm_sm.core.estimation.components import leading_scores
from afm_sm.core.estimation.joint import student
from afm_sm.core.estimation.joint.likelihood import (
    Likelihood,
    Parameters,
    squared_errors,
    weigh_equally,
)
from afm_sm.core.estimation.joint.tiles import Tile, cut
from afm_sm.core.linalg import Array, quantiles, squares
from afm_sm.core.panel import ScaledPanel, prepare

_EXTRA_SIEVE_WEIGHT = 1 / 0.7 - 1
"""Z + _EXTRA_SIEVE_WEIGHT * P Z is proportional to P Z + 0.7 (I - P) Z."""


def set_up(
    panel: ScaledPanel, q: Array, k: int, demean: bool, df: float | None
) -> tuple[Likelihood, Parameters, Array, Array]:
    """Return the `Likelihood`, its starting values, and the N centres and N scales of the series.

    The `Likelihood` holds the unclipped panel, minus these centres and divided by these scales.
    """
    medians, units, z = _clip_and_standardise(panel)
    if not demean:
        z += medians / units * (True if panel.observed is None else panel.observed)
    y = panel.shifted(medians * demean).y
    y /= units
    unclipped = Likelihood(cut(y, panel.observed), panel.counts, 2 * np.log(units), q, demean, df)
    del y
    clipped = replace(unclipped, tiles=cut(z, panel.observed))
    if panel.observed is not None and panel.is_sparse:
        z = prepare(panel.mask_missing(z), demean).y
        factors = _sequential_factors(cut(z, panel.observed), panel.observed, q, k)
    else:
        z -= z.mean(axis=0) * demean
        z += q @ (_EXTRA_SIEVE_WEIGHT * q.T @ z)
        factors = leading_scores(z, k)
    factors /= np.sqrt(squares(factors) / len(z))
    covariances = np.tile(stacks.pack(np.eye(k) / len(units)), (len(z), 1))
    weigh_equally(clipped.tiles)
    first = clipped.maximize(factors, covariances, df or 6.0, factors)
    del clipped
    errors = np.concatenate(
        [squared_errors(tile, first)[:: 1 + z.size // 8000].ravel() for tile in unclipped.tiles]
    )
    df, shift = student.first_guess(errors[errors > 0], df)
    start = replace(first, log_variances=first.log_variances + shift, inverse_df=np.array([1 / df]))
    return unclipped, start, medians * demean, units


def _clip_and_standardise(panel: ScaledPanel) -> tuple[Array, Array, Array]:
    """Return each series' median and spread, and the clipped panel standardised by the two.

    The spread is the root mean square after clipping at three robust standard deviations.
    """
    values = panel.mask_missing(panel.y)
    low, first, medians, third, high = quantiles(values, [0.05, 0.25, 0.5, 0.75, 0.95])
    z = values - medians
    robust = np.maximum((third - first) / 1.349, (high - low) / 6)  # A stale series' IQR may be 0.
    robust[robust == 0] = np.inf
    np.nan_to_num(z.clip(-3 * robust, 3 * robust, out=z), copy=False)
    units = np.sqrt(squares(z) / panel.counts)
    units[units == 0] = np.abs(medians[units == 0])  # A constant series that was not centred.
    return medians, units, np.divide(z, units, out=z)


def _sequential_factors(tiles: list[Tile], observed: Array, q: Array, k: int) -> Array:
    """Return T x `k` factors of a sparse panel, each from the residuals of the earlier factors.

    Plain principal components would return the strongest factor several times, once for each
    stretch of dates, and the iteration would not merge the copies. Regressing each series on a
    factor over the series' observed dates removes all the copies at once. Scaling each date and
    series by its number of observed cells makes the leading component one that covers all dates.
    """
    counts = observed.sum(axis=1)
    by_date = (counts + 0.1 * counts.mean()) ** -0.5
    masks = [t.mask for t in tiles]
    residuals = [t.y / np.sqrt(mask.sum(axis=0)) for t, mask in zip(tiles, masks, strict=True)]

    def upweight_sieve(v: Array) -> Array:
        return v + _EXTRA_SIEVE_WEIGHT * q @ (q.T @ v)

    def gram(v: Array) -> Array:
        v, found = by_date * upweight_sieve(v), np.zeros(len(v))
        for tile, z in zip(tiles, residuals, strict=True):
            found[tile.rows] += z @ (v[tile.rows] @ z)
        return upweight_sieve(by_date * found)

    operator = linalg.LinearOperator((len(q), len(q)), gram, dtype=float)
    factors = []
    for j in range(k):
        first = np.cos(np.arange(len(q)) ** 2.0 * (j + 1))
        factors.append(by_date * linalg.eigsh(operator, 1, v0=first, tol=1e-2)[1][:, 0])
        for tile, z, mask in zip(tiles, residuals, masks, strict=True):
            f = factors[-1][tile.rows]
            z -= np.outer(f, f @ z / (f**2 @ mask + 1e-300)) * mask
    return np.column_stack(factors)
