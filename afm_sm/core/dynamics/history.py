"""The panel at every date of a sample's span, including the dates that the fit dropped."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afm_sm.core.dynamics import state_space
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.core.outliers import Treatment
from afm_sm.core.panel import in_working_units
from afm_sm.core.volatility import Volatility
from afm_sm.exceptions import InputError


@dataclass(frozen=True)
class SkippedDates:
    """Periods between the sample's dates, which moving averages must cover. NaN if unknown."""

    before: Array
    """For each period, the row of the sample that it precedes."""
    factors: Array
    explained: Array
    x: Array


@dataclass(frozen=True)
class CondensedHistory:
    """The parts of a `History` that the smoother needs. No array is T x N, so saving is cheap."""

    space: StateSpace | None
    """None if the sample is too short for a VAR."""
    sums: KeyedValues
    """The `space.sums` of every date."""
    recent: KeyedValues
    """The panel's last rows, as observed."""
    dropped_x: KeyedValues

    def updated(self, panel: KeyedValues) -> CondensedHistory:
        """Return the history with newer rows of the panel, which replace any of the same time."""
        sums = self.sums
        if self.space:
            sums = sums.updated(self.space.sums(panel))
        return replace(self, sums=sums, recent=self.recent.updated(panel))


@dataclass(frozen=True)
class History:
    """A sample's panel in the user's units, keyed by time."""

    clock: Array
    """The times of the sample's T dates."""
    panel: KeyedValues
    """Every date's values as observed, before the treatment of outliers."""
    dropped_x: KeyedValues
    """The covariates at the dropped dates."""
    treatment: Treatment | None

    def treated(self, values: Array) -> Array:
        """Return rows of the panel after the model's treatment of outliers."""
        return self.treatment.panel(values) if self.treatment else values

    @cached_property
    def sample(self) -> Array:
        """The T x N panel that was fitted."""
        return self.treated(self.panel.at(self.clock))

    @cached_property
    def volatility(self) -> Volatility:
        """The volatility at every date, standardised by the sample's moments."""
        return self.volatility_given(len(self.clock))

    def volatility_given(self, nobs: int) -> Volatility:
        """Return the volatility, standardised by the moments of the sample's first `nobs` dates."""
        treated = KeyedValues(self.treated(self.panel.values), self.panel.keys)
        return Volatility.measure(self.sample[:nobs], treated)

    def state_space(self, fit: Estimate, order: int) -> StateSpace:
        """Return the dynamic factor model of `fit`, with a VAR of the given `order`."""
        observed = self.panel.at(self.clock)
        return state_space.estimate(fit, self.sample, observed, self.clock, self.volatility, order)

    def condense(self, fit: Estimate, span: int) -> CondensedHistory:
        """Fit the VAR and condense.

        `recent` keeps the rows from `span` periods before the sample's end, and all later rows.
        """
        space = None
        sums = KeyedValues.empty(0)
        with contextlib.suppress(InputError):
            space = self.state_space(fit, state_space.DEFAULT_ORDER)
            sums = space.sums(self.panel)
        recent = self.panel.take(self.panel.keys > self.clock[-1] - span)
        return CondensedHistory(space, sums, recent, self.dropped_x)

    def skipped_dates(
        self, span: int, fit: Estimate, explain: Callable[[Array], Array]
    ) -> SkippedDates | None:
        """Return the dates missing from the sample that a `span`-period moving average needs.

        Their factors are estimated in the same way as for new data. `explain` computes g(x).
        """
        gaps = np.diff(self.clock) - 1
        counts = np.minimum(gaps, span - 1)
        if not counts.any():
            return None
        before = np.repeat(np.arange(1, len(self.clock)), counts)
        periods_back = np.concatenate([np.arange(n, 0, -1) for n in counts])
        times = self.clock[before] - periods_back
        values = self.treated(self.panel.at(times))
        x = self.dropped_x.at(times)
        explained = explain(x)
        working = in_working_units(values, fit.mean, fit.scale)
        factors = fit.transform(working, explained).factors
        return SkippedDates(before, factors, explained, x)
