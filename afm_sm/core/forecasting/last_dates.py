"""The predictors at a forecast's origin, when the last dates are new or have missing values.

At a ragged edge, the few series that are observed give very noisy factors. So each missing cell of
the last dates is filled with its expected value given all the data, from the smoother, and the
factors are then estimated in the usual way. Complete rows are not changed. A missing lag of the
target gets its expected value too. The forecast's variance includes the errors of these values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from afm_sm.core.dynamics.history import CondensedHistory
from afm_sm.core.dynamics.smoother import Smoothed, smooth
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array, orthonormalize
from afm_sm.core.outliers import Fences, Treatment
from afm_sm.core.panel import in_working_units

MIN_DF_RESID = 2
"""The residual degrees of freedom that the regression for a missing lag needs."""


@dataclass(frozen=True)
class LastDates:
    """The n dates that follow the sample's first `k_older` dates. The last is the origin."""

    k_older: int
    factors: Array
    x: Array
    extra: Array
    """The controls and lags at the origin."""
    values: Array | None
    """The N values from which the origin's factors were estimated, or None for the fit's own."""
    coverage: float
    """How well those values determine the factors; see `Scores.coverage`."""
    filled: Array
    """The number of cells that were filled at each of the n dates."""
    expected_lags: Array
    """The positions in `extra` of the lags that were missing, and hold expected values."""
    fill_covariance: Array
    """p x p: the covariance of the predictors' errors that are due to the filled values."""

    def predictors(self, tuned: TunedFit, link_spec: LinkSpec) -> Array:
        """Return the p predictors at the origin."""
        fit = tuned.estimate
        x = np.vstack([tuned.covariates.x[: self.k_older], self.x])
        factors = np.vstack([fit.factors[: self.k_older], self.factors])
        explained = np.vstack([fit.explained[: self.k_older], tuned.explain(self.x)])
        shared = replace(link_spec, skipped=None).stack(factors, explained, x)
        return np.append(shared[-1], self.extra)


