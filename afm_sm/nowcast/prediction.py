"""Nowcasts with their intervals."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm.data.dates import show
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class NowcastPrediction(tables.Summarized, Saveable):
    """Nowcasts with normal intervals for the target's outcome, indexed by the target's period.

    Attributes
    ----------
    predicted_mean : Series
        The nowcasts.
    se_obs : Series
        Their standard errors as predictions of the outcome.
    """

    predicted_mean: pd.Series
    se_obs: pd.Series
    _model_note: str = ""

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the intervals for the outcome, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each period.
        """
        mean = self.predicted_mean
        critical = -special.ndtri(_checks.fraction("alpha", alpha) / 2)
        margin = critical * self.se_obs
        return pd.DataFrame({"lower": mean - margin, "upper": mean + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns ``mean``, ``obs_ci_lower`` and ``obs_ci_upper``.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each period.
        """
        limits = self.conf_int(alpha).add_prefix("obs_ci_")
        return pd.concat([self.predicted_mean.rename("mean"), limits], axis=1)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> tables.Summary:
        """Return the nowcasts, their standard errors and their intervals as a table.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        frame = pd.concat([self.predicted_mean, self.se_obs, self.conf_int(alpha)], axis=1)
        rows = [[show(period), *map(tables.number, row)] for period, *row in frame.itertuples()]
        header = ["", "nowcast", "std err", *tables.interval_header(alpha)]
        heading = f"Nowcast of {escaping.text(self.predicted_mean.name)}"
        notes = [self._model_note]
        if (self.se_obs == 0).any():
            notes.insert(0, "A value with a standard error of zero has been published.")
        return tables.Summary([tables.Table(rows, header, heading)], notes, title)
