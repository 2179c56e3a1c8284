"""A formula's Python code, rewritten so that patsy sees neither columns nor missing values.

Each factor is cut in two. Its stateless parts, such as np.log(x), are variables, which are
evaluated first and settle the sample. What is left, such as center(_v0) or C(_v1), goes to patsy,
which then learns its statistics from the sample alone.
"""

from __future__ import annotations

import ast
import builtins
import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from afm_sm._checks import MAX_ORDER, listing, suggestion
from afm_sm.data.splines import bs
from afm_sm.exceptions import InputError

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "bs": bs,
}


@dataclass(frozen=True)
class Variable:
    """A stateless expression of the columns."""

    code: str
    label: str
    is_category: bool
    """Whether the formula puts it in C()."""


def spellings(columns: pd.Index) -> dict[Any, Any]:
    """Map each way to name a column, by its label or by its text, to the label."""
    return {**{str(label): label for label in columns}, **{label: label for label in columns}}


class Rewriter:
    """Rewrites factors, and collects the columns, variables and caller's names that they use."""

    def __init__(self, known: dict[Any, Any], scope: Mapping[str, Any], nobs: int) -> None:
        self.columns: list[Hashable] = []
        self.variables: list[Variable] = []
        self.names: dict[str, Any] = {}
        self.outside: dict[str, Any] = {}
        """The caller's arrays that serve as columns."""
        self._known, self._scope, self._nobs = known, scope, nobs
        self._places: dict[Hashable, int] = {}
        self._bound: set[str] = set()

    def rewrite(self, code: str) -> tuple[str, str]:
        """Return a factor's label, without Q(), and the code that patsy is to evaluate."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Backslashes in a quoted name.
                tree = ast.parse(code.strip(), mode="eval").body
            nodes = list(ast.walk(tree))
            self._bound = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
                n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
            }
            tree = self._resolve(tree, called=False, whole=True)
            if not _uses_data(tree):
                raise InputError(
                    f"The formula's term {code!r} uses no column of data. If it is a column's "
                    "name, put it in Q(); if it is your own array, give it a value for each row."
                )
            return self._label(tree), ast.unparse(self._hoist(tree, is_category=False))
        except (SyntaxError, RecursionError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"The formula's term {code!r} is not valid Python. Put unusual names in Q()."
            ) from None

    def _resolve(self, node: Any, called: bool, whole: bool = False) -> Any:
        """Replace each column by a name of the form _c0, and look up the other names."""
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q":
            return self._quoted(node)
        if isinstance(node, ast.Name):
            return node if node.id in self._bound else self._name(node, called, whole)
        if isinstance(node, ast.keyword) and node.arg in ("df", "degree"):
            size = getattr(node.value, "value", 0)
            if isinstance(size, int) and size > MAX_ORDER:
                raise InputError(
                    f"{node.arg}={size} in the formula is above the limit, {MAX_ORDER}."
                )
        _map_children(
            node, lambda child: self._resolve(child, child is getattr(node, "func", None))
        )
        return node

    def _quoted(self, node: ast.Call) -> ast.Name:
        (argument,) = node.args
        if isinstance(argument, ast.Name) and argument.id in self._scope:
            label = self.names[argument.id] = self._scope[argument.id]
        else:
            label = ast.literal_eval(argument)
        if not isinstance(label, Hashable) or label not in self._known:
            raise self._unknown(label)
        return self._column(self._known[label])

    def _name(self, node: ast.Name, called: bool, whole: bool) -> ast.Name:
        name = node.id
        if not called and name in self._known:
            return self._column(self._known[name])
        value: Any = self._scope.get(name)
        is_theirs = name in self._scope and value is not getattr(patsy.builtins, name, node)
        if is_theirs and (callable(value) or not called):
            is_array = isinstance(value, np.ndarray | list | pd.Index | pd.Categorical)
            if isinstance(value, pd.Series) or (is_array and np.shape(value) == (self._nobs,)):
                self.outside[name] = value
                return self._column(name)
            if isinstance(value, pd.DataFrame) or (
                is_array and len(np.atleast_1d(value)) == self._nobs
            ):
                raise InputError(
                    f"The formula uses the table {name!r} from outside data. Put its columns in "
                    "data, so that they are aligned with the rest."
                )
            self.names[name] = value
        elif whole or not (name in FUNCTIONS or hasattr(builtins, name)):
            raise self._unknown(name)
        return node

    def _unknown(self, name: object) -> InputError:
        labels = list(dict.fromkeys(self._known.values()))
        return InputError(
            f"The formula uses {name!r}, which is neither a column of data nor defined where the "
            f"model is built.{suggestion(name, labels)} The columns are {listing(labels)}."
        )

    def _column(self, label: Hashable) -> ast.Name:
        if label not in self._places:
            self._places[label] = len(self.columns)
            self.columns.append(label)
        node = ast.Name(f"_c{self._places[label]}", ast.Load())
        node.__dict__["label"] = label
        return node

    def _label(self, tree: ast.AST) -> str:
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and _is_column(node)]
        safe = [node.id for node in nodes]
        for node in nodes:
            node.id = str(node.__dict__["label"])
        text = ast.unparse(tree)
        for node, name in zip(nodes, safe, strict=True):
            node.id = name
        return text

    def _has_state(self, node: ast.AST) -> bool:
        name = getattr(getattr(node, "func", None), "id", "")
        function = self.names.get(name, FUNCTIONS.get(name))
        return function is FUNCTIONS["C"] or hasattr(function, "__patsy_stateful_transform__")

    def _hoist(self, node: Any, is_category: bool) -> Any:
        if not _uses_data(node):
            return node
        is_value = isinstance(node, ast.expr) and not isinstance(node, ast.Tuple | ast.List)
        if is_value and not any(map(self._has_state, ast.walk(node))):
            variable = Variable(ast.unparse(node), self._label(node), is_category)
            if variable not in self.variables:
                self.variables.append(variable)
            return ast.Name(f"_v{self.variables.index(variable)}", ast.Load())
        first = node.args[:1] if getattr(getattr(node, "func", None), "id", "") == "C" else []
        _map_children(node, lambda child: self._hoist(child, child in first))
        return node


def _is_column(node: ast.AST) -> bool:
    return "label" in node.__dict__


def _uses_data(tree: ast.AST) -> bool:
    return any(map(_is_column, ast.walk(tree)))


def _map_children(node: ast.AST, change: Any) -> None:
    for field, value in ast.iter_fields(node):
        if isinstance(value, ast.AST):
            setattr(node, field, change(value))
        elif isinstance(value, list):
            setattr(node, field, [change(v) if isinstance(v, ast.AST) else v for v in value])


def evaluate(variables: list[Variable], frame: pd.DataFrame, names: Mapping[str, Any]) -> list[Any]:
    """Evaluate variables on a frame whose columns are the rewriter's, in its order."""
    # Copies, so that a function which writes to its argument changes nothing that we keep.
    columns = {f"_c{i}": column.copy() for i, (_, column) in enumerate(frame.items())}
    scope, values = {**FUNCTIONS, **names, **columns}, []
    for variable in variables:
        try:
            with np.errstate(all="ignore"):
                values.append(_mask_comparisons(variable.code, eval(variable.code, scope), columns))
        except Exception as error:
            raise InputError(
                f"The formula's {variable.label!r} cannot be evaluated: {error}"
            ) from error
    return values


def _mask_comparisons(code: str, value: Any, columns: dict[str, pd.Series]) -> Any:
    """Keep a missing value missing in a term such as x > 0, which would take it for False."""
    nodes = list(ast.walk(ast.parse(code)))
    handled = re.search(r"\b(isna|isnan|isnull|notna|notnull|isfinite|fillna|ffill)\b", code)
    if handled or np.ndim(value) != 1 or not any(isinstance(n, ast.Compare) for n in nodes):
        return value
    used = [columns[n.id] for n in nodes if isinstance(n, ast.Name) and n.id in columns]
    lost = np.any([column.isna() for column in used], axis=0)
    return pd.Series(np.asarray(value), used[0].index, object).mask(lost) if lost.any() else value
