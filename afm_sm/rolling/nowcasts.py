"""Out-of-sample nowcasts, each from the data that had been published by its date."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import description
from afm_sm.core.dynamics import bridge
from afm_sm.core.dynamics.smoother import Smoothed, smooth
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.forecasting import training
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show_all
from afm_sm.data.sample import Sample
from afm_sm.evaluation.results import RollingForecastResults
from afm_sm.exceptions import AfmWarning, InputError, SpecificationWarning
from afm_sm.nowcast.state import read_target
from afm_sm.rolling import windows
from afm_sm.targets import aligned

MONTHS = (1, 2, 3, 4)
"""The default dates of the nowcasts: a quarter's three months, and the month after it."""
_LONGEST_DELAY = 12
"""A series that ends more dates than this before the panel does was probably discontinued.

It is a rule of thumb, a year of monthly data, and decides only whether to warn.
"""


@dataclass(frozen=True)
class Schedule:
    """When data are published and nowcasts are made, counted in the panel's periods."""

    series: Array
    """Each series' publication delay."""
    covariates: int
    """The longest delay of a covariate."""
    target: int
    months: list[int]
    """The dates of the nowcasts. 1 is the first date of the target's period."""


@dataclass(frozen=True)
class _Task:
    """A worker's job: fit the model at the start of one of the target's periods, and nowcast."""

    source: windows.Windows
    every_row: windows.DatedRows
    data: aligned.TargetData
    schedule: Schedule
    aggregation: Array
    var_order: int

    def last_row(self, start: Any) -> Any:
        """Return the sample's last row whose covariates are published at the time `start`."""
        return np.searchsorted(self.data.clock, start - self.schedule.covariates, "right") - 1

    def __call__(
        self, start: int, earlier: TunedFit | None
    ) -> tuple[windows.Window, TunedFit, Any]:
        """Fit on the data published at the time `start`, and add the results of `_nowcast`."""
        source = self.source
        last = int(self.last_row(start))
        with source.named_in_errors(last):
            times = self.data.clock[source.first_row(last) : last + 1]
            unpublished = times[:, None] > start - self.schedule.series
            window = source.ending_at(last, unpublished)
            tuned = window.fit(source.options, earlier)
            return window, tuned, self._nowcast(window, tuned, start)

    def _nowcast(
        self, window: windows.Window, tuned: TunedFit, start: int
    ) -> tuple[Array, float, dict[int, str]]:
        """Return one period's results, the VAR's largest root, and why any target has no nowcast.

        The results are months x 3 x targets: the nowcast, its standard error and the training mean.
        """
        schedule = self.schedule
        end = np.array([start + self.data.period - 1])
        latest = window.history(self.every_row, start + max(schedule.months) - 1)

        def published(origin: int) -> KeyedValues:
            panel = latest.panel.take(latest.panel.keys <= origin)
            is_late = panel.keys[:, None] > origin - schedule.series[window.series]
            return KeyedValues(np.where(is_late, np.nan, panel.values), panel.keys)

        history = replace(latest, panel=published(start))
        space = history.state_space(tuned.estimate, self.var_order)

        def smoothed_at(origin: int) -> Smoothed:
            sums = space.sums(published(origin))
            return smooth(space, sums, history.clock[0], max(origin, end[0]))

        at_start = smoothed_at(start)
        by_month = [smoothed_at(start + month - 1) for month in schedule.months]
        # The period that is nowcast never trains, even if the target has no delay.
        known = self.data.known_by(start - max(schedule.target, 1))
        found = np.full((len(by_month), 3, known.values.shape[1]), np.nan)
        failures = {}
        for i, z in enumerate(known.values.T):
            target = KeyedValues(z[:, None], known.keys)
            try:
                equation = bridge.fit(at_start, target, self.aggregation, history.volatility)
            except InputError as reason:
                failures[i] = str(reason)
                continue
            for row, smoothed in zip(found, by_month, strict=True):
                nowcast = equation.predict(smoothed, end)
                _, error = equation.uncertainty(smoothed, end)
                row[:, i] = nowcast[0], error[0], equation.z.mean()
        return found, space.largest_root, failures


