"""The base classes of results that subclass statsmodels' `Results` but never change."""

from __future__ import annotations

from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import Results

from afm_sm import _checks
from afm_sm.exceptions import InputError


class UnavailableError(InputError, AttributeError):
    """These results lack what was asked for. The message says why.

    It is also an `AttributeError`, so that `hasattr` and tab completion work.
    """


class FixedResults(Results):
    """statsmodels' `Results`, with `params` and `model` read from a fitted state."""

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> NoReturn:
        """Refuse statsmodels' way of replacing the parameters, on which all else here depends.

        Parameters
        ----------
        model, params, **kwargs
            As in statsmodels.
        """
        raise InputError(
            f"The parameters of {type(self).__name__} cannot be replaced, since its other results "
            "would no longer match them. Fit again instead."
        )


class NormalResults(FixedResults, ABC):
    """Results with a vector of asymptotically normal parameters. They work in `summary_col`."""

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates."""

    @property
    @abstractmethod
    def bse(self) -> pd.Series:
        """The standard errors of the estimates."""

    @property
    @abstractmethod
    def _column_name(self) -> str:
        """The heading of these results' column in `summary_col`."""

    @property
    def model(self) -> Any:
        """The names that ``summary_col`` reads from a statsmodels model."""
        names = list(self.params.index)
        data = SimpleNamespace(param_names=names)
        return SimpleNamespace(endog_names=self._column_name, exog_names=names, data=data)

    @property
    def tvalues(self) -> pd.Series:
        """The ``params`` divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided normal p-values of the ``params``."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return normal confidence intervals for the ``params``.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, with a row for each parameter.
        """
        margin = -special.ndtri(_checks.fraction("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})
