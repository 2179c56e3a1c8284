"""Whether one cell or one series drives a fit.

A cell does if it is wild by the rule of `outliers`, and what lies beyond its fence is large against
the rest of the panel, or against the rest of some factor, or changes the number of factors. A
series does if it carries most of some factor and is in far larger units than the others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core import outliers
from afm_sm.core.estimation import factor_count
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.linalg import Array, squares
from afm_sm.core.panel import ScaledPanel, prepare

CELL_SHARE = 1 / 3
"""Of the panel's or a factor's sum of squares, the other wild cells left aside."""
_ODDS = CELL_SHARE / (1 - CELL_SHARE)
_SCREEN = 0.02
"""A cell below this share of the panel and of every factor is not looked at."""
SERIES_SHARE = 0.5
"""Of a factor's squared loadings, or of the panel's variance."""
LARGE_UNITS = 5.0
"""A standard deviation over that of the median series."""


@dataclass(frozen=True)
class Influence:
    """The cell, or the series if `row` is None, and what it does."""

    series: int
    row: int | None
    size: float
    """A cell's distance from its median in interquartile ranges, or a series' relative spread."""
    effect: str

    def in_larger_panel(self, rows: Array, series: Array) -> Influence:
        """Return the same in a larger panel, in which ours has these rows and series."""
        row = None if self.row is None else int(rows[self.row])
        return replace(self, series=int(series[self.series]), row=row)


def find(panel: ScaledPanel, tuned: TunedFit) -> Influence | None:
    """Return the cell or series that drives a fit on its principal axes, if one does."""
    power = squares(panel.y)
    return _series(panel, tuned, power) or _cell(panel, tuned, power)


def _series(panel: ScaledPanel, tuned: TunedFit, power: Array) -> Influence | None:
    shares = np.column_stack([tuned.estimate.loadings**2 / len(power), power / power.sum()])
    wholes = [*(f"f{k + 1}'s squared loadings" for k in range(tuned.k)), "the panel's variance"]
    for whole, share in zip(wholes, shares.T, strict=True):
        i = int(np.argmax(share))
        if share[i] > SERIES_SHARE:
            values = panel.mask_missing(panel.y)[:, [i]]
            # Wild cells, which have other remedies, do not make its units large.
            spread = np.nanstd(outliers.fences(values, outliers.DEFAULT_IQR).clip(values))
            spreads = np.sort(np.sqrt(power / np.maximum(panel.counts, 1))[power > 0])
            size = float(spread / spreads[(len(spreads) - 1) // 2])
            if size > LARGE_UNITS:
                return Influence(i, None, size, f"{share[i]:.2%} of {whole}")
    return None


def _cell(panel: ScaledPanel, tuned: TunedFit, power: Array) -> Influence | None:
    fit, options, k_endog = tuned.estimate, tuned.options, len(power)
    factors = np.nan_to_num(fit.factors)
    # Quartiles are dear, so they are taken only of series whose largest cell could matter.
    largest = np.maximum(panel.y.max(axis=0), -panel.y.min(axis=0)) ** 2
    pull = np.max(fit.loadings**2 / squares(factors), axis=1) / k_endog**2
    reach = np.maximum(largest / (k_endog * squares(factors).min()), largest * pull)
    suspects = np.flatnonzero(np.maximum(reach, largest / power.sum()) > _SCREEN)
    if not suspects.size:
        return None
    values = panel.y[:, suspects]
    if panel.observed is not None:
        values = np.where(panel.observed[:, suspects], values, np.nan)
    fences = outliers.fences(values, outliers.DEFAULT_IQR)
    excess = np.nan_to_num(values - fences.clip(values))
    rows, places = np.nonzero(excess)
    if not rows.size:
        return None
    beyond, series = excess[rows, places], suspects[places]

    def named(j: int, effect: str) -> Influence:
        half = (fences.high - fences.low)[places[j]] / 2
        size = outliers.DEFAULT_IQR * (1 + abs(beyond[j]) / half)
        return Influence(int(series[j]), int(rows[j]), float(size), effect)

    worst = int(np.argmax(np.abs(beyond)))
    if isinstance(options.k_factors, str):
        clipped = panel.mask_missing(panel.y).copy()
        clipped[rows, series] -= beyond
        spectrum = factor_count.raw_spectrum(prepare(clipped, options.demean), options.demean)
        count = factor_count.choose(spectrum, options.k_factors).k
        if count != tuned.k:
            return named(worst, f"K is {tuned.k}, but {count} once such cells are clipped")
    if options.estimator.has_likelihood:
        return None
    rest = power.sum() - np.nansum(values**2) + np.nansum(fences.clip(values) ** 2)
    if beyond[worst] ** 2 > _ODDS * rest:
        cell = panel.y[rows[worst], series[worst]] ** 2
        aside = ", other wild cells aside" if rows.size > 1 else ""
        return named(worst, f"It holds {cell / (cell + rest):.0%} of the panel's variance{aside}")
    if not options.huber_scores:
        effects = beyond[:, None] * fit.loadings[series] / k_endog
        others = factors - excess @ fit.loadings[suspects] / k_endog
        odds = effects**2 / np.maximum(squares(others - others.mean(axis=0)), 1e-300)
        j, k = np.unravel_index(np.argmax(odds), odds.shape)
        if odds[j, k] > _ODDS:
            share = factors[rows[j], k] ** 2 / squares(factors)[k]
            return named(int(j), f"Its date holds {share:.0%} of the variance of f{k + 1}")
    return None
