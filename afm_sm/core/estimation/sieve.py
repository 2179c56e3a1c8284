"""The additive sieve: a constant, and `order` terms for each numeric covariate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afm_sm.core.linalg import Array, is_constant, orthonormalize

FAMILIES = ("polynomial", "fourier", "spline")
_DISTINCT = 1e-10
"""Two values of a covariate are distinct if they differ by more than this share of its range."""
_ZERO_NORM = 1e-13
"""A polynomial whose root mean square on the data is below this is rounding error."""


@dataclass(frozen=True)
class Covariates:
    """The T x d covariates `x`, and d flags for the covariates that get nonlinear terms."""

    x: Array
    expand: Array

    def take(self, rows: Array | slice) -> Covariates:
        """Return these covariates at some of the dates."""
        return Covariates(self.x[rows], self.expand)

    def select_columns(self, columns: list[int]) -> Covariates:
        """Return the covariates in `columns`. An empty selection becomes one constant column."""
        if not columns:
            return Covariates(np.ones((len(self.x), 1)), np.zeros(1, dtype=bool))
        return Covariates(self.x[:, columns], self.expand[columns])

    @cached_property
    def max_terms(self) -> Array:
        """The most terms that each covariate can have: its distinct values minus one."""
        ordered = np.sort(self.x, axis=0)
        ranges = ordered[-1] - ordered[0]
        is_step = np.diff(ordered, axis=0) > _DISTINCT * ranges
        counts = np.where(self.expand, is_step.sum(axis=0), 1)
        return np.where(is_constant(self.x), 0, counts)

    def count_terms(self, order: int) -> int:
        """Return the number of terms J at this order, assuming that none are collinear."""
        return 1 + int(np.minimum(self.max_terms, order).sum())


@dataclass(frozen=True)
class Terms:
    """Each covariate's terms, as functions of z = (x - low) / width, which lies in [0, 1]."""

    family: str
    low: Array
    width: Array
    has_term: Array
    """order x d flags: which terms each covariate has."""
    shape: Array
    """The coefficients of the polynomials' recurrence, or the knots of the splines."""
    slopes: Array
    """order x d: the slope of each term's best linear approximation on the training data."""

    def __call__(self, x: Array) -> Array:
        """Return one column for each term. Outside the training range, extrapolate by `slopes`."""
        z = (x - self.low) / self.width
        inside = np.clip(z, 0.0, 1.0)
        terms = _evaluate(self.family, inside, len(self.has_term), self.shape)
        terms += self.slopes[:, None, :] * (z - inside)
        return _columns(terms, self.has_term)


@dataclass(frozen=True)
class Sieve:
    """A sieve fitted to training data, in a basis q that is orthonormal on those data."""

    terms: Terms
    mapping: Array
    """The matrix for which q = [1, terms] @ mapping."""

    @property
    def rank(self) -> int:
        """J, the number of independent terms, the constant included."""
        return int(self.mapping.shape[1])

    def __call__(self, x: Array) -> Array:
        """Return the basis q, with one row for each row of the covariates `x`."""
        return self.mapping[0] + self.terms(x) @ self.mapping[1:]

    def reporting_basis(self, x: Array) -> tuple[Array, Array, list[tuple[int, int]]]:
        """Return a basis in which each covariate's first term is the covariate itself.

        The three results are this basis evaluated at `x` (constant first), the matrix that converts
        coefficients on q to coefficients on this basis, and a (covariate, term) pair for each
        column after the constant.
        """
        covariate, term = np.nonzero(self.terms.has_term.T)
        first = 1 + np.flatnonzero(term == 0)
        owner = covariate[first - 1]
        basis = np.column_stack([np.ones(len(x)), self.terms(x)])
        basis[:, first] = x[:, owner]
        mapping = self.mapping.copy()
        mapping[first] /= self.terms.width[owner, None]
        mapping[0] -= self.terms.low[owner] @ mapping[first]
        kept = np.flatnonzero(self.mapping.any(axis=1))
        labels = [(int(covariate[i - 1]), int(term[i - 1]) + 1) for i in kept[1:]]
        return basis[:, kept], mapping[kept], labels


