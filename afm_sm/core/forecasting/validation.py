"""Choosing the sieve order, Huber threshold and number of factors by forward validation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from afm_sm.core.estimation import cross_validation, sieve, tuning
from afm_sm.core.estimation.estimate import Estimate, Problem
from afm_sm.core.estimation.procedure import explain
from afm_sm.core.forecasting import links, training
from afm_sm.core.forecasting.history import History
from afm_sm.core.forecasting.links import LinkSpec, SkippedDates
from afm_sm.core.forecasting.targets import Targets
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, in_working_units, prepare
from afm_sm.exceptions import InputError

DEFAULT_ORDERS = 3
"""The number of sieve orders that the default grid tries, starting from the lowest."""


def validate(
    panel: ScaledPanel,
    covariates: sieve.Covariates,
    history: History,
    targets: Targets,
    link_spec: LinkSpec,
    fitter: links.Fitter,
    options: tuning.FitOptions,
    k_values: Sequence[int],
) -> Array:
    """Return a row (order, J, C, t, K, score) for each candidate that can be fitted, best first.

    Each fold fits the factors and the link on the dates before a block, and forecasts from each
    date in the block. The score is the forecasts' squared error divided by the squared error of the
    training mean, averaged over the targets. Targets dated after the sample are not used.
    """
    known = targets.known()
    scored = known & targets.same_lead()
    targets = replace(targets, leads=np.where(scored[:, None], targets.leads, np.nan))
    usable = int(np.count_nonzero(known))
    values = panel.mask_missing(panel.y)
    folds = [
        _Fold(prepare(values[train], options.demean, options.standardize), panel, history, test)
        for train, test in (cross_validation.folds(usable, "forward") if usable > 3 else ())
    ]
    grid = tuning.candidates(panel, covariates, min(k_values), options)
    rows = []
    for position, candidate in enumerate(grid):
        if options.orders is None and position == DEFAULT_ORDERS:
            break
        errors = np.zeros((len(candidate.thresholds), len(k_values), 2, targets.leads.shape[1]))
        for fold in folds:
            errors += list(
                fold.errors(covariates, targets, link_spec, fitter, options, candidate, k_values)
            )
        with np.errstate(invalid="ignore"):
            scores = np.mean(errors[:, :, 0] / errors[:, :, 1], axis=-1)
        for i, j in zip(*np.nonzero(np.isfinite(scores)), strict=True):
            t = candidate.thresholds[i]
            order, rank = candidate.order, candidate.sieve.rank
            rows.append((order, rank, t / candidate.rate, t, k_values[j], scores[i, j]))
    if not rows:
        raise InputError(
            f"Forward validation could score no candidate on {len(values)} dates with "
            f"horizon={link_spec.horizon}: the first fold trains on only half of the dates. Use a "
            "longer sample or window, a shorter horizon, or fewer factors."
        )
    # The scores are rounded for sorting, so that the simpler candidate wins a tie.
    return np.array(sorted(rows, key=lambda row: float(f"{row[-1]:.9g}")))


@dataclass(frozen=True)
class _Fold:
    """One fold: the scaled training panel, the whole sample, and the held-out rows."""

    training: ScaledPanel
    panel: ScaledPanel
    history: History
    test: slice

    def _skipped_dates(self, span: int, fit: Estimate, basis: sieve.Sieve) -> SkippedDates | None:
        """Return `History.skipped_dates` for a fit to the training panel."""
        mean, scale = self.panel.mean, self.panel.scale
        in_user_units = replace(fit, mean=mean + scale * fit.mean, scale=scale * fit.scale)
        return self.history.skipped_dates(span, in_user_units, partial(explain, fit, basis))

    def errors(
        self,
        covariates: sieve.Covariates,
        targets: Targets,
        link_spec: LinkSpec,
        fitter: links.Fitter,
        options: tuning.FitOptions,
        candidate: tuning.Candidate,
        k_values: Sequence[int],
    ) -> Iterator[Array]:
        """Yield, for each threshold, the results of `_block_errors`: len(k_values) x 2 x m."""
        cut, stop = self.test.start, self.test.stop
        x, targets = covariates.x[:stop], targets.take(slice(stop))
        basis, q = sieve.build(covariates.take(slice(cut)), options.family, candidate.order)
        values = self.panel.mask_missing(self.panel.y)[self.test]
        held_out = in_working_units(values, self.training.mean, self.training.scale)
        volatility = self.history.volatility_given(cut) if link_spec.weighting else None
        train = partial(
            training.train, fitter, link_spec=link_spec, volatility=volatility, window=cut
        )
        for t in candidate.thresholds:
            spec = replace(options.spec(t), tolerance=1e-5)
            problem = Problem(self.training, q, x[:cut], spec)
            errors = np.full((len(k_values), 2, targets.leads.shape[1]), np.nan)
            for j, k in enumerate(k_values):
                if k >= basis.rank and options.estimator.smooths:
                    continue
                try:
                    fit = options.estimator.estimate(problem, k)
                    shift = (fit.mean - held_out.mean) / held_out.scale
                    later = held_out.mask_missing(held_out.y)
                    explained = fit.explain(basis(x))
                    scored = fit.transform(
                        in_working_units(later, shift, np.ones(1)), explained[cut:]
                    )
                    factors = np.vstack([fit.factors, scored.factors])
                    skipped = self._skipped_dates(link_spec.span, fit, basis)
                    shared = replace(link_spec, skipped=skipped).stack(factors, explained, x)
                    for m in range(len(targets.extra)):
                        trained = train(shared, targets, m, targets.known(cut))
                        errors[j, :, m] = _block_errors(trained, targets.leads[:, m], cut)
                except InputError:
                    continue
            yield errors


def _block_errors(trained: training.Trained, z: Array, cut: int) -> tuple[float, float]:
    """Return the sums of squared errors for `z` from row `cut` on: the link's, and the mean's."""
    test = training.complete_pairs(trained.w, z) & (np.arange(len(z)) >= cut)
    errors = z[test] - trained.link(trained.w[test]), z[test] - trained.mean
    return float(errors[0] @ errors[0]), float(errors[1] @ errors[1])
