"""What a formula takes from the variables of the code that calls it: columns and parameters.

A column has a value for each row of the data. A parameter is anything else, such as a constant or a
function. An expression that uses no data, such as cfg["scale"] or means.a, is evaluated once. Its
value is stored under its text, so the object that holds the value need not be stored. For a
statistic such as s.mean(), the column s is stored too, so that each rolling window can compute the
statistic from its own rows. The index of a dated table is neither a column nor a parameter: it
stands for the dates of the rows.
"""

import ast
import contextlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from afm_sm._checks import warn
from afm_sm.data import frames
from afm_sm.data.alignment import align
from afm_sm.data.dates import date_fields
from afm_sm.data.foreign import to_pandas
from afm_sm.data.formula.expressions import FUNCTIONS, called_name, is_setting, local_names, tree_of
from afm_sm.data.formula.pruning import is_plain_data
from afm_sm.data.formula.row_dates import DATES, dates_like
from afm_sm.exceptions import AfmWarning, InputError

_UNKNOWN = object()
_ARRAYS = (np.ndarray, list, pd.Index, pd.Categorical, pd.DataFrame)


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
        self.dates: dict[str, Any] = {}
        """The dates of the data's rows, in the form of each index that stands for them."""
        self._date_nodes: set[ast.AST] = set()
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
        if both := [text for text in self.dates if text in self.parameters]:
            raise InputError(
                f"The formula uses {both[0]!r} both as the dates of the rows and as a list of "
                "dates. Assign the list to a variable, and use that variable's name."
            )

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
        if self._may_hold_row_dates(value, place) and self._source_columns(node) == {}:
            self._record_dates(node, len(value))
            value = self._caller_value(node)
        if node in self._date_nodes:
            return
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

    def _may_hold_row_dates(self, value: Any, place: str) -> bool:
        """Say whether a value is used row by row, so that an index in it means the rows' dates.

        It may have another length than the data, unless it could serve as it is: a Series is
        matched by date, and x.loc[train.index] selects rows.
        """
        if not isinstance(value, (*_ARRAYS, pd.Series)) or np.ndim(value) == 0:
            return False
        if len(value) == len(self._table.frame):
            return place in ("column", "")
        is_mask = place == "" and getattr(value, "dtype", None) == np.bool_
        return (place == "column" or is_mask) and not isinstance(value, pd.Series)

    def _record_dates(self, node: ast.AST, length: int) -> None:
        """Record the rows' dates in `node`, part of an expression that has `length` values.

        A part of another length, such as df.index[0] or df.index.year.min(), is a constant.
        """
        value = self._caller_value(node)
        is_array = isinstance(value, (*_ARRAYS, pd.Series)) and np.ndim(value) > 0
        if pd.api.types.is_scalar(value) or (is_array and len(value) != length):
            return
        if not (_is_index(node) and isinstance(value, DATES)):
            for child in ast.iter_child_nodes(node):
                if _place_of(child, node, "") not in ("lookup", "setting"):
                    self._record_dates(child, length)
        found = self._row_dates(node)
        if found is None:
            return
        text = ast.unparse(node)
        if text not in self.dates and len(value) == len(found) and not found.isin(value).all():
            warn(
                f"The formula's {text!r} holds other dates than data. It stands for the dates of "
                "data's rows, and is not matched by position as in patsy. Use data's own index.",
                AfmWarning,
            )
        self.dates[text] = found
        self._date_nodes.add(node)

    def _row_dates(self, node: ast.AST) -> Any:
        """Return the data's dates in the form of `node`, or None if it does not stand for them.

        The index of a table does if it can be matched with the data. Other dates must be the same
        as the data's, row by row.
        """
        value = self._caller_value(node)
        if not (isinstance(value, DATES) and self._is_column(pd.Series(0.0, value.dropna()))):
            return None
        try:
            found = dates_like(self._table.frame.index, value.dropna())
        except InputError:
            return None
        return found if _is_index(node) or found.equals(value) else None

    def _caller_value(self, node: ast.AST, called: bool = False) -> Any:
        """Return the value of an expression of the caller's variables alone, or else _UNKNOWN."""
        nodes = list(ast.walk(node))
        functions: list[ast.AST] = [n.func for n in nodes if isinstance(n, ast.Call)]
        if called:
            functions.append(node)
        is_callers = False
        for part in nodes:
            if part in self._date_nodes or (self.columns and ast.unparse(part) in self.columns):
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
        if len(value) <= nobs / 2 and not isinstance(value.index, DATES):
            return False
        try:
            align(self._table, frames.as_table(value, "", "x"), "")
        except InputError:
            return False
        return True

    def _is_table(self, value: Any) -> bool:
        """Say whether a value is indexed by dates, or has as many rows as the data."""
        is_dated = isinstance(getattr(value, "index", None), DATES)
        return is_dated or (getattr(value, "ndim", 1) > 0 and len(value) == len(self._table.frame))

    def _source_columns(self, node: ast.AST) -> dict[str, Any] | None:
        """Return the caller's columns in `node`, or None if a rolling window cannot evaluate it."""
        keys = ast.walk(node.slice) if isinstance(node, ast.Subscript) else ()
        if any(isinstance(key, ast.Constant) and date_fields(str(key.value)) for key in keys):
            return None  # Named dates, such as a base year, may lie outside the window.
        if self._row_dates(node) is not None:
            return {}
        parts = [self._source_columns(child) for child in ast.iter_child_nodes(node)]
        found: dict[str, Any] | None = None
        if None not in parts:
            found = {}
            for part in filter(None, parts):
                found.update(part)
        value = self._caller_value(node)
        has_dates = any(self._row_dates(part) is not None for part in ast.walk(node))
        if not self._is_column(value):
            is_table = isinstance(value, (*_ARRAYS, pd.Series)) and self._is_table(value)
            return None if is_table and not has_dates else found
        # Store a slice of an array, such as w[::-1], as a column. If w were stored instead, its
        # rows would be sorted by date before the slice is taken.
        is_slice = isinstance(getattr(node, "slice", None), ast.Slice)
        has_sources = found is not None and (bool(found) or has_dates)
        is_own_column = not has_sources or (is_slice and not isinstance(value, pd.Series))
        return {ast.unparse(node): value} if is_own_column else found


def _is_index(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and node.attr == "index"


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
        method = getattr(parent.func, "attr", "")
        if method == "isin" and child in parent.args[:-1]:  # The x of np.isin(x, table).
            return "column"
        if method in ("map", "replace", "isin"):
            return "lookup"
        if called_name(parent) in FUNCTIONS:
            return "setting" if is_setting(child, parent) else "column"
    is_product = isinstance(getattr(parent, "op", None), ast.MatMult)
    return "column" if isinstance(parent, ast.BinOp | ast.Compare) and not is_product else ""
