"""What the results of both links share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm._fitted import warn_of_unconverged
from afm_sm.core.forecast_bootstrap import ForecastDraw, Problem
from afm_sm.core.linalg import Array
from afm_sm.core.panel import Panel
from afm_sm.data.dates import show
from afm_sm.exceptions import InputError
from afm_sm.forecast.prediction import ForecastPrediction
from afm_sm.report import escaping, tables
from afm_sm.storage import Saveable


@dataclass(frozen=True)
class Record(Problem):
    """A fitted forecast with its labels."""

    panel: Panel | None
    factor_cov: Array
    """The covariance of the error in the last date's factors."""
    maxlags: int
    target: Any
    names: list[str]
    collinear: list[str]
    index: pd.Index
    """The targets' dates in the training pairs."""
    origin: Any
    date: Any
    k_incomplete: int

    @property
    def kept_names(self) -> list[str]:
        """The predictors in use."""
        return [self.names[i] for i in self.link.kept]

    @property
    def lacking(self) -> list[str]:
        """The predictors in use that have no value at the origin."""
        return [self.names[i] for i in self.link.kept if np.isnan(self.w[-1, i])]


class ForecastResults(tables.Summarized, Saveable):
    """A link fitted to a target."""

    _record: Record

    def _state(self) -> dict[str, Any]:
        return {"record": self._record}

    def _mean_error(self) -> tuple[float, float]:
        """Return the analytic standard errors of the mean and of the target's own noise."""
        raise InputError('The multi-index link has no analytic intervals. Use method="bootstrap".')

    @property
    def horizon(self) -> int:
        """How many periods ahead the forecast is."""
        return self._record.plan.horizon

    def forecast(self) -> pd.Series:
        """Return the forecast from the sample's last date, labelled by the target's date."""
        record = self._record
        if record.lacking:
            raise InputError(
                f"No forecast can be made from {show(record.origin)}, the sample's last date: "
                f"{_checks.listing(record.lacking)} has no value there. Supply it, or end the "
                "sample earlier."
            )
        index = pd.Index([record.date], name=record.index.name)
        return pd.Series([record.forecast], index, name=record.target)

    def get_forecast(
        self,
        method: str | None = None,
        *,
        reps: int = 999,
        block_length: int | None = None,
        rng: _parallel.Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ForecastPrediction:
        """Return the forecast with intervals that allow for the factors being estimated.

        Parameters
        ----------
        method : {"analytic", "bootstrap"}, optional
            By default analytic for the linear link, and the bootstrap for the multi-index link.
        reps : int
            The number of bootstrap draws.
        block_length : int, optional
            Share each sign of the forecast errors within blocks of this many dates. By default
            1 at horizon 1, and otherwise one more than the HAC lags.
        rng : int or Generator, optional
            The seed. It gives the same result for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, on long work in a terminal or notebook.
        """
        record, mean = self._record, self.forecast()
        if method is None:
            method = "analytic" if record.plan.link == "linear" else "bootstrap"
        if _checks.choice("method", method, ("analytic", "bootstrap")) == "analytic":
            return ForecastPrediction(mean, method, *self._mean_error(), None)
        if record.panel is None:
            raise InputError("The bootstrap needs the panel, which remove_data() has removed.")
        reps = _checks.integer("reps", reps, 2, _checks.MAX_REPS)
        length = _checks.optional_integer("block_length", block_length, 1, len(record.z))
        draw = ForecastDraw(
            record.panel, record, length or (record.maxlags + 1 if self.horizon > 1 else 1)
        )
        draws = np.array(
            _parallel.Runner(n_jobs, progress).draws(draw, reps, _parallel.entropy(rng))
        )
        warn_of_unconverged(int(np.sum(draws[:, 2] == 0)), reps, "draws")
        noise = float(np.std(draws[:, 0] - draws[:, 1], ddof=1))
        return ForecastPrediction(mean, method, float(draws[:, 0].std(ddof=1)), noise, draws[:, :2])

    def remove_data(self) -> None:
        """Let go of the panel. Everything but the bootstrap still works."""
        self._record = replace(self._record, panel=None)

    def _head(self, title: str, more: list[tuple[str, Any]]) -> tables.Table:
        record = self._record
        resid = record.z - record.fitted
        pairs = [
            ("Target", escaping.text(record.target)),
            ("Horizon", self.horizon),
            ("Origin", show(record.origin)),
            ("Forecast for", show(record.date)),
            ("Forecast", tables.number(record.forecast)),
            ("Pairs", len(record.z)),
            ("Incomplete pairs dropped", record.k_incomplete),
            ("R-squared", tables.fixed(1 - np.mean(resid**2) / record.z.var())),
        ]
        return tables.facts(title, pairs + more)

    def _notes(self) -> list[str]:
        record = self._record
        notes = {
            "Left out as collinear": record.collinear,
            "No forecast, since these have no value at the origin": record.lacking,
        }
        return [f"{what}: {_checks.listing(names)}." for what, names in notes.items() if names]
