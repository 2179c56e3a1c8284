"""Windows of a sample. Each is prepared exactly as a new model on its dates would prepare it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import warnings as alerts
from afm_sm.base.options import ModelOptions
from afm_sm.core import outliers
from afm_sm.core.dynamics.history import History
from afm_sm.core.estimation import influence, procedure, tuning
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.estimation.sieve import Covariates
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.data import missing
from afm_sm.data.dates import show
from afm_sm.data.formula import CovariateMatrix
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InfluenceWarning, InputError
from afm_sm.targets.aligned import TargetData

MIN_DATES = 3
"""The fewest dates to fit or train on: a constant and one slope leave no residual with fewer."""
_MIN_SERIES = 2
"""The fewest series that can have a factor in common."""


@dataclass(frozen=True)
class DatedRows:
    """All the series by time, at the sample's dates and the dropped dates, oldest first."""

    clock: Array
    """The times of the sample's dates."""
    panel: KeyedValues
    design_rows: Array

    @classmethod
    def of(cls, sample: Sample, data: TargetData) -> DatedRows:
        """Return the rows of `sample` on the clock of `data`."""
        panel, design_rows = sample.every_row()
        row_numbers = KeyedValues(np.arange(len(panel.keys)), panel.keys)
        positions = data.by_time(row_numbers).values
        return cls(data.clock, data.by_time(panel), design_rows[positions])


@dataclass(frozen=True)
class Window:
    """One window's data. `rows` are its rows in the sample, and `series` flags the series kept."""

    rows: Array
    series: Array
    panel: ScaledPanel
    covariates: Covariates
    matrix: CovariateMatrix
    treatment: outliers.Treatment | None
    covariates_at: Callable[[Array], Array]
    """Returns the window's covariate matrix at other rows of the design, or NaN for row -1."""

    def fit(self, options: tuning.FitOptions, earlier: TunedFit | None) -> TunedFit:
        """Fit the window with the tuning parameters of the `earlier` fit.

        If there is no earlier fit, or its parameters fail on this window, tune as `options` says.
        """
        if earlier is not None:
            with contextlib.suppress(InputError):
                return procedure.solve(self.panel, self.covariates, earlier.fixed_options())
        return procedure.solve(self.panel, self.covariates, options)

    def history(self, every_row: DatedRows, last: int) -> History:
        """Return the panel from the window's first date to the time `last`."""
        clock = every_row.clock[self.rows]
        times = every_row.panel.keys
        start, stop = np.searchsorted(times, [clock[0], last + 1])
        span = slice(start, stop)
        values = every_row.panel.values[span]
        times = times[span]
        dropped_x = KeyedValues.empty(self.covariates.x.shape[1])
        if len(times) > len(clock):
            dropped = ~np.isin(times, clock) & (times < clock[-1])
            x = self.covariates_at(every_row.design_rows[span][dropped])
            dropped_x = KeyedValues(x, times[dropped])
        if not self.series.all():
            values = values[:, self.series]
        return History(clock, KeyedValues(values, times), dropped_x, self.treatment)


Task = Callable[[int, TunedFit | None], tuple[Window, TunedFit, Any]]
"""Maps a window's row or time, and the batch's previous fit, to the window, a fit and a result."""


@dataclass(frozen=True)
class FitRecord:
    """A record of one window's fit: its tuning, its number of series and any problems."""

    k_factors: int
    sieve_order: int
    huber_c: float
    k_endog: int
    converged: bool
    influence: influence.Influence | None
    """The cell or series that dominates the fit, if any, with its position in the whole sample."""


