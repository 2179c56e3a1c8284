"""The base class of the results of links that are not statsmodels regressions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from afm_sm.forecast.base import ForecastResults
from afm_sm.forecast.predictors import read_predictors


class NonOLSForecastResults(ForecastResults):
    """Forecast results that compute their own fitted values, residuals and predictions."""

    @property
    def nobs(self) -> int:
        """The number of training pairs, (predictors at s, target at s + horizon)."""
        return len(self._state.z)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted values of the training targets, labelled by the target's date."""
        return pd.Series(self._state.fitted, self._state.index, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The training targets minus ``fittedvalues``."""
        return self._state.z - self.fittedvalues

    def predict(self, exog: Any = None) -> Any:
        """Return the target expected `horizon` periods after each row of predictors.

        Parameters
        ----------
        exog : DataFrame, dict, Series or array, optional
            The predictors, or one row of them, such as the factors from the fit's ``transform``.
            Named columns are matched by name, and an array's columns by position. By default, the
            predictors that the link was fitted on.

        Returns
        -------
        Series or ndarray
            The predictions, with the row labels of `exog` if it has any.
        """
        if exog is None:
            return self.fittedvalues
        design, index = read_predictors(self._state, exog)
        w = np.zeros((len(design), len(self._state.names)))
        w[:, self._state.link.kept] = design[:, 1:]
        values = self._state.link(w)
        return values if index is None else pd.Series(values, index)
