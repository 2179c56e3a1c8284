"""Choosing the sieve order, Huber threshold and number of factors by forward validation."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np

from afm_sm.core.dynamics.history import History
from afm_sm.core.estimation import cross_validation, sieve, tuning
from afm_sm.core.estimation.estimate import Estimate, Problem
from afm_sm.core.estimation.procedure import explain
from afm_sm.core.forecasting import training
from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, in_working_units, prepare
from afm_sm.exceptions import InputError

DEFAULT_ORDERS = 3
"""The number of sieve orders that the default grid tries, starting from the lowest."""
MIN_PAIRS = 4
"""With fewer pairs than this, there is nothing to split into folds."""
TOLERANCE = 1e-5
"""The folds' fits stop early, at this tolerance, since they only rank the candidates."""

Mapper = Callable[[Callable[[Any], Array], Sequence[Any]], list[Array]]


def _in_turn(task: Callable[[Any], Array], items: Sequence[Any]) -> list[Array]:
    return [task(item) for item in items]


@dataclass(frozen=True)
class ForwardValidation:
    """Each fold fits the factors and the link before a block, and forecasts from the block's dates.

    A candidate's score is the forecasts' squared error divided by the squared error of the training
    mean, averaged over the targets. Targets dated after the sample are not used.
    """

    panel: ScaledPanel
    covariates: sieve.Covariates
    history: History
    targets: Targets
    link_spec: LinkSpec
    options: tuning.FitOptions
    k_values: Sequence[int]

    def ranking(self, run: Mapper = _in_turn) -> Array:
        """Return a row (order, J, C, t, K, score) for each candidate that fits, best first.

        `run(task, items)` returns the task's result for each item, perhaps from several workers.
        """
        usable = int(np.count_nonzero(self.targets.known()))
        folds = cross_validation.folds(usable, "forward") if usable >= MIN_PAIRS else []
        grid = tuning.candidates(self.panel, self.covariates, min(self.k_values), self.options)
        candidates = list(grid if self.options.orders else islice(grid, DEFAULT_ORDERS))
        blocks = [block for _, block in folds]
        by_fold = iter(run(self._fold_errors, list(product(candidates, blocks))))
        rows = []
        for candidate in candidates:
            shape = len(candidate.thresholds), len(self.k_values), 2, len(self.targets.extra)
            errors = sum(islice(by_fold, len(blocks)), np.zeros(shape))
            with np.errstate(invalid="ignore"):
                scores = np.mean(errors[:, :, 0] / errors[:, :, 1], axis=-1)
            for i, j in zip(*np.nonzero(np.isfinite(scores)), strict=True):
                t = candidate.thresholds[i]
                order = candidate.order
                rank = candidate.sieve.rank
                rows.append((order, rank, t / candidate.rate, t, self.k_values[j], scores[i, j]))
        if not rows:
            raise InputError(
                f"Forward validation could score no candidate on {len(self.panel.y)} dates with "
                f"horizon={self.link_spec.horizon}: the first fold trains on only half of the "
                "dates. Use a longer sample or window, a shorter horizon, or fewer factors."
            )
        # The scores are rounded for sorting, so that the simpler candidate wins a tie.
        return np.array(sorted(rows, key=lambda row: float(f"{row[-1]:.9g}")))

    def _fold_errors(self, fold: tuple[tuning.Candidate, Any]) -> Array:
        """Train a candidate before a block of rows, and return the block's `_block_errors`.

        The result is thresholds x len(k_values) x 2 x m, with NaN where nothing can be fitted.
        """
        candidate, block = fold
        cut = block.start
        stop = block.stop
        options = self.options
        link_spec = self.link_spec
        x = self.covariates.x[:stop]
        is_scored = self.targets.known() & self.targets.same_lead()
        leads = np.where(is_scored[:, None], self.targets.leads, np.nan)
        targets = replace(self.targets, leads=leads).take(slice(stop))
        values = self.panel.mask_missing(self.panel.y)
        before = prepare(values[:cut], options.demean, options.standardize)
        basis, q = sieve.build(self.covariates.take(slice(cut)), options.family, candidate.order)
        volatility = self.history.volatility_given(cut) if link_spec.weighting else None
        train = partial(training.train, link_spec=link_spec, volatility=volatility, window=cut)
        errors = np.full((len(candidate.thresholds), len(self.k_values), 2, leads.shape[1]), np.nan)
        for i, t in enumerate(candidate.thresholds):
            problem = Problem(before, q, x[:cut], replace(options.spec(t), tolerance=TOLERANCE))
            for j, k in enumerate(self.k_values):
                if k >= basis.rank and options.estimator.smooths:
                    continue
                with contextlib.suppress(InputError):
                    fit = options.estimator.estimate(problem, k)
                    shared = self._predictors(fit, basis, values[cut:stop], x)
                    for m in range(leads.shape[1]):
                        trained = train(shared, targets, m, targets.known(cut))
                        errors[i, j, :, m] = _block_errors(trained, targets.leads[:, m], cut)
        return errors

    def _predictors(self, fit: Estimate, basis: sieve.Sieve, held_out: Array, x: Array) -> Array:
        """Return the predictors at a fold's training dates, then at its `held_out` rows of y."""
        explained = fit.explain(basis(x))
        later = in_working_units(held_out, fit.mean, fit.scale)
        scored = fit.transform(later, explained[len(fit.factors) :])
        mean = self.panel.mean
        scale = self.panel.scale
        in_user_units = replace(fit, mean=mean + scale * fit.mean, scale=scale * fit.scale)
        skipped = self.history.skipped_dates(
            self.link_spec.span, in_user_units, partial(explain, fit, basis)
        )
        factors = np.vstack([fit.factors, scored.factors])
        return replace(self.link_spec, skipped=skipped).stack(factors, explained, x)


def _block_errors(trained: training.Trained, z: Array, cut: int) -> tuple[float, float]:
    """Return the sums of squared errors for `z` from row `cut` on: the link's, and the mean's."""
    test = training.complete_pairs(trained.w, z) & (np.arange(len(z)) >= cut)
    link_errors = z[test] - trained.link(trained.w[test])
    mean_errors = z[test] - trained.mean
    return float(link_errors @ link_errors), float(mean_errors @ mean_errors)
