"""Rewriting a formula's Python code, so that patsy gets evaluated values with none missing.

A *factor*, as in patsy, is one part of an interaction: a:b has two. A *variable* is an expression
within a factor, such as np.log(x), that needs no statistic stored by patsy. Variables are evaluated
first, and their missing values determine the sample. The remaining code, such as center(_v0), goes
to patsy, which therefore computes its means, knots and levels from the sample alone.
"""

import ast
import builtins
import contextlib
import functools
import re
import warnings
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import patsy.builtins

from afm_sm._checks import listing, suggestion
from afm_sm.data.formula.row_dates import widened
from afm_sm.data.formula.splines import SPLINES
from afm_sm.exceptions import InputError

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **SPLINES,
}
_SPLINE_BY_STATE = {getattr(patsy, n).__patsy_stateful_transform__: f for n, f in SPLINES.items()}
_FACTOR = re.compile(r"(f|factor|pc)_?\d+|g\(f\d+\)|factors", re.I)
"""The names by which a user may try to refer to the estimated factors: f1, PC1, g(f1)."""
_LARGE_FIELDS = ("year", "dayofyear", "day_of_year")
"""The fields of a date that are large enough for a cubic or quartic trend to overflow."""


@dataclass(frozen=True)
class Variable:
    """An expression of the columns, such as np.log(_c0), that is evaluated without patsy."""

    code: str
    label: str
    columns: tuple[str, ...]
    """The names of the columns in `code`, such as _c0, and of the rows' dates, such as _d0."""
    role: str
    """A whole "factor", a "category" in C(), a "setting" such as knots, or another "operand"."""


def spellings(columns: pd.Index) -> dict[Any, Any]:
    """Map both ways to name a column, its label and str(label), to the label."""
    by_text = {str(label): label for label in columns}
    by_label = {label: label for label in columns}
    return by_text | by_label


