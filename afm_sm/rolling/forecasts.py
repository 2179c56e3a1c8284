"""Out-of-sample forecasts from moving windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import description
from afm_sm.base import warnings as alerts
from afm_sm.core.dynamics.history import History, SkippedDates
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.core.forecasting import training, validation
from afm_sm.core.forecasting.last_dates import KnownData
from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.forecasting.links import LINKS
from afm_sm.core.forecasting.multi_index import IndexLink
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show_all
from afm_sm.evaluation.results import RollingForecastResults
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InfluenceWarning, InputError
from afm_sm.forecast.options import ForecastOptions
from afm_sm.rolling import windows
from afm_sm.targets import aligned


@dataclass
class _OriginForecasts:
    """The forecasts of all targets from one origin, and the problems found in making them."""

    forecasts: Array
    benchmarks: Array
    converged: bool = True
    collinear: bool = False
    extrapolates: bool = False
    expects_lags: bool = False
    coverage: float = 1.0
    failures: dict[int, str] = field(default_factory=dict)
    """For each target that has no forecast, by column number, the reason."""
    bandwidths: dict[int, list[float]] = field(default_factory=dict)
    """For each target that has a multi-index link, by column number, its curves' bandwidths."""


@dataclass(frozen=True)
class _Horizon:
    """One horizon's targets and link settings. `ends` are its origins, as rows of the sample."""

    targets: Targets
    link_spec: LinkSpec
    ends: list[int]


@dataclass(frozen=True)
class _WindowFit:
    """One window's fit, with what all its horizons and targets share. `span` is the link's."""

    tuned: TunedFit
    history: History
    span: int

    @cached_property
    def skipped(self) -> SkippedDates | None:
        """The periods between the window's dates, for moving averages."""
        return self.history.skipped_dates(self.span, self.tuned.estimate, self.tuned.explain)

    @cached_property
    def is_ragged(self) -> bool:
        """Whether a cell is missing in the last `span` periods."""
        clock = self.history.clock
        times = clock[-1] - np.arange(self.span)
        values = self.history.panel.at(times[times >= clock[0]])
        return bool(np.isnan(values).any())

    @cached_property
    def known(self) -> KnownData:
        """The data at the window's last date, for filling missing values."""
        history = self.history
        no_x = history.dropped_x.take(slice(0))
        clock = history.clock
        condensed = history.condense(self.tuned.estimate, self.span)
        return KnownData(
            self.tuned, clock, condensed, no_x.keys, no_x, history.treatment, clock[-1]
        )


@dataclass(frozen=True)
class _Task:
    """A worker's job: fit one window, and forecast from its last date."""

    source: windows.Windows
    data: aligned.TargetData
    every_row: windows.DatedRows
    horizons: list[_Horizon]
    benchmark: str
    k_values: tuple[int, ...] | None

    def __call__(self, last: int, earlier: TunedFit | None) -> tuple[windows.Window, TunedFit, Any]:
        """Fit the window that ends at row `last`, and add each horizon's forecasts (or None)."""
        with self.source.named_in_errors(last):
            window = self.source.ending_at(last)
            options = self.source.options
            if window.rows[-1] != last:
                raise InputError("The last date has missing covariates or series.")
            history = window.history(self.every_row, self.every_row.clock[last])
            by_horizon = self._targets(window)
            if self.k_values and earlier:
                options = earlier.options  # They hold the choice made in the batch's first window.
            elif self.k_values:
                options = self._tuned_by_forecasts(window, history, by_horizon[0])
            tuned = window.fit(options, earlier)
        fitted = _WindowFit(tuned, history, self.horizons[0].link_spec.span)
        origins: list[_OriginForecasts | None] = []
        for horizon, targets in zip(self.horizons, by_horizon, strict=True):
            if last in horizon.ends:
                origins.append(self._forecast(fitted, targets, horizon.link_spec))
            else:
                origins.append(None)
        return window, tuned, origins

    def _targets(self, window: windows.Window) -> list[Targets]:
        """Return each horizon's targets in a window. A formula is evaluated on the window alone."""
        found = [horizon.targets.take(window.rows) for horizon in self.horizons]
        if self.data.formula and self.data.formula.right:
            controls = self.data.formula.controls(self.data.keys[window.rows])[0]
            return [one.with_controls(controls) for one in found]
        return found

    def _tuned_by_forecasts(
        self, window: windows.Window, history: History, targets: Targets
    ) -> FitOptions:
        """Return the fit options with the order, C and K that forward validation ranks first."""
        (horizon,) = self.horizons
        options = self.source.options
        forward = validation.ForwardValidation(
            window.panel,
            window.covariates,
            history,
            targets,
            horizon.link_spec,
            options,
            self.k_values or (),
        )
        order, _, c, _, k, _ = forward.ranking()[0]
        return replace(
            options, k_factors=int(k), orders=(int(order),), thresholds=(c,), thresholds_are_c=True
        )

    def _forecast(
        self, fitted: _WindowFit, targets: Targets, link_spec: LinkSpec
    ) -> _OriginForecasts:
        """Fit a link for each target, and forecast from the window's last date."""
        tuned = fitted.tuned
        link_spec = replace(link_spec, skipped=fitted.skipped)
        fit = tuned.estimate
        known = targets.known() & targets.same_lead()
        k_targets = len(targets.extra)
        origin = _OriginForecasts(
            forecasts=np.full(k_targets, np.nan), benchmarks=np.full(k_targets, np.nan)
        )
        benchmark = training.BENCHMARKS[self.benchmark]
        if "factors" in link_spec.predictors:
            origin.coverage = fit.coverage[-1]
        shared = link_spec.stack(fit.factors, fit.explained, tuned.covariates.x)
        volatility = fitted.history.volatility if link_spec.weighting else None
        for i in range(k_targets):
            try:
                trained = training.train(shared, targets, i, known, link_spec, volatility)
            except InputError as error:
                origin.failures[i] = str(error)
                continue
            link = trained.link
            w = trained.w
            point = w[-1]
            if fitted.is_ragged or np.isnan(point).any():
                later = fitted.known.last_dates(link_spec, targets, i, trained.fences)
                point = later.predictors(tuned, link_spec)
                origin.expects_lags |= later.expected_lags.size > 0
                if later.values is not None:
                    origin.coverage = later.coverage
            origin.forecasts[i] = link(point[None])[0]
            origin.benchmarks[i] = benchmark.forecast(trained, link_spec)
            origin.converged &= link.converged
            if isinstance(link, IndexLink):
                origin.bandwidths[i] = link.additive.bandwidths
            origin.collinear |= training.collinear_columns(link, w).size > 0
            column = training.extrapolated_column(link, w[trained.rows], point)
            origin.extrapolates |= column is not None
            if np.isnan(origin.forecasts[i]):
                origin.failures[i] = "A predictor has no value at that date."
        return origin


