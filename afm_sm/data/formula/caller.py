"""What a formula takes from the caller's variables: columns of their own, and parameters.

An expression without data, such as cfg["scale"] or means.a, is evaluated once. Its value is kept
under its text, so the object around it is not. Beside a statistic of the data's rows, such as
s.mean(), the column s is kept too, from which each rolling window computes its own.
"""

from __future__ import annotations

import ast
import contextlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from afm_sm.data import frames
from afm_sm.data.alignment import align
from afm_sm.data.dates import date_fields
from afm_sm.data.foreign import to_pandas
from afm_sm.data.formula.expressions import FUNCTIONS, called_name, is_setting, local_names, tree_of
from afm_sm.data.formula.pruning import is_value
from afm_sm.exceptions import InputError

_UNKNOWN = object()
_ARRAYS = (np.ndarray, list, pd.Index, pd.Categorical, pd.DataFrame)
_DATES = (pd.DatetimeIndex, pd.PeriodIndex)


class Caller:
    """Sorts what some factors use of the caller's variables, each item under its text."""

    def __init__(
        self, codes: list[str], known: dict[Any, Any], scope: Mapping[str, Any], table: frames.Table
    ) -> None:
        self.columns: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}
        self.lookups: set[str] = set()
        """The parameters in which the data is looked up, as in k.map(table)."""
        self._known, self._scope, self._table = known, scope, table
        self._values: dict[str, Any] = {}
        trees = [tree_of(code, known) for code in codes]
        self._sort(trees)
        sources = {text: self._sources(tree_of(text, {})) or {} for text in self.parameters}
        self.statistics = {
            text: self.parameters[text]
            for text, columns in sources.items()
            if columns and columns.keys().isdisjoint(self.parameters)
        }
        """The values, on all their rows, of expressions such as s.mean()."""
        for text in self.statistics:
            self.columns |= sources[text]
        if self.statistics:
            self._sort(trees)

    def _sort(self, trees: list[ast.expr]) -> None:
        for _ in range(2):  # What is a column in one place is one everywhere.
            self.parameters.clear()
            for tree in trees:
                self._locals = local_names(tree)
                self._visit(tree, "column")

    def _visit(self, node: Any, place: str) -> None:
        """Sort a node. Its place calls for a "column", "function", "lookup" or "setting"."""
        if called_name(node) == "Q":
            for argument in node.args:
                if (label := self._evaluate(argument)) is not _UNKNOWN:
                    self.parameters[ast.unparse(argument)] = label
            return
        value = self._value(node, place == "function")
        is_needed = isinstance(value, pd.Series) and (place == "column" or self._is_table(value))
        if place in ("column", "") and (is_needed or self._has_rows(value)):
            self.columns |= self._sources(node) or {ast.unparse(node): value}
        elif value is not _UNKNOWN and self._stands_alone(node, value):
            text = ast.unparse(node)
            if place in ("column", "") and isinstance(value, _ARRAYS) and self._is_table(value):
                raise InputError(
                    f"The formula uses the table {text!r} from outside data. Put its columns in "
                    "data, so that they are aligned with the rest."
                )
            self.parameters[text] = value
            self.lookups.update([text] if place == "lookup" else [])
            return
        if not (self.columns and ast.unparse(node) in self.columns):
            for child in ast.iter_child_nodes(node):
                self._visit(child, _place(child, node, place))

    def _value(self, node: ast.AST, called: bool = False) -> Any:
        """Evaluate an expression of the caller's variables, unless it needs data or patsy."""
        nodes = list(ast.walk(node))
        functions = [n.func for n in nodes if isinstance(n, ast.Call)] + [node] * called
        is_theirs = False
        for part in nodes:
            if self.columns and ast.unparse(part) in self.columns:
                return _UNKNOWN
            if isinstance(part, ast.Name):
                name, is_called = part.id, part in functions
                if name in self._locals or (name in self._known and not is_called):
                    return _UNKNOWN
                value = self._scope.get(name, _UNKNOWN)
                if value is not getattr(patsy.builtins, name, _UNKNOWN) and value is not _UNKNOWN:
                    is_theirs = callable(value) or not is_called
                    if not is_theirs:
                        return _UNKNOWN
                elif name in FUNCTIONS:
                    return _UNKNOWN
                if is_called and hasattr(value, "__patsy_stateful_transform__") and part != node:
                    return _UNKNOWN
        return self._evaluate(node) if is_theirs else _UNKNOWN

    def _evaluate(self, node: ast.AST) -> Any:
        text = ast.unparse(node)
        names = [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in self._scope]
        is_whole = isinstance(node, ast.expr) and not isinstance(node, ast.Starred)
        if names and is_whole and text not in self._values:
            # An error is raised again, by name, when the term is evaluated.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                self._values[text] = _own(eval(text, {name: self._scope[name] for name in names}))
        return self._values.get(text, _UNKNOWN) if is_whole else _UNKNOWN

    def _stands_alone(self, node: ast.AST, value: Any) -> bool:
        """Say whether a value is better kept than what it comes from, as np.log is not."""
        if isinstance(node, ast.Name) or is_value(value):
            return not isinstance(node, ast.FormattedValue)
        if isinstance(node, ast.Attribute):
            owner = self._evaluate(node.value)
            is_part = getattr(value, "__self__", _UNKNOWN) is owner
            return not (is_part or inspect.ismodule(owner) or is_value(owner))
        return isinstance(node, ast.Subscript) or inspect.isfunction(value)

    def _has_rows(self, value: Any) -> bool:
        """Say whether a value is a column that can be matched with the data's rows."""
        nobs = len(self._table.frame)
        if isinstance(value, list):
            return len(value) == nobs and not any(map(pd.api.types.is_list_like, value))
        if not isinstance(value, pd.Series):
            return isinstance(value, _ARRAYS) and np.shape(value) == (nobs,)
        with contextlib.suppress(InputError):
            if len(value) > nobs / 2 or isinstance(value.index, _DATES):
                return bool(align(self._table, frames.table_of(value, "", "x"), ""))
        return False

    def _is_table(self, value: Any) -> bool:
        """Say whether a value has dates, or as many rows as the data."""
        is_dated = isinstance(getattr(value, "index", None), _DATES)
        return is_dated or (getattr(value, "ndim", 1) > 0 and len(value) == len(self._table.frame))

    def _sources(self, node: ast.AST) -> dict[str, Any] | None:
        """Return the columns that an expression is made from; None if it needs other rows."""
        keys = ast.walk(node.slice) if isinstance(node, ast.Subscript) else ()
        if any(isinstance(key, ast.Constant) and date_fields(str(key.value)) for key in keys):
            return None  # The dates that it names, as of a base year, are not the window's.
        parts = [self._sources(child) for child in ast.iter_child_nodes(node)]
        found = None if None in parts else {k: v for part in parts for k, v in (part or {}).items()}
        value = self._value(node)
        if not self._has_rows(value):
            is_table = isinstance(value, (*_ARRAYS, pd.Series)) and self._is_table(value)
            return None if is_table else found
        # As a column, w[::-1] would be matched back to the rows of w.
        is_slice = isinstance(getattr(node, "slice", None), ast.Slice)
        is_whole = not found or (is_slice and not isinstance(value, pd.Series))
        return {ast.unparse(node): value} if is_whole else found


def _own(value: Any) -> Any:
    """Return another library's column as a Series, or as an Index if its rows have no labels."""
    shape = getattr(value, "shape", None)
    found = to_pandas(value, "") if isinstance(shape, tuple) and len(shape) == 1 else value
    return pd.Index(found) if found is not value and type(found.index) is pd.RangeIndex else found


def _place(child: ast.AST, parent: Any, outer: str) -> str:
    """Say what the place of `child` calls for, given that of its parent."""
    if child is getattr(parent, "func", None):
        return "function"
    if outer == "setting" or (outer == "lookup" and isinstance(parent, ast.Attribute)):
        return outer
    if isinstance(parent, ast.Subscript) and child is parent.value:
        return "lookup"
    if isinstance(parent, ast.Call):
        if getattr(parent.func, "attr", "") in ("map", "replace", "isin"):
            return "lookup"
        if called_name(parent) in FUNCTIONS:
            return "setting" if is_setting(child, parent) else "column"
    is_product = isinstance(getattr(parent, "op", None), ast.MatMult)
    return "column" if isinstance(parent, ast.BinOp | ast.Compare) and not is_product else ""
