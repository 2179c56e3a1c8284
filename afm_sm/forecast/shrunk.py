"""The results of the linear link under a ridge penalty."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.core.forecasting import links
from afm_sm.forecast.non_ols import NonOLSForecastResults
from afm_sm.forecast.origins import Origin, usual_covariance
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.report import tables


class ShrunkForecastResults(NonOLSForecastResults):
    """A linear forecast that is shrunk toward the regression on its lags and controls.

    Its coefficients are biased on purpose, so they have no standard errors or p-values. Its
    interval is for the outcome, and comes from errors on held-out dates.
    """

    _fitter = staticmethod(links.fit_linear)
    _default_intervals = "analytic"

    def __getattr__(self, name: str) -> Any:
        if name in ("bse", "tvalues", "pvalues", "conf_int"):
            raise AttributeError(f"A shrunk link has no {name}. For inference, use shrinkage=0.")
        return object.__getattribute__(self, name)

    @property
    def params(self) -> pd.Series:
        """The coefficients, in the predictors' own units."""
        link = self._state.link
        assert isinstance(link, links.LinearLink)
        return pd.Series(link.coef, ["const", *self._state.kept_names], copy=True)

    def _analytic(self, mean: pd.Series, origin: Origin) -> ForecastPrediction:
        """The held-out errors hold the factors' usual noise. A ragged date's is larger."""
        state = self._state
        on_factors, usual = state.response("factors")[0], usual_covariance(state)
        variance = float(np.mean(state.held_out_errors**2))
        wider = variance + max(on_factors @ (origin.factor_cov - usual) @ on_factors, 0.0)
        errors = -state.held_out_errors * math.sqrt(wider / variance)
        draws = np.column_stack([np.full(len(errors), np.nan), errors])
        return ForecastPrediction(mean, "held-out", math.nan, math.sqrt(wider), draws)

    def summary(self) -> tables.Summary:
        """Return the coefficients and the forecast.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        state = self._state
        held_out = 1 - np.mean(state.held_out_errors**2) / state.z.var()
        more = [
            ("Held-out R-squared", tables.fixed(held_out)),
            ("Shrinkage", f"{state.link_spec.shrinkage:g}"),
        ]
        rows = [[name, tables.number(value)] for name, value in self.params.items()]
        note = (
            "The constant, lags and controls are not shrunk. The rest are biased toward zero on "
            "purpose, so no standard errors are given."
        )
        head = self._head("Shrunk Linear Forecast", more)
        return tables.Summary([head, tables.Table(rows, ["", "coef"])], [note, *self._notes()])
