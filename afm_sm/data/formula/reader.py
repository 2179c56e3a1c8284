"""Reading a formula: finding the columns that it names, in the data or the caller's variables."""

import ast
import keyword
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.data import frames
from afm_sm.data.alignment import align
from afm_sm.data.formula import design, terms
from afm_sm.data.formula.caller import Caller
from afm_sm.data.formula.captured import Captured, capture
from afm_sm.data.formula.expressions import Rewriter, label_of, spellings
from afm_sm.data.formula.variables import evaluate, is_undefined, plain_frame, same_values
from afm_sm.exceptions import DroppedDataWarning, InputError

_TOKEN = re.compile(r"""  "(?:[^"\\]|\\.)*"  |  '(?:[^'\\]|\\.)*'  |  ["'()\[\]{}~+-]  """, re.X)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_CONTEXT = 20
"""An error quotes this many characters on each side of an unmatched bracket or quote."""


class Formula:
    """A formula such as "a + b ~ x + np.log(z)", with its data and the caller's variables, `scope`.

    `left` and `right` are its sides, `frame` is the data with the user's row labels, and `all_rows`
    is the data indexed by its date column, if any. `table` is `all_rows` without the rows that are
    wholly empty. The methods return frames on the rows of `table`. With `of_target`, the formula is
    a forecast's: its right side may be 1, and must keep the constant.
    """

    def __init__(
        self, text: str, data: Any, scope: Mapping[str, Any], of_target: bool = False
    ) -> None:
        self.left, self.right = _sides(text)
        self.frame, labelled = frames.as_frame(data, "data", "x")
        if not labelled:
            raise InputError("data must be a DataFrame or a dict, so that its columns have names.")
        frames.check_unique(self.frame.columns, "data")
        _refuse_bare_names(text, self.frame.columns)
        self.all_rows, self._date_columns = frames.with_date_index(self.frame, "data")
        self.table = self.all_rows.without_empty_rows()
        self._scope = scope
        self._known = spellings(self.frame.columns)
        self.has_right = not of_target or self.right != "1"
        if of_target and self.right != "." and not terms.has_constant(self.right):
            raise InputError(
                "A forecast's link always has a constant, so the formula cannot remove it. Leave "
                "out its 0 or - 1."
            )
        self.undefined: list[str] = []
        """The series of `left_series` that are undefined at some rows, as np.log(-1) is."""
        found = terms.codes_of(self.right, self.frame.columns) if self.has_right else []
        codes = [code for term in found for code in term]
        self._caller, self._rewriter, _ = self._rewrite(codes)

    @staticmethod
    def has_left_side(text: str) -> bool:
        return bool(_sides(text)[0])

    def left_series(self) -> pd.DataFrame:
        """Return the series that the left side names or computes, one in each column."""
        data = self.table.frame
        (_, first), *rest = _split(self.left, "+-")
        expected_sign = "-" if first == "." else "+"
        if not first or any(not code or sign != expected_sign for sign, code in rest):
            raise InputError(
                "The formula's left side must be series joined by +, or a dot minus some columns "
                "as in '. - RF'. Put arithmetic in I(), as in I(a - RF), and unusual names in Q()."
            )
        codes = [code for _, code in rest]
        if first == ".":
            _, subtracted, _ = self._rewrite(codes)
            taken = {*self._rewriter.columns, *self._date_columns, *subtracted.columns}
            return _other_numeric_columns(data, taken)
        found = [self._label_or_series(code) for code in [first, *codes]]
        if not any(isinstance(item, pd.Series) for item in found):
            return frames.select(data, found, "data")
        columns = [item if isinstance(item, pd.Series) else data[item] for item in found]
        joined = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
        return joined.set_axis(data.index)

    def right_columns(self) -> pd.DataFrame:
        """Return the untransformed columns that the right side uses. `Design` transforms them."""
        return self._columns(self._caller, self._rewriter)

    def captured_names(self) -> Captured:
        """Return a copy of the caller's constants and functions that the right side uses."""
        caller = self._caller
        return capture(caller.parameters | caller.statistics, caller.lookups, caller.dates)

    def _rewrite(self, codes: list[str]) -> tuple[Caller, Rewriter, list[tuple[str, str]]]:
        """Resolve the names in `codes`, which are expressions such as "np.log(z)".

        Return the caller's variables that they use, the `Rewriter` that holds their columns, and
        each expression's label and rewritten code.
        """
        caller = Caller(codes, self._known, self._scope, self.table)
        known = self._known | {text: text for text in caller.columns}
        rewriter = Rewriter(known, caller.parameters | caller.dates, caller.dates)
        return caller, rewriter, [rewriter.rewrite(code) for code in codes]

    def _columns(self, caller: Caller, rewriter: Rewriter) -> pd.DataFrame:
        """Return the columns that `rewriter` found, from the data or the caller, in its order."""
        table = self.table
        data = table.frame
        if not caller.columns:
            return frames.select(data, rewriter.columns, "data")
        columns = []
        for label in rewriter.columns:
            is_callers = label in caller.columns
            value = caller.columns[str(label)] if is_callers else data[label]
            if is_callers and isinstance(value, pd.Series):
                name = repr(label)
                own = frames.as_table(value, name, "x").without_empty_rows(table.original_index)
                calendar, matched, _ = align(table, own, name)
                value = own.frame.iloc[:, 0].reset_index(drop=True)
                value = value.reindex(matched[np.argsort(calendar.rows)])
            columns.append(pd.Series(value).reset_index(drop=True))
        names = pd.Index(list(rewriter.columns), tupleize_cols=False)
        return pd.concat(columns, axis=1).set_axis(names, axis=1).set_axis(data.index)

    def _label_or_series(self, code: str) -> Any:
        """Return the label of the column that a left-side term names, or else the term's values."""
        if code.isidentifier() and code in self._known:  # This saves time on a wide panel.
            return self._known[code]
        caller, rewriter, rewritten = self._rewrite([code])
        label, for_patsy = rewritten[0]
        # The rewriter names the first variable _v0 and the first column _c0. A term that is only
        # _v0 has no transform, such as center(), whose statistics patsy would have to store.
        is_stateless = for_patsy == "_v0"
        variables = rewriter.variables
        if is_stateless and variables[0].code == "_c0" and not caller.columns:
            return next(iter(rewriter.columns))
        if is_stateless and isinstance(ast.parse(variables[0].code, mode="eval").body, ast.BinOp):
            raise InputError(
                f"The left side's {code!r} is arithmetic. To make it one series, put it in I()."
            )
        calendar = align(self.table, self.table, "data")[0]
        frame = plain_frame(self._columns(caller, rewriter).iloc[calendar.rows])

        def values(rows: pd.DataFrame) -> Any:
            return evaluate(variables[0], rows, rewriter.names).data

        # A term uses later dates if its first half changes when the second half is removed, and
        # earlier dates if its second half changes when the first half is removed.
        whole: Any = values(frame) if is_stateless else None
        half = (len(frame) + 1) // 2
        if np.ndim(whole) != 1 or not same_values(whole[:half], values(frame.iloc[:half])):
            raise InputError(
                f"The series {label!r} must be one column that uses no later dates, or rolling "
                "windows would look ahead. To centre or scale, use demean and standardize."
            )
        skips_dates = calendar.source.step and np.any(np.diff(calendar.keys) > 1)
        if skips_dates and not same_values(whole[half:], values(frame.iloc[half:])):
            design.warn_of_other_rows(label, design.ACROSS_ABSENT_DATES)
        if pd.isna(whole).any() and is_undefined(variables[0], frame, rewriter.names):
            self.undefined.append(label)
        return pd.Series(whole[np.argsort(calendar.rows)], self.table.frame.index, name=label)


