"""A forecast with its intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm.core.inference.bootstrap import percentiles
from afm_sm.data.dates import show, show_span
from afm_sm.exceptions import InputError
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class ForecastPrediction(tables.Summarized, Saveable):
    """Forecasts, with intervals for the target's conditional mean and for its outcome.

    Attributes
    ----------
    predicted_mean : Series
        The forecast, or one for each horizon of a path, labelled by the target's date.
    method : str
        "analytic", "bootstrap", or "held-out" for a shrunk linear link. Any shrunk link has an
        interval for the outcome only; the standard error and limits for the mean are NaN.
    """

    predicted_mean: pd.Series
    method: str
    _mean_error: Any
    """The mean's standard error. In a path, this field and the next three are lists by row."""
    _noise: Any
    """The outcome's standard deviation around the mean."""
    _draws: Any
    """None, or draws x 2: errors for the mean (NaN for a shrunk link) and for the outcome."""
    _df: Any = None
    """The degrees of freedom of the t quantiles if the targets overlap; otherwise None."""
    _notes: tuple[str, ...] = ()
    """The summary's notes on the link and the factor model."""

    @classmethod
    def _stack(cls, rows: list[ForecastPrediction]) -> ForecastPrediction:
        """Join single forecasts into a path."""
        return cls(
            predicted_mean=pd.concat([row.predicted_mean for row in rows]),
            method=rows[0].method,
            _mean_error=[row._mean_error for row in rows],
            _noise=[row._noise for row in rows],
            _draws=[row._draws for row in rows],
            _df=[row._df for row in rows],
            _notes=rows[-1]._notes,
        )

    @property
    def se_mean(self) -> pd.Series:
        """The standard error of the forecast as an estimate of the conditional mean."""
        return pd.Series(self._mean_error, self.predicted_mean.index)

    @property
    def _is_shrunk(self) -> bool:
        return self.method == "held-out" or bool(self.se_mean.isna().all())

    @property
    def se_obs(self) -> pd.Series:
        """The standard error of the forecast as a prediction of the outcome."""
        return np.hypot(self.se_mean.fillna(0), self._noise)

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
            A row for each forecast, with the columns ``lower`` and ``upper``.
        """
        if not _checks.flag("obs", obs) and self._is_shrunk:
            raise InputError(
                "Ridge estimates are biased, so a shrunk link has no interval for the mean. Use "
                "obs=True for the interval for the outcome."
            )
        return self._limits(obs, alpha)

    def _limits(self, obs: bool, alpha: float) -> pd.DataFrame:
        alpha = _checks.fraction("alpha", alpha)
        mean = self.predicted_mean
        limits = []
        spreads = self.se_obs if obs else self.se_mean
        column = 1 if obs else 0
        for spread, draws, df in zip(spreads, _by_row(self._draws), _by_row(self._df), strict=True):
            if draws is None or math.isnan(spread):
                errors = spread * special.ndtri([alpha / 2, 1 - alpha / 2])
            else:
                errors = percentiles(draws[:, column], alpha)
            if df:
                widening = special.stdtrit(df, alpha / 2) / special.ndtri(alpha / 2)
                centre = errors.mean()
                errors = centre + (errors - centre) * widening
            limits.append(errors[::-1])
        return pd.DataFrame(mean.to_numpy()[:, None] - limits, mean.index, ["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the forecast and both intervals, with statsmodels' column names.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``mean_se``, and the limits ``mean_ci_*`` and ``obs_ci_*``.
        """
        parts = [
            self.predicted_mean.rename("mean"),
            self.se_mean.rename("mean_se"),
            self._limits(False, alpha).add_prefix("mean_ci_"),
            self._limits(True, alpha).add_prefix("obs_ci_"),
        ]
        return pd.concat(parts, axis=1)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> tables.Summary:
        """Return ``summary_frame`` as a table for text, HTML and LaTeX.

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
        mean = self.predicted_mean
        rows = []
        if not self._is_shrunk:
            rows += self._summary_rows("Mean", self.se_mean, self._limits(False, alpha))
        rows += self._summary_rows("Outcome", self.se_obs, self._limits(True, alpha))
        header = ["", "forecast", "std err", *tables.interval_header(alpha)]
        span = show_span(mean.index) if len(mean) > 1 else show(mean.index[0])
        note = f"The intervals ({self.method}) allow for the factors' estimation error."
        if dfs := dict.fromkeys(df for df in _by_row(self._df) if df):
            note += (
                f" They use Student's t({_checks.listing(dfs)}) quantiles where targets overlap."
            )
        if self.method == "held-out":
            note = "The interval uses held-out errors."
        if self._is_shrunk:
            note += " A shrunk link has no interval for the mean."
        heading = f"Forecast of {escaping.text(mean.name)} for {span}"
        return tables.Summary([tables.Table(rows, header, heading)], [note, *self._notes], title)

    def _summary_rows(self, name: str, errors: pd.Series, limits: pd.DataFrame) -> list[list[str]]:
        """Return the summary's rows for the mean or for the outcome, one for each forecast."""
        table = pd.concat([self.predicted_mean, errors, limits], axis=1)
        rows = []
        for date, *values in table.itertuples():
            label = f"{name}, {show(date)}" if len(table) > 1 else name
            rows.append([label, *map(tables.number, values)])
        return rows


def _by_row(field: Any) -> list[Any]:
    """Return a prediction's field as a list by row, which it is already in a path."""
    return field if isinstance(field, list) else [field]
