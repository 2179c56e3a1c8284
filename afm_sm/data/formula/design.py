"""The covariate matrix: from the user's columns, through a formula if there is one."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from afm_sm import _checks
from afm_sm._arrays import Floats, Rows
from afm_sm.data import frames
from afm_sm.data.alignment import align
from afm_sm.data.formula import terms as patsy_terms
from afm_sm.data.formula.captured import Captured
from afm_sm.data.formula.expressions import Rewriter, spellings
from afm_sm.data.formula.variables import Values, evaluate, plain_frame, same_values
from afm_sm.exceptions import AfmWarning, InputError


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
class FittedDesign:
    """A matrix, and what it takes to build its rows for new data."""

    matrix: CovariateMatrix
    info: Any = None
    levels: list[list[Any] | None] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    """The variables, as patsy was given them."""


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
    regimes: bool = True
    """Whether a boolean in an interaction is a category. In format 1 it was a number."""

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def _parsed(self) -> tuple[list[patsy_terms.Term], Rewriter]:
        rewriter = Rewriter(spellings(self.raw.columns), self.names.values)
        codes = patsy_terms.codes_of(self.formula, self.raw.columns)
        return [[rewriter.rewrite(code) for code in term] for term in codes], rewriter

    @cached_property
    def _in_windows(self) -> Design:
        """The design without the values of statistics such as s.mean(), which would look ahead."""
        entries = {
            text: entry
            for text, entry in self.names.entries.items()
            if _parts(text).isdisjoint(self.raw.columns)
        }
        same = len(entries) == len(self.names.entries)
        return self if same else replace(self, names=replace(self.names, entries=entries))

    @cached_property
    def numeric_columns(self) -> Floats | None:
        """The columns as numbers, if they are the covariates as they stand."""
        if any(dtype.kind not in "fiub" for dtype in self.raw.dtypes):
            return None
        if self.formula is not None:
            terms, rewriter = self._parsed
            width = self.raw.shape[1]
            if [[code for _, code in term] for term in terms] != [[f"_v{i}"] for i in range(width)]:
                return None
            if [v.code for v in rewriter.variables] != [f"_c{i}" for i in range(width)]:
                return None
        return frames.numeric_values(self.raw, "the covariates")

    def _used(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frames.select(frame, self._parsed[1].columns, "exog")

    def _values(
        self, frame: pd.DataFrame, learnt: FittedDesign | None = None, settled: Rows | None = None
    ) -> list[Values]:
        """Evaluate the variables. Settings, such as knots, stay as they were `learnt`."""
        rewriter, frame = self._parsed[1], self._used(frame)
        return [
            Values(v.label, learnt.data[f"_v{i}"], "constant")
            if learnt and v.role == "setting"
            else evaluate(v, frame, rewriter.names, settled)
            for i, v in enumerate(rewriter.variables)
        ]

    def missing(self, span: slice = slice(None)) -> pd.DataFrame:
        """Flag each variable's missing values, when it is evaluated on `span` alone."""
        frame = self.raw.iloc[span]
        if self.numeric_columns is not None:
            return pd.DataFrame(np.isnan(self.numeric_columns[span]), columns=frame.columns)
        design = self if span == slice(None) else self._in_windows
        return _missing(design._values(frame), len(frame))

    def learn(self, rows: Rows, span: slice = slice(None)) -> FittedDesign:
        """Build the matrix on `rows` of `span`, taking every statistic from those rows."""
        if self.numeric_columns is not None:
            names = [str(label) for label in self.raw.columns]
            return FittedDesign(
                CovariateMatrix(self.numeric_columns[span][rows], names, np.ones(len(names), bool))
            )
        if span != slice(None) and self._in_windows is not self:
            return self._in_windows.learn(rows, span)
        values = self._values(self.raw.iloc[span], settled=rows)
        learnt = self._learn(values, rows, set())
        # To patsy a boolean is a category. As 0 and 1 it has the shorter name, and often serves.
        booleans = {f"_v{i}" for i, value in enumerate(values) if value.kind == "boolean"}
        booleans &= {code for term in self._parsed[0] if len(term) > 1 for _, code in term}
        if not (booleans and self.regimes):
            return learnt
        full = self._learn(values, rows, booleans)
        return full if _rank(full.matrix.x) > _rank(learnt.matrix.x) else learnt

    def _learn(self, values: list[Values], rows: Rows, booleans: set[str]) -> FittedDesign:
        """Hand the terms to patsy, with the variables named in `booleans` as categories."""
        levels = [
            [False, True] if f"_v{i}" in booleans else v.levels(rows) for i, v in enumerate(values)
        ]
        data = self._for_patsy(values, rows, levels)
        info = patsy_terms.learn(self._parsed[0], data, self._parsed[1].names, len(rows))
        names, expand = list(info.column_names), np.zeros(len(info.column_names), dtype=bool)
        for term, place in info.term_slices.items():
            others = [f for f in term.factors if f.code not in booleans]
            expand[place] = all(info.factor_infos[f].num_columns == 1 for f in others)
            if len(term.factors) == 1 and not others:
                names[place.start] = term.name()
        matrix = CovariateMatrix(patsy_terms.build(info, data), names[1:], expand[1:])
        return FittedDesign(matrix, info, levels, data)

    def _for_patsy(self, values: list[Values], rows: Rows, levels: list[Any]) -> dict[str, Any]:
        data = {}
        for i, (variable, value) in enumerate(zip(self._parsed[1].variables, values, strict=True)):
            found = value.for_patsy(rows, levels[i])
            is_mask = variable.role == "operand" and value.kind == "boolean"
            data[f"_v{i}"] = found.astype(bool) if is_mask else found
        return data

    def apply(self, learnt: FittedDesign, exog: Any) -> tuple[Floats, frames.Table]:
        """Return the matrix of new data, with NaN in incomplete rows, and the data as read."""
        like = self.raw if self.numeric_columns is not None else self._used(self.raw)
        table = frames.new_rows(exog, [like.columns], "exog", self.by_name)
        frame = table.frame
        if self.numeric_columns is not None:
            # A constant that the user passed to the model need not be passed again.
            constant = np.ptp(learnt.matrix.x, axis=0) == 0
            needed = ~constant | self.raw.columns.isin(frame.columns)
            x = np.tile(learnt.matrix.x[0], (len(frame), 1))
            chosen = frames.select(frame, self.raw.columns[needed], "exog")
            x[:, needed] = frames.numeric_values(chosen, "exog")
            return x, table
        if self.formula is not None and not table.labelled:
            raise InputError(
                "The formula transforms its columns, so exog must name them: pass a DataFrame or "
                f"a dict with {_checks.listing(like.columns)}."
            )
        labels = self._interacting + self._interacting_in_patsy(learnt)
        try:
            dated = frames.with_date_index(frame, "exog")[0]
            order = align(dated, dated, "exog")[0].rows
        except InputError:  # Scenarios may share a date, so long as each row stands alone.
            if labels:
                raise
            order = np.arange(len(frame))
        for label in labels:
            warn_of_other_rows(label, _NEW_ROWS)
        values = self._values(plain_frame(self._used(frame).iloc[order], like), learnt)
        rows = np.flatnonzero(~_missing(values, len(frame)).any(axis=1))
        x = np.full((len(frame), learnt.matrix.x.shape[1]), np.nan)
        if rows.size:
            x[order[rows]] = patsy_terms.build(
                learnt.info, self._for_patsy(values, rows, learnt.levels)
            )
        return x, table

    def warn_if_rows_interact(self, consequence: str) -> None:
        """Warn of each term, such as x.diff(), whose value at one row depends on others."""
        for label in self._interacting if self.numeric_columns is None else ():
            warn_of_other_rows(label, consequence)

    @cached_property
    def _interacting(self) -> list[str]:
        middle, rewriter, labels = len(self.raw) // 2, self._parsed[1], []
        raw = self._used(self.raw)
        for variable in (v for v in rewriter.variables if v.role != "setting"):
            whole = evaluate(variable, raw, rewriter.names)
            for half in (slice(middle, None), slice(middle)):  # A lag, and a lead.
                part = evaluate(variable, raw.iloc[half], rewriter.names)
                if whole.kind == "constant" or not same_values(whole.data[half], part.data):
                    labels.append(variable.label)
        return list(dict.fromkeys(labels))

    def _interacting_in_patsy(self, learnt: FittedDesign) -> list[str]:
        """Return the terms, such as center(x).cumsum(), in which patsy's part uses other rows."""
        x, roles = learnt.matrix.x, [variable.role for variable in self._parsed[1].variables]
        half = slice(len(x) // 2, None)
        data = {
            name: value if role == "setting" or np.isscalar(value) else value[half]
            for role, (name, value) in zip(roles, learnt.data.items(), strict=True)
        }
        moved = np.abs(patsy_terms.build(learnt.info, data) - x[half]) > 1e-9 * np.abs(x).max(
            axis=0
        )
        places = learnt.info.term_name_slices.items()
        return [name for name, place in places if np.r_[False, moved.any(axis=0)][place].any()]


_NEW_ROWS = (
    "is computed here from the new rows alone. center() and standardize() keep what was fitted"
)
ACROSS_ABSENT_DATES = (
    "dates are absent between them, so a lag or a difference spans more than one period"
)


def warn_of_other_rows(label: str, consequence: str) -> None:
    """Warn that a term depends on other rows."""
    _checks.warn(f"The formula's {label!r} depends on other rows, and {consequence}.", AfmWarning)


def _parts(code: str) -> set[str]:
    nodes = ast.walk(ast.parse(code))
    return {ast.unparse(node) for node in nodes if isinstance(node, ast.expr)} - {code}


def _missing(values: list[Values], nobs: int) -> pd.DataFrame:
    flags = {v.label: v.missing() for v in values if v.kind != "constant"}
    return pd.DataFrame(flags, index=range(nobs))


def _rank(x: Floats) -> int:
    """Return the rank of the columns with a constant, whatever their units."""
    x = np.column_stack([np.ones(len(x)), x])
    return int(np.linalg.matrix_rank(x / np.where(x.any(axis=0), np.abs(x).max(axis=0), 1)))
