"""Several rolling forecasts side by side."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base import description
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show_span
from afm_sm.evaluation.results import RollingForecastResults, on_common_dates, target_order
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable

_STAR_LEVELS = (0.1, 0.05, 0.01)
"""The customary significance levels. A p-value gets a star for each level that it is below."""
_BENCHMARK_TOLERANCE = 0.01
"""Two benchmarks differ if their MSEs are over this share apart. It decides only when to warn."""


@dataclass(frozen=True, repr=False, eq=False)
class ForecastComparison(tables.Summarized, Saveable):
    """The out-of-sample accuracy of several runs of ``rolling_forecast``, for each target.

    Attributes
    ----------
    oos_rsquared : DataFrame
        A row for each run and a column for each target, as fractions.
    pvalues : DataFrame or None
        The p-values of the Clark-West test of each run against its own benchmark.
    measure : str
        The measure that the summary shows: "r2" or "relative-mse".
    """

    oos_rsquared: pd.DataFrame
    pvalues: pd.DataFrame | None
    measure: str
    _span: str
    _benchmarks: list[str]
    _caution: str
    _model_note: str = ""

    @property
    def relative_mse(self) -> pd.DataFrame:
        """Each run's mean squared error divided by its benchmark's."""
        return 1 - self.oos_rsquared

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return the table of the chosen measure.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        frame = self.oos_rsquared
        rows = []
        above: tuple[Any, ...] = ()
        levels = frame.index.nlevels
        heading, cells, legend = MEASURES[self.measure](self)
        for key, values in zip(frame.index, cells, strict=True):
            if levels == 1:
                key = (key,)
            # An outer name is printed only in the first of its rows.
            stubs = ["" if key[: i + 1] == above[: i + 1] else part for i, part in enumerate(key)]
            rows.append([*stubs, *values])
            above = key
        header = [*(name or "" for name in frame.index.names), *frame.columns]
        note = f"Targets dated {self._span}. Benchmark: {'; or '.join(self._benchmarks)}."
        table = tables.Table(rows, header, heading, range(levels))
        return tables.Summary([table], [note, self._caution, legend, self._model_note], title)

    def as_latex(
        self,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
        notes: bool = True,
    ) -> str:
        """Return the table as LaTeX. It needs the booktabs package.

        Parameters
        ----------
        caption, label, digits, notes
            As for the ``as_latex`` of any summary.

        Returns
        -------
        str
            The table with its notes.
        """
        return self.summary().as_latex(caption, label, digits, notes)


TableParts = tuple[str, list[list[str]], str]
"""A table's title, its cells and its note."""


def _r2(table: ForecastComparison) -> TableParts:
    percent = 100 * table.oos_rsquared.to_numpy()
    cells = [[tables.fixed(value, 2) for value in row] for row in percent]
    return "Out-of-sample R2 (%)", cells, ""


def _stars(pvalue: float) -> str:
    """Return a p-value's stars, padded with spaces so that the numbers before them line up."""
    stars = "".join("*" for level in _STAR_LEVELS if pvalue < level)
    return stars.ljust(len(_STAR_LEVELS))


def _relative_mse(table: ForecastComparison) -> TableParts:
    assert table.pvalues is not None
    cells = []
    for ratios, pvalues in zip(
        table.relative_mse.to_numpy(), table.pvalues.to_numpy(), strict=True
    ):
        pairs = zip(ratios, pvalues, strict=True)
        cells.append(
            [tables.joined("{}{}", tables.fixed(ratio), _stars(pvalue)) for ratio, pvalue in pairs]
        )
    legend = (
        "*, ** and ***: the Clark-West test rejects at 10%, 5% and 1% that the predictors add "
        "nothing to the benchmark. The test adjusts for the noise from estimating their "
        "coefficients, so a ratio above 1 can have stars."
    )
    return "Mean squared error over the benchmark's", cells, legend


MEASURES = {"r2": _r2, "relative-mse": _relative_mse}


