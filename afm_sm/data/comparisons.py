"""The rows at which a formula's comparison meets a missing value, which pandas takes for False."""

from __future__ import annotations

import ast
import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.data.missing import Flags

_METHODS = ("lt", "le", "gt", "ge", "eq", "ne", "between", "isin")
_TESTS_FOR_GAPS = re.compile(r"\b(isna|isnan|isnull|notna|notnull|isfinite|nan)\b")


def undecided(code: str, columns: Mapping[str, pd.Series], names: Mapping[str, Any]) -> Flags:
    """Flag the rows at which code such as x.diff() > 0 lacks a value that it uses.

    None is flagged if the code compares nothing, or itself tests for missing values.
    """
    tree, scope = ast.parse(code), {**names, **columns}
    none = np.zeros(len(next(iter(columns.values()))), dtype=bool)
    if _TESTS_FOR_GAPS.search(code) or not any(map(_operands, ast.walk(tree))):
        return none

    def value(node: ast.AST) -> Any:
        # A part of a lambda or of a comprehension cannot be evaluated alone.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return eval(ast.unparse(node), scope)

    def gaps(node: ast.AST) -> Flags:
        flags = np.asarray(pd.isna(value(node)))
        return flags if flags.shape == none.shape else none

    def lost(node: Any) -> Flags:
        if getattr(node, "id", None) in columns or _method(node) in ("fillna", "ffill"):
            return gaps(node)
        if _method(node) == "shift" and isinstance(value(node.func.value), pd.Series):
            given = [*node.args, *(k.value for k in node.keywords if k.arg == "periods")]
            if isinstance(periods := value(given[0]) if given else 1, int | np.integer):
                moved = pd.Series(lost(node.func.value)).shift(periods, fill_value=False)
                return np.asarray(moved)
        parts = [*map(lost, ast.iter_child_nodes(node)), *map(gaps, _operands(node))]
        return np.asarray(np.any([none, *parts], axis=0))

    return lost(tree)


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
