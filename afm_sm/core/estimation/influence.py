"""Detect whether one cell or one series dominates a fit.

A cell dominates if it is an outlier by the rule in `outliers`, and its excess over the outlier
limit is large relative to the rest of the panel or of some factor, or changes the number of
factors. A series dominates if it accounts for most of some factor or of the panel's variance, and
is in far larger units than the other series.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core import outliers
from afm_sm.core.estimation import factor_count
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.linalg import TINY, Array, lower_median, squares
from afm_sm.core.panel import ScaledPanel, prepare

CELL_SHARE = 1 / 3
"""A cell dominates above this share of the panel's or a factor's sum of squares, computed with the
other outliers clipped."""
_ODDS = CELL_SHARE / (1 - CELL_SHARE)
_SCREEN = 0.02
"""A cell below this share of the panel and of every factor is not examined."""
SERIES_SHARE = 0.5
"""A series dominates above this share of a factor's squared loadings or the panel's variance."""
LARGE_UNITS = 5.0
"""A series is in large units if its standard deviation is over this times the median series'."""


@dataclass(frozen=True)
class Influence:
    """A dominant cell, or a dominant series if `row` is None. `effect` is text for the warning."""

    series: int
    row: int | None
    size: float
    """A cell's distance from its series' median, in interquartile ranges. For a series, its
    standard deviation divided by the median series' standard deviation."""
    effect: str

    def in_larger_panel(self, rows: Array, series: Array) -> Influence:
        """Return a copy indexed in a larger panel, of which the fit used `rows` and `series`."""
        row = None if self.row is None else int(rows[self.row])
        return replace(self, series=int(series[self.series]), row=row)


def find(panel: ScaledPanel, tuned: TunedFit) -> Influence | None:
    """Return the cell or series that dominates an unrotated fit, or None."""
    sum_squares = squares(panel.y)
    return _dominant_series(panel, tuned, sum_squares) or _dominant_cell(panel, tuned, sum_squares)


def _dominant_series(panel: ScaledPanel, tuned: TunedFit, sum_squares: Array) -> Influence | None:
    """Return the dominant series, or None. `sum_squares` holds each series' sum of squares."""
    loading_shares = tuned.estimate.loadings**2 / len(sum_squares)
    shares = np.column_stack([loading_shares, sum_squares / sum_squares.sum()])
    labels = [f"f{k + 1}'s squared loadings" for k in range(tuned.k)]
    labels.append("the panel's variance")
    for label, share in zip(labels, shares.T, strict=True):
        i = int(np.argmax(share))
        if share[i] > SERIES_SHARE:
            values = panel.mask_missing(panel.y)[:, [i]]
            # Clip first, so that an outlier is not mistaken for large units.
            limits = outliers.fences(values, outliers.DEFAULT_IQR)
            spread = np.nanstd(limits.clip(values))
            spreads = np.sqrt(sum_squares / np.maximum(panel.counts, 1))
            size = float(spread / lower_median(spreads[sum_squares > 0]))
            if size > LARGE_UNITS:
                return Influence(i, None, size, f"{share[i]:.2%} of {label}")
    return None


def _dominant_cell(panel: ScaledPanel, tuned: TunedFit, sum_squares: Array) -> Influence | None:
    """Return the dominant cell, or None. `sum_squares` holds each series' sum of squares."""
    fit = tuned.estimate
    options = tuned.options
    k_endog = len(sum_squares)
    factors = np.nan_to_num(fit.factors)
    # Quartiles are expensive, so compute them only for series whose largest cell could matter.
    largest = np.maximum(panel.y.max(axis=0), -panel.y.min(axis=0)) ** 2
    factor_squares = squares(factors)
    leverage = np.max(fit.loadings**2 / factor_squares, axis=1) / k_endog**2
    weakest_factor_share = largest / (k_endog * factor_squares.min())
    factor_share = np.maximum(weakest_factor_share, largest * leverage)
    panel_share = largest / sum_squares.sum()
    suspects = np.flatnonzero(np.maximum(factor_share, panel_share) > _SCREEN)
    if not suspects.size:
        return None
    values = panel.y[:, suspects]
    if panel.observed is not None:
        values = np.where(panel.observed[:, suspects], values, np.nan)
    limits = outliers.fences(values, outliers.DEFAULT_IQR)
    excess = np.nan_to_num(values - limits.clip(values))
    rows, places = np.nonzero(excess)
    if not rows.size:
        return None
    beyond = excess[rows, places]
    series = suspects[places]

    def influence_at(j: int, effect: str) -> Influence:
        half = (limits.high - limits.low)[places[j]] / 2
        size = outliers.DEFAULT_IQR * (1 + abs(beyond[j]) / half)
        return Influence(int(series[j]), int(rows[j]), float(size), effect)

    worst = int(np.argmax(np.abs(beyond)))
    if isinstance(options.k_factors, str):
        clipped = panel.mask_missing(panel.y).copy()
        clipped[rows, series] -= beyond
        spectrum = factor_count.raw_spectrum(prepare(clipped, options.demean), options.demean)
        count = factor_count.choose(spectrum, options.k_factors).k
        if count != tuned.k:
            return influence_at(worst, f"K is {tuned.k}, but {count} once such cells are clipped")
    if options.estimator.has_likelihood:
        return None
    rest = sum_squares.sum() - np.nansum(values**2) + np.nansum(limits.clip(values) ** 2)
    if beyond[worst] ** 2 > _ODDS * rest:
        cell = panel.y[rows[worst], series[worst]] ** 2
        note = ", with other outliers clipped" if rows.size > 1 else ""
        effect = f"It holds {cell / (cell + rest):.0%} of the panel's variance{note}"
        return influence_at(worst, effect)
    if not options.huber_scores:
        effects = beyond[:, None] * fit.loadings[series] / k_endog
        others = factors - excess @ fit.loadings[suspects] / k_endog
        other_squares = squares(others - others.mean(axis=0))
        odds = effects**2 / np.maximum(other_squares, TINY)
        j, k = np.unravel_index(np.argmax(odds), odds.shape)
        if odds[j, k] > _ODDS:
            share = factors[rows[j], k] ** 2 / factor_squares[k]
            return influence_at(int(j), f"Its date holds {share:.0%} of the variance of f{k + 1}")
    return None
