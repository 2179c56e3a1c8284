"""Several rolling forecasts side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.data.dates import show_span
from afm_sm.exceptions import InputError
from afm_sm.report import tables
from afm_sm.rolling.forecast_results import RollingForecastResults, on_common_dates
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class ForecastComparison(tables.Summarized, Saveable):
    """Out-of-sample R2 by run and target.

    Attributes
    ----------
    oos_rsquared : DataFrame
        A row for each run and a column for each target, as fractions.
    """

    oos_rsquared: pd.DataFrame
    _span: str

    def summary(self) -> tables.Summary:
        """Return the table in percent, for text, HTML and LaTeX.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        frame, rows = self.oos_rsquared, []
        above: tuple[Any, ...] = ()
        levels = frame.index.nlevels
        for key, values in zip(frame.index, frame.to_numpy(), strict=True):
            key = key if levels > 1 else (key,)
            stubs = ["" if key[: i + 1] == above[: i + 1] else part for i, part in enumerate(key)]
            rows.append([*stubs, *(tables.fixed(100 * value, 2) for value in values)])
            above = key
        table = tables.Table(
            rows, [*[""] * levels, *frame.columns], "Out-of-sample R2 (%)", range(levels)
        )
        return tables.Summary([table], [f"Targets dated {self._span}, against each window's mean."])

    def as_latex(self) -> str:
        """Return the table as LaTeX. It needs the booktabs package.

        Returns
        -------
        str
            A ``tabular`` with its notes.
        """
        return self.summary().as_latex()


def compare_forecasts(runs: Mapping[Any, RollingForecastResults]) -> ForecastComparison:
    """Lay several rolling forecasts of the same targets side by side.

    All are scored on the dates that every one of them forecasts.

    Parameters
    ----------
    runs : mapping
        The results of ``rolling_forecast`` by name. Tuples such as ``("linear", "spca")`` as
        names give nested rows.

    Returns
    -------
    ForecastComparison
        A row for each run and a column for each target.

    Examples
    --------
    >>> import afm_sm as afm
    >>> sim = afm.simulation.simulate(150, 40, 2, design="B", rng=0)
    >>> model = afm.AugmentedFactorModel(sim.endog, sim.exog, 2)
    >>> runs = {
    ...     method: model.rolling_forecast(sim.target, 100, fit_kwds={"method": method})
    ...     for method in ("spca-ls", "pca")
    ... }
    >>> afm.compare_forecasts(runs).oos_rsquared.index.tolist()
    ['spca-ls', 'pca']
    """
    if not isinstance(runs, Mapping) or not runs:
        raise InputError('runs must be a dict of rolling forecasts by name, such as {"PCA": run}.')
    cut = on_common_dates(dict(runs))
    values = [np.atleast_1d(run.oos_rsquared) for run in cut]
    actual = pd.DataFrame(cut[0].actual)
    return ForecastComparison(
        pd.DataFrame(values, pd.Index(list(runs)), actual.columns), show_span(actual.index)
    )
