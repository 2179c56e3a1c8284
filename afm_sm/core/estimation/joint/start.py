"""Where the iteration starts: principal components of the clipped, standardised panel Z.

They are those of P Z + 0.7 (I - P) Z, with P the projection on the sieve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import linalg

from afm_sm.core import stacks
from afm_sm.core.estimation.components import leading_scores
from afm_sm.core.estimation.joint import student, tiles
from afm_sm.core.estimation.joint.likelihood import Likelihood, Parameters, errors_of
from afm_sm.core.linalg import Array, quantiles, squares
from afm_sm.core.panel import ScaledPanel, prepare

_LIFT = 1 / 0.7 - 1


def set_up(
    panel: ScaledPanel, q: Array, k: int, demean: bool, df: float | None
) -> tuple[Likelihood, Parameters, Array, Array]:
    """Return the iteration, its start, and the centre and unit in which it holds each series."""
    medians, units, z = _clipped(panel)
    if not demean:
        z += medians / units * (True if panel.observed is None else panel.observed)
    y = panel.shifted(medians * demean).y
    y /= units
    whole = Likelihood(tiles.cut(y, panel.observed), panel.counts, 2 * np.log(units), q, demean, df)
    del y
    clipped = replace(whole, parts=tiles.cut(z, panel.observed))
    if panel.observed is not None and panel.is_sparse:
        z = prepare(panel.mask_missing(z), demean).y
        factors = _one_by_one(tiles.cut(z, panel.observed), panel.observed, q, k)
    else:
        z -= z.mean(axis=0) * demean
        z += q @ (_LIFT * q.T @ z)
        factors = leading_scores(z, k)
    factors /= np.sqrt(squares(factors) / len(z))
    covariances = np.tile(stacks.pack(np.eye(k) / len(units)), (len(z), 1))
    ones = [t.mask for t in clipped.parts]
    at = clipped.maximize(factors, covariances, ones, df or 6.0, factors)
    errors = np.concatenate(
        [errors_of(tile, at)[:: 1 + z.size // 8000].ravel() for tile in whole.parts]
    )
    df, shift = student.first_guess(errors[errors > 0], df)
    at = replace(at, log_variances=at.log_variances + shift, inverse_df=np.array([1 / df]))
    return whole, at, medians * demean, units


def _clipped(panel: ScaledPanel) -> tuple[Array, Array, Array]:
    """Return each series' median and spread, and the clipped panel in those units.

    The spread is the root mean square after clipping at three robust standard deviations.
    """
    values = panel.mask_missing(panel.y)
    low, first, medians, third, high = quantiles(values, [0.05, 0.25, 0.5, 0.75, 0.95])
    z = values - medians
    robust = np.maximum((third - first) / 1.349, (high - low) / 6)  # The latter for stale series.
    robust[robust == 0] = np.inf
    np.nan_to_num(z.clip(-3 * robust, 3 * robust, out=z), copy=False)
    units = np.sqrt(squares(z) / panel.counts)
    units[units == 0] = np.abs(medians[units == 0])  # A constant that was not centred.
    return medians, units, np.divide(z, units, out=z)


def _one_by_one(parts: list[tiles.Tile], observed: Array, q: Array, k: int) -> Array:
    """Return `k` factors of a sparse panel, each from what the earlier ones leave.

    Plain principal components would give the strongest factor several times over, once for each
    stretch of dates, and the iteration would keep them apart. Regressing each series on a factor
    over its own dates takes out all those copies. Dividing by the number of cells in each date
    and series makes the leading component the one that is spread over all dates.
    """
    counts = observed.sum(axis=1)
    by_date = (counts + 0.1 * counts.mean()) ** -0.5
    masks = [t.mask for t in parts]
    left = [t.y / np.sqrt(mask.sum(axis=0)) for t, mask in zip(parts, masks, strict=True)]

    def lift(v: Array) -> Array:
        return v + _LIFT * q @ (q.T @ v)

    def gram(v: Array) -> Array:
        v, found = by_date * lift(v), np.zeros(len(v))
        for tile, z in zip(parts, left, strict=True):
            found[tile.rows] += z @ (v[tile.rows] @ z)
        return lift(by_date * found)

    operator, factors = linalg.LinearOperator((len(q), len(q)), gram, dtype=float), []
    for j in range(k):
        first = np.cos(np.arange(len(q)) ** 2.0 * (j + 1))
        factors.append(by_date * linalg.eigsh(operator, 1, v0=first, tol=1e-2)[1][:, 0])
        for tile, z, mask in zip(parts, left, masks, strict=True):
            f = factors[-1][tile.rows]
            z -= np.outer(f, f @ z / (f**2 @ mask + 1e-300)) * mask
    return np.column_stack(factors)