def build(covariates: Covariates, family: str, order: int) -> tuple[Sieve, Array]:
    """Fit the sieve to the covariates. Return it and q, its T x J orthonormal basis."""
    x = covariates.x
    counts = np.minimum(covariates.max_terms, order)
    order = max(1, int(counts.max(initial=0)))
    has_term = np.arange(order)[:, None] < counts
    low = x.min(axis=0)
    width = np.where(counts > 0, x.max(axis=0) - low, 1.0)
    z = (x - low) / width
    if order == 1 or family == "fourier":
        shape = np.zeros((0, x.shape[1]))
    elif family == "polynomial":
        shape = _recurrence(z, order)
    else:
        shape = _knots(z, counts)
    terms = _evaluate(family, z, order, shape)
    centred = z - z.mean(axis=0)
    spread = np.where(counts > 0, np.sum(centred**2, axis=0), 1.0)
    slopes = np.einsum("otd,td->od", terms, centred) / spread
    q, mapping = orthonormalize(_columns(terms, has_term))
    return Sieve(Terms(family, low, width, has_term, shape, slopes), mapping), q


def _columns(terms: Array, has_term: Array) -> Array:
    """Return the order x T x d `terms` flagged in `has_term` as columns, grouped by covariate."""
    by_covariate = terms.transpose(2, 0, 1)
    return by_covariate[has_term.T].T


def _evaluate(family: str, z: Array, order: int, shape: Array) -> Array:
    """Return the order x T x d terms. The first is z in every family."""
    terms = np.empty((order, *z.shape))
    if order > 1 and family == "polynomial":
        previous = np.zeros_like(z)
        current = np.ones_like(z)
        for j, (shift, back, norm) in enumerate(shape):
            following = (z - shift) * current - back * previous
            previous = current
            current = following / norm
            terms[j] = current
    elif order > 1 and family == "spline":
        # The natural cubic basis d_k - d_last, with d_k = (z - knot_k)+^3 / (1 - knot_k).
        knots = shape[:, None, :]
        cubes = np.maximum(z - knots, 0.0) ** 3 / (1 - knots)
        terms[1:] = cubes[:-1] - cubes[-1]
    else:
        for j in range(1, order):
            frequency = (j + 1) // 2
            angle = 2 * np.pi * frequency * z
            terms[j] = np.cos(angle) if j % 2 == 1 else np.sin(angle)
    terms[0] = z
    return terms


def _recurrence(z: Array, order: int) -> Array:
    """Return the order x 3 x d recurrence coefficients of the polynomials orthonormal on `z`."""
    previous = np.zeros_like(z)
    current = np.ones_like(z)
    back = np.zeros(z.shape[1])
    steps = []
    for _ in range(order):
        shift = np.mean(z * current**2, axis=0)
        following = (z - shift) * current - back * previous
        norm = np.sqrt(np.mean(following**2, axis=0))
        norm[norm < _ZERO_NORM] = np.inf  # Too few distinct values for this order.
        steps.append((shift, back, norm))
        previous = current
        current = following / norm
        back = np.where(norm < np.inf, norm, 0.0)
    return np.array(steps)


def _knots(z: Array, counts: Array) -> Array:
    """Return order x d knots: each covariate's quantiles below 1, padded by repeating the last."""
    knots = np.zeros((counts.max(), z.shape[1]))
    for i in np.flatnonzero(counts > 1):
        levels = np.linspace(0, 1, counts[i] + 1)
        found = np.quantile(z[:, i], levels)
        if np.any(np.diff(found) <= 0):  # With many tied values, some knots would coincide.
            found = np.quantile(np.unique(z[:, i]), levels)
        knots[:, i] = found[-2]
        knots[: counts[i], i] = found[:-1]
    return knots
