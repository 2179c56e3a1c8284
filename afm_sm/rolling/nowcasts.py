"""Out-of-sample nowcasts, each from the data that had been published by its date."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._parallel import Runner
from afm_sm.base import description
from afm_sm.core.dynamics import bridge, news
from afm_sm.core.dynamics.smoother import Smoothed, aggregated_covariances, smooth
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.data.dates import show_all
from afm_sm.data.sample import Sample
from afm_sm.evaluation.results import RollingForecastResults
from afm_sm.exceptions import AfmWarning, InfluenceWarning, InputError, SpecificationWarning
from afm_sm.nowcast import fitting
from afm_sm.report import escaping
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


class Benchmark(NamedTuple):
    """A benchmark: its label, and its nowcast from the training data, a time and known values."""

    label: str
    nowcast: Callable[[bridge.Training, int, KeyedValues], float]


BENCHMARKS = {
    "mean": Benchmark(
        "the mean of each window's training targets",
        lambda training, *_: float(training.equation(()).z.mean()),
    ),
    "ar": Benchmark("an autoregression on the published values", bridge.Training.autoregression),
    "zero": Benchmark("zero", lambda *_: 0.0),
}


@dataclass(frozen=True)
class _Vintage:
    """What is known at one origin."""

    panel: KeyedValues
    smoothed: Smoothed
    covariance: Array
    """The covariance of the aggregated factors of the period to nowcast."""
    volatility: float
    targets: KeyedValues


@dataclass
class _Period:
    """The nowcasts of one period, and the problems found in making them."""

    values: Array
    """Months x 3 x targets: the nowcast, its standard error and the benchmark."""
    largest_root: float
    failures: dict[int, str] = field(default_factory=dict)
    """For each target that has no nowcast, by column number, the reason."""
    persistent: list[int] = field(default_factory=list)
    """The targets whose bridge equation has persistent residuals."""
    influential: list[Any] = field(default_factory=list)
    """The series with a cell that moves a nowcast by more than its standard error."""


@dataclass(frozen=True)
class _Task:
    """A worker's job: fit the model at the start of one of the target's periods, and nowcast."""

    source: windows.Windows
    every_row: windows.DatedRows
    data: aligned.TargetData
    schedule: Schedule
    aggregation: Array
    var_order: int
    lags: int
    benchmark: str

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

    def _nowcast(self, window: windows.Window, tuned: TunedFit, start: int) -> _Period:
        """Fit the VAR and each target's bridge equation, and nowcast at each month."""
        schedule = self.schedule
        period = self.data.period
        end = start + period - 1
        latest = window.history(self.every_row, start + max(schedule.months) - 1)

        def published(origin: int) -> KeyedValues:
            panel = latest.panel.take(latest.panel.keys <= origin)
            is_late = panel.keys[:, None] > origin - schedule.series[window.series]
            return KeyedValues(np.where(is_late, np.nan, panel.values), panel.keys)

        history = replace(latest, panel=published(start))
        space = fitting.state_space(self.source.sample, history, tuned.estimate, self.var_order)

        def vintage_at(origin: int) -> _Vintage:
            panel = published(origin)
            smoothed = smooth(space, space.sums(panel), history.clock[0], max(origin, end))
            treated = replace(panel, values=history.treated(panel.values))
            volatility = history.volatility.updated(treated)
            return _Vintage(
                panel=panel,
                smoothed=smoothed,
                covariance=aggregated_covariances(smoothed, np.array([end]), self.aggregation)[0],
                volatility=bridge.current_volatility(volatility, bridge.observed_shares(panel)),
                targets=self.data.known_by(min(origin - schedule.target, end - 1)),
            )

        origins = [start + month - 1 for month in schedule.months]
        vintages = {origin: vintage_at(origin) for origin in {start, *origins}}
        # The period that is nowcast never trains, even if the target has no delay.
        trained = self.data.known_by(start - max(schedule.target, 1))
        k_targets = trained.values.shape[1]
        found = _Period(np.full((len(origins), 3, k_targets), np.nan), space.largest_root)
        for i in range(k_targets):
            training = bridge.Training.of(
                vintages[start].smoothed,
                _column(trained, i),
                self.aggregation,
                period,
                self.lags,
                history.volatility,
            )
            try:
                first = training.next_period()
            except InputError as reason:
                found.failures[i] = str(reason)
                continue
            if first.autocorrelation > bridge.PERSISTENT:
                found.persistent.append(i)
            for row, origin in zip(found.values, origins, strict=True):
                vintage = vintages[origin]
                smoothed = vintage.smoothed
                known = bridge.published_only(_column(vintage.targets, i))
                equation = training.for_period(end, known)
                error = equation.standard_error(vintage.covariance)
                row[0, i] = equation.predict(smoothed, end, known)
                row[1, i] = error * equation.widening(vintage.volatility)
                row[2, i] = BENCHMARKS[self.benchmark].nowcast(training, end, known)
                recent = vintage.panel.take(vintage.panel.keys > first.times[-1])
                gains = equation.gains(smoothed, end)[None]
                cells = news.influential_cells(space, smoothed, recent, gains, np.array([error]))
                names = self.source.sample.all_series[window.series]
                found.influential += [names[series] for _, _, series, _ in cells]
        return found


