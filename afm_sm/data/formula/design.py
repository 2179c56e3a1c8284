"""The covariate matrix, built from the user's columns and from the formula if there is one."""

from __future__ import annotations

import ast
import contextlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._arrays import Flags, Floats, Rows
from afm_sm.data import frames
from afm_sm.data.alignment import align
from afm_sm.data.formula import terms as patsy_terms
from afm_sm.data.formula.captured import Captured
from afm_sm.data.formula.expressions import Rewriter, spellings
from afm_sm.data.formula.row_dates import DATES, dates_like
from afm_sm.data.formula.variables import (
    ROUNDING_ERROR,
    Values,
    evaluate,
    is_undefined,
    plain_frame,
    same_values,
)
from afm_sm.exceptions import AfmWarning, InputError


@dataclass(frozen=True)
class CovariateMatrix:
    """The covariates at the dates of a sample: `x` is T x d, and no constant is added."""

    x: Floats
    names: list[str]
    expand: Flags
    """Flags the columns that the sieve expands: all but dummies and bases such as bs(x)."""

    def column_positions(self, covariates: Any) -> list[int]:
        """Return the column positions of the covariates that the user names, one or several."""
        given = _checks.listed("covariates", covariates)
        return [self.names.index(_checks.choice("covariates", str(c), self.names)) for c in given]


@dataclass(frozen=True)
class FittedDesign:
    """A covariate matrix, with patsy's `info` and the category `levels` needed for new rows."""

    matrix: CovariateMatrix
    info: Any = None
    levels: list[list[Any] | None] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    """The values of the variables that were passed to patsy."""


