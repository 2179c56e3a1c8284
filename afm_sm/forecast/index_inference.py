"""The draws behind a multi-index link's errors and tests, and the cases that have none."""

from __future__ import annotations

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
from afm_sm.forecast.linearity import LEVEL, LinearityTestResults
from afm_sm.forecast.state import ForecastState
from afm_sm.report import escaping

REPS = 499
SEED = 0
"""The seed of the draws that the user does not seed, so that a script prints one table twice."""
FEWEST_REPS = 19
"""With fewer draws, no p-value can be as low as 0.05."""
FEWEST_BLOCKS = 4
"""With fewer blocks than this, the draws differ too little from the sample and from each other."""
MOST_FAILED = 0.1
"""The share of the draws that may fail, for lack of distinct targets or predictors."""

_IN_THIS_PROCESS = _parallel.Runner(n_jobs=1, progress=False)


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
            raise UnavailableError(
                f"In {count - len(draws)} of {count} draws, the target or the predictors took too "
                f"few values for {self.k_indices} indices, so there are no standard errors. Lower "
                "k_indices."
            )
        return IndexErrors.from_draws(draws, len(self.state.z), length)

    @cached_property
    def direction_errors(self) -> IndexErrors:
        """The errors of the directions."""
        if self.link.shrunk is None and self.k_indices == len(self.link.kept):
            raise UnavailableError(
                "There are as many indices as predictors, so the indices span them all and their "
                "weights have no standard errors. Lower k_indices, or add predictors."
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
        count, length = self._checked(reps, block_length)
        shifts = index_tests.draw_shifts(_parallel.generator(rng), len(self.state.z), count, length)
        return index_tests.DimensionTest(self.pairs, self.state.link_spec, shifts)

    def default_dimension_row(self, k_indices: int) -> tuple[float, float]:
        """Return the statistic and p-value for `k_indices` indices, from the default draws."""
        if k_indices not in self._dimension_rows:
            self._dimension_rows[k_indices] = self.dimension_test()(k_indices)
        return self._dimension_rows[k_indices]

    def too_many_indices(self) -> str:
        """Return a warning's text if the dimension test does not reject fewer indices, or ""."""
        for fewer in range(self.k_indices):
            pvalue = self.default_dimension_row(fewer)[1]
            if pvalue <= LEVEL:
                continue
            null = "that the target is unrelated to the predictors"
            remedy = "Do not report them."
            if fewer:
                null = f"{fewer} of the {self.k_indices} indices as enough"
                remedy = f"Use k_indices={fewer}."
            return (
                f"The test of the number of indices does not reject {null} (p = {pvalue:.3f}). "
                f"The tests of the predictors may then reject too often. {remedy}"
            )
        return ""

    def linearity_test(
        self, reps: object = REPS, block_length: object = None, rng: _parallel.Seed = SEED
    ) -> LinearityTestResults:
        """Run the test of linearity."""
        count, length = self._checked(reps, block_length)
        state = self.state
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
        return LinearityTestResults(statistic, pvalue, count, length, description.strip())

    @cached_property
    def default_linearity_test(self) -> LinearityTestResults:
        """The test of linearity from the default draws."""
        return self.linearity_test()
