"""Passing the rewritten terms to patsy, which computes their statistics and their dummies."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from afm_sm._arrays import Floats
from afm_sm._checks import within_memory
from afm_sm.data.formula.splines import check_width
from afm_sm.data.formula.variables import MAX_LEVELS
from afm_sm.exceptions import InputError

Term = list[tuple[str, str]]
"""The label and the rewritten code of each factor of an interaction."""


@contextlib.contextmanager
def _patsy_errors() -> Iterator[None]:
    """Raise any error from patsy as an InputError, and silence NumPy's warnings."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(
            "The formula has too many covariates for patsy. Pass them as exog instead."
        ) from None
    except Exception as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        reason = getattr(error, "message", error)
        raise InputError(f"The formula's right side cannot be used: {reason}") from error


def parse(formula: str) -> list[patsy.Term]:
    """Return patsy's terms of a right side, including the constant if it has one."""
    with _patsy_errors():
        return list(patsy.ModelDesc.from_formula(formula).rhs_termlist)


def codes_of(formula: str | None, columns: pd.Index) -> list[list[str]]:
    """Return the code of each factor of each term. Without a formula, each column is a term."""
    if formula == ".":
        raise InputError(
            "A dot stands for the panel, on the left. Name the covariates on the right."
        )
    if formula is None:
        return [[f"Q({str(label)!r})"] for label in columns]
    parsed = parse(formula)
    if not any(term.factors for term in parsed):
        raise InputError("The formula names no covariates. Put at least one on its right side.")
    return [[factor.code for factor in term.factors] for term in parsed if term.factors]


def has_constant(formula: str) -> bool:
    """Say whether a right side keeps patsy's constant, which 0 + and - 1 remove."""
    return patsy.INTERCEPT in parse(formula)


class _Factor(patsy.EvalFactor):
    """A factor that is evaluated on arrays or, if that fails, on Series with booleans as numbers.

    For example, center(x).abs() needs a Series, and center(up) needs the boolean up as numbers.
    """

    def __init__(self, label: str, code: str, check: Callable[[str, str, Any], None]) -> None:
        super().__init__(code)
        self.label = label
        self.source = code
        self.check = check

    def name(self) -> str:
        return self.label

    def memorize_chunk(self, state: Any, which_pass: int, data: Any) -> None:
        try:
            super().memorize_chunk(state, which_pass, data)
        except patsy.PatsyError:
            for name in state["pass_bins"][which_pass]:  # Reset any partial sums.
                state["transforms"][name] = type(state["transforms"][name])()
            super().memorize_chunk(state, which_pass, _as_series(data))

    def eval(self, state: Any, data: Any) -> Any:
        try:
            value = super().eval(state, data)
        except patsy.PatsyError:
            value = super().eval(state, _as_series(data))
        self.check(self.label, self.source, value)
        return value


def _as_series(data: dict[str, Any]) -> dict[str, Any]:
    """Return `data` with each 1-D array as a Series, and with booleans in these as floats."""
    converted = dict(data)
    for name, value in data.items():
        if isinstance(value, np.ndarray) and value.ndim == 1:
            numbers = value.astype(float) if value.dtype == bool else value
            converted[name] = pd.Series(numbers)
    return converted


def fit_terms(terms: list[Term], data: dict[str, Any], names: Mapping[str, Any], nobs: int) -> Any:
    """Return patsy's DesignInfo for the terms. Sizes are checked as each factor is evaluated."""
    widths: dict[str, int] = {}

    def check(label: str, code: str, value: Any) -> None:
        if code in widths:
            return
        widths[code] = _width(label, value)
        if widths[code] > 1:
            sizes = [math.prod(widths.get(code, 1) for _, code in term) for term in terms]
            widest = terms[sizes.index(max(sizes))]
            check_width(":".join(label for label, _ in widest), max(sizes), nobs)
            within_memory("The covariates", sum(sizes) * nobs, "Use fewer terms.")

    # x:Q("x") is x squared in patsy. Here both factors have the same code, so patsy would drop one
    # of them. Extra brackets make the codes differ.
    described = []
    for term in terms:
        parts = []
        for i, (label, code) in enumerate(term):
            repeats = term[:i].count((label, code))
            bracketed = "(" * repeats + code + ")" * repeats
            parts.append(_Factor(label, bracketed, check))
        described.append(patsy.Term(parts))
    with _patsy_errors():
        model = patsy.ModelDesc([], [patsy.INTERCEPT, *described])
        (info,) = patsy.design_matrix_builders(
            [model.rhs_termlist],
            lambda: iter([data]),
            patsy.EvalEnvironment([names]),
            patsy.NAAction(NA_types=[]),
        )
    return info


def _width(label: str, value: Any) -> int:
    """Return a factor's number of columns, or its number of levels if it is a category."""
    if not patsy.categorical.guess_categorical(value):
        return math.prod(np.shape(value)[1:])
    levels = getattr(value, "levels", None)
    cells = value.data if hasattr(value, "contrast") else value
    if levels is None:
        levels = set(np.ravel(np.asarray(cells)))
    count = len(levels)
    if count > MAX_LEVELS:
        raise InputError(
            f"The category {label!r} has {count} levels, above the limit, {MAX_LEVELS}. Use fewer."
        )
    return count


def build(info: Any, data: dict[str, Any]) -> Floats:
    """Return the matrix that patsy's DesignInfo `info` gives for `data`, without the constant."""
    with _patsy_errors():
        (built,) = patsy.build_design_matrices([info], data, patsy.NAAction(NA_types=[]))
    bad = ~np.isfinite(built).all(axis=0)
    if bad.any():
        raise InputError(
            f"The formula's {info.column_names[int(np.argmax(bad))]!r} is not finite at every "
            "date. Check that its argument varies and lies in the function's domain. Put a lag "
            "inside the function, as in center(x.shift(1))."
        )
    return np.array(built)[:, 1:]
