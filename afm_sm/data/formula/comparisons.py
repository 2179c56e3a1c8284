"""The rows at which a formula compares a missing value. pandas would give False at these rows."""

import ast
import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags

_COMPARISON_METHODS = ("lt", "le", "gt", "ge", "eq", "ne", "between", "isin")
_LAG_METHODS = ("shift", "diff", "rolling")
_MARK = 2.0**60
"""The value that `_propagate` puts in flagged rows. It is larger than any shift's fill_value."""
_TESTS_FOR_MISSING = re.compile(r"\b(isna|isnan|isnull|notna|notnull|isfinite|np\.nan)\b")


def missing_comparison_mask(
    code: str, columns: Mapping[str, pd.Series], names: Mapping[str, Any]
) -> Flags:
    """Flag the rows at which a comparison, such as x.diff() > 0, depends on a missing value.

    No row is flagged if the code has no comparison, or if it tests for missing values itself.
    """
    tree = ast.parse(code)
    scope = {**names, **columns}
    first_column = next(iter(columns.values()))
    no_rows = np.zeros(len(first_column), dtype=bool)
    if _TESTS_FOR_MISSING.search(code) or not _has_comparison(tree):
        return no_rows
    # An operator such as > may be inside a lambda, where its operands cannot be evaluated. So if
    # there is any such operator, the missing values of the columns themselves are flagged too.
    has_operator = any(isinstance(node, ast.Compare) for node in ast.walk(tree))

    def value(node: ast.AST) -> Any:
        # A part of a lambda or of a comprehension cannot be evaluated alone.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return eval(ast.unparse(node), scope)

    def missing(node: ast.AST) -> Flags:
        flags = np.asarray(pd.isna(value(node)))
        return flags if flags.shape == no_rows.shape else no_rows

    def affected(node: Any) -> Flags:
        method = _method_name(node)
        if getattr(node, "id", None) in columns or method in ("fillna", "ffill"):
            return missing(node) if has_operator else no_rows
        if method in _LAG_METHODS and (method == "shift" or _has_comparison(node.func.value)):
            given = value(node.func.value)
            if isinstance(given, pd.Series) and given.shape == no_rows.shape:
                flags = pd.Series(affected(node.func.value), given.index)
                return _propagate(node, flags, scope)
        in_children = [affected(child) for child in ast.iter_child_nodes(node)]
        in_operands = [missing(operand) for operand in _operands(node)]
        return np.asarray(np.any([no_rows, *in_children, *in_operands], axis=0))

    return affected(tree)


def _propagate(call: Any, flags: pd.Series, scope: dict[str, Any]) -> Flags:
    """Flag the rows that a call such as .shift(2) computes from a row flagged in `flags`."""
    # Each row has its own multiple of the mark, so that two marks do not cancel in a difference.
    marks = flags * np.arange(1.0, len(flags) + 1) * _MARK
    method = ast.Attribute(ast.Name("_marks"), call.func.attr)
    code = ast.unparse(ast.Call(method, call.args, call.keywords))
    found = eval(code, {**scope, "_marks": marks})
    if call.func.attr == "rolling":
        found = found.max()
    return np.asarray(np.abs(found) >= _MARK)


def _has_comparison(tree: ast.AST) -> bool:
    return any(map(_operands, ast.walk(tree)))


def _method_name(node: ast.AST) -> str | None:
    """Return the name f if the node is x.f(...), and otherwise None."""
    return getattr(getattr(node, "func", None), "attr", None)


def _operands(node: Any) -> list[ast.expr]:
    """Return the expressions that the node compares, or joins by & or |."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return [node.left, node.right]
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    return [node.func.value, *node.args] if _method_name(node) in _COMPARISON_METHODS else []