def run(
    source: windows.Windows,
    options: ForecastOptions,
    benchmark: str,
    retune: int,
    k_values: tuple[int, ...] | None,
    runner: Runner,
) -> list[RollingForecastResults]:
    """Return each horizon's forecasts, from every window whose target date is in the data.

    The horizons share each window's fit. But with `k_values`, the fit is tuned by its forecasts, so
    each horizon is run separately.
    """
    sample = source.sample
    data = options.data
    link_specs = options.link_specs
    if k_values and len(link_specs) > 1:
        return [
            run(source, replace(options, link_specs=[one]), benchmark, retune, k_values, runner)[0]
            for one in link_specs
        ]
    _checks.choice("benchmark", benchmark, training.BENCHMARKS)
    entry = training.BENCHMARKS[benchmark]
    if entry.needs_regressors and not options.has_regressors:
        raise InputError(
            f"benchmark={benchmark!r} is {entry.label}, but there are no lags or controls. "
            "Give lags or controls."
        )
    horizons = [_prepare_horizon(source, options, link_spec) for link_spec in link_specs]
    source.check_sieve()
    ends = sorted({last for horizon in horizons for last in horizon.ends})
    every_row = windows.DatedRows.of(sample, data)
    task = _Task(source, data, every_row, horizons, benchmark, k_values)
    by_window, records = source.fit_each(task, ends, runner, retune, tunes=bool(k_values))
    tuning = source.tuning_table(records, pd.Index(ends))
    tuning.insert(0, "origin", sample.index[ends])

    # `by_window` has a row for each window and a column for each horizon, with None for no origin.
    by_horizon = [_without_none(column) for column in zip(*by_window, strict=True)]
    for horizon, origins in zip(horizons, by_horizon, strict=True):
        failures = [origin.failures for origin in origins]
        windows.report_failures(failures, sample.index[horizon.ends], data.names)
    made = [_without_none(row) for row in by_window]
    _report_problems(made, sample.index[ends], link_specs[0])

    benchmark_label = entry.label
    if link_specs[0].weighting and benchmark != "zero":
        benchmark_label += ", weighted"
    model = description.facts(sample, source.options.method, description.common_k(tuning.k_factors))
    results = []
    for horizon, origins in zip(horizons, by_horizon, strict=True):
        target_rows = data.rows_at(horizon.link_spec.horizon)[horizon.ends]
        index = data.date_index.index[target_rows]
        table = tuning.loc[horizon.ends].set_axis(index)
        table["converged"] &= np.array([origin.converged for origin in origins])
        frame = partial(pd.DataFrame, index=index, columns=data.names)
        results.append(
            RollingForecastResults(
                window=source.length,
                horizon=horizon.link_spec.horizon,
                expanding=source.expanding,
                tuning=table,
                _forecasts=frame(np.array([origin.forecasts for origin in origins])),
                _actual=frame(horizon.targets.leads[horizon.ends]),
                _benchmark=frame(np.array([origin.benchmarks for origin in origins])),
                _description=_describe(source, options, horizon.link_spec),
                _several=data.is_table(options.target),
                _maxlags=options.maxlags,
                _benchmark_label=benchmark_label,
                _model=model,
                _bandwidths=tuple(map(frame, _bandwidths_by_index(origins))),
            )
        )
    return results