@dataclass(frozen=True)
class Design:
    """The formula's right side, with a copy of the columns and the caller's values that it uses.

    patsy's objects cannot be pickled, so its means and knots are computed again from this copy.
    """

    formula: str | None
    raw: pd.DataFrame
    """The untransformed columns, oldest row first, including dates outside the sample."""
    names: Captured
    by_name: bool
    regimes: bool = True
    """Whether a boolean in an interaction is a category. Files of format 1 treat it as a number."""

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def _parsed(self) -> tuple[list[patsy_terms.Term], Rewriter]:
        """The rewritten terms, and the rewriter that lists their columns and variables."""
        rewriter = Rewriter(spellings(self.raw.columns), self.names.values, self.names.dates)
        codes = patsy_terms.codes_of(self.formula, self.raw.columns)
        terms = [[rewriter.rewrite(code) for code in term] for term in codes]
        return terms, rewriter

    @property
    def _terms(self) -> list[patsy_terms.Term]:
        return self._parsed[0]

    @property
    def _rewriter(self) -> Rewriter:
        return self._parsed[1]

    @cached_property
    def _for_windows(self) -> Design:
        """The design without full-sample statistics such as s.mean(), which would look ahead."""
        entries = {
            text: entry
            for text, entry in self.names.entries.items()
            if _subexpressions(text).isdisjoint(self.raw.columns)
        }
        if len(entries) == len(self.names.entries):
            return self
        names = replace(self.names, entries=entries)
        return replace(self, names=names)

    @cached_property
    def numeric_columns(self) -> Floats | None:
        """The columns as floats if they are the covariates without any transform, or else None."""
        if any(dtype.kind not in "fiub" for dtype in self.raw.dtypes):
            return None
        if self.formula is not None:
            # Term i must be variable i alone, and variable i must be column i.
            width = self.raw.shape[1]
            term_codes = [[code for _, code in term] for term in self._terms]
            if term_codes != [[f"_v{i}"] for i in range(width)]:
                return None
            variable_codes = [variable.code for variable in self._rewriter.variables]
            if variable_codes != [f"_c{i}" for i in range(width)]:
                return None
        return frames.numeric_values(self.raw, "the covariates")

    def _used_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frames.select(frame, self._rewriter.columns, "exog")

    def _evaluate(
        self, frame: pd.DataFrame, fitted: FittedDesign | None = None, rows: Rows | None = None
    ) -> list[Values]:
        """Evaluate each variable on `frame`. `rows` are the positions of the sample's dates.

        If `fitted` is given, settings such as knots keep their fitted values.
        """
        frame = self._used_columns(frame)
        values = []
        for i, variable in enumerate(self._rewriter.variables):
            if fitted and variable.role == "setting":
                values.append(Values(variable.label, fitted.data[f"_v{i}"], "constant"))
            else:
                values.append(evaluate(variable, frame, self._rewriter.names, rows))
        return values

    def missing(self, span: slice = slice(None)) -> pd.DataFrame:
        """Flag the missing values of each variable, evaluated on the rows in `span` alone."""
        frame = self.raw.iloc[span]
        if self.numeric_columns is not None:
            return pd.DataFrame(np.isnan(self.numeric_columns[span]), columns=frame.columns)
        design = self if span == slice(None) else self._for_windows
        return _missing_flags(design._evaluate(frame), len(frame))

    def undefined(self) -> pd.DataFrame:
        """Return `missing` for the variables that are undefined at some row, as np.log(-1) is."""
        flags = self.missing()
        frame = self._used_columns(self.raw)
        labels = [
            variable.label
            for variable in self._rewriter.variables
            if np.any(flags.get(variable.label))
            and is_undefined(variable, frame, self._rewriter.names)
        ]
        return flags[list(dict.fromkeys(labels))]

    def learn(self, rows: Rows, span: slice = slice(None)) -> FittedDesign:
        """Build the matrix at positions `rows` of `raw[span]`, with statistics from those rows."""
        if self.numeric_columns is not None:
            x = self.numeric_columns[span][rows]
            names = list(map(str, self.raw.columns))
            return FittedDesign(CovariateMatrix(x, names, np.ones(len(names), bool)))
        if span != slice(None) and self._for_windows is not self:
            return self._for_windows.learn(rows, span)
        values = self._evaluate(self.raw.iloc[span], rows=rows)
        fitted = self._fit_terms(values, rows, set())
        # A boolean is coded as 0 and 1, which gives a shorter column name than patsy's category.
        # In an interaction it becomes a category only if that raises the rank, as in up:x.
        booleans = {f"_v{i}" for i, value in enumerate(values) if value.kind == "boolean"}
        interactions = [term for term in self._terms if len(term) > 1]
        booleans &= {code for term in interactions for _, code in term}
        if not (booleans and self.regimes):
            return fitted
        as_categories = self._fit_terms(values, rows, booleans)
        return as_categories if _rank(as_categories.matrix.x) > _rank(fitted.matrix.x) else fitted

    def _fit_terms(self, values: list[Values], rows: Rows, booleans: set[str]) -> FittedDesign:
        """Have patsy build the matrix, treating the variables named in `booleans` as categories."""
        levels = [
            [False, True] if f"_v{i}" in booleans else v.levels(rows) for i, v in enumerate(values)
        ]
        data = self._for_patsy(values, rows, levels)
        info = patsy_terms.fit_terms(self._terms, data, self._rewriter.names, len(rows))
        names = list(info.column_names)
        expand = np.zeros(len(info.column_names), dtype=bool)
        for term, place in info.term_slices.items():
            others = [f for f in term.factors if f.code not in booleans]
            expand[place] = all(info.factor_infos[f].num_columns == 1 for f in others)
            if len(term.factors) == 1 and not others:
                names[place.start] = term.name()
        x = patsy_terms.build(info, data)
        matrix = CovariateMatrix(x, names[1:], expand[1:])  # patsy's column 0 is the constant.
        return FittedDesign(matrix, info, levels, data)

    def _for_patsy(self, values: list[Values], rows: Rows, levels: list[Any]) -> dict[str, Any]:
        """Return the variables at `rows`, under the names _v0, _v1, ... that patsy's code uses."""
        data = {}
        for i, (variable, value) in enumerate(zip(self._rewriter.variables, values, strict=True)):
            found = value.for_patsy(rows, levels[i])
            is_mask = variable.role == "operand" and value.kind == "boolean"
            data[f"_v{i}"] = found.astype(bool) if is_mask else found
        return data

    def apply(self, fitted: FittedDesign, exog: Any) -> tuple[Floats, frames.Table]:
        """Return the matrix for new data, with NaN in incomplete rows, and the data as a table."""
        reference = self.raw if self.numeric_columns is not None else self._used_columns(self.raw)
        if reference.columns.empty and isinstance(exog, pd.DataFrame) and exog.columns.empty:
            exog = exog.assign(unused=0.0)  # The terms use only the dates.
        table = frames.read_new_rows(exog, [reference.columns], "exog", self.by_name)
        frame = table.frame
        if self.numeric_columns is not None:
            # A constant that the user passed to the model need not be passed again.
            constant = np.ptp(fitted.matrix.x, axis=0) == 0
            needed = ~constant | self.raw.columns.isin(frame.columns)
            x = np.tile(fitted.matrix.x[0], (len(frame), 1))
            chosen = frames.select(frame, self.raw.columns[needed], "exog")
            x[:, needed] = frames.numeric_values(chosen, "exog")
            return x, table
        if self.formula is not None and not table.labelled:
            raise InputError(
                "The formula transforms its columns, so exog must name them: pass a DataFrame or "
                f"a dict with {_checks.listing(reference.columns)}."
            )
        labels = self._row_dependent + self._row_dependent_in_patsy(fitted)
        try:
            dated = frames.with_date_index(frame, "exog")[0]
            calendar, _, _ = align(dated, dated, "exog")
            order = calendar.rows
        except InputError:  # Scenarios may share a date, unless a term depends on other rows.
            if labels:
                raise
            order = np.arange(len(frame))
        for label in labels:
            warn_of_other_rows(label, _NEW_ROWS)
        ordered = plain_frame(self._used_columns(frame).iloc[order], reference)
        if ".index" in (self.formula or "") and isinstance(self.raw.index, DATES):
            with contextlib.suppress(InputError):  # A term that needs the dates will say so.
                ordered.index = dates_like(ordered.index, self.raw.index)
        values = self._evaluate(ordered, fitted)
        is_complete = ~_missing_flags(values, len(frame)).any(axis=1)
        rows = np.flatnonzero(is_complete)
        x = np.full((len(frame), fitted.matrix.x.shape[1]), np.nan)
        if rows.size:
            data = self._for_patsy(values, rows, fitted.levels)
            x[order[rows]] = patsy_terms.build(fitted.info, data)
        return x, table

    def at_rows(self, fitted: FittedDesign, rows: Rows, span: slice = slice(None)) -> Floats:
        """Return the matrix at positions `rows` of `raw[span]`, with the statistics of `fitted`.

        A row is NaN if its position is negative, or if a term has no value there: for example, a
        category that the fit did not see.
        """
        x = np.full((len(rows), fitted.matrix.x.shape[1]), np.nan)
        if self.numeric_columns is not None:
            x[rows >= 0] = self.numeric_columns[span][rows[rows >= 0]]
            return x
        design = self if span == slice(None) else self._for_windows
        frame = self.raw.iloc[span]
        values = design._evaluate(frame, fitted)
        is_complete = ~_missing_flags(values, len(frame)).to_numpy().any(axis=1)
        wanted = np.flatnonzero((rows >= 0) & is_complete[rows])
        if not wanted.size:
            return x

        def build(places: Rows) -> Floats:
            data = design._for_patsy(values, rows[places], fitted.levels)
            return patsy_terms.build(fitted.info, data)

        try:
            x[wanted] = build(wanted)
        except InputError:  # Some row has no value, so build each row alone.
            for place in wanted:
                with contextlib.suppress(InputError):
                    x[place] = build(np.array([place]))[0]
        return x

    def check_row(self, fitted: FittedDesign, row: int) -> None:
        """Raise an error if the complete `row` has no value, as with a category that is new."""
        values = self._evaluate(self.raw, fitted)
        patsy_terms.build(fitted.info, self._for_patsy(values, np.array([row]), fitted.levels))

    def warn_if_rows_interact(self, consequence: str) -> None:
        """Warn of each term, such as x.diff(), whose value at one row depends on other rows."""
        if self.numeric_columns is not None:
            return
        for label in self._row_dependent:
            warn_of_other_rows(label, consequence)

    @cached_property
    def _row_dependent(self) -> list[str]:
        """The labels of the variables that change when half of the rows are removed."""
        middle = len(self.raw) // 2
        rewriter = self._rewriter
        labels = []
        raw = self._used_columns(self.raw)
        for variable in rewriter.variables:
            if variable.role == "setting" or variable.code in variable.columns:
                continue  # A setting keeps its fitted value, and a bare column uses no other row.
            whole = evaluate(variable, raw, rewriter.names)
            for half in (slice(middle, None), slice(middle)):  # A lag, and a lead.
                part = evaluate(variable, raw.iloc[half], rewriter.names)
                if whole.kind == "constant" or not same_values(whole.data[half], part.data):
                    labels.append(variable.label)
        return list(dict.fromkeys(labels))

    def _row_dependent_in_patsy(self, fitted: FittedDesign) -> list[str]:
        """Return the terms, such as center(x).cumsum(), that use other rows inside patsy."""
        x = fitted.matrix.x
        roles = [variable.role for variable in self._rewriter.variables]
        half = slice(len(x) // 2, None)
        data = {
            name: value if role == "setting" or np.isscalar(value) else value[half]
            for role, (name, value) in zip(roles, fitted.data.items(), strict=True)
        }
        change = np.abs(patsy_terms.build(fitted.info, data) - x[half])
        tolerance = ROUNDING_ERROR * np.abs(x).max(axis=0)
        differs = np.any(change > tolerance, axis=0)
        differs = np.append(False, differs)  # patsy's positions count the constant.
        places = fitted.info.term_name_slices.items()
        return [name for name, place in places if differs[place].any()]


_NEW_ROWS = "is computed from the new rows alone. center() and standardize() use fitted statistics"
ACROSS_ABSENT_DATES = (
    "some dates are absent from the data, so a lag or a difference spans more than one period"
)


def warn_of_other_rows(label: str, consequence: str) -> None:
    """Warn that a term depends on other rows. `consequence` completes the sentence."""
    _checks.warn(f"The formula's {label!r} depends on other rows, and {consequence}.", AfmWarning)


def _subexpressions(code: str) -> set[str]:
    """Return the text of every expression inside `code`, other than `code` itself."""
    nodes = ast.walk(ast.parse(code))
    return {ast.unparse(node) for node in nodes if isinstance(node, ast.expr)} - {code}


def _missing_flags(values: list[Values], nobs: int) -> pd.DataFrame:
    flags = {v.label: v.missing() for v in values if v.kind != "constant"}
    return pd.DataFrame(flags, index=range(nobs))


def _rank(x: Floats) -> int:
    """Return the rank of [1, x]. Each column is scaled first, so that units do not matter."""
    x = np.column_stack([np.ones(len(x)), x])
    scale = np.where(x.any(axis=0), np.abs(x).max(axis=0), 1)
    return int(np.linalg.matrix_rank(x / scale))