def _read_delays(sample: Sample, every_row: windows.DatedRows, given: Any) -> tuple[Array, int]:
    """Return each series' delay, and the longest delay of a covariate.

    A delay that is not `given` is the time from the last value to the panel's last date.
    """
    raw = sample.design.raw
    times = every_row.panel.keys
    in_design = every_row.design_rows >= 0
    has_x = raw.notna().to_numpy(bool)[every_row.design_rows] & in_design[:, None]
    has_y = ~np.isnan(every_row.panel.values)
    names = [*sample.all_series, *raw.columns]
    has_value = np.hstack([has_y, has_x])
    last_value = np.where(has_value, times[:, None], times[0]).max(axis=0)
    panel_end = times[has_y.any(axis=1)][-1]
    delays = np.maximum(panel_end - last_value, 0)
    if given is None and not delays.any():
        _checks.warn(
            "The panel's last row is complete, so every series counts as published at the end of "
            "its own month. If any is published later, this looks ahead. Give delays, or {} for "
            "none.",
            AfmWarning,
        )
    if given is None:
        given = {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError('delays must map names to numbers of dates, such as {"INDPRO": 1}.')
    if unknown := [name for name, _ in given.items() if name not in names]:
        raise InputError(
            f"delays names {unknown[0]!r}, which is neither a series nor a covariate."
            + _checks.suggestion(unknown[0], names)
        )
    is_used = np.concatenate([sample.kept, np.ones(raw.shape[1], dtype=bool)])
    ends_early = [names[i] for i in np.flatnonzero(is_used & (delays > _LONGEST_DELAY))]
    if stale := [name for name in dict.fromkeys(ends_early) if name not in given]:
        _checks.warn(
            f"{_checks.listing(stale)} end over {_LONGEST_DELAY} dates before the panel does, "
            "which was taken as their publication delay. Give their true delays in delays.",
            AfmWarning,
        )
    for i, name in enumerate(names):
        if name in given:
            delays[i] = _checks.integer(f"delays[{name!r}]", given[name], 0, len(times))
    series_delays, covariate_delays = np.split(delays, [has_y.shape[1]])
    return series_delays, int(covariate_delays.max(initial=0))


def _read_months(months: Any, period: int, target_delay: int) -> list[int]:
    """Check the months. By default, keep those at which the target is not yet published."""
    last = period + target_delay - 1
    given = list(months) if pd.api.types.is_list_like(months) else [months]
    given = [_checks.integer("months", month) for month in dict.fromkeys(given)]
    if tuple(given) == MONTHS:
        given = given[:last]
    if not given or max(given) > last:
        raise InputError(
            f"With target_delay={target_delay}, the target is published in month {last + 1} from "
            f"its period's start. months must be earlier; got {months!r}."
        )
    return given


def run(
    source: windows.Windows,
    target: Any,
    runner: Runner,
    *,
    delays: Any,
    target_delay: int,
    months: Any,
    aggregate: str,
    var_order: int,
    benchmark: str,
    retune: int,
) -> dict[int, RollingForecastResults]:
    """Return each month's nowcasts, for every period of `target` with a full window before it."""
    _checks.choice("benchmark", benchmark, ("mean", "zero"))
    sample = source.sample
    data = read_target(sample, target)
    target_delay = _checks.integer("target_delay", target_delay, 0)
    every_row = windows.DatedRows.of(sample, data)
    months = _read_months(months, data.period, target_delay)
    series_delays, covariate_delay = _read_delays(sample, every_row, delays)
    schedule = Schedule(series_delays, covariate_delay, target_delay, months)
    aggregation = bridge.AGGREGATES[aggregate](data.period)
    task = _Task(source, every_row, data, schedule, aggregation, var_order)

    outcomes = data.known_by(np.inf)
    starts = outcomes.keys - data.period + 1
    has_window = task.last_row(starts) >= source.length - 1
    has_every_month = starts + max(months) - 1 <= every_row.panel.keys[-1]
    is_used = has_window & has_every_month
    if not is_used.any():
        raise InputError(
            f"window={source.length} leaves no period of the target to nowcast. Shorten the window."
        )
    source.check_sieve()
    outcomes = outcomes.take(is_used)
    starts = starts[is_used]
    found, records = source.fit_each(task, starts.tolist(), runner, retune)

    values, roots, failures = zip(*found, strict=True)
    windows.report_failures(failures, sample.index[task.last_row(starts)], data.names)
    index = data.index_at(outcomes.keys)
    tuning = source.tuning_table(records, index)
    explosive = index[np.array(roots) >= 1]
    if len(explosive):
        _checks.warn(
            f"The factors' VAR is explosive in {len(explosive)} of {len(index)} fits, for "
            f"{show_all(explosive)}. Lower var_order, or use a longer window.",
            SpecificationWarning,
        )

    longest = max(schedule.series[sample.kept].max(), schedule.covariates)
    delay_text = f"publication delays of up to {longest}" if longest else "no publication delays"
    recipe = f"{source.options.method}, a VAR({var_order}) and a bridge equation, with {delay_text}"
    frame = partial(pd.DataFrame, index=index, columns=data.names)
    labels = sample.labels_by_key()
    model = description.facts(sample, source.options.method, description.common_k(tuning.k_factors))
    results = {}
    by_month = np.stack(values, axis=2)  # Months x 3 x periods x targets.
    for month, (nowcasts, errors, means) in zip(months, by_month, strict=True):
        table = tuning.copy()
        if len(data.names) == 1:
            table["se_obs"] = errors[:, 0]
        origins = data.keys_at(starts + month - 1)
        table.insert(0, "origin", [labels.get(key) for key in origins])
        # The zero benchmark is NaN wherever the mean is, which is where there is no nowcast.
        benchmarks = means.copy() if benchmark == "mean" else 0.0 * means
        results[month] = RollingForecastResults(
            window=source.length,
            horizon=0,
            expanding=source.expanding,
            tuning=table,
            _forecasts=frame(nowcasts),
            _actual=frame(outcomes.values, copy=True),
            _benchmark=frame(benchmarks),
            _description=recipe,
            _several=data.is_table(target),
            _maxlags=None,
            _benchmark_label=training.BENCHMARKS[benchmark].label,
            month=month,
            _model=model,
        )
    return results
