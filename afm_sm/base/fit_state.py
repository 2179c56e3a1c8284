"""A tuned fit beside its sample: the labels, and what every kind of result says about the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from afm_sm.core.estimation.betas import Basis
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, in_working_units
from afm_sm.data.dates import show_span
from afm_sm.data.sample import Sample


@dataclass(frozen=True)
class FitState:
    """One estimate, and the sample that it was made on."""

    sample: Sample
    tuned: TunedFit
    factor_names: list[str]
    basis: Basis | None = None
    """Where the factors are shown in a basis that is not orthogonal."""

    @cached_property
    def displayed(self) -> Estimate:
        """The estimate in the basis of `factor_names`. Compute with `tuned`, and show this."""
        return self.basis.applied(self.tuned.estimate) if self.basis else self.tuned.estimate

    def in_displayed_basis(self, factors: Array) -> Array:
        """Return factors of the `tuned` estimate in the basis that is shown."""
        return factors @ self.basis.factor_transform if self.basis else factors

    @property
    def prepared(self) -> ScaledPanel:
        """The panel that the estimate was made from, each series centred on its own dates."""
        options = self.tuned.options
        return self.sample.scaled(options.demean, options.standardize)

    @cached_property
    def panel(self) -> ScaledPanel:
        """The panel about the estimate's means, which differ from the series' own under gaps."""
        fit = self.tuned.estimate
        if self.prepared.observed is None:
            return self.prepared
        return in_working_units(self.sample.panel, fit.mean, fit.scale)

    def without_data(self) -> FitState:
        """Return a copy that holds nothing of size T x N."""
        return replace(self, sample=replace(self.sample, values=None))

    def by_series(self, values: Array) -> pd.DataFrame:
        """Label N x K values."""
        return pd.DataFrame(values, self.sample.series, self.factor_names, copy=True)

    def by_date(self, values: Array) -> pd.DataFrame:
        """Label T x K values."""
        return pd.DataFrame(values, self.sample.index, self.factor_names, copy=True)

    @property
    def span(self) -> str:
        """The first and last date."""
        return show_span(self.sample.index)

    @property
    def threshold(self) -> str:
        """The Huber threshold in words."""
        c, t = self.tuned.huber_c, self.tuned.huber_t
        return "none (LS)" if math.isinf(t) else f"C={c:.4g}, t={t:.4g}"
