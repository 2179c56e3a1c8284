"""The rows at which a formula's comparison meets a missing value, which pandas takes for False."""

from __future__ import annotations

import ast
import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags

_METHODS = ("lt", "le", "gt", "ge", "eq", "ne", "between", "isin")
_MOVES = ("shift", "diff", "rolling")
_MARK = 2.0**60
"""Above any value that a shift is filled with."""
_TESTS_FOR_GAPS = re.compile(r"\b(isna|isnan|isnull|notna|notnull|isfinite|np\.nan)\b")


def missing_comparison_mask(
    code: str, columns: Mapping[str, pd.Series], names: Mapping[str, Any]
) -> Flags:
    """Flag the rows at which code such as x.diff() > 0 lacks a value that it uses.

    None is flagged if the code compares nothing, or itself tests for missing values.
    """
    tree, scope = ast.parse(code), {**names, **columns}
    none = np.zeros(len(next(iter(columns.values()))), dtype=bool)
    if _TESTS_FOR_GAPS.search(code) or not _compares(tree):
        return none
    # An operator may stand in a lambda, where only the gaps of the columns can be seen.
    has_operator = any(isinstance(node, ast.Compare) for node in ast.walk(tree))

    def value(node: ast.AST) -> Any:
        # A part of a lambda or of a comprehension cannot be evaluated alone.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return eval(ast.unparse(node), scope)

    def gaps(node: ast.AST) -> Flags:
        flags = np.asarray(pd.isna(value(node)))
        return flags if flags.shape == none.shape else none

    def lost(node: Any) -> Flags:
        if getattr(node, "id", None) in columns or _method(node) in ("fillna", "ffill"):
            return gaps(node) if has_operator else none
        if _method(node) in _MOVES and (_method(node) == "shift" or _compares(node.func.value)):
            given = value(node.func.value)
            if isinstance(given, pd.Series) and given.shape == none.shape:
                return _moved(node, pd.Series(lost(node.func.value), given.index), scope)
        parts = [*map(lost, ast.iter_child_nodes(node)), *map(gaps, _operands(node))]
        return np.asarray(np.any([none, *parts], axis=0))

    return lost(tree)


def _moved(call: Any, flags: pd.Series, scope: dict[str, Any]) -> Flags:
    """Flag the rows that a call such as .shift(2) computes from a flagged one."""
    marks = flags * np.arange(1.0, len(flags) + 1) * _MARK
    method = ast.Attribute(ast.Name("_marks"), call.func.attr)
    found = eval(
        ast.unparse(ast.Call(method, call.args, call.keywords)), {**scope, "_marks": marks}
    )
    return np.asarray(np.abs(found.max() if call.func.attr == "rolling" else found) >= _MARK)


def _compares(tree: ast.AST) -> bool:
    return any(map(_operands, ast.walk(tree)))


def _method(node: ast.AST) -> str | None:
    """Return f, if the node is x.f(...)."""
    return getattr(getattr(node, "func", None), "attr", None)


def _operands(node: Any) -> list[ast.expr]:
    """Return what the node compares, or joins by & or |."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return [node.left, node.right]
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    return [node.func.value, *node.args] if _method(node) in _METHODS else []