@dataclass(frozen=True)
class KnownData:
    """A fit, and the data that are known at the time `origin`."""

    tuned: TunedFit
    clock: Array
    """The times of the sample's dates."""
    history: CondensedHistory
    """It includes the new rows of the panel, whose times are `new_times`."""
    new_times: Array
    new_x: KeyedValues
    treatment: Treatment | None
    origin: int

    @cached_property
    def smoothed(self) -> Smoothed:
        """The factors up to the origin, given the data up to the origin."""
        assert self.history.space is not None
        first = min(int(self.history.sums.keys.min()), self.origin)
        return smooth(self.history.space, self.history.sums, first, self.origin)

    def last_dates(
        self, link_spec: LinkSpec, targets: Targets, column: int, fences: Fences | None
    ) -> LastDates:
        """Return the factors and covariates at the recent dates that the origin's predictors use.

        They start at the first date that is outside the sample, has new data or has a cell to fill.
        The last row of `targets` is the origin. `fences` are the outlier limits of `targets.extra`.
        """
        tuned = self.tuned
        fit = self.tuned.estimate
        recent = self.history.recent
        start = max(self.origin - link_spec.span + 1, min(self.clock[0], self.origin))
        times = np.arange(start, self.origin + 1)
        values = recent.at(times)
        in_sample = np.isin(times, self.clock)
        # A date that is absent after the sample's end stays missing: the user should supply it.
        has_row = recent.has(times) | (~in_sample & (times < self.clock[-1]))
        can_fill = self.history.space is not None and "factors" in link_spec.predictors
        missing = np.isnan(values) & (has_row & can_fill)[:, None]
        is_scored = missing.any(axis=1) | np.isin(times, self.new_times) | (has_row & ~in_sample)
        is_final = in_sample & ~is_scored & ~self.new_x.has(times)
        first = int(np.argmin(np.append(is_final[:-1], False)))
        times = times[first:]
        missing = missing[first:]
        is_scored = is_scored[first:]
        values = self._treat_and_fill(values[first:], missing, times)
        older_x = KeyedValues(tuned.covariates.x, self.clock).updated(self.history.dropped_x)
        x = older_x.updated(self.new_x).at(times)
        factors = KeyedValues(fit.factors, self.clock).at(times)
        coverage = 1.0
        if is_scored.any():
            panel = in_working_units(values[is_scored], fit.mean, fit.scale)
            scored = fit.transform(panel, tuned.explain(x[is_scored]))
            factors[is_scored] = scored.factors
            coverage = float(scored.coverage[-1])
        extra = targets.extra[column]
        if fences is not None:
            extra = fences.clip(extra)
        point, expected_lags, lag_covariance = self._fill_lags(extra, targets)
        return LastDates(
            k_older=int(np.sum(self.clock < times[0])),
            factors=factors,
            x=x,
            extra=point,
            values=values[-1] if is_scored[-1] else None,
            coverage=coverage,
            filled=missing.sum(axis=1),
            expected_lags=expected_lags,
            fill_covariance=scipy.linalg.block_diag(
                self._fill_covariance(link_spec, missing, times), lag_covariance
            ),
        )

    def _treat_and_fill(self, values: Array, missing: Array, times: Array) -> Array:
        """Return the n x N `values` with outliers treated, and expected values where `missing`."""
        values = self.treatment.panel(values) if self.treatment else values
        if self.history.space is None or not missing.any():
            return values
        expected = self.history.space.expected(self.smoothed.at(times))
        expected = self.treatment.series.clip(expected) if self.treatment else expected
        return np.where(missing, expected, values)

    def _fill_covariance(self, link_spec: LinkSpec, missing: Array, times: Array) -> Array:
        """Return the covariance of the errors that filling causes in the predictors from the panel.

        Factors are about A y, for a K x N matrix A. A filled cell's error is lambda_i' times the
        error of the smoothed factors, plus the cell's own noise.
        """
        fit = self.tuned.estimate
        space = self.history.space
        rows = missing.any(axis=1)
        effects = link_spec.effects("factors", self.tuned.k, self.tuned.covariates.x.shape[1])
        if space is None or not rows.any():
            return np.zeros((effects.shape[2],) * 2)
        weighted = fit.loadings.T
        if fit.posterior:
            weighted = weighted * fit.posterior.precision
        to_factors = np.linalg.pinv(weighted @ fit.loadings) @ weighted / fit.scale
        parts = to_factors * missing[rows, None, :]
        noise = 1 / np.where(space.precision > 0, space.precision, np.inf)
        shared = scipy.linalg.block_diag(*(parts @ space.loadings))
        covariance = shared @ self.smoothed.covariance(times[rows]) @ shared.T
        covariance += scipy.linalg.block_diag(*(parts * noise @ parts.transpose(0, 2, 1)))
        effects = np.vstack(effects[self.origin - times[rows]])
        return effects.T @ covariance @ effects

    def _fill_lags(self, extra: Array, targets: Targets) -> tuple[Array, Array, Array]:
        """Return the origin's controls and lags, the positions filled, and their error covariance.

        The missing lags are regressed on the other lags and on the mean smoothed factors of their
        own periods, over the earlier dates. If there are too few such dates, they stay missing.
        """
        point = extra[-1].copy()
        covariance = np.zeros((extra.shape[1],) * 2)
        lags = np.arange(targets.k_controls, len(point))
        absent = lags[np.isnan(point[lags])]
        if not absent.size:
            return point, absent, covariance
        regressors = [extra[:, np.setdiff1d(lags, absent)]]
        if self.history.space is not None:
            for lag in absent - targets.k_controls:
                ends = targets.lag_time - lag * targets.period
                times = ends[:, None] - np.arange(targets.period)
                regressors.append(self.smoothed.at(times).mean(axis=1))
        w = np.hstack(regressors)
        z = extra[:, absent]
        rows = targets.same_lead() & ~np.isnan(np.hstack([w, z])).any(axis=1)
        df_resid = rows.sum() - w.shape[1] - 1
        if df_resid < MIN_DF_RESID or np.isnan(w[-1]).any():
            return point, absent[:0], covariance
        q, mapping = orthonormalize(w[rows])
        coef = q.T @ z[rows]
        resid = z[rows] - q @ coef
        point[absent] = np.append(1.0, w[-1]) @ mapping @ coef
        covariance[np.ix_(absent, absent)] = resid.T @ resid / (len(q) - q.shape[1])
        return point, absent, covariance
