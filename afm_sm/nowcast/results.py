"""The results of fitting a nowcast."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base.results import NormalResults
from afm_sm.data.dates import show, show_span
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.nowcast.news import NewsResults, compare
from afm_sm.nowcast.nowcasts import Nowcasts
from afm_sm.nowcast.prediction import NowcastPrediction
from afm_sm.nowcast.state import NowcastState
from afm_sm.nowcast.target import position
from afm_sm.report import escaping, forecast_plots, tables
from afm_sm.report.canvas import Axes, Figure
from afm_sm.storage import Saveable

_SAVED_EARLIER = (
    "This nowcast was saved before release 0.4, so its intervals do not follow the panel's "
    "volatility, and it does not take the target's published values from the panel. Fit it again."
)


class NowcastResults(tables.Summarized, Saveable, NormalResults):
    """A VAR for the factors and a bridge equation for a target, as ``fit_nowcast`` returns them.

    This is a statsmodels ``Results``, whose ``params`` are the bridge equation's.
    """

    def __init__(self, state: NowcastState) -> None:
        self._state = state
        self._own = Nowcasts(state, state.vintage)

    def _saved_fields(self) -> dict[str, Any]:
        return {"state": self._state}

    @property
    def params(self) -> pd.Series:
        """The bridge equation's constant, and its coefficients on the factors and on any lags.

        With lags, this is the equation for the period after the last published one.
        """
        state = self._state
        count = len(state.equation.distances)
        lags = [f"{self._column_name}.L{lag + 1}" for lag in range(count)]
        return pd.Series(state.equation.coef, ["const", *state.factor_names, *lags], copy=True)

    @property
    def bse(self) -> pd.Series:
        """The HAC standard errors of ``params``. They treat the smoothed factors as data."""
        variances = np.diag(self._state.equation.covariance)
        return pd.Series(np.sqrt(variances), self.params.index)

    @property
    def _column_name(self) -> str:
        return escaping.text(self._state.data.names[0])

    @property
    def nobs(self) -> int:
        """The number of the target's periods on which the bridge equation was fitted."""
        return len(self._state.equation.z)

    @property
    def fittedvalues(self) -> pd.Series:
        """The bridge equation's fitted values, by the target's period."""
        equation = self._state.equation
        name = self._state.data.names[0]
        index = self._own.data.index_at(equation.times)
        return pd.Series(equation.fitted, index, name=name, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The target minus ``fittedvalues``."""
        return self._state.equation.z - self.fittedvalues

    @property
    def smoothed_factors(self) -> pd.DataFrame:
        """The factors' expected values given all the data, at each date that has a value."""
        times = self._own.data.clock
        name = self._state.sample.index.name
        index = pd.Index(self._own.labels_of(times), name=name)
        return pd.DataFrame(self._own.smoothed.at(times), index, self._state.factor_names)

    def _prediction(self, nowcasts: Nowcasts) -> NowcastPrediction:
        table = nowcasts.table.copy()
        name = self._state.data.names[0]
        return NowcastPrediction(
            table["mean"].rename(name), table["se"].rename(name), self._state.model_note
        )

    def predict(self, exog: Any = None, transform: bool = True) -> pd.Series:
        """Return the bridge equation's ``fittedvalues``. For newer data, use :meth:`nowcast`.

        Parameters
        ----------
        exog : None
            The equation's regressors are smoothed factors, so no others can be given.
        transform : bool
            As in statsmodels. It has no effect, since the equation has no formula.

        Returns
        -------
        Series
            The fitted values, by the target's period.
        """
        if exog is not None:
            raise InputError(
                "predict() takes no exog, since the bridge equation's regressors are factors that "
                "are smoothed from the panel. Give newer rows of the panel to nowcast()."
            )
        return self.fittedvalues

    def nowcast(self, endog: Any = None, target: Any = None) -> pd.Series:
        """Return the nowcasts, from the model's panel or from newer data. Nothing is refitted.

        Parameters
        ----------
        endog : DataFrame, dict, Series or array, optional
            A few new rows of the panel, or a whole vintage. A row replaces the panel's row of the
            same date. Use NaN for a value that is not yet published, as an absent series is.
        target : Series or dict, optional
            Newer values of the target. They serve as lags, and a period that has one shows it, with
            a standard error of zero. A target that is a series of the panel is taken from there.

        Returns
        -------
        Series
            A nowcast for each of the target's periods after the training periods, through the
            next period: if the data end in Q1, the last nowcast is for Q2.

        Warns
        -----
        InfluenceWarning
            If one new cell moves a nowcast by more than its standard error.
        SpecificationWarning
            If a series seems to have new units.
        """
        return self._prediction(self._updated(endog, target)).predicted_mean

    def _updated(self, endog: Any, target: Any) -> Nowcasts:
        nowcasts = self._own.with_rows(endog).with_target(target)
        nowcasts.warn_of_problems()
        return nowcasts

    def get_nowcast(self, endog: Any = None, target: Any = None) -> NowcastPrediction:
        """Return the nowcasts with intervals, which narrow as more data are published.

        The intervals follow the panel's current volatility.

        Parameters
        ----------
        endog, target : optional
            Newer data, as for :meth:`nowcast`.

        Returns
        -------
        NowcastPrediction
            The nowcasts, with ``conf_int`` and ``summary_frame``.
        """
        if endog is not None and self._state.training is None:
            _checks.warn(_SAVED_EARLIER, AfmWarning)
        return self._prediction(self._updated(endog, target))

    def news(
        self, updated: Any = None, previous: Any = None, period: Any = None, target: Any = None
    ) -> NewsResults:
        """Explain how a nowcast changes from one vintage of the panel to another.

        Parameters
        ----------
        updated : DataFrame, dict, Series or array
            The newer data: a whole vintage, or rows to add to `previous` or to replace in it.
        previous : DataFrame, dict, Series or array, optional
            The older data. They replace the panel's rows of the same dates, and the panel's later
            rows are dropped. By default, the model's panel.
        period : label, optional
            The target's period, such as "2025Q4". By default, that of the last date of `updated`.
        target : Series or dict, optional
            Values of the target that come with `updated`, as for :meth:`nowcast`.

        Returns
        -------
        NewsResults
            The impact of each series, and of each new or revised cell.

        References
        ----------
        Banbura, M. and Modugno, M. (2014). Maximum likelihood estimation of factor models on
        datasets with arbitrary pattern of missing data. Journal of Applied Econometrics 29.
        """
        state = self._state
        if len(state.vintage.panel.keys) < len(state.vintage.sums.keys):
            raise InputError("news needs the panel, which remove_data() has removed. Fit again.")
        if updated is None and target is None:
            raise InputError("updated must be the newer rows of the panel; got None.")
        before = self._own.with_rows(previous, "previous", cut=True)
        after = before.with_rows(updated, "updated").with_target(target)
        after.warn_of_problems()
        time = after.data.target_time(0)[-1]
        if period is not None:
            times = np.union1d(state.equation.times, after.times)
            time = times[position(after.data.index_at(times), period, "period")]
        return compare(before, after, int(time))

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> tables.Summary:
        """Return the nowcasts and their intervals, the data's last date and the bridge equation.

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
        state = self._state
        own = self._own
        equation = state.equation
        last_date = own.labels_of(own.data.clock[-1:])[0]
        last_row = state.vintage.panel.at(own.data.keys[-1:])
        rsquared = 1 - np.mean(self.resid**2) / equation.z.var()
        pairs = [
            ("Data through", show(last_date)),
            ("Series at that date", f"{np.sum(~np.isnan(last_row))} of {last_row.size}"),
            ("Factors", f"{len(state.factor_names)}, by {state.method}"),
            ("VAR order, largest root", f"{len(state.space.coef)}, {state.space.largest_root:.3f}"),
            ("Trained on", show_span(own.data.index_at(equation.times[[0, -1]]))),
            ("Periods", self.nobs),
            ("Aggregate", state.aggregate),
            ("R-squared", tables.fixed(rsquared)),
        ]
        lower, upper = self.conf_int(alpha).to_numpy().T
        columns = (self.params, self.bse, self.tvalues, self.pvalues, lower, upper)
        coefficients = tables.coefficient_table(self.params.index, columns, alpha)
        note = (
            "The bridge equation weights each period by the inverse of the panel's volatility. Its "
            "HAC standard errors treat the smoothed factors as data."
        )
        nowcasts = self._prediction(own).summary(alpha)
        parts = [*nowcasts.tables, tables.facts("", pairs), coefficients]
        notes = [own.influence_note(), *state.problems, note, state.model_note]
        if state.training is None:
            notes.insert(0, _SAVED_EARLIER)
        return tables.Summary(parts, notes, title)

    def plot(
        self, ax: Axes | None = None, *, endog: Any = None, history: int = 20, target: Any = None
    ) -> Figure:
        """Plot the target and its fitted values, then the nowcasts with nested intervals.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.
        endog, target : optional
            Newer data, as for :meth:`nowcast`.
        history : int
            The number of the target's past periods to show.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        found = self.get_nowcast(endog, target)
        shown = slice(-_checks.integer("history", history), None)
        fitted = self.fittedvalues.iloc[shown]
        actual = fitted + self.resid.iloc[shown]
        return forecast_plots.fan(actual, found.predicted_mean, found.conf_int, ax, fitted)

    def remove_data(self) -> None:
        """Remove all but the last dates of the panel. Everything except ``news`` still works.

        Newer data can then be checked for a change of units on those dates only.
        """
        state = self._state
        panel = state.vintage.panel
        start = self._own.data.keys_at(state.equation.times[-1:])[0]
        keep = panel.keys >= min(start, panel.keys.max())
        vintage = replace(state.vintage, panel=panel.take(keep))
        self._state = replace(state, vintage=vintage)
        self._own = Nowcasts(self._state, self._state.vintage)
