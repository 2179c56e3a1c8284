"""The result of a test of forecast accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from afm_sm.report import tables
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class ForecastTestResults(tables.Summarized, Saveable):
    """A test of forecast accuracy.

    Attributes
    ----------
    name, null, distribution : str
        The test's name, its null hypothesis, and the distribution that gives its p-value.
    maxlags : int or None
        The number of lags of the Bartlett variance, or None if the cosine variance was used.
    """

    name: str
    null: str
    distribution: str
    maxlags: int | None
    _table: pd.DataFrame
    _several: bool
    _notes: tuple[str, ...] = ()
    """The summary's notes on the forecasts that were tested."""

    def _column(self, name: str) -> Any:
        column = self._table[name]
        return column.copy() if self._several else column.iloc[0].item()

    @property
    def statistic(self) -> Any:
        """The statistic: a number, or a Series for several targets."""
        return self._column("statistic")

    @property
    def pvalue(self) -> Any:
        """The p-value: a number, or a Series for several targets."""
        return self._column("pvalue")

    @property
    def nobs(self) -> Any:
        """The number of forecasts compared."""
        return self._column("nobs")

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return the statistic and p-value, with the null hypothesis and the distribution.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        rows = [
            [name, tables.fixed(statistic), tables.pvalue(pvalue), nobs]
            for name, statistic, pvalue, nobs in self._table.itertuples()
        ]
        table = tables.Table(rows, ["Target", "statistic", "p-value", "forecasts"], self.name)
        how = f"Distribution: {self.distribution}."
        if self.maxlags:
            how += f" Bartlett variance with {self.maxlags} lags."
        return tables.Summary([table], [f"H0: {self.null}.", how, *self._notes], title)
