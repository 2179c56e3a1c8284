"""The text of numbers in tables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

_SMALLEST_FIXED = 0.001
_LARGEST_FIXED = 1e7
"""`number` uses exponent form for magnitudes outside these limits."""
_PVALUE_DECIMALS = 3
_FEWEST_PVALUE_DECIMALS = 2
"""With fewer decimals, a p-value could not be compared with 0.05."""
_MIN_DECIMALS = 3
_MAX_DECIMALS = 8
"""The range of `decimals_for`."""


class Printed(str):
    """The text of a cell that remembers its numbers, so that they can be rounded again.

    Rounding the text would round twice, and could not tell a number from a label or a date.
    """

    def rounded(self, decimals: int) -> str:
        """Return the text with this many decimals."""
        raise NotImplementedError

    def _saved_fields(self) -> dict[str, Any]:
        return {"text": str(self), **vars(self)}

    @classmethod
    def _from_saved(cls, text: str, **numbers: Any) -> Printed:
        cell = cls(text)
        vars(cell).update(numbers)
        return cell


class _Number(Printed):
    value: float

    def rounded(self, decimals: int) -> str:
        return fixed(self.value, decimals)


class _PValue(_Number):
    def rounded(self, decimals: int) -> str:
        return pvalue(self.value, max(decimals, _FEWEST_PVALUE_DECIMALS))


class _Joined(Printed):
    template: str
    parts: tuple[str, ...]

    def rounded(self, decimals: int) -> str:
        return self.template.format(*(with_decimals(part, decimals) for part in self.parts))


def with_decimals(cell: str, decimals: int | None) -> str:
    """Return a cell with `decimals` decimals, or as it is if that is None or it has no number."""
    if decimals is None or not isinstance(cell, Printed):
        return cell
    return cell.rounded(decimals)


def joined(template: str, *parts: str) -> str:
    """Return a cell that holds numbers among other text, such as an estimate with its error."""
    cell = _Joined(template.format(*parts))
    cell.template = template
    cell.parts = parts
    return cell


def unsigned_zero(cell: str) -> str:
    """Remove the minus sign from a number that was rounded to zero."""
    return re.sub(r"^-(?=0(\.0+)?$)", "", cell)


def _remembering(value: float, text: str, kind: type[_Number] = _Number) -> str:
    cell = kind(unsigned_zero(text))
    cell.value = float(value)
    return cell


def number(value: float) -> str:
    """Format a number, in exponent form if it is too small or too large for four decimals."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or _SMALLEST_FIXED <= abs(value) < _LARGEST_FIXED:
        return _remembering(value, f"{value:.4f}")
    return _remembering(value, f"{value:.2e}")


def fixed(value: float, decimals: int = 3) -> str:
    """Format a number that has no units, such as a share or a test statistic."""
    if abs(value) < _LARGEST_FIXED:
        return _remembering(value, f"{value:.{decimals}f}")
    return number(value)


def decimals_for(values: Iterable[float], digits: int = 1) -> int:
    """Return the decimals, from 3 to 8, that show `digits` significant digits of every value."""
    printable = [abs(value) for value in values if abs(value) >= 10.0**-_MAX_DECIMALS]
    smallest = min(printable, default=1.0)
    exponent = math.floor(math.log10(smallest))
    needed = digits - 1 - exponent
    return min(_MAX_DECIMALS, max(_MIN_DECIMALS, needed))


def pvalue(value: float, decimals: int = _PVALUE_DECIMALS) -> str:
    """Format a p-value. One that is too small for the decimals is printed as a bound."""
    smallest = 10.0**-decimals
    text = f"<{smallest:.{decimals}f}" if value < smallest else fixed(value, decimals)
    return _remembering(value, text, _PValue)
