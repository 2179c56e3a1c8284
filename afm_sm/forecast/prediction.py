"""A forecast with its intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm.core.inference.bootstrap import percentiles
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show
from afm_sm.exceptions import InputError
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class ForecastPrediction(tables.Summarized, Saveable):
    """A forecast, with intervals for the target's conditional mean and for its outcome.

    Attributes
    ----------
    predicted_mean : Series
        The forecast, labelled by the target's date.
    method : str
        "analytic", "bootstrap", or "held-out" for a shrunk link. A shrunk link has an interval for
        the outcome only; the standard error and limits for the mean are NaN.
    """

    predicted_mean: pd.Series
    method: str
    _mean_error: float
    """The mean's standard error. `_noise` is the outcome's standard deviation around the mean."""
    _noise: float
    _draws: Array | None
    """Draws x 2: forecast errors for the mean (NaN for a shrunk link) and for the outcome."""
    _df: int | None = None
    """The degrees of freedom of the t quantiles if the targets overlap; otherwise None."""

    @property
    def se_mean(self) -> pd.Series:
        """The standard error of the forecast as an estimate of the conditional mean."""
        return pd.Series(self._mean_error, self.predicted_mean.index)

    @property
    def se_obs(self) -> pd.Series:
        """The standard error of the forecast as a prediction of the outcome."""
        return pd.Series(
            math.hypot(np.nan_to_num(self._mean_error), self._noise), self.predicted_mean.index
        )

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Return the interval for the target's conditional mean, or for its outcome.

        Parameters
        ----------
        obs : bool
            Give the interval for the outcome rather than for the mean.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            One row, with the columns ``lower`` and ``upper``.
        """
        if not _checks.flag("obs", obs) and math.isnan(self._mean_error):
            raise InputError(
                "Ridge estimates are biased, so a shrunk link has no interval for the mean. Use "
                "obs=True for the interval for the outcome."
            )
        return self._limits(obs, alpha)

    def _limits(self, obs: bool, alpha: float) -> pd.DataFrame:
        alpha = _checks.fraction("alpha", alpha)
        if self._draws is None or (not obs and math.isnan(self._mean_error)):
            spread = (self.se_obs if obs else self.se_mean).iloc[0]
            errors = spread * special.ndtri([alpha / 2, 1 - alpha / 2])
        else:
            errors = percentiles(self._draws[:, int(obs)], alpha)
        if self._df:
            middle = errors.mean()
            widening = special.stdtrit(self._df, alpha / 2) / special.ndtri(alpha / 2)
            errors = middle + (errors - middle) * widening
        limits = np.array([self.predicted_mean.iloc[0] - errors[::-1]])
        return pd.DataFrame(limits, self.predicted_mean.index, ["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the forecast and both intervals, with statsmodels' column names.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            One row: ``mean``, ``mean_se``, and the limits ``mean_ci_*`` and ``obs_ci_*``.
        """
        parts = [
            self.predicted_mean.rename("mean"),
            self.se_mean.rename("mean_se"),
            self._limits(False, alpha).add_prefix("mean_ci_"),
            self._limits(True, alpha).add_prefix("obs_ci_"),
        ]
        return pd.concat(parts, axis=1)

    def summary(self, alpha: float = 0.05) -> tables.Summary:
        """Return ``summary_frame`` as a table for text, HTML and LaTeX.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        mean, rows = self.predicted_mean, []
        for obs, name, error in ((False, "Mean", self.se_mean), (True, "Outcome", self.se_obs)):
            values = (mean.iloc[0], error.iloc[0], *self._limits(obs, alpha).iloc[0])
            rows.append([name, *map(tables.number, values)])
        header = ["", "forecast", "std err", *tables.interval_header(alpha)]
        title = f"Forecast of {escaping.text(mean.name)} for {show(mean.index[0])}"
        note = f"The intervals ({self.method}) allow for the factors' estimation error."
        if self._df:
            note += f" They use Student's t({self._df}) quantiles because the targets overlap."
        if math.isnan(self._mean_error):
            rows = rows[1:]
            note = "The interval uses held-out errors. A shrunk link has no interval for the mean."
        return tables.Summary([tables.Table(rows, header, title)], [note])
