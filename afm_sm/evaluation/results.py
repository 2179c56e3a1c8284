"""The results of a rolling out-of-sample forecast."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base import description
from afm_sm.base.results import UnavailableError
from afm_sm.core import hac
from afm_sm.core.forecasting import evaluation
from afm_sm.core.forecasting.local_linear import STRAIGHT
from afm_sm.data.dates import show_all, show_span
from afm_sm.evaluation.accuracy_tests import ForecastTestResults
from afm_sm.exceptions import InputError
from afm_sm.report import escaping, rolling_plots, tables
from afm_sm.report.canvas import Figure
from afm_sm.storage import Saveable

_SPARE_FORECASTS = 2
"""A test needs this many forecasts beyond its horizon and its lags, to estimate a variance."""


@dataclass(frozen=True, repr=False, eq=False)
class RollingForecastResults(tables.Summarized, Saveable):
    """Out-of-sample forecasts, indexed by the target's date.

    For one target, the forecasts are a Series and each statistic is a number. For a DataFrame of
    targets, they are a DataFrame and a Series. A date whose forecast or outcome is missing is not
    scored.

    Attributes
    ----------
    window, horizon : int
        The window's length (the first window's, if it expands), and the horizon.
    expanding : bool
        Whether the window grows.
    tuning : DataFrame
        For each forecast, the date from which it was made (``origin``), and the K, sieve order,
        Huber constant C and number of series of its fit. Nowcasts of one target also have their
        standard errors, ``se_obs``.
    month : int or None
        For ``rolling_nowcast``, the month of the target's period at which the nowcasts are made.
    """

    window: int
    horizon: int
    expanding: bool
    tuning: pd.DataFrame
    _forecasts: pd.DataFrame
    _actual: pd.DataFrame
    _benchmark: pd.DataFrame
    _description: str
    _several: bool
    _maxlags: int | None
    _benchmark_label: str
    month: int | None = None
    _bandwidths: tuple[pd.DataFrame, ...] = ()
    """For each index of a multi-index link, its bandwidths by date and target, or NaN."""
    _model: description.Facts = field(default_factory=dict)

    def _frame_or_series(self, frame: pd.DataFrame) -> Any:
        return (frame if self._several else frame.iloc[:, 0]).copy()

    @property
    def forecasts(self) -> Any:
        """The forecasts."""
        return self._frame_or_series(self._forecasts)

    @property
    def actual(self) -> Any:
        """The outcomes."""
        return self._frame_or_series(self._actual)

    @property
    def benchmark(self) -> Any:
        """The benchmark's forecasts."""
        return self._frame_or_series(self._benchmark)

    def _by_index(self) -> tuple[pd.DataFrame, ...]:
        """Return `_bandwidths`, or raise an error if there are none."""
        if not self._bandwidths:
            raise UnavailableError(
                'Only runs with link="multi-index" record indices and bandwidths, and only since '
                "release 0.4. Run rolling_forecast with that link."
            )
        return self._bandwidths

    @property
    def k_indices(self) -> Any:
        """The number of indices of each forecast's multi-index link, or 0 if none was fitted."""
        counts = np.sum([frame.notna() for frame in self._by_index()], axis=0)
        return self._frame_or_series(pd.DataFrame(counts, self._actual.index, self._actual.columns))

    @property
    def bandwidths(self) -> pd.DataFrame:
        """The bandwidths of each forecast's multi-index link, with a column for each index.

        100 is a straight line, and NaN an index that the window does not have. With several
        targets, ``bandwidths["index1"]`` has a column for each target.
        """
        frames = enumerate(self._by_index(), start=1)
        return pd.concat({f"index{i}": self._frame_or_series(one) for i, one in frames}, axis=1)

    @property
    def oos_rsquared(self) -> Any:
        """The out-of-sample R2, 1 - MSE / the benchmark's MSE, as a fraction."""
        values = self._accuracy().oos_rsquared
        return values if self._several else float(values.iloc[0])

    @property
    def relative_mse(self) -> Any:
        """The forecasts' mean squared error divided by the benchmark's."""
        ratio = 1 - self.oos_rsquared
        return ratio.rename("relative_mse") if self._several else ratio

    def between(self, start: Any = None, end: Any = None) -> RollingForecastResults:
        """Return the results for the targets dated from `start` to `end`, both included.

        Parameters
        ----------
        start, end : date, optional
            Labels as ``DataFrame.loc`` takes them, such as "2004".

        Returns
        -------
        RollingForecastResults
            The results for those dates. Their scores and tests use those dates only.
        """
        try:
            count = len(self._actual.loc[start:end])
        except (KeyError, TypeError, ValueError):
            count = 0
        if not count:
            raise InputError(
                f"No forecast is dated from {start!r} to {end!r}. The forecasts span "
                f"{self._span}. Give dates in that range, as text or as labels like the target's."
            )
        return self._take(slice(start, end))

    def _take(self, dates: Any, targets: Any = slice(None)) -> RollingForecastResults:
        """Return the results at the labels `dates`, for the targets at the positions `targets`."""
        names = ("_forecasts", "_actual", "_benchmark")
        frames = {name: getattr(self, name).loc[dates].iloc[:, targets] for name in names}
        bandwidths = tuple(frame.loc[dates].iloc[:, targets] for frame in self._bandwidths)
        return replace(self, tuning=self.tuning.loc[dates], _bandwidths=bandwidths, **frames)

    @property
    def _span(self) -> str:
        return show_span(self._actual.index)

    def _by_target(
        self, measure: Callable[..., Any], names: list[str], rival: pd.DataFrame, fewest: int = 1
    ) -> pd.DataFrame:
        """Apply measure(outcomes, forecasts, rival forecasts) at the dates where none is missing.

        Each target gets a row: the results `names` (NaN with under `fewest` dates), and `nobs`.
        """
        rows = []
        stacked = np.stack([self._actual, self._forecasts, rival])  # 3 x dates x targets.
        for series in stacked.transpose(2, 0, 1):
            complete = series[:, ~np.isnan(series).any(axis=0)]
            nobs = complete.shape[1]
            values = measure(*complete) if nobs >= fewest else [np.nan] * len(names)
            rows.append([*values, nobs])
        return pd.DataFrame(rows, self._actual.columns, [*names, "nobs"])

    def _accuracy(self) -> pd.DataFrame:
        """Return each target's MSE, the benchmark's MSE, the out-of-sample R2 and `nobs`."""
        names = ["mse", "benchmark_mse", "oos_rsquared"]
        return self._by_target(evaluation.accuracy, names, self._benchmark)

    def _scores(self) -> pd.DataFrame:
        """Return `_accuracy` with the statistic and p-value of the Clark-West test."""
        test, _ = self._test_table(evaluation.clark_west, self._benchmark, None)
        return self._accuracy().assign(statistic=test.statistic, pvalue=test.pvalue)

    def _test_table(
        self, test: Callable[..., Any], rival: pd.DataFrame, maxlags: int | None
    ) -> tuple[pd.DataFrame, int | None]:
        """Return each target's statistic, p-value and nobs, and the Bartlett lags (or None)."""
        lags = self._maxlags if maxlags is None else _checks.integer("maxlags", maxlags, 0)
        horizon = max(self.horizon, 1)  # A nowcast is tested like a forecast one period ahead.
        if lags is None and horizon == 1:
            lags = 0
        measure = partial(test, variance=evaluation.Variance(horizon, lags))
        fewest = max(horizon, lags or 0) + _SPARE_FORECASTS
        return self._by_target(measure, ["statistic", "pvalue"], rival, fewest), lags

    def _test(
        self,
        test: Callable[..., Any],
        rival: pd.DataFrame,
        maxlags: int | None,
        *,
        name: str,
        null: str,
        sides: str,
        distribution: str,
    ) -> ForecastTestResults:
        """Run a test against `rival`. The keyword arguments are the texts for its summary."""
        table, lags = self._test_table(test, rival, maxlags)
        if table.statistic.isna().all():
            with_lags = "" if lags is None else f" with {lags} lags"
            raise InputError(
                f"{table.nobs.max()} forecasts are too few to test at horizon {self.horizon}"
                f"{with_lags}. Use a shorter window or a longer sample."
            )
        if lags is None:
            counts = {hac.cosine_count(n, self.horizon) for n in table.nobs}
            distribution = f"Student's t({_checks.listing(sorted(counts))}), with a cosine variance"
        distribution = f"{distribution}, {sides}"
        notes = (
            f"Targets dated {self._span}, at horizon {self.horizon}. Model: {self._description}.",
            description.note(self._model),
        )
        return ForecastTestResults(name, null, distribution, lags, table, self._several, notes)

    def clark_west(self, maxlags: int | None = None) -> ForecastTestResults:
        """Test whether the forecasts improve on a benchmark nested in their model.

        Parameters
        ----------
        maxlags : int, optional
            Use a Bartlett variance with this many lags. The default is the ``maxlags`` given to
            ``rolling_forecast``. If neither is given, the variance has no lags at horizons up to 1,
            and is the equal-weighted cosine variance at longer horizons, where the targets overlap.

        Returns
        -------
        ForecastTestResults
            A large statistic favours the forecasts. The test is one-sided.

        Notes
        -----
        With outcome z, forecast f and benchmark b, the test is a t-test of the mean of:

        .. math:: (z - b)^2 - (z - f)^2 + (b - f)^2

        References
        ----------
        Clark, T. E. and West, K. D. (2007). Approximately normal tests for equal predictive
        accuracy in nested models. Journal of Econometrics 138.
        """
        return self._test(
            evaluation.clark_west,
            self._benchmark,
            maxlags,
            name="Clark-West test",
            null=f"the predictors add nothing to the benchmark, {self._benchmark_label}",
            sides="one-sided",
            distribution="standard normal",
        )

    def diebold_mariano(
        self, other: RollingForecastResults | None = None, maxlags: int | None = None
    ) -> ForecastTestResults:
        """Test whether this run has the same mean squared error as its benchmark or another run.

        A negative statistic favours this run. Identical forecasts give 0, with a p-value of 1.

        Parameters
        ----------
        other : RollingForecastResults, optional
            A run for the same targets and horizon, compared on the dates that both forecast.
        maxlags : int, optional
            Use a Bartlett variance with this many lags. The default is as in :meth:`clark_west`.

        Returns
        -------
        ForecastTestResults
            The t-statistic of the mean difference in squared error, and its two-sided p-value.

        References
        ----------
        Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. Journal of
        Business and Economic Statistics 13.

        Harvey, D., Leybourne, S. and Newbold, P. (1997). Testing the equality of prediction
        mean squared errors. International Journal of Forecasting 13.
        """
        mine = self
        rival = self._benchmark
        rival_name = "the benchmark"
        if other is not None:
            aligned = on_common_dates({"this run": self, "other": other})
            if other.horizon != self.horizon:
                raise InputError(
                    f"The horizons differ, {self.horizon} and {other.horizon}. Compare runs with "
                    "the same horizon."
                )
            mine = aligned["this run"]
            rival = aligned["other"]._forecasts
            rival_name = "the other run"
        return mine._test(
            evaluation.diebold_mariano,
            rival,
            maxlags,
            name="Diebold-Mariano test",
            null=(
                f"this run and {rival_name} have the same mean squared error; a negative "
                "statistic favours this run"
            ),
            sides="two-sided",
            distribution="Student's t with the Harvey correction",
        )

    def _dominant_date_notes(self) -> list[str]:
        """Return a note for each target whose squared error comes mostly from a few dates."""
        notes = []
        for name, errors in (self._actual - self._forecasts).items():
            rows, share = evaluation.dominant_dates(errors.to_numpy())
            if rows.size:
                notes.append(
                    f"{escaping.text(name)}: {share:.0%} of the squared error comes from "
                    f"{show_all(errors.index[rows])}. Use between() to score the other dates."
                )
        return notes

    def _link_note(self) -> str:
        """Return a note on how often a multi-index link was straight, or "" for another link."""
        if not self._bandwidths:
            return ""
        bandwidths = np.array(self._bandwidths)
        counts = np.sum(~np.isnan(bandwidths), axis=0)
        is_fitted = counts > 0
        if not is_fitted.any():
            return ""
        is_curved = np.any(bandwidths < STRAIGHT, axis=0)
        k_fitted = np.count_nonzero(is_fitted)
        k_straight = np.count_nonzero(is_fitted & ~is_curved)
        return (
            f"The link was a straight line in {k_straight} of {k_fitted} fits "
            f"({k_straight / k_fitted:.0%}). The mean number of indices was "
            f"{counts[is_fitted].mean():.2f}."
        )

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return each target's out-of-sample R2 and Clark-West test.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        kind = "Nowcasts" if self.month else "Forecasts"
        pairs = [
            ("Window", f"{self.window}, {'expanding' if self.expanding else 'rolling'}"),
            ("Month", self.month) if self.month else ("Horizon", self.horizon),
            (kind, len(self._actual)),
            ("Target dates", self._span),
        ]
        scores = self._scores()
        rows = zip(
            scores.index,
            scores.nobs,
            map(tables.number, np.sqrt(scores.mse)),
            map(tables.number, np.sqrt(scores.benchmark_mse)),
            (tables.fixed(100 * value, 2) for value in scores.oos_rsquared),
            map(tables.fixed, scores.statistic),
            map(tables.pvalue, scores.pvalue),
            strict=True,
        )
        header = ["Target", "scored", "RMSE", "benchmark's", "R2 (%)", "Clark-West", "p-value"]
        note = f"Model: {self._description}. Benchmark: {self._benchmark_label}."
        return tables.Summary(
            [tables.facts(f"Out-of-Sample {kind}", pairs), tables.Table(rows, header)],
            [note, self._link_note(), *self._dominant_date_notes(), description.note(self._model)],
            title,
        )

    def plot(self, fig: Figure | None = None) -> Figure:
        """Plot the forecasts, and their cumulative gain in squared error over the benchmark.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        return rolling_plots.forecasts(self._actual, self._forecasts, self._benchmark, fig)


def target_order(name: Any, own: pd.Index, first: pd.Index) -> Any:
    """Return the position in `own` of each target in `first`. A single target may have any name."""
    if len(own) != len(first):
        raise _different_targets_error(name)
    if len(own) == 1:
        return [0]
    if not own.isin(first).all():
        raise _different_targets_error(name)
    return own.get_indexer(first)


def _different_targets_error(name: Any) -> InputError:
    return InputError(
        f"{name} forecasts other targets than the first run. Give every run the same targets."
    )


def on_common_dates(runs: dict[Any, RollingForecastResults]) -> dict[Any, RollingForecastResults]:
    """Restrict runs of the same targets to the dates that all of them forecast."""
    for name, run in runs.items():
        if not isinstance(run, RollingForecastResults):
            raise InputError(
                f"{name} must be the result of rolling_forecast; got {type(run).__name__}."
            )
    first = next(iter(runs.values()))._actual
    dates = first.index
    for run in runs.values():
        dates = dates[dates.isin(run._actual.index)]
    if dates.empty:
        raise InputError("The runs have no target dates in common. Give them the same target.")
    aligned = {}
    for name, run in runs.items():
        order = target_order(name, run._actual.columns, first.columns)
        aligned[name] = run._take(dates, order)
        if not np.allclose(aligned[name]._actual, first.loc[dates], atol=0, equal_nan=True):
            raise _different_targets_error(name)
    missing = np.any([run._forecasts.isna() for run in aligned.values()], axis=0)
    return {
        name: replace(run, _forecasts=run._forecasts.mask(missing)) for name, run in aligned.items()
    }
