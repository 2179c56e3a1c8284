"""A solution beside its sample: the labels, and what every kind of result says about the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from afm_sm._checks import listing, warn
from afm_sm.core import diagnostics
from afm_sm.core.linalg import Array
from afm_sm.core.panel import Panel, in_working_units, prepare
from afm_sm.core.procedure import Solution
from afm_sm.core.projection import SINGULAR
from afm_sm.core.scores import THIN_COVERAGE
from afm_sm.data.dates import show, show_all
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning


@dataclass(frozen=True)
class Fitted:
    """One estimate, and the sample that it was made on."""

    sample: Sample
    solution: Solution
    factor_names: list[str]

    @cached_property
    def prepared(self) -> Panel:
        """The panel that the estimate was made from, each series centred on its own dates."""
        options = self.solution.options
        return prepare(self.sample.panel, options.demean, options.standardize)

    @cached_property
    def panel(self) -> Panel:
        """The panel about the estimate's means, which differ from the series' own under gaps."""
        fit = self.solution.estimate
        if self.prepared.observed is None:
            return self.prepared
        return in_working_units(self.sample.panel, fit.mean, fit.scale)

    def without_data(self) -> Fitted:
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
        return f"{show(self.sample.index[0])} to {show(self.sample.index[-1])}"

    @property
    def threshold(self) -> str:
        """The Huber threshold in words."""
        c, t = self.solution.huber_c, self.solution.huber_t
        return "none (LS)" if math.isinf(t) else f"C={c:.4g}, t={t:.4g}"

    def warn_of_trouble(self) -> None:
        """Warn of series that did not converge, and of dates with too few series."""
        fit = self.solution.estimate
        if not fit.series_converged.all():
            names = listing(self.sample.series[~fit.series_converged], 25)
            warn(
                f"The Huber fit did not converge for the series {names}. Raise the threshold or "
                "lower sieve_order.",
                ConvergenceWarning,
            )
        if not fit.rest_converged:
            warn(
                "The EM algorithm for the gaps, or the Huber scores, did not converge. Use fewer "
                "factors, or leave out the shortest series.",
                ConvergenceWarning,
            )
        warn_of_thin_dates(fit.coverage, self.sample.index)
        thin = diagnostics.series_coverage(self.prepared, fit) < THIN_COVERAGE
        if thin.any():
            warn(
                f"Some factor hardly varies over the dates of {listing(self.sample.series[thin])}, "
                "so the loadings of those series are unreliable. Leave them out.",
                AfmWarning,
            )


def warn_of_thin_dates(coverage: Array, index: pd.Index) -> None:
    """Name the dates whose observed series barely determine the factors, or do not at all."""
    none = coverage <= SINGULAR
    for flags, outcome in (
        (none, "do not determine the factors, which are NaN there"),
        (
            ~none & (coverage < THIN_COVERAGE),
            "carry under 1% of some factor, which is unreliable there",
        ),
    ):
        if flags.any():
            warn(f"The series observed at {show_all(index[flags])} {outcome}.", AfmWarning)


def warn_of_unconverged(count: int, total: int, unit: str) -> None:
    """Warn once for all the refits that did not converge."""
    if count:
        warn(
            f"The fit did not converge in {count} of {total} {unit}. Raise the Huber threshold, "
            "or use a lower sieve_order or fewer factors.",
            ConvergenceWarning,
        )
