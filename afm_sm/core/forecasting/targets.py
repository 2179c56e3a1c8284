"""What a forecast needs beside the factors, and which of it is known when."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array


@dataclass(frozen=True)
class Targets:
    """With a row for each date s of the sample."""

    clock: Array
    """Each date's place in time, in the panel's periods."""
    target_time: Array
    """The time at which each date's target becomes known."""
    leads: Array
    """T x m: those targets."""
    extra: Array
    """m x T x p: for each target, the controls and its own lags at s."""
    k_controls: int

    def take(self, rows: Array | slice) -> Targets:
        """Return these targets at some of the dates."""
        parts = self.clock[rows], self.target_time[rows], self.leads[rows], self.extra[:, rows]
        return Targets(*parts, self.k_controls)

    def same_lead(self, row: int = -1) -> Array:
        """Flag the dates that lie as long before their target as one row does.

        That is all of them, unless the target's periods are longer than the panel's.
        """
        leads = self.target_time - self.clock
        return leads == leads[row]

    def known(self, row: int = -1) -> Array:
        """Flag the dates whose targets are known at one row's date. A nowcast's own is not."""
        return self.target_time <= np.minimum(self.clock[row], self.target_time[row] - 1)
