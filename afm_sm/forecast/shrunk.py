"""The results of the linear link with a ridge penalty."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.base.results import UnavailableError
from afm_sm.core.forecasting.linear import LinearLink
from afm_sm.forecast.base import NonOLSForecastResults
from afm_sm.forecast.origins import Origin
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.report import tables


class ShrunkForecastResults(NonOLSForecastResults):
    """A ridge forecast, which is shrunk toward the regression on the lags and controls alone.

    Ridge estimates are biased, so the coefficients have no standard errors or p-values. There is an
    interval for the outcome only, computed from the errors on held-out dates.
    """

    _default_intervals = "analytic"

    def __getattr__(self, name: str) -> Any:
        if name in ("bse", "tvalues", "pvalues", "conf_int"):
            raise UnavailableError(f"A shrunk link has no {name}. For inference, use shrinkage=0.")
        return object.__getattribute__(self, name)

    @property
    def params(self) -> pd.Series:
        """The coefficients, in the predictors' own units."""
        link = self._state.link
        assert isinstance(link, LinearLink)
        return pd.Series(link.coef, ["const", *self._state.kept_names], copy=True)

    def _analytic_prediction(self, mean: pd.Series, origin: Origin) -> ForecastPrediction:
        errors = -origin.outcome_errors(self._state)
        draws = np.column_stack([np.full(len(errors), np.nan), errors])
        noise = math.sqrt(np.mean(errors**2))
        return ForecastPrediction(mean, "held-out", math.nan, noise, draws)

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return the coefficients and the forecast.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        state = self._state
        more = [
            ("Held-out R-squared", tables.fixed(state.rsquared(state.held_out_errors))),
            ("Shrinkage", f"{state.link_spec.shrinkage:g}"),
        ]
        rows = [[name, tables.number(value)] for name, value in self.params.items()]
        note = (
            "The constant, lags and controls are not shrunk. The other coefficients are ridge "
            "estimates, which are biased toward zero, so no standard errors are given."
        )
        head = self._header_table("Shrunk Linear Forecast", more)
        table = tables.Table(rows, ["", "coef"])
        return tables.Summary([head, table], [note, *self._notes()], title)
