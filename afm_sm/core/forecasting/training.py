"""Fitting a link to one window's training pairs, and the benchmark forecasts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core import outliers
from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.forecasting.linear import fit_linear
from afm_sm.core.forecasting.links import LINKS, Link
from afm_sm.core.forecasting.pairs import LinkSpec, Pairs
from afm_sm.core.linalg import Array, independent_columns, is_constant
from afm_sm.core.volatility import Volatility
from afm_sm.exceptions import InputError

FAR = 1.0
"""A forecast extrapolates if a predictor is outside its training range by this many such ranges."""


@dataclass(frozen=True)
class Trained:
    """A fitted link, with its data after the treatment of outliers."""

    link: Link
    w: Array
    """The T x p predictors."""
    extra: Array
    """The last columns of `w`: `k_controls` controls, then the lags."""
    k_controls: int
    rows: Array
    z: Array
    """The training targets, one for each of the dates `rows`."""
    fences: outliers.Fences | None
    """The outlier limits of the controls and lags."""
    weights: Array | None

    @property
    def mean(self) -> float:
        """The mean of the training targets, with their weights."""
        return float(np.average(self.z, weights=self.weights))


def train(
    shared: Array,
    targets: Targets,
    column: int,
    known: Array,
    link_spec: LinkSpec,
    volatility: Volatility | None,
    window: int | None = None,
) -> Trained:
    """Fit a link for target number `column`, on the `known` pairs that have no missing value.

    The predictors are the T-row array `shared`, then the controls and lags. The first `window` rows
    give the outlier limits of the controls and lags, and the variances in the ridge penalty. An
    unpenalised predictor that is collinear with earlier ones is left out. With a `volatility`, the
    pair (W_s, z_s+h) has the weight 1 / mean(v_s, ..., v_s+h).
    """
    extra = targets.extra[column]
    z = targets.leads[:, column]
    w = np.hstack([shared, extra])
    k_shared = shared.shape[1]
    fences = None
    rows = np.flatnonzero(known & complete_pairs(w, z))
    if link_spec.outliers != "keep" and rows.size:
        fences = _outlier_limits(extra[:window], targets.k_controls, link_spec.outlier_iqr)
        w[:, k_shared:] = fences.clip(extra)
        limits = outliers.fences(z[rows, None], link_spec.outlier_iqr)
        if link_spec.outliers == "missing":
            rows = rows[~limits.outside(z[rows])]
        z = limits.clip(z)
    training = w[rows]
    k_penalised = k_shared if link_spec.shrinkage else 0
    kept = np.arange(k_penalised, w.shape[1])
    if len(rows) > 2:
        kept = kept[independent_columns(training[:, kept])]
    if len(rows) <= kept.size + 1:
        raise InputError(
            f"With horizon={link_spec.horizon} there are only {len(rows)} complete pairs of "
            f"predictors and target, too few for {w.shape[1]} predictors and a constant. Shorten "
            "the horizon, use fewer predictors, or use a longer sample or window."
        )
    if is_constant(z[rows]):
        raise InputError("The target is constant over the training dates. Choose another target.")
    penalties = None
    if link_spec.shrinkage:
        shrunk = np.flatnonzero(~is_constant(training[:, :k_penalised]))
        strength = link_spec.shrinkage * shrunk.size * len(rows)
        variances = np.nanvar(w[:window, shrunk], axis=0)
        penalties = np.append(strength * variances, np.zeros(kept.size))
        kept = np.append(shrunk, kept)
    if not kept.size:
        raise InputError("The predictors are constant over the training dates. Choose others.")
    weights = None if volatility is None else _weights(volatility, targets, rows)
    pairs = Pairs(training, z[rows], kept, penalties, weights)
    link = LINKS[link_spec.link].fit(pairs, link_spec)
    return Trained(link, w, w[:, k_shared:], targets.k_controls, rows, z[rows], fences, weights)


def _weights(volatility: Volatility, targets: Targets, rows: Array) -> Array:
    """Return the weights of the pairs at `rows`, scaled to have mean one."""
    ends = targets.target_time[rows]
    span = ends[0] - targets.clock[rows[0]] + 1
    weights = 1 / volatility.trailing_mean(ends, np.ones(span))
    return weights / weights.mean()


def _outlier_limits(extra: Array, k_controls: int, iqr: float) -> outliers.Fences:
    """Return outlier limits: by the covariates' rule for controls, and the target's for lags."""
    found = outliers.fences(extra, iqr)
    if k_controls:
        wide = outliers.regressor_fences(extra[:, :k_controls], iqr)
        found.low[:k_controls] = wide.low
        found.high[:k_controls] = wide.high
    return found


def complete_pairs(w: Array, z: Array) -> Array:
    """Flag the pairs that have no missing value."""
    return ~(np.isnan(z) | np.isnan(w).any(axis=1))


def collinear_columns(link: Link, w: Array) -> Array:
    """Return the columns of `w` left out as collinear. Constant columns are not reported."""
    if link.kept.size == w.shape[1]:
        return np.arange(0)
    return np.setdiff1d(np.flatnonzero(~is_constant(w)), link.kept)


def extrapolated_column(link: Link, training: Array, point: Array) -> int | None:
    """Return the predictor farthest outside its training range, or None if none exceeds `FAR`."""
    values = training[:, link.kept]
    point = point[link.kept]
    low = values.min(axis=0)
    high = values.max(axis=0)
    beyond = np.nan_to_num(np.maximum(low - point, point - high) / (high - low))
    if beyond.max() <= FAR:
        return None
    return int(link.kept[np.argmax(beyond)])


@dataclass(frozen=True)
class Benchmark:
    """A benchmark forecast from the last date, computed from the link's own training pairs."""

    label: str
    forecast: Callable[[Trained, LinkSpec], float]
    needs_regressors: bool = False
    """Whether the benchmark needs lags or controls."""


def _autoregression(trained: Trained, link_spec: LinkSpec) -> float:
    """Return the forecast of a least-squares regression on the controls and lags alone.

    A lag that is missing at the origin is left out.
    """
    is_lag = np.arange(trained.extra.shape[1]) >= trained.k_controls
    extra = trained.extra[:, ~(is_lag & np.isnan(trained.extra[-1]))]
    training = extra[trained.rows]
    pairs = Pairs(training, trained.z, independent_columns(training), None, trained.weights)
    return float(fit_linear(pairs, link_spec)(extra[-1:])[0])


BENCHMARKS = {
    "mean": Benchmark("the mean of each window's training targets", lambda t, _: t.mean),
    "ar": Benchmark(
        "the regression on the lags and controls alone", _autoregression, needs_regressors=True
    ),
    "zero": Benchmark("zero", lambda *_: 0.0),
}