def term_labels(text: str, names: Iterable[str]) -> list[list[str]]:
    """Return the labels of each term's factors, for a right side that selects among `names`."""
    left, right = _sides(text)
    if left:
        raise InputError("The formula has a left side. Give only its right side.")
    _refuse_bare_names(right, [name for name in names if not re.search(r"[(\[:]", name)])
    found = terms.codes_of(right, pd.Index([]))
    # patsy would ignore a subtraction that removes nothing, as in a misspelt name like GS10-FF.
    before = ""
    for sign, piece in _split(right, "+-"):
        after = f"{before} {sign} {piece}"
        if sign == "-" and piece != "1" and terms.parse(before) == terms.parse(after):
            raise InputError(f"The formula subtracts {piece!r}, which is not among its terms.")
        before = after
    return [[label_of(code) for code in term] for term in found]


def _other_numeric_columns(data: pd.DataFrame, taken: set[Any]) -> pd.DataFrame:
    """Return what "." stands for: the numeric columns of `data` that are not in `taken`."""
    others = [label for label in data.columns if label not in taken]
    kinds = dict(zip(data.columns, data.dtypes, strict=True))
    skipped = [c for c in others if kinds[c].kind != "f" and not frames.is_numeric(data[c])]
    if skipped:
        names = listing(skipped, most=25)
        warn(f"'.' leaves out the non-numeric columns {names}.", DroppedDataWarning)
    if len(skipped) == len(others):
        raise InputError("'.' finds no numeric column of data other than the covariates.")
    return frames.select(data, [label for label in others if label not in skipped], "data")