def _column(table: KeyedValues, column: int) -> KeyedValues:
    return replace(table, values=table.values[:, [column]])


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
    is_used = np.concatenate([sample.kept, np.ones(raw.shape[1], dtype=bool)])
    if given is None and not delays[is_used].any():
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
    given = _checks.listed("months", months)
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
    lags: int,
    benchmark: str,
    retune: int,
) -> dict[int, RollingForecastResults]:
    """Return each month's nowcasts, for every period of `target` with a full window before it."""
    _checks.choice("benchmark", benchmark, BENCHMARKS)
    sample = source.sample
    data = aligned.read(sample, target)
    target_delay = _checks.integer("target_delay", target_delay, 0)
    every_row = windows.DatedRows.of(sample, data)
    months = _read_months(months, data.period, target_delay)
    series_delays, covariate_delay = _read_delays(sample, every_row, delays)
    schedule = Schedule(series_delays, covariate_delay, target_delay, months)
    aggregation = bridge.AGGREGATES[aggregate](data.period)
    task = _Task(source, every_row, data, schedule, aggregation, var_order, lags, benchmark)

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

    failures = [period.failures for period in found]
    windows.report_failures(failures, sample.index[task.last_row(starts)], data.names)
    index = data.index_at(outcomes.keys)
    tuning = source.tuning_table(records, index)
    _report_problems(found, index, data.names, lags)

    longest = max(schedule.series[sample.kept].max(), schedule.covariates)
    delay_text = f"publication delays of up to {longest}" if longest else "no publication delays"
    equation = f"a bridge equation of {lags} lags" if lags else "a bridge equation"
    recipe = f"{source.options.method}, a VAR({var_order}) and {equation}, with {delay_text}"
    frame = partial(pd.DataFrame, index=index, columns=data.names)
    labels = sample.labels_by_key()
    model = description.facts(sample, source.options.method, description.common_k(tuning.k_factors))
    results = {}
    by_month = np.stack(
        [period.values for period in found], axis=2
    )  # Months x 3 x periods x targets.
    for month, (nowcasts, errors, benchmarks) in zip(months, by_month, strict=True):
        table = tuning.copy()
        if len(data.names) == 1:
            table["se_obs"] = errors[:, 0]
        origins = data.keys_at(starts + month - 1)
        table.insert(0, "origin", [labels.get(key) for key in origins])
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
            _benchmark_label=BENCHMARKS[benchmark].label,
            month=month,
            _model=model,
        )
    return results


def _report_problems(found: list[_Period], index: pd.Index, names: pd.Index, lags: int) -> None:
    """Give, once each, the warnings that the single nowcasts would give."""
    explosive = index[[period.largest_root >= 1 for period in found]]
    if len(explosive):
        _checks.warn(
            f"The factors' VAR is explosive in {len(explosive)} of {len(index)} fits, for "
            f"{show_all(explosive)}. Lower var_order, or use a longer window.",
            SpecificationWarning,
        )
    persistent = Counter(column for period in found for column in period.persistent)
    if persistent:
        counts = _checks.listing(
            f"{escaping.text(names[column])} ({count})" for column, count in persistent.items()
        )
        _checks.warn(
            f"The bridge equation's residuals have an autocorrelation above {bridge.PERSISTENT} in "
            f"some of the {len(index)} fits: {counts}. {fitting.advise_lags(lags)}",
            SpecificationWarning,
        )
    influenced = index[[bool(period.influential) for period in found]]
    if len(influenced):
        series = dict.fromkeys(name for period in found for name in period.influential)
        _checks.warn(
            "A single cell moves a nowcast by more than its standard error in "
            f"{len(influenced)} of {len(index)} periods: {show_all(influenced)}. The series are "
            f"{_checks.listing(map(escaping.text, series))}. Check those values, and use between() "
            "to score the other periods.",
            InfluenceWarning,
        )