def tree_of(code: str, known: dict[Any, Any]) -> ast.expr:
    """Return a factor's syntax tree. Refuse a lag that is written as a call, such as x(-1)."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python warns of backslashes in a quoted name.
            tree = ast.parse(code.strip(), mode="eval").body
        calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and len(n.args) == 1]
        lags = [ast.unparse(call.args[0]) for call in calls]
        _label(tree)  # Raises RecursionError if the code is nested too deeply.
    except (SyntaxError, RecursionError, ValueError):
        raise InputError(
            f"The formula's term {code!r} is not valid Python. Put unusual names in Q()."
        ) from None
    for call, lag in zip(calls, lags, strict=True):
        is_column = called_name(call.func) == "Q" or called_name(call) in known
        is_label = called_name(call) == "Q" and lag in known
        if is_column and not is_label and lag.lstrip("+-").isdigit():
            kind = "lag" if int(lag) < 0 else "lead"
            raise InputError(
                f"The formula's {ast.unparse(call)!r} calls a column. A {kind} is written "
                f"{ast.unparse(call.func)}.shift({-int(lag)})."
            )
    return tree


def label_of(code: str) -> str:
    """Return the label that `Rewriter` gives a factor, without looking up the names in it."""

    def unquoted(node: Any) -> ast.AST:
        if called_name(node) == "Q" and node.args:
            with contextlib.suppress(TypeError, ValueError):
                return _name_node(str(ast.literal_eval(node.args[0])))
        return _map_children(node, unquoted)

    return ast.unparse(unquoted(tree_of(code, {})))


def called_name(node: ast.AST) -> str | None:
    """Return the name f if the node is f(...), and otherwise None."""
    return getattr(getattr(node, "func", None), "id", None)


def local_names(tree: ast.AST) -> set[str]:
    """Return the names that a lambda or a comprehension binds."""
    nodes = list(ast.walk(tree))
    arguments = {n.arg for n in nodes if isinstance(n, ast.arg)}
    assigned = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return arguments | assigned


class Rewriter:
    """Rewrites factors, and collects the columns and variables that they use.

    `known` maps each name of a column to its label, and includes the caller's columns. The caller's
    columns and `parameters` are keyed by their source text, such as "cfg.scale". `dates` names the
    parameters that stand for the dates of the rows.
    """

    def __init__(
        self, known: dict[Any, Any], parameters: Mapping[str, Any], dates: Collection[str]
    ) -> None:
        self.columns: dict[Hashable, str] = {}
        """Maps the label of each column used to its name in the rewritten code, such as _c0."""
        self.variables: list[Variable] = []
        self.names: dict[str, Any] = dict(FUNCTIONS)
        """The functions and parameters that the rewritten code refers to."""
        self._known = known
        self._parameters = parameters
        self._dates = {text: f"_d{i}" for i, text in enumerate(dates)}
        self._aliases: dict[str, str] = {}
        self._locals: set[str] = set()

    def rewrite(self, code: str) -> tuple[str, str]:
        """Return a factor's label, without Q(), and the code that patsy is to evaluate."""
        tree = tree_of(code, self._known)
        self._locals = local_names(tree)
        tree = self._resolve(tree, called=False, whole=True)
        if not _uses_data(tree):
            raise InputError(
                f"The formula's term {code!r} uses no column of data. If it is a column's "
                "name, put it in Q(); if it is your own array, give it a value for each row."
            )
        return _label(tree), ast.unparse(self._extract_variables(tree, "factor"))

    def _resolve(self, node: Any, called: bool, whole: bool = False) -> Any:
        """Replace each column by a name of the form _c0, and each parameter by one like _p0."""
        if called_name(node) == "Q":
            return self._quoted(node)
        names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
        if names and isinstance(node, ast.expr) and not names & self._locals:
            text = ast.unparse(node)
            if text in self._dates:
                self.names[self._dates[text]] = self._parameters[text]
                return _name_node(self._dates[text], shown=node, label=text)
            is_name = isinstance(node, ast.Name)
            # If a label such as "a + b" is also an expression of columns, use the expression.
            is_label = text in self._known and (is_name or not names & self._known.keys())
            if is_label and not called:
                return self._column(self._known[text])
            if text in self._parameters and (callable(self._parameters[text]) or not called):
                return self._parameter(node, self._parameters[text])
            if text.startswith("g(") and "g" not in self._parameters and _FACTOR.fullmatch(text):
                raise self._unknown_name_error(text)
            if is_name and (whole or not (text in FUNCTIONS or hasattr(builtins, text))):
                raise self._unknown_name_error(text)
            module, _, name = text.rpartition(".")
            if name in SPLINES and self._parameters.get(module) is patsy:
                # patsy stores no state for a call like patsy.cr(x), but our size limits apply.
                return self._parameter(node, functools.partial(SPLINES[name]))
        function = getattr(node, "func", None)
        resolved: Any = _map_children(node, lambda child: self._resolve(child, child is function))
        if not called and getattr(node, "attr", None) in _LARGE_FIELDS:
            self.names["_widened"] = widened
            call = ast.Call(_name_node("_widened"), [resolved], [])
            vars(call)["shown"] = _name_node(_label(resolved))
            return call
        return resolved

    def _quoted(self, node: ast.Call) -> ast.Name:
        text = ", ".join(map(ast.unparse, node.args))
        label = text  # The error shows the text if it cannot be evaluated.
        with contextlib.suppress(SyntaxError, TypeError, ValueError):
            label = self._parameters[text] if text in self._parameters else ast.literal_eval(text)
            if label in self._known:
                return self._column(self._known[label])
        raise self._unknown_name_error(label)

    def _parameter(self, node: ast.AST, value: Any) -> ast.Name:
        """Return the node that replaces a parameter. patsy's splines are replaced by SPLINES."""
        text = ast.unparse(node)
        state = getattr(value, "__patsy_stateful_transform__", None)
        name = self._aliases.setdefault(text, f"_p{len(self._aliases)}")
        self.names[name] = _SPLINE_BY_STATE.get(state, value)
        return _name_node(name, shown=node)

    def _unknown_name_error(self, name: object) -> InputError:
        labels = list(dict.fromkeys(self._known.values()))
        if name in labels:
            return InputError(
                f"The formula calls the column {name!r}. A lag is written {name}.shift(1), and a "
                f"product {name}:x."
            )
        if _FACTOR.fullmatch(str(name)):
            return InputError(
                f"The formula uses {name!r}, which is not a column of data. A formula cannot name "
                "the estimated factors. A forecast has them as predictors already, and "
                f'link="multi-index" lets their effect be nonlinear. The columns are '
                f"{listing(labels)}."
            )
        is_lag = re.fullmatch(r"(l|lag)\d*", str(name), re.I)
        hint = " A lag is written x.shift(1)." if is_lag else suggestion(name, labels)
        return InputError(
            f"The formula uses {name!r}, which is neither a column of data nor defined where the "
            f"model is built.{hint} The columns are {listing(labels)}."
        )

    def _column(self, label: Hashable) -> ast.Name:
        name = self.columns.setdefault(label, f"_c{len(self.columns)}")
        return _name_node(name, shown=_name_node(str(label)), label=label)

    def _has_state(self, node: ast.AST) -> bool:
        """Say whether the node calls C() or a stateful transform of patsy, such as center()."""
        function = self.names.get(called_name(node) or "")
        return function is FUNCTIONS["C"] or hasattr(function, "__patsy_stateful_transform__")

    def _extract_variables(self, node: Any, role: str) -> Any:
        """Replace each largest stateless expression of the columns by a name such as _v0."""
        if not _uses_data(node):
            return node
        is_sequence = isinstance(node, ast.Tuple | ast.List | ast.Starred) and role != "setting"
        can_evaluate = isinstance(node, ast.expr) and not is_sequence and role != "method"
        if can_evaluate and not any(map(self._has_state, ast.walk(node))):
            used = tuple(n.id for n in ast.walk(node) if isinstance(n, ast.Name) and _is_column(n))
            variable = Variable(ast.unparse(node), _label(node), used, role)
            if variable not in self.variables:
                self.variables.append(variable)
            return _name_node(f"_v{self.variables.index(variable)}")
        return _map_children(
            node, lambda child: self._extract_variables(child, _role(child, node, role))
        )