def _bandwidths_by_index(origins: Sequence[_OriginForecasts]) -> Array:
    """Return the bandwidths as indices x origins x targets, with NaN for an absent index."""
    counts = [len(widths) for origin in origins for widths in origin.bandwidths.values()]
    shape = (max(counts, default=0), len(origins), len(origins[0].forecasts))
    found = np.full(shape, np.nan)
    for row, origin in enumerate(origins):
        for column, widths in origin.bandwidths.items():
            found[: len(widths), row, column] = widths
    return found


def _without_none(origins: Sequence[_OriginForecasts | None]) -> list[_OriginForecasts]:
    return [origin for origin in origins if origin is not None]


def _prepare_horizon(
    source: windows.Windows, options: ForecastOptions, link_spec: LinkSpec
) -> _Horizon:
    """Find a horizon's origins. A quarterly or annual target has one per period, at its end."""
    data = options.data
    horizon = link_spec.horizon
    has_target = data.rows_at(horizon) >= 0
    ends_period = data.target_time(0) == data.clock
    ends = [last for last in source.last_rows() if has_target[last] and ends_period[last]]
    training_dates = source.length - horizon * data.period
    if not ends or training_dates < windows.MIN_DATES:
        what = "train on. Lengthen" if ends else "forecast within the target's dates. Shorten"
        raise InputError(
            f"window={source.length} with horizon={horizon} leaves nothing to {what} the window, "
            "or shorten the horizon."
        )
    return _Horizon(options.targets_at(horizon), link_spec, ends)


def _describe(source: windows.Windows, options: ForecastOptions, spec: LinkSpec) -> str:
    """Return the description of the forecasting model that the summary prints."""
    predictors = " + ".join(spec.predictors) or "controls"
    parts = [source.options.method, f"{LINKS[spec.link].label} in {predictors}"]
    if spec.moving_averages:
        parts.append(f"their means over {_checks.listing(spec.moving_averages)} dates")
    if spec.shrinkage:
        parts.append(f"shrinkage {spec.shrinkage:g}")
    if spec.weighting:
        parts.append("weighted by volatility")
    if spec.outliers != "keep":
        parts.append(f"outliers={spec.outliers!r}")
    if options.cumulate and spec.horizon > 1:
        parts.append(f"for the {options.cumulate} of the next {spec.horizon} values")
    return ", ".join(parts)


def _report_problems(
    by_window: Sequence[Sequence[_OriginForecasts]], dates: pd.Index, link_spec: LinkSpec
) -> None:
    """Give one warning for each kind of problem, pooled over the horizons and targets."""
    coverage = np.array([origins[0].coverage for origins in by_window])
    alerts.warn_of_poorly_observed_dates(coverage, dates)
    unconverged = sum(not all(o.converged for o in origins) for origins in by_window)
    alerts.warn_of_unconverged(unconverged, len(dates), "windows' links", alerts.LINK_REMEDY)
    if collinear := sum(any(o.collinear for o in origins) for origins in by_window):
        _checks.warn(
            f"In {collinear} of {len(dates)} windows, predictors collinear with earlier ones were "
            "left out.",
            DroppedDataWarning,
        )
    expects_lags = [any(o.expects_lags for o in origins) for origins in by_window]
    if any(expects_lags):
        filled = dates[expects_lags]
        _checks.warn(
            f"In the forecasts from {len(filled)} of {len(dates)} dates, missing lags of the "
            f"target got their expected values: {show_all(filled)}.",
            AfmWarning,
        )
    extrapolates = [any(o.extrapolates for o in origins) for origins in by_window]
    if any(extrapolates):
        far = dates[extrapolates]
        remedy = ' Consider outliers="clip".' if link_spec.outliers == "keep" else ""
        _checks.warn(
            f"The forecasts from {len(far)} of {len(dates)} dates extrapolate, since a predictor "
            f"is far outside its training range: {show_all(far)}.{remedy} Use between() to score "
            "the other dates.",
            InfluenceWarning,
        )