def compare_forecasts(runs: Mapping[Any, Any], measure: str = "r2") -> ForecastComparison:
    """Compare several rolling forecasts of the same targets in one table.

    The runs are scored on the dates that all of them forecast. The common dates are found for each
    horizon separately if the runs are dicts by horizon, or if their outcomes depend on the horizon.

    Parameters
    ----------
    runs : mapping
        The results of ``rolling_forecast``, by name. Use tuples such as ``("linear", "spca")`` as
        names to get nested rows. The dict that ``rolling_forecast`` returns for a list of horizons
        can be one of the values, or can be `runs` itself. So can the dict by month that
        ``rolling_nowcast`` returns.
    measure : {"r2", "relative-mse"}
        What the summary shows: the out-of-sample R2 in percent, or the mean squared error divided
        by the benchmark's, with significance stars from the Clark-West test.

    Returns
    -------
    ForecastComparison
        A row for each run and a column for each target.

    Warns
    -----
    AfmWarning
        If runs of the same horizon have different benchmarks. Each run is scored against its own
        benchmark, so their rows are then not comparable.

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
    named, by_horizon = _flatten_runs(runs)
    aligned = _on_common_dates(named, by_horizon)
    columns = next(iter(aligned.values()))._actual.columns
    index = pd.Index(list(named))
    by_month = all(run.month for run in named.values())
    if by_horizon:
        index = index.set_names("month" if by_month else "horizon", level=-1)
    elif all(name == run.month for name, run in named.items()):
        index = index.rename("month")
    scores = []
    for name in named:
        own = aligned[name]._scores()[["oos_rsquared", "pvalue", "benchmark_mse"]]
        scores.append(own.iloc[target_order(name, own.index, columns)])
    rsquared, pvalues, errors = np.transpose(scores, (2, 0, 1))  # Each is runs x targets.
    if caution := _different_benchmarks_note(named, errors):
        _checks.warn(caution, AfmWarning)
    dates = [run.tuning.index for run in aligned.values()]
    first = min(d[0] for d in dates)
    last = max(d[-1] for d in dates)
    return ForecastComparison(
        oos_rsquared=pd.DataFrame(rsquared, index, columns),
        pvalues=pd.DataFrame(pvalues, index, columns),
        measure=measure,
        _span=show_span(pd.Index([first, last])),
        _benchmarks=list(dict.fromkeys(run._benchmark_label for run in named.values())),
        _caution=caution,
        _model_note=description.note(*(run._model for run in named.values())),
    )


def _different_benchmarks_note(named: dict[Any, RollingForecastResults], errors: Array) -> str:
    """Return a warning's text if two runs of one horizon have different benchmark MSEs."""
    mse = dict(zip(named, errors, strict=True))
    for a, b in itertools.combinations(named, 2):
        apart = np.abs(mse[a] - mse[b]) > _BENCHMARK_TOLERANCE * np.minimum(mse[a], mse[b])
        if named[a].horizon == named[b].horizon and apart.any():
            return (
                f"The runs {escaping.text(a)} and {escaping.text(b)} have different benchmarks, so "
                "their rows do not say which is more accurate. Give them the same window, lags, "
                "controls and rule for outliers, or use diebold_mariano(other)."
            )
    return ""


def _flatten_runs(runs: Mapping[Any, Any]) -> tuple[dict[Any, Any], bool]:
    """Expand any dicts by horizon. Return the runs by name, and whether names end in a horizon."""
    if not any(isinstance(run, Mapping) for run in runs.values()):
        return dict(runs), False
    named = {}
    for name, given in runs.items():
        outer = name if isinstance(name, tuple) else (name,)
        group = given.values() if isinstance(given, Mapping) else [given]
        for run in group:
            last = getattr(run, "month", None) or getattr(run, "horizon", None)
            key = (*outer, last)
            if key in named:
                raise InputError(f"{name} holds two runs of one horizon. Give each its own name.")
            named[key] = run
    if not named:
        raise InputError("runs holds no rolling forecast. Give at least one.")
    return named, True


def _on_common_dates(named: dict[Any, Any], by_horizon: bool) -> dict[Any, RollingForecastResults]:
    """Restrict the runs to common dates: all runs together if possible, or else by horizon."""
    horizons = {name: getattr(run, "horizon", None) for name, run in named.items()}
    if not by_horizon and len(set(horizons.values())) > 1:
        with contextlib.suppress(InputError):
            return on_common_dates(named)
    aligned: dict[Any, RollingForecastResults] = {}
    for horizon in dict.fromkeys(horizons.values()):
        group = {name: run for name, run in named.items() if horizons[name] == horizon}
        aligned |= on_common_dates(group)
    return aligned
