"""Reading linear restrictions, R b = q, in every form that statsmodels and patsy accept."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from afm_sm import _checks
from afm_sm.core.linalg import Array
from afm_sm.exceptions import InputError

_ALIAS = re.compile(r"_b(\d+)_")
"""Stands for a parameter's name in the text that patsy sees, with the parameter's position."""
_SEPARATOR = re.compile(r"_b\d+_|[=,+*/]|\s-\s")
_ARITHMETIC = re.compile(r"[\d\s.()-]*(e[\d\s.()-]*)?", re.IGNORECASE)


def as_text(given: Any) -> str | None:
    """Return restrictions that are text, or a list or tuple of texts, as one text. Else None."""
    if isinstance(given, str):
        return given
    if isinstance(given, list | tuple) and given and all(isinstance(part, str) for part in given):
        return ", ".join(given)
    return None


def read(given: Any, names: list[str]) -> tuple[Array, Array, Array]:
    """Return R, q and the positions in `names` of R's columns. Columns of zeros are left out."""
    positions = np.arange(len(names))
    try:
        if (text := as_text(given)) is not None:
            r, q, positions = _parse(text, names)
        else:
            plain = without_labels(given, names)
            r, q = plain if isinstance(plain, tuple) else (plain, 0.0)
        r = np.atleast_2d(np.asarray(r, dtype=float))
        q = np.broadcast_to(np.ravel(q).astype(float), len(r))
        if r.shape != (len(r), len(positions)) or not r.any(axis=1).all() or not r.size:
            raise ValueError(f"R has the shape {r.shape} or a row of zeros")
        if not np.isfinite(r.sum() + q.sum()):
            raise ValueError("a value is not finite")
    except InputError:
        raise
    except (patsy.PatsyError, TypeError, ValueError) as error:
        raise _unreadable(names, getattr(error, "message", error)) from None
    used = r.any(axis=0)
    return r[:, used], q, positions[used]


def _unreadable(names: list[str], reason: object) -> InputError:
    return InputError(
        f"r_matrix must be equations in the names {_checks.listing(names, most=4)}, or a matrix "
        f"with a column for each of these {len(names)}: {reason}"
    )


def _unknown(name: object, names: list[str]) -> InputError:
    return _unreadable(names, f"{name!r} is not one of them.{_checks.suggestion(name, names)}")


def without_labels(given: Any, names: list[str]) -> Any:
    """Return restrictions that have labels as arrays in the order of `names`, and others unchanged.

    A parameter that a labelled R does not name has coefficients of zero.
    """
    if isinstance(given, patsy.LinearConstraint):
        r = _in_order(pd.DataFrame(given.coefs, columns=given.variable_names), names)
        return r, given.constants.ravel()
    if isinstance(given, Mapping):
        return _from_mapping(given, names)
    is_pair = isinstance(given, tuple) and len(given) == 2 and as_text(given) is None
    r, q = given if is_pair else (given, None)
    if isinstance(r, pd.Series):
        r = r.to_frame().T
    row_labels = None
    if isinstance(r, pd.DataFrame):
        row_labels = r.index
        r = _in_order(r, names)
    if not is_pair:
        return r
    if isinstance(q, pd.DataFrame) and q.shape[1] == 1:
        q = q.iloc[:, 0]
    if isinstance(q, pd.Series):
        q = _by_row(q, np.atleast_2d(r), row_labels, names)
    return r, q


def _are_positions(labels: pd.Index) -> bool:
    """Tell whether labels are pandas' default, 0, 1, ..., which a user did not choose."""
    return list(labels) == list(range(len(labels)))


