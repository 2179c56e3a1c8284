"""From one window's predictors and targets to a fitted link, and its benchmarks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core import outliers
from afm_sm.core.forecasting import links
from afm_sm.core.forecasting.links import Link, LinkSpec, Pairs
from afm_sm.core.forecasting.targets import Targets
from afm_sm.core.linalg import Array, independent_columns, is_constant
from afm_sm.exceptions import InputError

FAR = 1.0
"""A predictor is far out if it lies beyond its training range by this many times that range."""


@dataclass(frozen=True)
class Trained:
    """A link, and what it was fitted to once the wild values were treated."""

    link: Link
    w: Array
    """The predictors at every date."""
    rows: Array
    z: Array
    """The training targets, which belong to `rows`."""
    k_extra: int
    fences: outliers.Fences | None
    """Those of the lags and controls."""


def train(
    fitter: links.Fitter,
    shared: Array,
    targets: Targets,
    which: int,
    known: Array,
    link_spec: LinkSpec,
    window: int | None = None,
) -> Trained:
    """Fit a link to those `known` pairs of one of the targets that are complete.

    The predictors are the `shared` ones, then the controls and lags. The fences of those, and the
    scales of the ridge penalty, come from the first `window` rows. Predictors that are collinear
    with earlier ones are left out, unless they are penalised.
    """
    extra, z = targets.extra[which], targets.leads[:, which]
    w, first_extra, fences = np.hstack([shared, extra]), shared.shape[1], None
    rows = np.flatnonzero(known & complete_pairs(w, z))
    if link_spec.outliers != "keep" and rows.size:
        fences = _fences(extra[:window], targets.k_controls, link_spec.outlier_iqr)
        w = np.hstack([shared, fences.clip(extra)])
        limits = outliers.fences(z[rows, None], link_spec.outlier_iqr)
        rows = rows[~limits.outside(z[rows])] if link_spec.outliers == "missing" else rows
        z = limits.clip(z)
    training, penalties = w[rows], None
    first_free = first_extra if link_spec.shrinkage else 0
    free = training[:, first_free:]
    kept = first_free + (independent_columns(free) if len(rows) > 2 else np.arange(free.shape[1]))
    if len(rows) <= kept.size + 1:
        raise InputError(
            f"With horizon={link_spec.horizon} there are only {len(rows)} complete pairs of "
            f"predictors and target, too few for {w.shape[1]} predictors and a constant. Shorten "
            "the horizon, use fewer predictors, or use a longer sample or window."
        )
    if is_constant(z[rows]):
        raise InputError("The target is constant over its training dates: nothing to forecast.")
    if link_spec.shrinkage:
        shrunk = np.flatnonzero(~is_constant(training[:, :first_free]))
        weight = link_spec.shrinkage * shrunk.size * len(rows)
        penalties = np.append(weight * np.nanvar(w[:window, shrunk], axis=0), np.zeros(kept.size))
        kept = np.append(shrunk, kept)
    if not kept.size:
        raise InputError("The predictors are constant over the training dates. Choose others.")
    link = fitter(Pairs(training, z[rows], kept, penalties), link_spec)
    return Trained(link, w, rows, z[rows], extra.shape[1], fences)


def _fences(extra: Array, k_controls: int, iqr: float) -> outliers.Fences:
    """Controls are treated as covariates are, and lags as the target is."""
    found = outliers.fences(extra, iqr)
    if k_controls:
        wide = outliers.regressor_fences(extra[:, :k_controls], iqr)
        found.low[:k_controls], found.high[:k_controls] = wide.low, wide.high
    return found


def complete_pairs(w: Array, z: Array) -> Array:
    """Flag the pairs that lack nothing."""
    return ~(np.isnan(z) | np.isnan(w).any(axis=1))


def left_out(link: Link, w: Array) -> Array:
    """Return the collinear predictors. A constant is no loss, since the link has its own."""
    if link.kept.size == w.shape[1]:
        return np.arange(0)
    return np.setdiff1d(np.flatnonzero(~is_constant(w)), link.kept)


def farthest_out(link: Link, training: Array, point: Array) -> int | None:
    """Return the predictor in use that lies farthest outside its training range, if any is far."""
    values, point = training[:, link.kept], point[link.kept]
    low, high = values.min(axis=0), values.max(axis=0)
    beyond = np.nan_to_num(np.maximum(low - point, point - high) / (high - low))
    return int(link.kept[np.argmax(beyond)]) if beyond.max() > FAR else None


@dataclass(frozen=True)
class Benchmark:
    """A rival forecast from the last date, on the link's own training pairs."""

    label: str
    forecast: Callable[[Trained, LinkSpec], float]
    needs_extra: bool = False


def _autoregression(trained: Trained, link_spec: LinkSpec) -> float:
    extra = trained.w[:, trained.w.shape[1] - trained.k_extra :]
    training = extra[trained.rows]
    link = links.fit_linear(Pairs(training, trained.z, independent_columns(training)), link_spec)
    return float(link(extra[-1:])[0])


BENCHMARKS = {
    "mean": Benchmark("the mean of each window's training targets", lambda t, _: float(t.z.mean())),
    "ar": Benchmark(
        "the regression on the lags and controls alone", _autoregression, needs_extra=True
    ),
    "zero": Benchmark("zero", lambda *_: 0.0),
}
