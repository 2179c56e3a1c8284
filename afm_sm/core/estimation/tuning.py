"""Choose one sieve order and one Huber threshold, given the user's options."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from afm_sm._checks import within_memory
from afm_sm.core.estimation import cross_validation, huber, imputation, sieve
from afm_sm.core.estimation.estimate import EstimatorSpec
from afm_sm.core.estimation.estimators import Estimator, estimator
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.core.projection import project
from afm_sm.exceptions import InputError

THRESHOLDS: tuple[float, ...] = (math.inf, 8.0, 4.0, 2.0, 1.0, 0.5)
"""The default grid of t: least squares, then halving from 8 residual standard deviations."""
HIGHEST_ORDER = 15
"""The end of the default grid of orders."""
_MIN_DATES_PER_TERM = 4
"""A rule of thumb: the default grid of orders ends before a sieve has fewer dates for each term."""
_MAX_TERMS_PER_DATE = 4
"""A sieve with more terms for each date is refused without being built to find its rank."""
_SPARSE_SERIES = 500
"""The number of a sparse panel's longest series that are cross-validated. It limits the cost."""


@dataclass(frozen=True)
class FitOptions:
    """The checked options of a fit. A tuple lists candidates; None asks for the default grid."""

    k_factors: int | str
    family: str
    demean: bool
    standardize: bool
    method: str
    orders: tuple[int, ...] | None
    thresholds: tuple[float, ...] | None
    """Values of C if `thresholds_are_c`, otherwise values of t = C sqrt(T / log(N J))."""
    thresholds_are_c: bool
    common_scale: bool
    cv: int | str
    huber_scores: bool
    noise_df: float | None

    @property
    def estimator(self) -> Estimator:
        return estimator(self.method)

    @property
    def remedy(self) -> str:
        """The advice given when a fit with these options does not converge."""
        if self.huber_scores:
            return self.estimator.remedy + ' Or try scores="ls".'
        return self.estimator.remedy

    @property
    def is_fixed(self) -> bool:
        """Whether there is nothing to cross-validate."""
        if self.orders is None or self.thresholds is None:
            return False
        return len(self.orders) == 1 and len(self.thresholds) == 1

    def spec(self, huber_t: float) -> EstimatorSpec:
        return EstimatorSpec(
            self.method, self.demean, huber_t, self.common_scale, self.huber_scores, self.noise_df
        )


@dataclass(frozen=True)
class Candidate:
    """One order, its sieve on the whole sample, and the thresholds to try with it."""

    order: int
    sieve: sieve.Sieve
    q: Array
    rate: float
    """sqrt(T / log(N J)), so that t = C * rate."""
    thresholds: Sequence[float]


def checked_sieve(
    covariates: sieve.Covariates, family: str, order: int
) -> tuple[sieve.Sieve, Array]:
    """Return the sieve and its basis q. Raise InputError unless its rank is below T."""
    nobs = len(covariates.x)
    terms = covariates.count_terms(order)
    # Collinear terms can bring the rank below T, so build the sieve unless it is far too large.
    if terms <= _MAX_TERMS_PER_DATE * nobs:
        within_memory("The sieve", nobs * terms, "Lower sieve_order, or use fewer covariates.")
        fitted, q = sieve.build(covariates, family, order)
        if fitted.rank < nobs:
            return fitted, q
    feasible = [lower for lower in range(1, order) if covariates.count_terms(lower) < nobs]
    if feasible:
        remedy = f"The highest possible is sieve_order={feasible[-1]}."
    else:
        remedy = "Every order gives too many: use fewer covariates or more dates."
    raise InputError(
        f"sieve_order={order} gives {terms} sieve terms, but there are only {nobs} dates. "
        f"There must be fewer terms than dates. {remedy}"
    )


def too_few_terms(
    k: int, covariates: sieve.Covariates, order: int, rank: int, why: str = ""
) -> InputError:
    """Return the error for `k` > `rank` - 1. `why` is text to insert after the value of k."""
    nobs = len(covariates.x)
    higher_terms = [covariates.count_terms(higher) for higher in range(order + 1, order + k + 1)]
    lost = covariates.count_terms(order) - rank
    remedies = []
    if any(k + lost < terms < nobs for terms in higher_terms):
        remedies.append("raise sieve_order")
    if rank > 1:
        remedies.append(f"lower k_factors to {rank - 1}")
    remedies.append("add covariates")
    remedy = ", or ".join(remedies).capitalize()
    return InputError(
        f"k_factors={k}{why} is too many for the sieve: at sieve_order={order} its rank, "
        f"excluding the constant, is {rank - 1}. {remedy}."
    )


