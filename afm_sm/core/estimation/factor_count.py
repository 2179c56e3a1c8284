"""Criteria for the number of factors, from the eigenvalues of the raw panel.

Eigenvalue and growth ratios: Ahn and Horenstein (2013). ICp and PCp: Bai and Ng (2002). Edge
distribution: Onatski (2010).
"""

from dataclasses import dataclass

import numpy as np

from afm_sm import _checks, _threads
from afm_sm.core.estimation import components, imputation
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.exceptions import InputError

CRITERIA = {
    "er": "eigenvalue ratio",
    "gr": "growth ratio",
    **{f"icp{i}": f"Bai-Ng ICp{i}" for i in (1, 2, 3)},
    **{f"pcp{i}": f"Bai-Ng PCp{i}" for i in (1, 2, 3)},
    "ed": "edge distribution",
}
_DEFAULT_MAX_FACTORS = 12
"""The most factors considered by default, unless the panel is too small for so many."""
_EDGE_POINTS = 5
"""The number of eigenvalues in the regression of Onatski (2010)."""
_EIGENVALUE_FLOOR = 1e-26
"""The floor on an eigenvalue, relative to the largest. It keeps the ratios finite on a panel of
exactly low rank."""
_NEGLIGIBLE = 1e-24
"""An eigenvalue, or a gap between two, below this share of the largest is rounding error."""


@dataclass(frozen=True)
class Spectrum:
    """The leading eigenvalues of Y'Y / T, and the other quantities that the criteria need."""

    values: Array
    remaining: Array
    """Entry k is the sum of all eigenvalues after the k-th."""
    nobs: int
    k_endog: int
    max_factors: int
    observed_share: float


@dataclass(frozen=True)
class Choice:
    """The k that a criterion chose (None if it cannot be computed), and its values from k = 0."""

    k: int | None
    values: Array


def raw_spectrum(panel: ScaledPanel, demean: bool, max_factors: int | None = None) -> Spectrum:
    """Return the `Spectrum` of the unsmoothed panel. Constant series do not count towards N."""
    nobs = len(panel.y)
    k_endog = int(np.count_nonzero(panel.y.any(axis=0)))
    free_dates = nobs - 1 if demean else nobs
    rank = min(free_dates, k_endog)
    if rank < 2:
        raise InputError("Counting factors needs at least two series that vary, and three dates.")
    if max_factors is None:
        max_factors = min(_DEFAULT_MAX_FACTORS, min(nobs, k_endog) // 2, rank - 1)
    elif _checks.integer("max_factors", max_factors) >= rank:
        raise InputError(f"max_factors must be below the panel's rank, {rank}; got {max_factors}.")
    count = min(max_factors + _EDGE_POINTS, rank)
    if panel.observed is None:
        values = components.spectrum(panel.y, count)[:rank]
    else:
        k_to_fill = min(max_factors + 1, (rank + 1) // 2)
        with _threads.for_panel(panel.y.size):
            values = imputation.spectrum(panel, k_to_fill, count, demean)[:rank]
    values = np.append(values, 0.0) / nobs
    floor = _EIGENVALUE_FLOOR * values[0]
    tail_sums = np.cumsum(values[::-1])[::-1]
    remaining = np.maximum(tail_sums, floor)
    leading = np.maximum(values[:count], floor)
    observed_share = 1 - panel.missing_share
    return Spectrum(leading, remaining[: count + 1], nobs, k_endog, max_factors, observed_share)


def choose(spectrum: Spectrum, criterion: str) -> Choice:
    if criterion == "er":
        return _largest_ratio(spectrum.values[: spectrum.max_factors + 1])
    if criterion == "gr":
        growth = np.log1p(spectrum.values / spectrum.remaining[1:])
        return _largest_ratio(growth[: spectrum.max_factors + 1])
    if criterion == "ed":
        return _edge_distribution(spectrum)
    return _bai_ng(spectrum, criterion)


def smoothed_ratio(panel: ScaledPanel, q: Array, max_factors: int) -> Choice:
    """Apply the eigenvalue ratio to the nonzero eigenvalues of the least-squares fit on `q`."""
    values = np.linalg.svd(q.T @ panel.y, compute_uv=False) ** 2
    nonzero = values[values > _NEGLIGIBLE * values.max(initial=0)]
    return _largest_ratio(nonzero[: max_factors + 1])


def _largest_ratio(values: Array) -> Choice:
    """Choose the k that maximises values_k / values_k+1."""
    ratios = values[:-1] / values[1:]
    k = 1 + int(np.argmax(ratios)) if ratios.size else None
    return Choice(k, np.append(np.nan, ratios))


def _bai_ng(spectrum: Spectrum, criterion: str) -> Choice:
    # Only observed cells enter the fit, so N and T are multiplied by the share observed.
    n = spectrum.k_endog * spectrum.observed_share
    t = spectrum.nobs * spectrum.observed_share
    small = min(n, t)
    rate = (n + t) / (n * t)
    penalty = {"1": -rate * np.log(rate), "2": rate * np.log(small), "3": np.log(small) / small}
    variance = spectrum.remaining[: spectrum.max_factors + 1] / spectrum.k_endog
    cost = np.arange(variance.size) * penalty[criterion[-1]]
    if criterion.startswith("icp"):
        values = np.log(variance) + cost
    else:
        values = variance + cost * variance[-1]
    return Choice(int(np.argmin(values)), values)


def _edge_distribution(spectrum: Spectrum) -> Choice:
    """Choose the largest k whose gap to the next eigenvalue exceeds twice the noise's slope.

    The slope is from regressing the five eigenvalues j = k + 1, ..., k + 5 on (j - 1)^(2/3).
    Starting from the largest k allowed, the slope and k are updated in turn until k repeats.
    """
    values = spectrum.values
    most = min(spectrum.max_factors, values.size - _EDGE_POINTS)
    gaps = -np.diff(values)[: spectrum.max_factors]
    by_k = np.append(np.nan, gaps)
    if most < 1:
        return Choice(None, by_k)
    k = most
    seen = set()
    while k not in seen:
        seen.add(k)
        edge = np.arange(k, k + _EDGE_POINTS)
        slope, _ = np.polyfit(edge ** (2 / 3), values[edge], 1)
        threshold = max(2 * abs(slope), _NEGLIGIBLE * values[0])
        wide = np.flatnonzero(gaps[:most] > threshold)
        k = int(wide[-1]) + 1 if wide.size else 0
    return Choice(k, by_k)
