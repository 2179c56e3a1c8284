"""Centring and scaling of the panel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array, is_constant, squares

SPARSE = 0.4
"""The share of missing cells above which a panel is sparse."""
_NEARLY_CONSTANT = 1e-10
"""Only a series whose spread is below this fraction of its mean is checked for being constant."""


@dataclass(frozen=True)
class ScaledPanel:
    """A panel in working units, that is, after centring and any scaling.

    The user's values are mean + scale * y, where `mean` and `scale` have one entry for each series.
    """

    y: Array
    """T x N, with zero in the missing cells."""
    observed: Array | None
    """T x N, True in the observed cells. None if no cell is missing."""
    mean: Array
    scale: Array

    @property
    def counts(self) -> Array:
        """The number of dates at which each series is observed."""
        if self.observed is None:
            return np.full(self.y.shape[1], len(self.y))
        return self.observed.sum(axis=0)

    @property
    def missing_share(self) -> float:
        if self.observed is None:
            return 0.0
        return 1 - np.count_nonzero(self.observed) / self.y.size

    @property
    def is_sparse(self) -> bool:
        """Whether so many cells are missing that least squares cannot be trusted to fill them."""
        return self.missing_share > SPARSE

    def take(self, series: Array) -> ScaledPanel:
        """Return the panel of the series that the boolean mask `series` selects."""
        if series.all():
            return self
        observed = None if self.observed is None else self.observed[:, series]
        return ScaledPanel(self.y[:, series], observed, self.mean[series], self.scale[series])

    def shifted(self, shift: Array | float) -> ScaledPanel:
        """Return a copy with `shift` (in working units) subtracted from y and added to `mean`."""
        y = self.y - shift
        if self.observed is not None:
            y *= self.observed
        return ScaledPanel(y, self.observed, self.mean + shift * self.scale, self.scale)

    def mask_missing(self, values: Array) -> Array:
        """Return `values` with NaN in this panel's missing cells."""
        return values if self.observed is None else np.where(self.observed, values, np.nan)


def in_working_units(values: Array, mean: Array, scale: Array) -> ScaledPanel:
    """Return the panel (values - mean) / scale. NaN in `values` marks a missing cell."""
    y = np.subtract(values, mean, order="C")
    if np.any(scale != 1):
        y /= scale
    missing = np.isnan(y)
    if not missing.any():
        return ScaledPanel(y, None, mean, scale)
    y[missing] = 0.0
    return ScaledPanel(y, ~missing, mean, scale)


def prepare(values: Array, demean: bool, standardize: bool = False) -> ScaledPanel:
    """Centre and scale each series as requested, using the dates at which it is observed.

    Centring makes a constant series exactly zero, and a constant series is never scaled.
    """
    width = values.shape[1]
    mean = values.mean(axis=0)
    incomplete = np.isnan(mean)
    if incomplete.any():
        part = values[:, incomplete]
        counts = np.sum(~np.isnan(part), axis=0)
        mean[incomplete] = np.nansum(part, axis=0) / np.maximum(counts, 1)
    panel = in_working_units(values, mean, np.ones(width))
    y = panel.y
    spread = np.sqrt(squares(y) / np.maximum(panel.counts, 1))
    suspects = spread <= _NEARLY_CONSTANT * np.abs(mean)
    constant = np.zeros(width, dtype=bool)
    constant[suspects] = is_constant(values[:, suspects])
    y[:, constant] = 0.0
    levels = np.fmax.reduce(values[:, constant], axis=0)
    mean[constant] = np.nan_to_num(levels)
    scale = np.where(constant, 1.0, spread) if standardize else panel.scale
    if not demean:
        return in_working_units(values, np.zeros(width), scale)
    if standardize:
        y /= scale
    return ScaledPanel(y, panel.observed, mean, scale)
