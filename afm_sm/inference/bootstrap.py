"""The bootstrap of a fitted model's loadings and explained shares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.base.description import describe
from afm_sm.base.fit_state import FitState
from afm_sm.base.warnings import upward_biased_shares, warn_of_unconverged
from afm_sm.core.inference import bootstrap
from afm_sm.core.linalg import Array
from afm_sm.data.labels import interval_frame, plain
from afm_sm.exceptions import AfmWarning, InputError, SpecificationWarning, WeakCovariatesWarning
from afm_sm.inference.bootstrap_options import MIN_REPS, bootstrap_options
from afm_sm.report import fit_tables, tables
from afm_sm.storage import Saveable

MAX_OTHER_SPACE = 0.1
"""The largest share of draws that may span another space without a warning."""
_ONE_PERCENT = 0.01
_OTHER_SPACE_ADVICE = "Try another k_factors, or another method."


def run(
    state: FitState,
    edge: float | None,
    reps: int,
    scheme: str,
    align: str,
    block_length: int | None,
    rng: _parallel.Seed,
    runner: _parallel.Runner,
) -> BootstrapResults:
    """Run the draws of a bootstrap. Only each draw's loadings and shares are kept."""
    options = bootstrap_options(
        state, reps=reps, scheme=scheme, align=align, block_length=block_length
    )
    reps = options.reps
    tuned = state.tuned
    fit = state.displayed
    nobs = len(tuned.q)
    draw = bootstrap.LoadingsDraw(
        panel=state.panel,
        tuned=tuned,
        scheme=options.scheme,
        by_rotation=options.align == "rotation",
        block_length=options.block_length or 1,
        basis=state.basis,
    )
    attempts = runner.draws(draw, reps, _parallel.entropy(rng))
    draws = [attempt for attempt in attempts if attempt is not None]
    if len(draws) < reps:
        problem = (
            f"In {reps - len(draws)} of {reps} draws, {tuned.k} factors could not be estimated "
            "from the resampled dates. This can happen when a covariate has a rare category. "
            'Use scheme="wild", which keeps every date.'
        )
        if len(draws) < max(MIN_REPS, reps / 2):
            raise InputError(problem)
        _checks.warn(f"{problem} The failed draws are left out.", AfmWarning)
    loading_draws, share_draws, converged = zip(*draws, strict=True)
    loadings = np.array(loading_draws)
    unconverged = converged.count(False)
    warn_of_unconverged(unconverged, len(draws), "draws", tuned.options.remedy)
    incomplete = np.isnan(loadings).any(axis=(0, 2))
    if incomplete.any():
        _checks.warn(
            f"Some draws have too few dates of {_checks.listing(state.sample.series[incomplete])}. "
            "The standard errors of these series are computed from the other draws.",
            AfmWarning,
        )
    share = fit.explained_share
    biased_upward, caution = upward_biased_shares(state, edge)
    results = BootstrapResults(
        scheme=options.scheme,
        align="betas" if state.basis else options.align,
        block_length=options.block_length,
        draws=loadings,
        _share_draws=np.array(share_draws),
        _loadings=state.by_series(fit.loadings),
        _share=share,
        _adjusted=bootstrap.adjusted_share(share, nobs, tuned.sieve.rank),
        _labelled=state.sample.calendar.labelled,
        _biased_upward=biased_upward,
        _caution=caution,
        _model_note=describe(state.sample, tuned.options.method, tuned.k, None),
    )
    if results.other_space_share > MAX_OTHER_SPACE:
        _checks.warn(f"{results._other_space_note} {_OTHER_SPACE_ADVICE}", SpecificationWarning)
    return results


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResults(tables.Summarized, Saveable):
    """Bootstrap standard errors and intervals for the loadings and the explained shares.

    Attributes
    ----------
    scheme, align : str
        The resampling scheme, and how each draw was aligned with the fit. For a fit rotated to
        betas, `align` is "betas": each draw re-estimates that rotation.
    block_length : int or None
        The length of the blocks of dates, or their mean length under the stationary scheme.
    draws : ndarray
        The aligned loadings of each draw, reps x N x K.
    """

    scheme: str
    align: str
    block_length: int | None
    draws: Array
    _share_draws: Array
    _loadings: pd.DataFrame
    _share: Array
    _adjusted: Array
    _labelled: bool
    _biased_upward: Array | bool
    """Flags the factors whose explained shares are biased upward by noise."""
    _caution: str
    _model_note: str = ""

    @property
    def reps(self) -> int:
        """The number of draws."""
        return len(self.draws)

    @property
    def params(self) -> Any:
        """The estimated loadings, N x K."""
        return plain(self._loadings.copy(), self._labelled)

    @property
    def bse(self) -> Any:
        """The standard deviation of each loading over the draws, N x K."""
        return plain(self._standard_errors(), self._labelled)

    @cached_property
    def other_space_share(self) -> float:
        """The share of the draws whose loadings span another space than the estimate's.

        A draw counts if its smallest canonical correlation with the estimated loadings is below
        0.7, which means that it found a different factor. This happens when factor K is little
        stronger than factor K + 1, or when the joint likelihood has several maxima.
        """
        flags = bootstrap.span_another_space(self.draws, self._loadings.to_numpy())
        return float(flags.mean())

    @property
    def _other_space_note(self) -> str:
        share = self.other_space_share
        if not share:
            return ""
        percent = f"{share:.0%}" if share >= _ONE_PERCENT else "under 1%"
        note = f"In {percent} of the draws, the loadings span another space than the estimate's."
        if share > MAX_OTHER_SPACE:
            note += (
                " The data do not determine all the factors, so the standard errors mix the "
                "loadings of different factors."
            )
        return note

    def _standard_errors(self) -> pd.DataFrame:
        spread = np.nanstd(self.draws, axis=0, ddof=1)
        return pd.DataFrame(spread, self._loadings.index, self._loadings.columns)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return percentile intervals for the loadings, laid out like the fit's ``conf_int``.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame or ndarray
            Columns ``lower`` and ``upper``, with a row for each series and factor.
        """
        alpha = _checks.fraction("alpha", alpha)
        lower, upper = bootstrap.percentiles(self.draws, alpha)
        return interval_frame(lower, upper, self._loadings, self._labelled)

    def share_conf_int(self, alpha: float = 0.05) -> Any:
        """Return K x 2 intervals for the explained shares, allowing for their upward bias.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame or ndarray
            Columns ``lower`` and ``upper``, with a row for each factor.
        """
        limits = pd.DataFrame(self._share_limits(alpha), self._loadings.columns, ["lower", "upper"])
        if self._caution:
            _checks.warn(self._share_note, WeakCovariatesWarning)
        return plain(limits, self._labelled)

    def _share_limits(self, alpha: float) -> Array:
        """Return the K x 2 limits. The lower limit is zero for a share that noise biases upward."""
        alpha = _checks.fraction("alpha", alpha)
        lower, upper = bootstrap.share_interval(self._adjusted, self._share_draws, alpha)
        lower = np.where(self._biased_upward, 0.0, lower)
        return np.column_stack([lower, upper])

    @property
    def _share_note(self) -> str:
        if not self._caution:
            return ""
        return f"{self._caution} The intervals of these shares start at zero."

    def summary(
        self, alpha: float = 0.05, *, max_series: int | None = 10, title: str | None = None
    ) -> tables.Summary:
        """Return the explained shares with intervals, and the loadings with standard errors.

        Parameters
        ----------
        alpha : float
            The significance level of the shares' intervals: 0.05 gives 95%.
        max_series : int or None
            How many of the strongest series to show. None shows every series and factor.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        pairs = [("Scheme", self.scheme), ("Draws", self.reps), ("Aligned by", self.align)]
        if self.block_length:
            pairs.append(("Block length", self.block_length))
        lower, upper = self._share_limits(alpha).T
        columns = (self._share, self._adjusted, lower, upper)
        cells = [map(tables.fixed, column) for column in columns]
        rows = zip(self._loadings.columns, *cells, strict=True)
        header = ["Factor", "explained share", "less its bias", *tables.interval_header(alpha)]
        shares = tables.Table(rows, header)
        most = _checks.optional_integer("max_series", max_series)
        loadings, omitted = fit_tables.loadings_table(self._loadings, self._standard_errors(), most)
        if self.align == "rotation":
            how = "take the rotation as given"
        else:
            how = "include the uncertainty of the rotation"
        note = f"The standard errors and intervals {how}. The tuning is held fixed. {omitted}"
        notes = [self._model_note, note.strip(), self._other_space_note, self._share_note]
        return tables.Summary([tables.facts("Bootstrap", pairs), shares, loadings], notes, title)
