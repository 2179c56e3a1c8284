"""The draws behind a multi-index link's errors and tests, and the cases that have none."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from afm_sm import _checks, _parallel
from afm_sm.base.results import UnavailableError
from afm_sm.core.forecasting import index_errors, index_tests
from afm_sm.core.forecasting.index_errors import IndexDraw, IndexErrors
from afm_sm.core.forecasting.local_linear import STRAIGHT
from afm_sm.core.forecasting.multi_index import IndexLink
from afm_sm.core.forecasting.pairs import Pairs
from afm_sm.data.dates import show_span
from afm_sm.forecast.multi_index.linearity import LEVEL, LinearityTestResults
from afm_sm.forecast.state import ForecastState
from afm_sm.report import escaping

REPS = 499
SEED = 0
"""The seed of the draws that the user does not seed, so that a script prints one table twice."""
FEWEST_REPS = 19
"""With fewer draws, no p-value can be as low as 0.05."""
FEWEST_BLOCKS = 4
"""With fewer blocks than this, the draws differ too little from the sample and from each other."""
FEWEST_SIGNS = 6
"""With B blocks, two of the 2^B patterns of signs give about the sample's statistic. That is more
than 5% of them unless B is at least this."""
MOST_AUTOCORRELATION = 0.2
"""With more in the residuals, and predictors whose own is 0.9, a test at 5% that takes the pairs as
independent rejects over 10% of true nulls."""
AUTOCORRELATION_ERRORS = 3
"""An autocorrelation is reported only if it exceeds this many standard errors, 1 / sqrt(n)."""
MOST_FAILED = 0.1
"""The share of the draws that may fail, for lack of distinct targets or predictors."""

_IN_THIS_PROCESS = _parallel.Runner(n_jobs=1, progress=False)


def count_of_indices(count: int) -> str:
    """Return "1 index", "2 indices" and so on."""
    return "1 index" if count == 1 else f"{count} indices"


class IndexInference:
    """Computes a link's errors and tests. Those with the default draws are kept once computed."""

    def __init__(self, state: ForecastState, link: IndexLink, given: IndexErrors | None) -> None:
        self.state = state
        self.link = link
        self.given = given
        """The errors from the user's own call of `bootstrap`, if any."""
        self.k_indices = len(link.additive.curves)
        self._dimension_rows: dict[int, tuple[float, float]] = {}

    @cached_property
    def pairs(self) -> Pairs:
        """The training pairs."""
        return self.link.pairs(self.state.w[self.state.rows], self.state.z)

    @cached_property
    def scales(self) -> np.ndarray:
        """The predictors' standard deviations in the training pairs."""
        deviations = self.pairs.predictors - self.link.indices.mean
        return np.sqrt(np.average(deviations**2, axis=0, weights=self.pairs.weights))

    def _checked(self, reps: object, block_length: object) -> tuple[int, int]:
        """Return the number of draws and the length of a block, if the link allows any draws."""
        if self.link.shrunk is not None:
            raise UnavailableError(
                "Ridge estimates are biased, so a shrunk link has no standard errors or tests. "
                "Use shrinkage=0 for them."
            )
        count = _checks.integer("reps", reps, FEWEST_REPS, _checks.MAX_REPS)
        nobs = len(self.state.z)
        longest = nobs // FEWEST_BLOCKS
        if block_length is not None:
            return count, _checks.integer("block_length", block_length, 1, longest)
        length = index_errors.default_block_length(self.state.link_spec)
        if length > longest:
            raise UnavailableError(
                f"The {nobs} pairs make fewer than {FEWEST_BLOCKS} blocks of {length}, too few "
                "for standard errors or tests. Use a longer sample or a shorter horizon."
            )
        return count, length

    def _checked_for_test(self, reps: object, block_length: object) -> tuple[int, int]:
        """As `_checked`, but by default the blocks are those of the user's `bootstrap`, if any."""
        if block_length is None and self.given is not None:
            block_length = self.given.block_length
        return self._checked(reps, block_length)

    def ignored_dependence(self, block_length: int) -> str:
        """Return a warning's text if blocks of one pair ignore autocorrelated residuals, or ""."""
        if block_length > 1:
            return ""
        resid = self.pairs.root * (self.state.z - self.state.fitted)
        limit = max(MOST_AUTOCORRELATION, AUTOCORRELATION_ERRORS / math.sqrt(len(resid)))
        products = resid[1:] @ resid[:-1]
        if products <= limit * (resid @ resid):
            return ""
        return (
            f"The residuals have a first autocorrelation of {products / (resid @ resid):.2f}, but "
            "the draws treat the pairs as independent, so the standard errors, bands and p-values "
            "may be too small. Add lags of the target, or use the results of "
            "bootstrap(block_length=...)."
        )

    def draw_errors(
        self,
        with_curves: bool,
        reps: object = REPS,
        block_length: object = None,
        rng: _parallel.Seed = SEED,
        runner: _parallel.Runner = _IN_THIS_PROCESS,
    ) -> IndexErrors:
        """Run the block bootstrap. Whether it refits the curves does not change the directions."""
        count, length = self._checked(reps, block_length)
        draw = IndexDraw(self.pairs, self.link, self.state.link_spec, length, with_curves)
        outcomes = runner.draws(draw, count, _parallel.entropy(rng))
        draws = [outcome for outcome in outcomes if outcome is not None]
        if len(draws) < (1 - MOST_FAILED) * count:
            remedy = "Lower k_indices." if self.k_indices > 1 else "Use a longer sample."
            raise UnavailableError(
                f"In {count - len(draws)} of {count} draws, the target or the predictors took too "
                f"few values to fit {count_of_indices(self.k_indices)}, so there are no standard "
                f"errors. {remedy}"
            )
        return IndexErrors.from_draws(draws, len(self.state.z), length)

    @cached_property
    def direction_errors(self) -> IndexErrors:
        """The errors of the directions."""
        if self.link.shrunk is None and self.k_indices == len(self.link.kept):
            remedy = " Lower k_indices for them." if self.k_indices > 1 else ""
            raise UnavailableError(
                "There are as many indices as predictors, so no direction is left to estimate, and "
                f"the weights have no standard errors.{remedy}"
            )
        errors = self.given or self.draw_errors(with_curves=False)
        if min(errors.df, errors.reps - 1) <= self.k_indices:
            raise UnavailableError(
                f"The blocks or the draws are too few for the standard errors of {self.k_indices} "
                "indices. Lower k_indices, or use a longer sample."
            )
        return errors

    @cached_property
    def curve_errors(self) -> IndexErrors:
        """The errors of the curves."""
        return self.given or self.draw_errors(with_curves=True)

    def dimension_test(
        self, reps: object = REPS, block_length: object = None, rng: _parallel.Seed = SEED
    ) -> index_tests.DimensionTest:
        """Return the test, which is then called with each null's number of indices."""
        count, length = self._checked_for_test(reps, block_length)
        state = self.state
        nobs = len(state.z)
        # A shorter shift could put a lag of the target beside the same value of the target.
        past_lags = state.link_spec.horizon + state.inputs.lags + 1
        distance = max(length, min(past_lags, nobs // FEWEST_BLOCKS))
        shifts = index_tests.draw_shifts(_parallel.generator(rng), nobs, count, distance)
        return index_tests.DimensionTest(self.pairs, state.link_spec, shifts)

    @cached_property
    def default_dimension_test(self) -> index_tests.DimensionTest:
        """The test of the number of indices from the default draws."""
        return self.dimension_test()

    def default_dimension_row(self, k_indices: int) -> tuple[float, float]:
        """Return the statistic and p-value for `k_indices` indices, from the default draws."""
        if k_indices not in self._dimension_rows:
            self._dimension_rows[k_indices] = self.default_dimension_test(k_indices)
        return self._dimension_rows[k_indices]

    def first_accepted(self, k_nulls: int) -> int:
        """Return the first of the nulls 0, 1, ... that is not rejected, or else `k_nulls`."""
        for null in range(k_nulls):
            if self.default_dimension_row(null)[1] > LEVEL:
                return null
        return k_nulls

    def too_many_indices(self) -> str:
        """Return a warning's text if the dimension test does not reject fewer indices, or ""."""
        fewer = self.first_accepted(self.k_indices)
        if fewer == self.k_indices:
            return ""
        null = "the target is unrelated to the predictors"
        remedy = "Use the linear link to test the predictors."
        if fewer:
            null = f"there are only {fewer}" if fewer > 1 else "there is only one"
            remedy = f"Use k_indices={fewer}."
        pvalue = self.default_dimension_row(fewer)[1]
        return (
            "The predictors' p-values may be too small, because the test of the number of indices "
            f"does not reject that {null} (p = {pvalue:.3f}). {remedy}"
        )

    def linearity_caution(self) -> str:
        """Return a note if the test of linearity is known to reject too often, or ""."""
        if self.state.link_spec.overlap == 1 or not self.state.inputs.lags:
            return ""
        return (
            "With overlapping targets and lags of a persistent target, the test of linearity "
            "rejects about 10% of true nulls at the 5% level."
        )

    def linearity_test(
        self, reps: object = REPS, block_length: object = None, rng: _parallel.Seed = SEED
    ) -> LinearityTestResults:
        """Run the test of linearity."""
        count, length = self._checked_for_test(reps, block_length)
        state = self.state
        if (k_blocks := math.ceil(len(state.z) / length)) < FEWEST_SIGNS:
            raise UnavailableError(
                f"The {len(state.z)} pairs make only {k_blocks} blocks, too few for the test of "
                f"linearity to reject at the {LEVEL:.0%} level. Use a longer sample or a shorter "
                "horizon."
            )
        if (state.link_spec.bandwidth or 0) >= STRAIGHT:
            raise UnavailableError(
                "The bandwidth is so wide that it forces straight lines, so linearity cannot be "
                'tested. Use bandwidth="cv".'
            )
        entropy = _parallel.entropy(rng)
        statistic = index_tests.curvature_gain(self.pairs, self.link)
        pvalue = 1.0  # No draw can be below zero.
        if statistic > 0:
            draw = index_tests.LinearityDraw(self.pairs, state.link_spec, length)
            draws = _parallel.Runner(n_jobs=1).draws(draw, count, entropy)
            pvalue = index_tests.pvalue(statistic, np.array(draws))
        predictors = ", ".join(state.kept_names)
        description = (
            f"Target: {escaping.text(state.target)} at horizon {state.link_spec.horizon}, "
            f"{show_span(state.index)}. Predictors: {predictors}. {state.model_note}"
        )
        if pvalue <= LEVEL:
            description = f"{self.linearity_caution()} {description}"
        return LinearityTestResults(statistic, pvalue, count, length, description.strip())

    @cached_property
    def default_linearity_test(self) -> LinearityTestResults:
        """The test of linearity from the default draws."""
        return self.linearity_test()