def _name(label: Any) -> str:
    """Return the name of the parameter with this label. A loading's label is (series, factor)."""
    return ":".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _in_order(r: pd.DataFrame, names: list[str]) -> Array:
    """Return a labelled R with a column for each of the `names`."""
    labels = [_name(label) for label in r.columns]
    places = {name: i for i, name in enumerate(names)}
    unknown = [label for label in labels if label not in places]
    if unknown and _are_positions(r.columns):
        return r.to_numpy()
    if unknown:
        raise _unknown(unknown[0], names)
    if len(set(labels)) < len(labels):
        raise _unreadable(names, "a name is repeated")
    matrix = np.zeros((len(r), len(names)))
    matrix[:, [places[label] for label in labels]] = r.to_numpy(dtype=float)
    return matrix


def _by_row(q: pd.Series, r: Array, row_labels: pd.Index | None, names: list[str]) -> Array:
    """Return a labelled q in the order of R's rows.

    A row goes by its own label or, if it restricts one parameter, by that parameter's name.
    """
    values = {_name(label): value for label, value in q.items()}
    choices = []
    if row_labels is not None:
        choices.append([_name(label) for label in row_labels])
    if r.shape[1] == len(names) and np.all(np.count_nonzero(r, axis=1) == 1):
        choices.append([names[place] for place in np.nonzero(r)[1]])
    for labels in choices:
        if len(q) == len(values) and sorted(labels) == sorted(values):
            return np.array([values[label] for label in labels])
    is_one_number = len(q) == 1 and _name(q.index[0]) not in names
    if is_one_number or _are_positions(q.index):
        return q.to_numpy()
    raise InputError(
        f"The labels of q, {_checks.listing(values)}, are not those of the rows of R. Give R as a "
        "DataFrame with these row labels, or q as an array."
    )


def _from_mapping(given: Mapping[Any, Any], names: list[str]) -> tuple[Array, Array]:
    """Return the (R, q) that set each parameter, given by its name or position, to a value."""
    places: dict[Any, int] = dict(zip(range(len(names)), range(len(names)), strict=True))
    places |= {name: i for i, name in enumerate(names)}
    r = np.zeros((len(given), len(names)))
    for row, key in enumerate(given):
        name = _name(key) if _name(key) in places else key
        if name not in places:
            raise _unknown(name, names)
        r[row, places[name]] = 1.0
    return r, np.array(list(given.values()))


def _parse(text: str, names: list[str]) -> tuple[Array, Array, Array]:
    """Return the R and q that `text` states, and the positions in `names` of R's columns."""
    if any(re.fullmatch(r"[\d.]+", name) and name in text for name in names):
        raise ValueError("names that are numbers cannot be told from constants, so pass a matrix")
    # patsy is slow with thousands of names, and cannot read one such as "(a, b):f1".
    aliases = {name: f"_b{i}_" for i, name in enumerate(names) if name in text}
    if aliases:
        any_name = "|".join(map(re.escape, sorted(aliases, key=len, reverse=True)))
        text = re.sub(rf"(?<![\w.])({any_name})(?![\w.])", lambda match: aliases[match[1]], text)
    for piece in _SEPARATOR.split(text):
        if not _ARITHMETIC.fullmatch(piece):
            raise _unknown(piece.strip().removeprefix("-"), names)
    positions = sorted({int(number) for number in _ALIAS.findall(text)})
    columns = {position: column for column, position in enumerate(positions)}
    blocks = []
    constants = []
    # patsy recurses once for each comma, so it gets one equation at a time.
    for equation in text.split(","):
        own = sorted({int(number) for number in _ALIAS.findall(equation)})
        if not own:
            raise ValueError(f"{equation.strip()!r} names no parameter")
        try:
            found = patsy.DesignInfo([f"_b{i}_" for i in own]).linear_constraint(equation)
        except RecursionError:
            raise ValueError("an equation has too many terms for text, so pass a matrix") from None
        block = np.zeros((len(found.coefs), len(positions)))
        block[:, [columns[position] for position in own]] = found.coefs
        blocks.append(block)
        constants.append(found.constants)
    return np.vstack(blocks), np.vstack(constants), np.array(positions)