@dataclass(frozen=True)
class Windows:
    """The windows of a sample, and the options with which each is prepared and fitted."""

    sample: Sample
    model: ModelOptions
    options: tuning.FitOptions
    length: int
    expanding: bool

    def last_rows(self, step: int = 1) -> range:
        """Return the last row of every `step`-th window."""
        return range(self.length - 1, len(self.sample.index), _checks.integer("step", step))

    def first_row(self, last: int) -> int:
        """Return the first row of the window that ends at row `last`."""
        return 0 if self.expanding else last + 1 - self.length

    def ending_at(self, last: int, unpublished: Array | None = None) -> Window:
        """Prepare the window that ends at row `last`.

        The series kept, outlier limits, scales and formula transforms use only the window's dates.
        `unpublished` flags cells to treat as missing, with a row for each of the window's dates.
        """
        sample = self.sample
        design = sample.design
        first = self.first_row(last)
        rows = np.arange(first, last + 1)
        values = sample.require_values()[first : last + 1]
        if unpublished is not None:
            values = np.where(unpublished, np.nan, values)
        span = slice(sample.design_rows[first], sample.design_rows[last] + 1)
        inner = sample.design_rows[rows] - span.start
        # A formula term such as x.diff() is missing at the window's first date.
        if design.numeric_columns is None:
            lacks_term = design.missing(span).to_numpy().any(axis=1)
            covered = ~lacks_term[inner]
            rows = rows[covered]
            values = values[covered]
            inner = inner[covered]
        dates, series = missing.usable(values, self.model.missing, self.options.k_factors)
        if dates.sum() < MIN_DATES or series.sum() < _MIN_SERIES:
            raise InputError("Too few dates and series have enough data. Use a longer window.")
        if not (dates.all() and series.all()):
            values = values[dates][:, series]
        fitted = design.learn(inner[dates], span)
        matrix = fitted.matrix
        x = matrix.x
        model = self.model
        treatment = outliers.learn(values, x, matrix.expand, model.outliers, model.outlier_iqr)
        if treatment:
            values = treatment.panel(values)
            x = treatment.covariates.clip(x)
        panel = prepare(values, self.options.demean, self.options.standardize)

        def covariates_at(design_rows: Array) -> Array:
            rows_in_span = np.maximum(design_rows - span.start, -1)
            found = design.at_rows(fitted, rows_in_span, span)
            return treatment.covariates.clip(found) if treatment else found

        covariates = Covariates(x, matrix.expand)
        return Window(rows[dates], series, panel, covariates, matrix, treatment, covariates_at)

    @contextlib.contextmanager
    def named_in_errors(self, last: int) -> Iterator[None]:
        """Add the window's last date to the message of any InputError raised inside the block."""
        try:
            yield
        except InputError as error:
            raise InputError(
                f"In the window that ends at {show(self.sample.index[last])}: {error}"
            ) from None

    def check_sieve(self, order: int | None = None) -> None:
        """Raise an error at once if the highest sieve order is too large for the first window."""
        with self.named_in_errors(self.length - 1):
            covariates = self.ending_at(self.length - 1).covariates
            fit_orders = self.options.orders or (1,)
            highest = max(order or 1, *fit_orders)
            tuning.checked_sieve(covariates, self.options.family, highest)

    def fit_each(
        self, task: Task, items: Sequence[int], runner: Runner, retune: int = 1, tunes: bool = False
    ) -> tuple[list[Any], list[FitRecord]]:
        """Run `task` on each item, and return its results and the records of its fits.

        Each batch of `retune` windows shares its tuning parameters, and goes to one worker. If
        neither the fit nor the task (`tunes`) tunes anything, each window is a batch of its own.
        """
        size = _checks.integer("retune", retune)
        if self.options.is_fixed and not tunes:
            size = 1
        batches = [items[first : first + size] for first in range(0, len(items), size)]
        unit = "window" if len(batches) == len(items) else "run"
        results = []
        records = []
        for batch in runner.map(partial(_run_batch, task), batches, unit):
            for result, record in batch:
                results.append(result)
                records.append(record)
        return results, records

    def tuning_table(self, records: Sequence[FitRecord], index: pd.Index) -> pd.DataFrame:
        """Return the records as a table with a row per window, and warn of problems in any."""
        table = pd.DataFrame([vars(record) for record in records], index).drop(columns="influence")
        sample = self.sample
        unconverged = int(np.sum(~table.converged))
        alerts.warn_of_unconverged(unconverged, len(table), "windows", self.options.remedy)
        if driven := [record.influence for record in records if record.influence]:
            note = alerts.influence_note(
                driven[0], sample.index, sample.all_series, sample.treatment
            )
            _checks.warn(
                f"One cell or series drives the fit in {len(driven)} of {len(table)} windows. In "
                f"the first of them: {note}",
                InfluenceWarning,
            )
        if fewer := int(np.sum(table.k_endog < len(sample.series))):
            _checks.warn(
                f"In {fewer} of {len(table)} windows, series with too few observations were left "
                f"out, leaving as few as {table.k_endog.min()} series. See tuning.k_endog in the "
                "results.",
                DroppedDataWarning,
            )
        return table


def _run_batch(task: Task, items: Sequence[int]) -> list[tuple[Any, FitRecord]]:
    """Return each item's result and the record of its fit. Each fit passes its tuning on."""
    rows = []
    tuned = None
    for item in items:
        window, tuned, result = task(item, tuned)
        dominant = influence.find(window.panel, tuned)
        if dominant:
            dominant = dominant.in_larger_panel(window.rows, np.flatnonzero(window.series))
        record = FitRecord(
            k_factors=tuned.k,
            sieve_order=tuned.order,
            huber_c=tuned.huber_c,
            k_endog=int(window.series.sum()),
            converged=tuned.estimate.converged,
            influence=dominant,
        )
        rows.append((result, record))
    return rows


def report_failures(failures: Sequence[dict[int, str]], dates: pd.Index, names: pd.Index) -> None:
    """Warn of windows that gave no forecast. Raise an error if a target has no forecast at all.

    For each window, `failures` maps the position of a target without a forecast to the reason.
    """
    for i, name in enumerate(names):
        failed = [row for row, reasons in enumerate(failures) if i in reasons]
        if not failed:
            continue
        first = failed[0]
        message = (
            f"{len(failed)} of {len(dates)} windows give no forecast of {name!r}. In the "
            f"first, which ends at {show(dates[first])}: {failures[first][i]}"
        )
        if len(failed) == len(dates):
            raise InputError(message)
        _checks.warn(message, AfmWarning)
