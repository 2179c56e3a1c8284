"""Out-of-sample forecasts from moving windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.core.estimation import procedure
from afm_sm.core.forecasting import links, validation
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show
from afm_sm.data.foreign import to_pandas
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InputError
from afm_sm.forecast import fitting
from afm_sm.forecast.options import ForecastOptions
from afm_sm.rolling import windows
from afm_sm.rolling.forecast_results import RollingForecastResults
from afm_sm.state import alerts
from afm_sm.state.alerts import warn_of_thin_dates


@dataclass
class _Origin:
    """The forecasts of every target from one date."""

    forecasts: Array
    benchmarks: Array
    converged: bool = True
    collinear: bool = False
    coverage: float = 1.0
    failures: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Task:
    frames: windows.Windows
    targets: validation.Targets
    link_spec: links.LinkSpec
    fitter: links.Fitter
    k_values: tuple[int, ...] | None

    def __call__(self, ends: Sequence[int]) -> list[tuple[_Origin, windows.Used]]:
        found, tuned, options = [], None, self.frames.options
        for last in ends:
            with self.frames.named_in_errors(last):
                window = self.frames.ending_at(last)
                if window.rows[-1] != last:
                    raise InputError("Its last date has no covariates or series of its own.")
                targets = self.targets.take(window.rows)
                if self.k_values and tuned is None:
                    order, _, c, _, k, _ = validation.validate(
                        window.panel,
                        window.covariates,
                        targets,
                        self.link_spec,
                        self.fitter,
                        options,
                        self.k_values,
                    )[0]
                    options = replace(
                        options,
                        k_factors=int(k),
                        orders=(int(order),),
                        thresholds=(c,),
                        thresholds_are_c=True,
                    )
                k = procedure.count_factors(window.panel, options.k_factors, options.demean)
                tuned = windows.solve(window, options, tuned, k)
            origin = self._forecast(tuned, targets)
            found.append((origin, windows.used(window, tuned)))
        return found

    def _forecast(self, tuned: procedure.TunedFit, targets: validation.Targets) -> _Origin:
        fit, x, link_spec = tuned.estimate, tuned.covariates.x, self.link_spec
        known = links.known_pairs(targets.clock, link_spec.horizon, targets.clock[-1])
        origin = _Origin(*np.full((2, len(targets.extra)), np.nan))
        if "factors" in link_spec.predictors:
            origin.coverage = fit.coverage[-1]
        for i, extra in enumerate(targets.extra):
            w, z = link_spec.stack(fit.factors, fit.explained, x, extra), targets.ahead[:, i]
            try:
                link, train = links.train(self.fitter, w, z, known, link_spec)
            except InputError as error:
                origin.failures[i] = str(error)
                continue
            origin.forecasts[i], origin.benchmarks[i] = link(w[-1:])[0], z[train].mean()
            origin.converged &= link.converged
            origin.collinear |= link.kept.size < w.shape[1] and links.left_out(link, w).size > 0
            if np.isnan(origin.forecasts[i]):
                origin.failures[i] = "A predictor has no value at that date."
        return origin


def run(
    frames: windows.Windows,
    sample: Sample,
    target: Any,
    asked: ForecastOptions,
    retune: int,
    k_values: tuple[int, ...] | None,
    runner: Runner,
) -> RollingForecastResults:
    """Forecast from each window's last date, where the target has a row to compare with."""
    link_spec = asked.link_spec
    data, targets = fitting.read_targets(sample, target, asked)
    places = data.rows_at(link_spec.horizon)
    ends = [last for last in range(frames.length - 1, len(places)) if places[last] >= 0]
    if not ends or link_spec.horizon >= frames.length - 2:
        raise InputError(
            f"window={frames.length} with horizon={link_spec.horizon} leaves nothing to "
            + (
                "train on. Lengthen the window"
                if ends
                else "forecast within the target's dates. Shorten the window"
            )
            + ", or shorten the horizon."
        )
    frames.check_sieve()
    runs = windows.runs(ends, retune, bool(k_values) or not frames.options.is_fixed)
    task = _Task(frames, targets, link_spec, asked.link.fit, k_values)
    parts = runner.map(task, runs, "window" if len(runs) == len(ends) else "run")
    origins, used = zip(*(pair for part in parts for pair in part), strict=True)
    _report(origins, sample.index[ends], data.names)
    index = data.stamps.index[places[ends]]
    tuning = windows.tuning_table(used, index, sample, frames.options)
    tuning["converged"] &= np.array([origin.converged for origin in origins])
    tuning.insert(0, "origin", sample.index[ends])
    forecasts, actual, benchmark = (
        pd.DataFrame(np.array(values), index, data.names)
        for values in (
            [o.forecasts for o in origins],
            targets.ahead[ends],
            [o.benchmarks for o in origins],
        )
    )
    predictors = " + ".join(link_spec.predictors) or "controls"
    description = f"{frames.options.method}, {asked.link.label} in {predictors}"
    several = len(data.names) > 1 or isinstance(to_pandas(target, "target"), pd.DataFrame)
    return RollingForecastResults(
        frames.length,
        link_spec.horizon,
        frames.expanding,
        tuning,
        forecasts,
        actual,
        benchmark,
        description,
        several,
        asked.maxlags,
    )


def _report(origins: Sequence[_Origin], dates: pd.Index, names: pd.Index) -> None:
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
    warn_of_thin_dates(np.array([origin.coverage for origin in origins]), dates)
    stalled = sum(not origin.converged for origin in origins)
    alerts.warn_of_unconverged(stalled, len(origins), "windows' links", alerts.LINK_REMEDY)
    collinear = sum(origin.collinear for origin in origins)
    if collinear:
        _checks.warn(
            f"In {collinear} of {len(origins)} windows, predictors collinear with earlier ones "
            "were left out.",
            DroppedDataWarning,
        )
