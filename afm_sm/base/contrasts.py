"""Tests of linear restrictions, R b = q, which return statsmodels' `ContrastResults`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from afm_sm import _checks
from afm_sm.base import restrictions
from afm_sm.core import hac
from afm_sm.core.linalg import TINY, Array
from afm_sm.exceptions import AfmWarning, InputError

_SINGULAR = 1e-10
"""A correlation matrix is singular if an eigenvalue is below this fraction of the largest."""
_EXCESS_KURTOSIS = 2
"""The excess of a normal regressor's kurtosis, 3, over the 1 of a constant."""
_LARGEST_SHIFT = 0.14
"""A joint test gets a warning if its statistic's mean is too high by this many standard deviations.
The value was set by simulation: at that point, a 5% test rejects up to 9% of true nulls."""
_FEWEST_FOR_HOLM = 300
"""Holm's correction needs the far tail of each t statistic. With fewer dates it is not normal."""


class Contrasts(ABC):
    """The base class of results whose parameters are asymptotically normal."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """T, the number of dates used."""

    @property
    @abstractmethod
    def _lags(self) -> int:
        """The number of Bartlett lags in the covariance, or 0 if it ignores serial correlation."""

    @abstractmethod
    def _parameter_names(self) -> list[str]:
        """Return the names by which a restriction refers to the parameters, in their order."""

    @abstractmethod
    def _estimates_and_covariance(self, positions: Array) -> tuple[Array, Array]:
        """Return the parameters at the increasing `positions`, and their covariance."""

    def _refuse_misdirected(self, text: str) -> None:  # noqa: B027
        """Raise a better error for unreadable restrictions, if another method can test them."""

    def _evaluate_restrictions(self, given: Any) -> tuple[Array, Array, Array, int]:
        """Return R b, q, the covariance of R b, and the rank of R."""
        names = self._parameter_names()
        try:
            r, q, positions = restrictions.read(given, names)
        except InputError:
            if text := restrictions.as_text(given):
                self._refuse_misdirected(text)
            raise
        estimates, covariance = self._estimates_and_covariance(positions)
        unknown = ~(np.diag(covariance) > 0)  # NaN, or zero as for a constant series.
        if unknown.any():
            listed = _checks.listing(names[i] for i in positions[unknown])
            raise InputError(f"{listed} has no standard error. Leave it out of the restrictions.")
        rank = int(np.linalg.matrix_rank(r))
        if np.linalg.matrix_rank(np.column_stack([r, q])) > rank:
            raise InputError("The restrictions contradict each other. Remove one of them.")
        return r @ estimates, q, r @ covariance @ r.T, rank

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions one at a time, with normal p-values.

        Parameters
        ----------
        r_matrix : str, dict, array or tuple
            Text such as ``"Durbl:f1 = NoDur:f1"`` for loadings, or ``"SMB = HML, Mom = 0"`` for
            premia. Or the matrix R of R b = 0, or the pair (R, q) of R b = q. Here b holds the
            ``params``; loadings are stacked series by series. A Series or DataFrame is matched by
            name. A list of texts, a dict of values and patsy's ``LinearConstraint`` work too.

        Returns
        -------
        ContrastResults
            statsmodels' test result, with a row for each restriction.
        """
        effect, q, covariance, _ = self._evaluate_restrictions(r_matrix)
        sd = np.sqrt(np.diag(covariance))
        statistic = (effect - q) / sd
        return ContrastResults(statistic=statistic, effect=effect, sd=sd, distribution="norm")

    def wald_test(self, r_matrix: Any, *, use_f: bool = False, scalar: bool = True) -> Any:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, dict, array or tuple
            The restrictions, as for :meth:`t_test`.
        use_f : bool
            Use Hotelling's F(m, df - m + 1) for m restrictions, instead of the chi-square
            distribution. It is more accurate. df is T - 1, or less with HAC standard errors.
        scalar : bool
            Return the statistic as a number, as in statsmodels.

        Returns
        -------
        ContrastResults
            statsmodels' test result.

        Warns
        -----
        AfmWarning
            If the restrictions are too many for the dates, so that the test rejects too often.
        """
        effect, q, covariance, rank = self._evaluate_restrictions(r_matrix)
        sd = np.maximum(np.sqrt(np.diag(covariance)), TINY)
        correlation = covariance / np.outer(sd, sd)
        values, vectors = np.linalg.eigh(correlation)
        # Redundant restrictions add eigenvalues of zero, so keep only the `rank` largest.
        values = values[-rank:]
        vectors = vectors[:, -rank:]
        is_singular = values[-1] == 0 or values[0] < _SINGULAR * values[-1]
        if is_singular or rank >= self.nobs:
            raise InputError(
                f"The {rank} restrictions have a singular covariance on {self.nobs} dates. Test "
                "fewer of them."
            )
        tvalues = (effect - q) / sd
        statistic = np.sum((tvalues @ vectors) ** 2 / values)
        if not _checks.flag("scalar", scalar):
            statistic = np.array([[statistic]])
        use_f = _checks.flag("use_f", use_f)
        df = float(hac.bartlett_df(self.nobs - 1, self._lags))
        if use_f and rank > df:
            raise InputError(
                f"With {self._lags} lags, {self.nobs} dates give the covariance only {df:.0f} "
                f"degrees of freedom, too few for {rank} restrictions. Test fewer."
            )
        self._warn_of_many_restrictions(rank, df, use_f)
        if use_f:
            df_denom = df - rank + 1
            fvalue = statistic * df_denom / (df + 1) / rank
            if not self._lags:
                df_denom = int(df_denom)
            return ContrastResults(F=fvalue, df_num=rank, df_denom=df_denom)
        return ContrastResults(
            statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
        )

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions jointly, with Hotelling's F: ``wald_test(use_f=True)``.

        Parameters
        ----------
        r_matrix : str, dict, array or tuple
            The restrictions, as for :meth:`t_test`.

        Returns
        -------
        ContrastResults
            statsmodels' test result.
        """
        return self.wald_test(r_matrix, use_f=True)

    def _warn_of_many_restrictions(self, count: int, df: float, use_f: bool) -> None:
        if count <= max(_most_restrictions(self.nobs, df, use_f), 1):
            return
        most_with_f = max(_most_restrictions(self.nobs, df, use_f=True), 1)
        if count <= most_with_f:
            remedy = "Pass use_f=True."
        elif self.nobs >= _FEWEST_FOR_HOLM:
            remedy = (
                "Apply Holm's correction to the p-values of t_test, with statsmodels' "
                'multipletests(pvalues, method="holm").'
            )
        else:
            remedy = f"Test at most {most_with_f}, with use_f=True, or use a longer sample."
        _checks.warn(
            f"With {count} restrictions on {self.nobs} dates, the {'F' if use_f else 'chi-square'} "
            f"test rejects too often. {remedy}",
            AfmWarning,
        )


def _most_restrictions(nobs: int, df: float, use_f: bool) -> int:
    """Return the largest number of restrictions m for which the test keeps about its size.

    The covariance's error raises the statistic's mean by about m^2 / df, which Hotelling's F allows
    for. It assumes normal effects, but a date's effect is a product of two variables, whose
    kurtosis adds about `_EXCESS_KURTOSIS` m^2 / T. The standard deviation is sqrt(2 m).
    """
    excess = _EXCESS_KURTOSIS / nobs
    if not use_f:
        excess += 1 / df
    return int((_LARGEST_SHIFT * math.sqrt(2) / excess) ** (2 / 3))