def _split(text: str, separators: str) -> list[tuple[str, str]]:
    """Split at separators outside brackets and quotes. Return (separator before, piece) pairs.

    patsy is not used here, because it has no "." and overflows the stack on a long left side.
    """
    pieces = []
    start = 0
    before = ""
    expected: list[str] = []
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token in _CLOSING:
            expected.append(_CLOSING[token])
        elif expected and token == expected[-1]:
            expected.pop()
        elif token in ("'", '"', ")", "]", "}"):
            near = text[max(0, match.start() - _CONTEXT) : match.end() + _CONTEXT]
            raise InputError(f"The formula has an unmatched {token} in {near!r}.")
        elif not expected and token in separators:
            pieces.append((before, text[start : match.start()].strip()))
            start = match.end()
            before = token
    if expected:
        raise InputError(f"The formula lacks a closing {expected[-1]}.")
    return [*pieces, (before, text[start:].strip())]


def _sides(formula: object) -> tuple[str, str]:
    """Return the left side, which may be empty, and the right side."""
    if not isinstance(formula, str):
        raise InputError(f"formula must be a string; got {type(formula).__name__}.")
    pieces = [piece for _, piece in _split(formula.replace("\n", " "), "~")]
    if len(pieces) > 2:
        raise InputError("The formula has more than one ~. Write it as panel ~ covariates.")
    if not pieces[-1]:
        raise InputError("The formula names no covariates. Write it as panel ~ covariates.")
    left = pieces[0] if len(pieces) == 2 else ""
    return left, pieces[-1]


def _refuse_bare_names(formula: str, columns: Iterable[Hashable]) -> None:
    """Refuse a column name, such as Mkt-RF, that would be read as code because it lacks Q()."""
    # Empty the quoted strings, which are the only tokens of more than one character.
    code = _TOKEN.sub(lambda match: '""' if len(match[0]) > 1 else match[0], formula)
    for label in columns:
        if not isinstance(label, str) or label not in code or not re.search(r"[^\W\d]", label):
            continue
        is_python_name = label.isidentifier() and not keyword.iskeyword(label)
        if not is_python_name and re.search(rf"(?<![\w.]){re.escape(label)}(?![\w.])", code):
            raise InputError(
                f"The formula would read the column name {label!r} as code. Write it as "
                f'Q("{label}").'
            )
