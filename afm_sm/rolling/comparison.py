"""Several rolling forecasts side by side."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.data.dates import show_span
from afm_sm.exceptions import InputError
from afm_sm.report import tables
from afm_sm.rolling.forecast_results import RollingForecastResults, on_common_dates, standing
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class ForecastComparison(tables.Summarized, Saveable):
    """Out-of-sample accuracy by run and target.

    Attributes
    ----------
    oos_rsquared : DataFrame
        A row for each run and a column for each target, as fractions.
    pvalues : DataFrame or None
        Those of the Clark-West tests against each run's benchmark.
    measure : str
        What the summary shows.
    """

    oos_rsquared: pd.DataFrame
    pvalues: pd.DataFrame | None
    measure: str
    _span: str
    _benchmarks: list[str]

    @property
    def relative_mse(self) -> pd.DataFrame:
        """Each run's squared error over its benchmark's."""
        return 1 - self.oos_rsquared

    def summary(self) -> tables.Summary:
        """Return the table of the chosen measure.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        frame, rows = self.oos_rsquared, []
        above: tuple[Any, ...] = ()
        levels = frame.index.nlevels
        title, cells, legend = MEASURES[self.measure](self)
        for key, values in zip(frame.index, cells, strict=True):
            key = key if levels > 1 else (key,)
            stubs = ["" if key[: i + 1] == above[: i + 1] else part for i, part in enumerate(key)]
            rows.append([*stubs, *values])
            above = key
        header = [*(name or "" for name in frame.index.names), *frame.columns]
        note = f"Targets dated {self._span}. Benchmark: {'; or '.join(self._benchmarks)}."
        return tables.Summary([tables.Table(rows, header, title, range(levels))], [note, legend])

    def as_latex(self) -> str:
        """Return the table as LaTeX. It needs the booktabs package.

        Returns
        -------
        str
            A ``tabular`` with its notes.
        """
        return self.summary().as_latex()


Shown = tuple[str, list[list[str]], str]
"""A table's title, its cells and a note."""


def _r2(table: ForecastComparison) -> Shown:
    cells = [
        [tables.fixed(100 * value, 2) for value in row] for row in table.oos_rsquared.to_numpy()
    ]
    return "Out-of-sample R2 (%)", cells, ""


def _relative_mse(table: ForecastComparison) -> Shown:
    assert table.pvalues is not None
    stars = np.sum(table.pvalues.to_numpy()[:, :, None] < np.array([0.1, 0.05, 0.01]), axis=2)
    cells = [
        [tables.fixed(value) + ("*" * count).ljust(3) for value, count in zip(*row, strict=True)]
        for row in zip(table.relative_mse.to_numpy(), stars, strict=True)
    ]
    legend = (
        "*, ** and ***: the Clark-West test finds at 10%, 5% and 1% that the predictors add to the "
        "benchmark. It allows for the cost of estimating them, so a ratio above 1 can have stars."
    )
    return "Mean squared error over the benchmark's", cells, legend


MEASURES = {"r2": _r2, "relative-mse": _relative_mse}


def compare_forecasts(runs: Mapping[Any, Any], measure: str = "r2") -> ForecastComparison:
    """Lay several rolling forecasts of the same targets side by side.

    Runs are scored on the dates that all of them forecast. That is done horizon by horizon for
    dicts by horizon, and for runs whose outcomes differ with the horizon.

    Parameters
    ----------
    runs : mapping
        The results of ``rolling_forecast`` by name. Tuples such as ``("linear", "spca")`` as
        names give nested rows. A run may be a dict by horizon, and `runs` itself may be one.
    measure : {"r2", "relative-mse"}
        What the summary shows: the out-of-sample R2 in percent, or the squared error over the
        benchmark's, with the stars of the Clark-West test.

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
    _checks.choice("measure", measure, MEASURES)
    named, by_horizon = _flattened(runs)
    cut = _on_common_dates(named, by_horizon)
    columns = pd.DataFrame(next(iter(cut.values())).actual).columns
    index = pd.Index(list(named))
    if by_horizon:
        index = index.set_names("horizon", level=-1)
    found = []
    for name in named:
        own = pd.DataFrame(cut[name].actual).columns
        if len(own) != len(columns) or (len(own) > 1 and not own.isin(columns).all()):
            raise InputError(
                f"{name} forecasts other targets than the first run. Compare like runs."
            )
        order = own.get_indexer(columns) if len(own) > 1 else [0]
        rsquared, pvalues, benchmark = standing(cut[name])
        found.append((rsquared[order], pvalues[order], benchmark))
    rsquared, pvalues, benchmarks = zip(*found, strict=True)
    dates = [run.tuning.index for run in cut.values()]
    first, last = min(d[0] for d in dates), max(d[-1] for d in dates)
    return ForecastComparison(
        oos_rsquared=pd.DataFrame(list(rsquared), index, columns),
        pvalues=pd.DataFrame(list(pvalues), index, columns),
        measure=measure,
        _span=show_span(pd.Index([first, last])),
        _benchmarks=list(dict.fromkeys(benchmarks)),
    )


def _flattened(runs: Mapping[Any, Any]) -> tuple[dict[Any, Any], bool]:
    """Return each run under a name of its own, and whether the names end in the horizon."""
    if not any(isinstance(run, Mapping) for run in runs.values()):
        return dict(runs), False
    named = {}
    for name, given in runs.items():
        for run in given.values() if isinstance(given, Mapping) else [given]:
            key = (*(name if isinstance(name, tuple) else [name]), getattr(run, "horizon", None))
            if key in named:
                raise InputError(f"{name} holds two runs of one horizon. Give each its own name.")
            named[key] = run
    if not named:
        raise InputError("runs holds no rolling forecast. Give at least one.")
    return named, True


def _on_common_dates(named: dict[Any, Any], by_horizon: bool) -> dict[Any, RollingForecastResults]:
    horizons = {name: getattr(run, "horizon", None) for name, run in named.items()}
    if not by_horizon and len(set(horizons.values())) > 1:
        with contextlib.suppress(InputError):
            return dict(zip(named, on_common_dates(named), strict=True))
    cut: dict[Any, RollingForecastResults] = {}
    for horizon in dict.fromkeys(horizons.values()):
        group = {name: run for name, run in named.items() if horizons[name] == horizon}
        cut.update(zip(group, on_common_dates(group), strict=True))
    return cut
