"""A tuned fit together with its sample, which supplies the labels of dates and series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from afm_sm.core.estimation.betas import MAX_MISSES, Basis
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, in_working_units
from afm_sm.data.dates import show_span
from afm_sm.data.sample import Sample


@dataclass(frozen=True)
class FitState:
    """An estimate, and the sample from which it was computed."""

    sample: Sample
    tuned: TunedFit
    factor_names: list[str]
    basis: Basis | None = None
    """The non-orthogonal change of basis made by ``rotate("betas")``, or None."""

    @cached_property
    def displayed(self) -> Estimate:
        """The estimate in the basis that the user sees. For computations, use `tuned` instead."""
        return self.basis.apply_to(self.tuned.estimate) if self.basis else self.tuned.estimate

    @property
    def missed_betas(self) -> dict[str, int]:
        """For each covariate that fails the check of the betas, the number of series that miss."""
        if self.basis is None or self.basis.misses is None:
            return {}
        names = self.sample.matrix.names
        limit = max(MAX_MISSES * len(self.sample.series), 1)
        counts = zip(self.basis.columns, self.basis.misses, strict=True)
        return {names[i]: count for i, count in counts if count > limit}

    @property
    def shows_betas(self) -> bool:
        """Whether the fit was rotated to betas, and its loadings passed the check."""
        is_checked = self.basis is not None and self.basis.misses is not None
        return is_checked and not self.missed_betas

    def in_displayed_basis(self, factors: Array) -> Array:
        """Convert T x K factors from the basis of `tuned` to the basis that the user sees."""
        return factors @ self.basis.factor_transform if self.basis else factors

    @property
    def prepared(self) -> ScaledPanel:
        """The estimator's input: the panel with any centring and scaling, series by series.

        The mean and scale of a series are computed from the dates at which it is observed.
        """
        options = self.tuned.options
        return self.sample.scaled(options.demean, options.standardize)

    @cached_property
    def panel(self) -> ScaledPanel:
        """The panel centred and scaled by the estimate's own means and scales (working units).

        With missing values, the estimated means differ from the sample means used in `prepared`.
        """
        fit = self.tuned.estimate
        if self.prepared.observed is None:
            return self.prepared
        return in_working_units(self.sample.panel, fit.mean, fit.scale)

    def without_data(self) -> FitState:
        sample = replace(self.sample, values=None, dropped=None)
        return replace(self, sample=sample)

    def by_series(self, values: Array) -> pd.DataFrame:
        """Return N x K values as a DataFrame labelled by series and factor."""
        return pd.DataFrame(values, self.sample.series, self.factor_names, copy=True)

    def by_date(self, values: Array) -> pd.DataFrame:
        """Return T x K values as a DataFrame labelled by date and factor."""
        return pd.DataFrame(values, self.sample.index, self.factor_names, copy=True)

    @property
    def span(self) -> str:
        """The first and last date, as text."""
        return show_span(self.sample.index)
