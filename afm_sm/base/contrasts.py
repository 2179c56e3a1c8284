"""Tests of linear restrictions, R b = q, which return statsmodels' `ContrastResults`."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from afm_sm import _checks
from afm_sm.core.linalg import Array
from afm_sm.exceptions import AfmWarning, InputError


class Contrasts:
    """A mixin for results whose parameters are asymptotically normal."""

    nobs: Any

    def _parameter_names(self) -> list[str]:
        raise NotImplementedError

    def _estimates_and_covariance(self, positions: Array) -> tuple[Array, Array]:
        """Return the parameters at the increasing `positions`, and their covariance."""
        raise NotImplementedError

    def _evaluate_restrictions(self, given: Any) -> tuple[Array, Array, Array, int]:
        """Return R b, q, the covariance of R b, and the rank of R."""
        r, q, positions = _read(given, self._parameter_names())
        estimates, covariance = self._estimates_and_covariance(positions)
        if (unknown := np.isnan(np.diag(covariance))).any():
            names = _checks.listing(self._parameter_names()[i] for i in positions[unknown])
            raise InputError(f"{names} has no standard error. Leave it out of the restrictions.")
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
        return ContrastResults(
            statistic=(effect - q) / sd, effect=effect, sd=sd, distribution="norm"
        )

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
        sd = np.maximum(np.sqrt(np.diag(covariance)), 1e-300)
        values, vectors = (
            part[..., -rank:] for part in np.linalg.eigh(covariance / np.outer(sd, sd))
        )
        if values[0] < 1e-10 * values[-1] or not values[-1] or rank >= self.nobs:
            raise InputError(
                f"The {rank} restrictions have a singular covariance on {self.nobs} dates. Test "
                "fewer of them."
            )
        statistic = np.sum(((effect - q) / sd @ vectors) ** 2 / values)
        statistic = statistic if _checks.flag("scalar", scalar) else np.array([[statistic]])
        if _checks.flag("use_f", use_f):
            free = self.nobs - rank
            return ContrastResults(
                F=statistic * free / self.nobs / rank, df_num=rank, df_denom=free
            )
        if rank > max(self.nobs**0.5 / 2, 1):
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
    if isinstance(given, list) and given and all(isinstance(part, str) for part in given):
        given = ", ".join(given)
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
        raise InputError(
            f"r_matrix must be equations in the names {_checks.listing(names, 4)}, or a matrix "
            f"with a column for each of these {len(names)}: {getattr(error, 'message', error)}"
        ) from None
    return r[:, r.any(axis=0)], q, positions[r.any(axis=0)]


def _parse(text: str, names: list[str]) -> tuple[tuple[Array, Array], Array]:
    """Return the (R, q) that `text` states, and the positions in `names` of R's columns."""
    if any(re.fullmatch(r"[\d.]+", name) and name in text for name in names):
        raise ValueError("names that are numbers cannot be told from constants, so pass a matrix")
    # patsy is slow with thousands of names, and cannot read one such as "(a, b):f1".
    used = {name: i for i, name in enumerate(names) if name in text} or {names[0]: 0}
    longest_first = "|".join(map(re.escape, sorted(used, key=len, reverse=True)))
    plain = re.sub(rf"(?<![\w.])({longest_first})(?![\w.])", lambda m: f"_b{used[m[1]]}_", text)
    found = patsy.DesignInfo([f"_b{i}_" for i in used.values()]).linear_constraint(plain)
    return (found.coefs, found.constants), np.array(list(used.values()))
