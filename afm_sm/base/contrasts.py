"""Tests of linear restrictions, R b = q, which return statsmodels' `ContrastResults`."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from afm_sm import _checks
from afm_sm.core.linalg import Array
from afm_sm.exceptions import AfmWarning, InputError

_SINGULAR = 1e-10
"""A correlation matrix is singular if an eigenvalue is below this fraction of the largest."""
_TINY = 1e-300
"""A floor that prevents a division by zero."""


class Contrasts(ABC):
    """The base class of results whose parameters are asymptotically normal."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """T, the number of dates used."""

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
        if isinstance(given, list) and given and all(isinstance(part, str) for part in given):
            given = ", ".join(given)
        try:
            r, q, positions = _read(given, names)
        except InputError:
            if isinstance(given, str):
                self._refuse_misdirected(given)
            raise
        estimates, covariance = self._estimates_and_covariance(positions)
        unknown = np.isnan(np.diag(covariance))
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
        r_matrix : str, array or tuple
            Text such as ``"Durbl:f1 = NoDur:f1"`` for loadings, or ``"SMB = HML, Mom = 0"`` for
            premia. Or the matrix R of R b = 0, or the pair (R, q) of R b = q. Here b holds the
            ``params``; loadings are stacked series by series.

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
        r_matrix : str, array or tuple
            The restrictions, as for :meth:`t_test`.
        use_f : bool
            Use Hotelling's F(m, T - m) for m restrictions, instead of the chi-square distribution.
            This is more accurate unless m is much smaller than T.
        scalar : bool
            Return the statistic as a number, as in statsmodels.

        Returns
        -------
        ContrastResults
            statsmodels' test result.
        """
        effect, q, covariance, rank = self._evaluate_restrictions(r_matrix)
        sd = np.maximum(np.sqrt(np.diag(covariance)), _TINY)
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
        if _checks.flag("use_f", use_f):
            free = self.nobs - rank
            fvalue = statistic * free / self.nobs / rank
            return ContrastResults(F=fvalue, df_num=rank, df_denom=free)
        # For m restrictions, the statistic's mean exceeds the chi-square's by about m^2 / T. The
        # warning starts where that excess reaches 1/4.
        most_restrictions = max(self.nobs**0.5 / 2, 1)
        if rank > most_restrictions:
            _checks.warn(
                f"With {rank} restrictions on {self.nobs} dates, the chi-square test rejects too "
                "often. Pass use_f=True.",
                AfmWarning,
            )
        return ContrastResults(
            statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
        )


def _read(given: Any, names: list[str]) -> tuple[Array, Array, Array]:
    """Return R, q and the positions in `names` of R's columns. Columns of zeros are left out."""
    positions = np.arange(len(names))
    try:
        if isinstance(given, str):
            given, positions = _parse(given, names)
        r, q = given if isinstance(given, tuple) else (given, 0.0)
        r = np.atleast_2d(np.asarray(r, dtype=float))
        q = np.broadcast_to(np.ravel(q).astype(float), len(r))
        if r.shape != (len(r), len(positions)) or not r.any(axis=1).all():
            raise ValueError(f"R has the shape {r.shape} or a row of zeros")
        if not np.isfinite(r.sum() + q.sum()):
            raise ValueError("a value is not finite")
    except (patsy.PatsyError, TypeError, ValueError) as error:
        examples = _checks.listing(names, most=4)
        reason = getattr(error, "message", error)
        raise InputError(
            f"r_matrix must be equations in the names {examples}, or a matrix with a column for "
            f"each of these {len(names)}: {reason}"
        ) from None
    used = r.any(axis=0)
    return r[:, used], q, positions[used]


def _parse(text: str, names: list[str]) -> tuple[tuple[Array, Array], Array]:
    """Return the (R, q) that `text` states, and the positions in `names` of R's columns."""
    if any(re.fullmatch(r"[\d.]+", name) and name in text for name in names):
        raise ValueError("names that are numbers cannot be told from constants, so pass a matrix")
    # patsy is slow with thousands of names, and cannot read one such as "(a, b):f1".
    used = {name: i for i, name in enumerate(names) if name in text}
    if not used:
        used = {names[0]: 0}  # patsy needs a name, and then reports what is wrong with the text.
    aliases = {name: f"_b{i}_" for name, i in used.items()}
    longest_first = sorted(used, key=len, reverse=True)
    any_name = "|".join(map(re.escape, longest_first))
    plain = re.sub(rf"(?<![\w.])({any_name})(?![\w.])", lambda match: aliases[match[1]], text)
    found = patsy.DesignInfo(list(aliases.values())).linear_constraint(plain)
    positions = np.array(list(used.values()))
    return (found.coefs, found.constants), positions
