"""The targets, controls and lags as arrays, and the time at which each target becomes known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from afm_sm.core.linalg import Array


@dataclass(frozen=True)
class Targets:
    """The m targets to forecast from each of the sample's T dates, with their controls and lags."""

    clock: Array
    """The time of each date, counted in the panel's periods."""
    target_time: Array
    """The time at which each date's target becomes known."""
    leads: Array
    """T x m: in row s, the targets that are forecast from date s."""
    extra: Array
    """m x T x columns: for each target and date, the controls and then the target's own lags."""
    k_controls: int
    lag_time: Array
    """The time at which each date's latest lag became known."""
    period: int
    """The number of the panel's periods in one period of the target."""

    def take(self, rows: Array | slice) -> Targets:
        """Return the targets of the selected dates."""
        return replace(
            self,
            clock=self.clock[rows],
            target_time=self.target_time[rows],
            leads=self.leads[rows],
            extra=self.extra[:, rows],
            lag_time=self.lag_time[rows],
        )

    def with_controls(self, controls: Array) -> Targets:
        """Return the targets with other `controls`, which have T rows."""
        extra = [np.hstack([controls, own[:, self.k_controls :]]) for own in self.extra]
        return replace(self, extra=np.stack(extra), k_controls=controls.shape[1])

    def same_lead(self, row: int = -1) -> Array:
        """Flag the dates whose time until their target equals that of date `row`.

        All dates are flagged unless the target has a lower frequency than the panel.
        """
        leads = self.target_time - self.clock
        return leads == leads[row]

    def known(self, row: int = -1) -> Array:
        """Flag the dates whose targets are known at date `row`.

        The target forecast from `row` itself never counts as known, even in a nowcast (horizon 0).
        """
        return self.target_time <= np.minimum(self.clock[row], self.target_time[row] - 1)
