"""What a formula takes from the variables of the code that calls it: columns and parameters.

A column has a value for each row of the data. A parameter is anything else, such as a constant or a
function. An expression that uses no data, such as cfg["scale"] or means.a, is evaluated once. Its
value is stored under its text, so the object that holds the value need not be stored. For a
statistic such as s.mean(), the column s is stored too, so that each rolling window can compute the
statistic from its own rows.
"""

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
from afm_sm.data.formula.pruning import is_plain_data
from afm_sm.exceptions import InputError

_UNKNOWN = object()
_ARRAYS = (np.ndarray, list, pd.Index, pd.Categorical, pd.DataFrame)
_DATES = (pd.DatetimeIndex, pd.PeriodIndex)


class Caller:
    """The caller's columns and parameters that a formula uses, each keyed by its source text.

    `codes` are the formula's expressions, such as "np.log(z)", which patsy calls factors. `known`
    maps the names of the data's columns to their labels, `scope` holds the caller's variables, and
    `table` is the data.
    """

    def __init__(
        self, codes: list[str], known: dict[Any, Any], scope: Mapping[str, Any], table: frames.Table
    ) -> None:
        self.columns: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}
        self.lookups: set[str] = set()
        """The parameters that serve as lookup tables, such as `table` in k.map(table)."""
        self._known = known
        self._scope = scope
        self._table = table
        self._values: dict[str, Any] = {}
        trees = [tree_of(code, known) for code in codes]
        self._classify(trees)
        sources = {text: self._source_columns(tree_of(text, {})) or {} for text in self.parameters}
        self.statistics = {
            text: self.parameters[text]
            for text, columns in sources.items()
            if columns and columns.keys().isdisjoint(self.parameters)
        }
        """The full-sample values of statistics of the caller's columns, such as s.mean()."""
        for text in self.statistics:
            self.columns |= sources[text]
        if self.statistics:
            self._classify(trees)

    def _classify(self, trees: list[ast.expr]) -> None:
        """Fill `columns`, `parameters` and `lookups` from the factors' syntax trees."""
        # Two passes, so that a variable used as a column in any term counts as one in every term.
        for _ in range(2):
            self.parameters.clear()
            for tree in trees:
                self._locals = local_names(tree)
                self._visit(tree, "column")

    def _visit(self, node: Any, place: str) -> None:
        """Record a node as a column or a parameter, or else visit its children.

        `place` is what is expected here: "column", "function", "lookup", "setting" or "" (any).
        """
        if called_name(node) == "Q":
            for argument in node.args:
                label = self._evaluate(argument)
                if label is not _UNKNOWN:
                    self.parameters[ast.unparse(argument)] = label
            return
        value = self._caller_value(node, place == "function")
        must_align = isinstance(value, pd.Series) and (place == "column" or self._is_table(value))
        if place in ("column", "") and (must_align or self._is_column(value)):
            self.columns |= self._source_columns(node) or {ast.unparse(node): value}
        elif value is not _UNKNOWN and self._is_stored_itself(node, value):
            text = ast.unparse(node)
            if place in ("column", "") and isinstance(value, _ARRAYS) and self._is_table(value):
                raise InputError(
                    f"The formula uses the table {text!r} from outside data. Put its columns in "
                    "data, so that they are aligned with the other columns."
                )
            self.parameters[text] = value
            if place == "lookup":
                self.lookups.add(text)
            return
        if not (self.columns and ast.unparse(node) in self.columns):
            for child in ast.iter_child_nodes(node):
                self._visit(child, _place_of(child, node, place))

    def _caller_value(self, node: ast.AST, called: bool = False) -> Any:
        """Return the value of an expression of the caller's variables alone, or else _UNKNOWN."""
        nodes = list(ast.walk(node))
        functions: list[ast.AST] = [n.func for n in nodes if isinstance(n, ast.Call)]
        if called:
            functions.append(node)
        is_callers = False
        for part in nodes:
            if self.columns and ast.unparse(part) in self.columns:
                return _UNKNOWN
            if isinstance(part, ast.Name):
                name = part.id
                is_called = part in functions
                if name in self._locals or (name in self._known and not is_called):
                    return _UNKNOWN
                value = self._scope.get(name, _UNKNOWN)
                if value is not getattr(patsy.builtins, name, _UNKNOWN) and value is not _UNKNOWN:
                    is_callers = callable(value) or not is_called
                    if not is_callers:
                        return _UNKNOWN
                elif name in FUNCTIONS:
                    return _UNKNOWN
                if is_called and hasattr(value, "__patsy_stateful_transform__") and part != node:
                    return _UNKNOWN
        return self._evaluate(node) if is_callers else _UNKNOWN

    def _evaluate(self, node: ast.AST) -> Any:
        """Evaluate a node once in the caller's scope. Return _UNKNOWN if it has no value there."""
        text = ast.unparse(node)
        names = [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in self._scope]
        if not isinstance(node, ast.expr) or isinstance(node, ast.Starred):
            return _UNKNOWN
        if names and text not in self._values:
            # Any error recurs when the term is evaluated, and is reported there with its name.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                scope = {name: self._scope[name] for name in names}
                self._values[text] = _as_pandas(eval(text, scope))
        return self._values.get(text, _UNKNOWN)

    def _is_stored_itself(self, node: ast.AST, value: Any) -> bool:
        """Say whether to store the value of `node`, rather than the object that it comes from.

        For example, cfg.df is stored as a value, but for np.log the module np is stored.
        """
        if isinstance(node, ast.Name) or is_plain_data(value):
            return not isinstance(node, ast.FormattedValue)
        if isinstance(node, ast.Attribute):
            owner = self._evaluate(node.value)
            is_method = getattr(value, "__self__", _UNKNOWN) is owner
            return not (is_method or inspect.ismodule(owner) or is_plain_data(owner))
        return isinstance(node, ast.Subscript) or inspect.isfunction(value)

    def _is_column(self, value: Any) -> bool:
        """Say whether a value is a column that can be matched with the data's rows."""
        nobs = len(self._table.frame)
        if isinstance(value, list):
            return len(value) == nobs and not any(map(pd.api.types.is_list_like, value))
        if not isinstance(value, pd.Series):
            return isinstance(value, _ARRAYS) and np.shape(value) == (nobs,)
        if len(value) <= nobs / 2 and not isinstance(value.index, _DATES):
            return False
        try:
            align(self._table, frames.as_table(value, "", "x"), "")
        except InputError:
            return False
        return True

    def _is_table(self, value: Any) -> bool:
        """Say whether a value is indexed by dates, or has as many rows as the data."""
        is_dated = isinstance(getattr(value, "index", None), _DATES)
        return is_dated or (getattr(value, "ndim", 1) > 0 and len(value) == len(self._table.frame))

    def _source_columns(self, node: ast.AST) -> dict[str, Any] | None:
        """Return the caller's columns in `node`, or None if a rolling window cannot evaluate it."""
        keys = ast.walk(node.slice) if isinstance(node, ast.Subscript) else ()
        if any(isinstance(key, ast.Constant) and date_fields(str(key.value)) for key in keys):
            return None  # Named dates, such as a base year, may lie outside the window.
        parts = [self._source_columns(child) for child in ast.iter_child_nodes(node)]
        found: dict[str, Any] | None = None
        if None not in parts:
            found = {}
            for part in filter(None, parts):
                found.update(part)
        value = self._caller_value(node)
        if not self._is_column(value):
            is_table = isinstance(value, (*_ARRAYS, pd.Series)) and self._is_table(value)
            return None if is_table else found
        # Store a slice of an array, such as w[::-1], as a column. If w were stored instead, its
        # rows would be sorted by date before the slice is taken.
        is_slice = isinstance(getattr(node, "slice", None), ast.Slice)
        is_own_column = not found or (is_slice and not isinstance(value, pd.Series))
        return {ast.unparse(node): value} if is_own_column else found


def _as_pandas(value: Any) -> Any:
    """Return another library's column as a Series, or as an Index if its rows have no labels."""
    shape = getattr(value, "shape", None)
    if not (isinstance(shape, tuple) and len(shape) == 1):
        return value
    found = to_pandas(value, "")
    if found is not value and type(found.index) is pd.RangeIndex:
        return pd.Index(found)
    return found


def _place_of(child: ast.AST, parent: Any, outer: str) -> str:
    """Return what is expected at `child` (see `Caller._visit`). `outer` is the parent's place."""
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
