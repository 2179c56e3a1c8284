"""Out-of-sample forecasts from moving windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import warnings as alerts
from afm_sm.core.estimation import procedure
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.core.forecasting import links, training, validation
from afm_sm.core.forecasting.targets import Targets
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show, show_all
from afm_sm.data.foreign import to_pandas
from afm_sm.data.sample import Sample
from afm_sm.evaluation.results import RollingForecastResults
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InfluenceWarning, InputError
from afm_sm.forecast import fitting, targets
from afm_sm.forecast.options import ForecastOptions
from afm_sm.rolling import windows


@dataclass
class _Origin:
    """The forecasts of every target from one date."""

    forecasts: Array
    benchmarks: Array
    converged: bool = True
    collinear: bool = False
    extrapolates: bool = False
    coverage: float = 1.0
    failures: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Horizon:
    """One horizon's targets, and the windows' last dates that it forecasts from."""

    targets: Targets
    link_spec: links.LinkSpec
    ends: list[int]


@dataclass(frozen=True)
class _Task:
    frames: windows.Windows
    horizons: list[_Horizon]
    fitter: links.Fitter
    benchmark: str
    k_values: tuple[int, ...] | None

    def __call__(self, ends: Sequence[int]) -> list[tuple[list[_Origin | None], windows.Used]]:
        found, tuned, options = [], None, self.frames.options
        for last in ends:
            with self.frames.named_in_errors(last):
                window = self.frames.ending_at(last)
                if window.rows[-1] != last:
                    raise InputError("Its last date has no covariates or series of its own.")
                if self.k_values and tuned is None:
                    options = self._tuned_by_forecasts(window, self.k_values)
                k = procedure.count_factors(window.panel, options.k_factors, options.demean)
                tuned = windows.solve(window, options, tuned, k)
            origins = [
                self._forecast(tuned, h.targets.take(window.rows), h.link_spec)
                if last in h.ends
                else None
                for h in self.horizons
            ]
            found.append((origins, windows.used(window, tuned)))
        return found

    def _tuned_by_forecasts(self, window: windows.Window, k_values: Sequence[int]) -> FitOptions:
        (horizon,), options = self.horizons, self.frames.options
        targets = horizon.targets.take(window.rows)
        order, _, c, _, k, _ = validation.validate(
            window.panel,
            window.covariates,
            targets,
            horizon.link_spec,
            self.fitter,
            options,
            k_values,
        )[0]
        return replace(
            options, k_factors=int(k), orders=(int(order),), thresholds=(c,), thresholds_are_c=True
        )

    def _forecast(
        self, tuned: procedure.TunedFit, targets: Targets, link_spec: links.LinkSpec
    ) -> _Origin:
        fit, known = tuned.estimate, targets.known() & targets.same_lead()
        origin, benchmark = (
            _Origin(*np.full((2, len(targets.extra)), np.nan)),
            training.BENCHMARKS[self.benchmark],
        )
        if "factors" in link_spec.predictors:
            origin.coverage = fit.coverage[-1]
        shared = link_spec.stack(fit.factors, fit.explained, tuned.covariates.x)
        for i in range(len(targets.extra)):
            try:
                found = training.train(self.fitter, shared, targets, i, known, link_spec)
            except InputError as error:
                origin.failures[i] = str(error)
                continue
            link, w = found.link, found.w
            origin.forecasts[i], origin.benchmarks[i] = (
                link(w[-1:])[0],
                benchmark.forecast(found, link_spec),
            )
            origin.converged &= link.converged
            origin.collinear |= training.left_out(link, w).size > 0
            origin.extrapolates |= training.farthest_out(link, w[found.rows], w[-1]) is not None
            if np.isnan(origin.forecasts[i]):
                origin.failures[i] = "A predictor has no value at that date."
        return origin


def run(
    frames: windows.Windows,
    sample: Sample,
    target: Any,
    asked: Sequence[ForecastOptions],
    benchmark: str,
    retune: int,
    k_values: tuple[int, ...] | None,
    runner: Runner,
) -> list[RollingForecastResults]:
    """Forecast each horizon from every window whose target has a row to compare with.

    The horizons share each window's fit, unless their own forecasts tune it.
    """
    if k_values and len(asked) > 1:
        return [
            run(frames, sample, target, [one], benchmark, retune, k_values, runner)[0]
            for one in asked
        ]
    first = asked[0]
    entry = training.BENCHMARKS[_checks.choice("benchmark", benchmark, training.BENCHMARKS)]
    if entry.needs_extra and not first.lags and first.controls is None:
        raise InputError(
            f"benchmark={benchmark!r} is {entry.label}, and there are none. Give lags."
        )
    data = targets.read(sample, target, first.controls)
    horizons = [_horizon(frames, data, one) for one in asked]
    frames.check_sieve()
    ends = sorted({last for horizon in horizons for last in horizon.ends})
    runs = windows.runs(ends, retune, bool(k_values) or not frames.options.is_fixed)
    task = _Task(frames, horizons, first.link.fit, benchmark, k_values)
    parts = runner.map(task, runs, "window" if len(runs) == len(ends) else "run")
    found, used = zip(*(pair for part in parts for pair in part), strict=True)
    tuning = windows.tuning_table(used, pd.Index(ends), sample, frames.options)
    tuning.insert(0, "origin", sample.index[ends])
    by_horizon = [[origin for origin in column if origin] for column in zip(*found, strict=True)]
    for horizon, origins in zip(horizons, by_horizon, strict=True):
        _report_failures(origins, sample.index[horizon.ends], data.names)
    _report(
        [[origin for origin in row if origin] for row in found], sample.index[ends], first.link_spec
    )
    several = len(data.names) > 1 or isinstance(to_pandas(target, "target"), pd.DataFrame)
    results = []
    for options, horizon, origins in zip(asked, horizons, by_horizon, strict=True):
        index = data.date_index.index[data.rows_at(options.link_spec.horizon)[horizon.ends]]
        table = tuning.loc[horizon.ends].set_axis(index)
        table["converged"] &= np.array([origin.converged for origin in origins])
        frame = partial(pd.DataFrame, index=index, columns=data.names)
        results.append(
            RollingForecastResults(
                window=frames.length,
                horizon=options.link_spec.horizon,
                expanding=frames.expanding,
                tuning=table,
                _forecasts=frame(np.array([origin.forecasts for origin in origins])),
                _actual=frame(horizon.targets.leads[horizon.ends]),
                _benchmark=frame(np.array([origin.benchmarks for origin in origins])),
                _description=_describe(frames, options),
                _several=several,
                _maxlags=options.maxlags,
                _benchmark_label=entry.label,
            )
        )
    return results


def _horizon(frames: windows.Windows, data: targets.TargetData, asked: ForecastOptions) -> _Horizon:
    """A target of longer periods is forecast once in each, from its last month."""
    horizon, by_date = asked.link_spec.horizon, fitting.build_leads_and_lags(data, asked)
    has_row = (data.rows_at(horizon) >= 0) & (data.target_time(0) == data.clock)
    ends = [last for last in range(frames.length - 1, len(has_row)) if has_row[last]]
    if not ends or horizon * data.period >= frames.length - 2:
        what = "train on. Lengthen" if ends else "forecast within the target's dates. Shorten"
        raise InputError(
            f"window={frames.length} with horizon={horizon} leaves nothing to {what} the window, "
            "or shorten the horizon."
        )
    return _Horizon(by_date, asked.link_spec, ends)


def _describe(frames: windows.Windows, asked: ForecastOptions) -> str:
    spec = asked.link_spec
    parts = [
        frames.options.method,
        f"{asked.link.label} in {' + '.join(spec.predictors) or 'controls'}",
        f"their means over {_checks.listing(spec.moving_averages)} dates"
        * bool(spec.moving_averages),
        f"shrinkage {spec.shrinkage:g}" * bool(spec.shrinkage),
        f"outliers={spec.outliers!r}" * (spec.outliers != "keep"),
        f"for the {asked.cumulate} of the next {spec.horizon} values"
        * bool(asked.cumulate and spec.horizon > 1),
    ]
    return ", ".join(filter(None, parts))


def _report_failures(origins: Sequence[_Origin], dates: pd.Index, names: pd.Index) -> None:
    """Warn of the windows that gave no forecast. A target with none at all is an error."""
    for i, name in enumerate(names):
        failed = [
            (date, o.failures[i]) for date, o in zip(dates, origins, strict=True) if i in o.failures
        ]
        if failed:
            message = (
                f"{len(failed)} of {len(origins)} windows give no forecast of {name!r}. In the "
                f"first, which ends at {show(failed[0][0])}: {failed[0][1]}"
            )
            if len(failed) == len(origins):
                raise InputError(message)
            _checks.warn(message, AfmWarning)


def _report(
    by_window: Sequence[Sequence[_Origin]], dates: pd.Index, link_spec: links.LinkSpec
) -> None:
    """Warn once of each kind of trouble, whatever the horizons and targets in which it arose."""
    alerts.warn_of_poorly_observed_dates(
        np.array([origins[0].coverage for origins in by_window]), dates
    )
    stalled = sum(not all(o.converged for o in origins) for origins in by_window)
    alerts.warn_of_unconverged(stalled, len(dates), "windows' links", alerts.LINK_REMEDY)
    if collinear := sum(any(o.collinear for o in origins) for origins in by_window):
        _checks.warn(
            f"In {collinear} of {len(dates)} windows, predictors collinear with earlier ones were "
            "left out.",
            DroppedDataWarning,
        )
    if len(far := dates[[any(o.extrapolates for o in origins) for origins in by_window]]):
        remedy = ' Consider outliers="clip".' * (link_spec.outliers == "keep")
        _checks.warn(
            f"The forecasts from {len(far)} of {len(dates)} dates extrapolate far outside the "
            f"range that their link was fitted on: {show_all(far)}.{remedy} Score the other dates "
            "with between().",
            InfluenceWarning,
        )
