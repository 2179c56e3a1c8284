"""The covariate matrix: from the user's columns, through a formula if there is one."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import NDArray

from afm_sm import _checks
from afm_sm.data import frames
from afm_sm.data.alignment import Rows
from afm_sm.data.captured import Captured
from afm_sm.data.expressions import FUNCTIONS, Rewriter, Variable, evaluate, spellings
from afm_sm.data.frames import Floats
from afm_sm.data.variables import Values, typed
from afm_sm.exceptions import AfmWarning, InputError

Term = list[tuple[str, str]]
"""The label and the rewritten code of each factor of an interaction."""


@dataclass(frozen=True)
class CovariateMatrix:
    """The covariates at the dates of a sample."""

    x: Floats
    names: list[str]
    expand: NDArray[np.bool_]
    """Which columns the sieve expands: not dummies, nor terms the formula has expanded."""

    def places(self, covariates: Any) -> list[int]:
        """Return the columns of one or several covariates that the user names."""
        given = covariates if pd.api.types.is_list_like(covariates) else [covariates]
        return [self.names.index(_checks.choice("covariates", str(c), self.names)) for c in given]


@dataclass(frozen=True)
class Learnt:
    """A matrix, and what it takes to build its rows for new data."""

    matrix: CovariateMatrix
    info: Any
    levels: list[list[Any] | None]


class _Factor(patsy.EvalFactor):
    def __init__(self, label: str, code: str) -> None:
        super().__init__(code)
        self._label = label

    def name(self) -> str:
        return self._label


@contextlib.contextmanager
def _patsy_errors() -> Iterator[None]:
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
        reason = getattr(error, "message", error)
        raise InputError(f"The formula's right side cannot be used: {reason}") from error


def parse(
    formula: str | None, columns: pd.Index, scope: Mapping[str, Any], nobs: int
) -> tuple[list[Term], Rewriter]:
    """Parse a right-hand side. Without one, each column is a term."""
    if formula == ".":
        raise InputError(
            "A dot stands for the panel, on the left. Name the covariates on the right."
        )
    if formula is None:
        codes = [[f"Q({str(label)!r})"] for label in columns]
    else:
        with _patsy_errors():
            parsed = patsy.ModelDesc.from_formula(formula).rhs_termlist
        codes = [[factor.code for factor in term.factors] for term in parsed if term.factors]
    if not codes:
        raise InputError("The formula names no covariates. Put at least one on its right side.")
    rewriter = Rewriter(spellings(columns), scope, nobs)
    return [[rewriter.rewrite(code) for code in term] for term in codes], rewriter


@dataclass(frozen=True)
class Design:
    """Our own copy of the columns and names that the covariates are made from.

    patsy's objects cannot be pickled, so whatever it learns is learnt again from this copy.
    """

    formula: str | None
    raw: pd.DataFrame
    """The columns used, oldest row first, dates outside the sample too."""
    names: Captured
    by_name: bool

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _parsed(self) -> tuple[list[Term], list[Variable]]:
        terms, rewriter = parse(self.formula, self.raw.columns, self.names.values, -1)
        return terms, rewriter.variables

    @cached_property
    def plain(self) -> Floats | None:
        """The columns as numbers, if they are the covariates as they stand."""
        if any(getattr(dtype, "kind", "O") not in "fiub" for dtype in self.raw.dtypes):
            return None
        if self.formula is not None:
            terms, variables = self._parsed
            width = self.raw.shape[1]
            if [[code for _, code in term] for term in terms] != [[f"_v{i}"] for i in range(width)]:
                return None
            if [v.code for v in variables] != [f"_c{i}" for i in range(width)]:
                return None
        return frames.numeric_values(self.raw, "the covariates")

    def _values(self, frame: pd.DataFrame) -> list[Values]:
        variables = self._parsed[1]
        found = evaluate(variables, frame, self.names.values)
        return [typed(v, value, frame.index) for v, value in zip(variables, found, strict=True)]

    def missing(self, span: slice = slice(None)) -> pd.DataFrame:
        """Flag each variable's missing values, when it is evaluated on `span` alone."""
        frame = self.raw.iloc[span]
        if self.plain is not None:
            return pd.DataFrame(np.isnan(self.plain[span]), columns=frame.columns)
        return _missing(self._values(frame), len(frame))

    def learn(self, rows: Rows, span: slice = slice(None)) -> Learnt:
        """Build the matrix on `rows` of `span`, taking every statistic from those rows."""
        if self.plain is not None:
            names = [str(label) for label in self.raw.columns]
            return Learnt(
                CovariateMatrix(self.plain[span][rows], names, np.ones(len(names), bool)), None, []
            )
        values = self._values(self.raw.iloc[span])
        levels = [v.levels(rows) for v in values]
        terms = self._parsed[0]
        for term in terms:
            used = {int(i) for _, code in term for i in re.findall(r"\b_v(\d+)\b", code)}
            width = math.prod(len(levels[i] or [0]) for i in used)
            _checks.within_memory("The covariates", width * len(rows), "Use fewer categories.")
        factors = [patsy.Term([_Factor(*factor) for factor in term]) for term in terms]
        with _patsy_errors():
            built = patsy.dmatrix(
                patsy.ModelDesc([], [patsy.INTERCEPT, *factors]),
                _for_patsy(values, rows, levels),
                patsy.EvalEnvironment([{**FUNCTIONS, **self.names.values}]),
                patsy.NAAction(NA_types=[]),
            )
        info = built.design_info
        expand = np.zeros(len(info.column_names), dtype=bool)
        for term, place in info.term_slices.items():
            expand[place] = all(info.factor_infos[f].num_columns == 1 for f in term.factors)
        return Learnt(
            CovariateMatrix(_finite(built), info.column_names[1:], expand[1:]), info, levels
        )

    def apply(self, learnt: Learnt, exog: Any) -> tuple[Floats, pd.Index | None]:
        """Return the matrix of new data, with NaN in incomplete rows, and its index if any."""
        table = frames.new_rows(exog, [self.raw.columns], "exog", self.by_name)
        frame, index = table.frame, table.labels
        if self.plain is not None:
            # A constant that the user passed to the model need not be passed again.
            constant = np.ptp(learnt.matrix.x, axis=0) == 0
            needed = ~constant | self.raw.columns.isin(frame.columns)
            x = np.tile(learnt.matrix.x[0], (len(frame), 1))
            chosen = frames.select(frame, self.raw.columns[needed], "exog")
            x[:, needed] = frames.numeric_values(chosen, "exog")
            return x, index
        if self.formula is not None and not table.labelled:
            raise InputError(
                "The formula transforms its columns, so exog must name them: pass a DataFrame or "
                f"a dict with {_checks.listing(self.raw.columns)}."
            )
        self.warn_if_rows_interact(
            "is computed here from the new rows alone. center() and standardize() keep what "
            "was fitted"
        )
        values = self._values(plain_frame(frames.select(frame, self.raw.columns, "exog")))
        rows = np.flatnonzero(~_missing(values, len(frame)).any(axis=1))
        x = np.full((len(frame), learnt.matrix.x.shape[1]), np.nan)
        if rows.size:
            data = _for_patsy(values, rows, learnt.levels)
            with _patsy_errors():
                (built,) = patsy.build_design_matrices(
                    [learnt.info], data, patsy.NAAction(NA_types=[])
                )
            x[rows] = _finite(built)
        return x, index

    def warn_if_rows_interact(self, consequence: str) -> None:
        """Warn of each term, such as x.diff(), whose value at one row depends on others."""
        if self.plain is not None:
            return
        half = slice(len(self.raw) // 2, None)
        pairs = zip(self._values(self.raw), self._values(self.raw.iloc[half]), strict=True)
        for whole, part in pairs:
            if whole.is_scalar or not same_values(whole.data[half], part.data):
                warn_of_other_rows(whole.label, consequence)


ACROSS_GAPS = "dates are absent between them, so a lag or a difference spans more than one period"


def warn_of_other_rows(label: str, consequence: str) -> None:
    """Warn that a term depends on other rows."""
    _checks.warn(f"The formula's {label!r} depends on other rows, and {consequence}.", AfmWarning)


def same_values(first: Any, second: Any) -> bool:
    """Say whether two columns agree, up to rounding."""
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.kind == second.dtype.kind == "f" and first.shape == second.shape:
        return bool(np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True))
    return pd.Series(first.ravel(), dtype=object).equals(pd.Series(second.ravel(), dtype=object))


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with every column in a dtype that patsy knows."""
    if all(dtype == np.float64 for dtype in frame.dtypes):
        return frame.copy()
    columns = [frames.plain_column(c).reset_index(drop=True) for _, c in frame.items()]
    return pd.concat(columns, axis=1).set_axis(frame.columns, axis=1).set_axis(frame.index)


def _missing(values: list[Values], nobs: int) -> pd.DataFrame:
    return pd.DataFrame({v.label: v.missing() for v in values}, index=range(nobs))


def _for_patsy(values: list[Values], rows: Rows, levels: list[Any]) -> dict[str, Any]:
    pairs = enumerate(zip(values, levels, strict=True))
    return {f"_v{i}": value.for_patsy(rows, known) for i, (value, known) in pairs}


def _finite(built: Any) -> Floats:
    bad = ~np.isfinite(built).all(axis=0)
    if bad.any():
        name = built.design_info.column_names[int(np.argmax(bad))]
        raise InputError(
            f"The formula's {name!r} is not finite at every date. Check that what it transforms "
            "varies, and lies in the function's domain."
        )
    return np.array(built)[:, 1:]
