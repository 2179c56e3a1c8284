"""Numbers as files spell them: with a decimal point or comma, grouped or not."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from afm_sm._checks import choice
from afm_sm.datasets._cells import Row, refusal
from afm_sm.exceptions import InputError

_MISSING = {"", ".", "na", "n/a", "#n/a", "nan"}
_OTHER = {".": ",", ",": "."}
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group} ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in _OTHER.items()
}


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or a mark for a missing one."""
    return cell.lower() in _MISSING or any(form.fullmatch(cell) for form in _SPELLING.values())


def parse_numbers(
    rows: Sequence[Row], columns: Mapping[str, int], separator: str, decimal: str | None
) -> NDArray[np.float64]:
    """Return the cells of `columns`, a map from names to positions, as an array."""

    def refuse(cell: str, fault: str) -> InputError:
        line, name = next(
            (row.line, name) for row in rows for name, j in columns.items() if row.cells[j] == cell
        )
        return refusal(line, cell, fault, name)

    cells = [row.cells[j] for row in rows for j in columns.values()]
    spelled = [cell for cell in dict.fromkeys(cells) if cell.lower() not in _MISSING]
    fits = {mark: set(filter(form.fullmatch, spelled)) for mark, form in _SPELLING.items()}
    if decimal is None:
        decimal, doubtful = _infer_decimal(spelled, fits, separator)
        if doubtful:
            raise refuse(
                doubtful, "may hold a decimal or a thousands mark. Pass decimal='.' or decimal=','."
            )
    choice("decimal", decimal, _SPELLING)

    plain = str.maketrans(decimal, ".", _OTHER[decimal] + " ")
    values = {}
    for cell in spelled:
        if cell not in fits[decimal] or math.isinf(value := float(cell.translate(plain))):
            raise refuse(
                cell,
                f"is not a number with the decimal mark {decimal!r}. "
                "Correct or empty it, or delete its column.",
            )
        values[cell] = value
    return np.array([values.get(cell, np.nan) for cell in cells]).reshape(len(rows), len(columns))


def _infer_decimal(
    spelled: list[str], fits: dict[str, set[str]], separator: str
) -> tuple[str, str | None]:
    """Return the decimal mark, and the first cell such as 1.234 that the rest do not settle."""
    decimal = "," if len(fits[","]) > len(fits["."]) else "."
    group = _OTHER[decimal]
    certain = fits[decimal] - fits[group]
    # A mark is taken for a decimal or a thousands mark only if some cell must be read that way.
    settled = {
        decimal: bool(certain) or (separator == "," and decimal == "."),
        group: any(group in cell for cell in certain),
    }
    doubtful = (
        cell
        for mark in _OTHER
        if not settled[mark]
        for cell in spelled
        if mark in cell and cell in fits["."] and cell in fits[","]
    )
    return decimal, next(doubtful, None)
