"""Splitting a formula's text into its two sides, and the left side into its series.

patsy is not used here, because it has no "." and overflows the stack on a long left side.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Hashable, Iterable

from afm_sm.exceptions import InputError

_TOKEN = re.compile(r"""  "(?:[^"\\]|\\.)*"  |  '(?:[^'\\]|\\.)*'  |  ["'()\[\]{}~+-]  """, re.X)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


def split(text: str, separators: str) -> list[tuple[str, str]]:
    """Split at separators outside brackets and quotes. Return (separator before, piece) pairs."""
    pieces, start, before = [], 0, ""
    expected: list[str] = []
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token in _CLOSING:
            expected.append(_CLOSING[token])
        elif token in ("'", '"') or (token in ")]}" and (not expected or expected.pop() != token)):
            near = text[max(0, match.start() - 20) : match.end() + 20]
            raise InputError(f"The formula has an unmatched {token} in {near!r}.")
        elif not expected and token in separators:
            pieces.append((before, text[start : match.start()].strip()))
            start, before = match.end(), token
    if expected:
        raise InputError(f"The formula lacks a closing {expected[-1]}.")
    return [*pieces, (before, text[start:].strip())]


def sides(formula: object) -> tuple[str, str]:
    """Return the left side, which may be empty, and the right side."""
    if not isinstance(formula, str):
        raise InputError(f"formula must be a string; got {type(formula).__name__}.")
    pieces = [piece for _, piece in split(formula.replace("\n", " "), "~")]
    if len(pieces) > 2:
        raise InputError("The formula has more than one ~. Write it as panel ~ covariates.")
    if not pieces[-1]:
        raise InputError("The formula names no covariates. Write it as panel ~ covariates.")
    return pieces[0] if len(pieces) == 2 else "", pieces[-1]


def refuse_bare_names(formula: str, columns: Iterable[Hashable]) -> None:
    """Refuse a column name, such as Mkt-RF, that would be read as code because it lacks Q()."""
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