def candidates(
    panel: ScaledPanel, covariates: sieve.Covariates, k: int, options: FitOptions
) -> Iterator[Candidate]:
    """Yield the orders to try, lowest first.

    The default grid starts at the first order with J - 1 >= K and continues while J <= T / 4.
    If no order has J - 1 >= K, methods that smooth raise an error, and others use the lowest order.
    """
    nobs, k_endog = panel.y.shape
    too_small: Candidate | None = None
    found = False
    rank = 0
    entry = options.estimator
    is_default_grid = options.orders is None
    for order in options.orders or range(1, HIGHEST_ORDER + 1):
        if is_default_grid and order > 1 and covariates.count_terms(order) >= nobs:
            break
        fitted, q = checked_sieve(covariates, options.family, order)
        adds_nothing = fitted.rank == rank
        is_too_large = found and fitted.rank > nobs / _MIN_DATES_PER_TERM
        if is_default_grid and (adds_nothing or is_too_large):
            break
        rank = fitted.rank
        rate = huber.threshold_rate(nobs, k_endog, rank)
        thresholds = _thresholds(panel, q, rate, options)
        candidate = Candidate(order, fitted, q, rate, thresholds)
        if rank > k or entry.tuning_panel or (options.orders and not entry.smooths):
            found = True
            yield candidate
        elif too_small is None or entry.smooths:
            too_small = candidate
    if not found and too_small is not None:
        if entry.smooths:
            criterion = options.k_factors
            why = f" (chosen by {criterion!r})" if isinstance(criterion, str) else ""
            raise too_few_terms(k, covariates, too_small.order, too_small.sieve.rank, why)
        yield too_small


def _thresholds(panel: ScaledPanel, q: Array, rate: float, options: FitOptions) -> Sequence[float]:
    """Return the values of t to try, largest first."""
    if options.thresholds is not None:
        factor = rate if options.thresholds_are_c else 1
        return sorted((v * factor for v in options.thresholds), reverse=True)
    if not options.common_scale:
        return THRESHOLDS
    variance = np.mean(project(q).residuals(panel.y) ** 2)
    pooled = 1.0 if variance == 0 else math.sqrt(variance)
    return [t * pooled for t in THRESHOLDS]


def tune(
    panel: ScaledPanel, covariates: sieve.Covariates, k: int, options: FitOptions
) -> tuple[Candidate, float, Array | None]:
    """Return the best candidate and t, and a row (order, J, C, t, score) for each pair tried."""
    grid = candidates(panel, covariates, k, options)
    if options.is_fixed:
        only = next(grid)
        return only, only.thresholds[0], None
    nobs = len(panel.y)
    if isinstance(options.cv, int) and options.cv > nobs:
        raise InputError(f"cv={options.cv} is more folds than the {nobs} dates. Use fewer folds.")
    splits = cross_validation.folds(nobs, options.cv)
    rows = []
    winners = []
    by_order = []
    targets, scored = _validation_panel(panel, k, options)
    if options.orders:
        # Build all the user's orders first, so that an impossible one is refused at once.
        grid = iter(list(grid))
    for candidate in grid:
        scores = cross_validation.score(
            targets,
            scored,
            covariates,
            options.family,
            candidate.order,
            candidate.thresholds,
            options.common_scale,
            splits,
        )
        for t, score in zip(candidate.thresholds, scores, strict=True):
            rows.append((candidate.order, candidate.sieve.rank, t / candidate.rate, t, score))
        place = cross_validation.best_index(scores)
        winners.append((candidate, candidate.thresholds[place]))
        by_order.append(float(scores[place]))
        terms = [tried.sieve.rank for tried, _ in winners]
        if options.orders is None and cross_validation.should_stop(by_order, terms):
            break
    best, best_t = winners[cross_validation.best_index(by_order)]
    return best, best_t, np.array(rows)


def _validation_panel(
    panel: ScaledPanel, k: int, options: FitOptions
) -> tuple[ScaledPanel, Array | None]:
    """Return the series that cross-validation fits, and flags for the cells that it scores.

    In a sparse panel the zeros in the missing cells would dominate the few observed cells. So only
    its longest series are used, with their missing cells filled from the factors.
    """
    if options.estimator.tuning_panel:
        return options.estimator.tuning_panel(panel, k, options.spec(math.inf)), None
    if panel.observed is None or not panel.is_sparse:
        return panel, panel.observed
    counts = panel.counts
    largest_counts = np.sort(counts)[-_SPARSE_SERIES:]
    longest = panel.take(counts >= largest_counts[0])
    filled, _ = imputation.fill(longest, k, options.demean)
    return prepare(filled, options.demean), longest.observed
