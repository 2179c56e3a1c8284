"""Forecasts of one target at several horizons."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from afm_sm import _checks
from afm_sm.base import defaults
from afm_sm.core.forecasting.multi_index import IndexLink
from afm_sm.data.dates import show
from afm_sm.forecast import horizons, origins
from afm_sm.forecast.base import takes_no_steps
from afm_sm.forecast.linear import LinearForecastResults
from afm_sm.forecast.multi_index.results import MultiIndexForecastResults
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.forecast.shrunk import ShrunkForecastResults
from afm_sm.forecast.state import ForecastState
from afm_sm.report import escaping, forecast_plots, tables
from afm_sm.report.canvas import Axes, Figure
from afm_sm.storage import Saveable

AnyForecastResults = LinearForecastResults | ShrunkForecastResults | MultiIndexForecastResults


def _results_of(state: ForecastState) -> AnyForecastResults:
    """Return the results that present the fitted link."""
    if isinstance(state.link, IndexLink):
        return MultiIndexForecastResults(state)
    if state.is_ridge_regression:
        return ShrunkForecastResults(state)
    return LinearForecastResults(state)


class ForecastPath(tables.Summarized, Saveable, Mapping[int, AnyForecastResults]):
    """Forecasts of one target at several horizons, from one fit of the factors.

    Each horizon has its own link, and ``path[h]`` is what ``fit_forecast(target, h)`` returns.
    Iterating gives the horizons, in increasing order.
    """

    def __init__(self, states: list[ForecastState]) -> None:
        panel = states[0].panel  # A saved file holds the panel only once.
        links = [_results_of(replace(state, panel=panel)) for state in states]
        self._links = {link.horizon: link for link in links}

    def _saved_fields(self) -> dict[str, Any]:
        states = [link._state for link in self.values()]
        without_panel = [replace(state, panel=None) for state in states[1:]]
        return {"states": [states[0], *without_panel]}

    def __getitem__(self, horizon: int) -> AnyForecastResults:
        if horizon not in self._links:
            raise KeyError(f"The path has the horizons {_checks.listing(self)}, not {horizon!r}.")
        return self._links[horizon]

    def __iter__(self) -> Iterator[int]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    @takes_no_steps
    def forecast(self, endog: Any = None, exog: Any = None, controls: Any = None) -> pd.Series:
        """Return the forecasts from the sample's last date, or from the last date of newer data.

        Parameters
        ----------
        endog, exog, controls : optional
            Newer data, as for :meth:`LinearForecastResults.forecast`.

        Returns
        -------
        Series
            A forecast for each horizon, labelled by the target's date.
        """
        with _checks.each_warning_once():
            return horizons.forecast(list(self.values()), endog, exog, controls)

    @takes_no_steps
    def get_forecast(self, method: str | None = None, **options: Any) -> ForecastPrediction:
        """Return the forecasts with intervals, which are pointwise, not joint over horizons.

        A bootstrap draw refits the factors once for all the horizons, unless g(x) is a predictor.

        Parameters
        ----------
        method, **options
            As for :meth:`LinearForecastResults.get_forecast`, such as newer data or a seed.

        Returns
        -------
        ForecastPrediction
            It has a row for each horizon, labelled by the target's date.
        """
        known = {"endog", "exog", "controls", "reps", "block_length", "rng", "n_jobs", "progress"}
        _checks.keywords("get_forecast()", options, known)
        with _checks.each_warning_once():
            rows = horizons.predictions(
                list(self.values()),
                method,
                (options.get("endog"), options.get("exog"), options.get("controls")),
                options.get("reps", defaults.REPS),
                options.get("block_length"),
                options.get("rng"),
                options.get("n_jobs"),
                options.get("progress"),
            )
        return ForecastPrediction._stack(rows)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> tables.Summary:
        """Return a table of the forecasts, with the linear link's intervals for the outcome.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        alpha = _checks.fraction("alpha", alpha)
        longest = self[max(self)]
        has_intervals = longest._default_intervals == "analytic"
        rows = []
        for horizon, link in self.items():
            state = link._state
            origin = origins.from_sample(state)
            forecast = state.link(origin.w[None])[0]
            values = [forecast]
            if has_intervals:
                found = link._analytic_prediction(pd.Series([forecast]), origin)
                lower, upper = found.conf_int(obs=True, alpha=alpha).iloc[0]
                values += [found.se_obs.iloc[0], lower, upper]
            rows.append([horizon, show(state.date), len(state.z), *map(tables.number, values)])
        header = ["Horizon", "date", "pairs", "forecast"]
        if has_intervals:
            header += ["std err", *tables.interval_header(alpha)]
            note = "The intervals are for the outcome. They are pointwise, not joint over horizons."
            if longest._state.link_spec.shrinkage:
                note += " They use quantiles of the held-out errors."
        else:
            note = "The multi-index link has bootstrap intervals only. Use get_forecast() for them."
        target = escaping.text(longest._state.target)
        heading = f"Forecasts of {target} from {show(longest._state.origin)}"
        table = tables.Table(rows, header, heading)
        notes = [note, longest._state.link_note, *longest._notes(for_path=True)]
        return tables.Summary([table], notes, title)

    def plot(self, ax: Axes | None = None, *, history: int = 36, **options: Any) -> Figure:
        """Draw a fan chart: the target's history, then the forecasts with nested intervals.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.
        history : int
            The number of the target's past periods to show.
        **options
            The keywords of :meth:`get_forecast`, such as newer data or the bootstrap's seed.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        history = _checks.integer("history", history)
        found = self.get_forecast(**options)
        state = self[min(self)]._state
        source = state.require_source()
        origin = origins.at(
            state, options.get("endog"), options.get("exog"), options.get("controls")
        )
        data = origin.data or source.data
        mean = found.predicted_mean
        known = data.known_by(data.clock[-1]).take(slice(-history, None))
        past = pd.Series(known.values[:, 0], data.index_at(known.keys))
        if source.cumulate:
            name = f"{escaping.text(mean.name)} (forecasts: {source.cumulate} since the origin)"
            mean = mean.rename(name)
        return forecast_plots.fan(past, mean, partial(found.conf_int, True), ax)

    def remove_data(self) -> None:
        """Remove the panel to save memory. Everything but the bootstrap still works."""
        for link in self.values():
            link.remove_data()