def is_setting(child: ast.AST, call: Any) -> bool:
    """Say whether `child` is an argument, other than the data, in a call of a patsy function."""
    if called_name(call) not in FUNCTIONS:
        return False
    if isinstance(child, ast.keyword):
        return child.arg not in ("x", "data")
    return called_name(call) != "te" and child in call.args[1:]


def _role(child: ast.AST, parent: Any, outer: str) -> str:
    """Return the role of `child`: "method" or as in `Variable`. `outer` is the parent's role."""
    if child is getattr(parent, "func", None):
        return "method"
    if isinstance(parent, ast.keyword):
        return outer
    if is_setting(child, parent):
        return "setting"
    return "category" if called_name(parent) == "C" else "operand"


def _name_node(name: str, **notes: Any) -> ast.Name:
    """Return a name node. `shown` is the node to print for it, and `label` marks a column."""
    node = ast.Name(name, ast.Load())
    node.__dict__.update(notes)
    return node


def _label(tree: ast.AST) -> str:
    """Return the text of a rewritten tree, with the user's names in place of _c0 and _p0."""

    def shown(node: ast.AST) -> ast.AST:
        return vars(node).get("shown") or _map_children(node, shown)

    return ast.unparse(shown(tree))


def _is_column(node: ast.AST) -> bool:
    return "label" in node.__dict__


def _uses_data(tree: ast.AST) -> bool:
    return any(map(_is_column, ast.walk(tree)))


def _map_children(node: ast.AST, change: Any) -> ast.AST:
    """Return a copy of the node, with change(child) in place of each child."""
    fields = {}
    for field, value in ast.iter_fields(node):
        if isinstance(value, list):
            fields[field] = [change(v) if isinstance(v, ast.AST) else v for v in value]
        else:
            fields[field] = change(value) if isinstance(value, ast.AST) else value
    return type(node)(**fields)
