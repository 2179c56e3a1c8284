"""A table's current contents, including the user's edits, written as text, CSV, HTML or LaTeX."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.table import Cell, SimpleTable

from afm_sm.report import escaping, latex

WIDTH = 78
NO_MATHJAX = 'class="tex2jax_ignore mathjax_ignore"'


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    """Return rows as comma-separated values, escaped so that no cell is evaluated as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(escaping.csv, row) for row in rows)
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if not isinstance(cell, Cell):
        return escaping.text(cell)
    # A number in a data column is printed with that column's format.
    has_format = isinstance(cell.datatype, int) and not isinstance(cell.data, str | tuple)
    return escaping.text(cell.format(0) if has_format else cell.data)


def _datatype(part: Any) -> Any:
    """Return statsmodels' `datatype` of a row or cell, or None for a plain list or string."""
    return getattr(part, "datatype", None)


@dataclass(frozen=True)
class Grid:
    """A table's cells as unescaped text, in rows of equal length."""

    title: str
    rows: list[list[str]]
    headers: list[bool]
    """Which rows are headers."""
    left: list[bool]
    """Which columns are aligned left."""

    @classmethod
    def from_table(cls, table: SimpleTable) -> Grid:
        """Read the current contents of a table, including any edits by the user."""
        columns = list(zip_longest(*table, fillvalue=""))
        return cls(
            escaping.text(table.title or ""),
            [[_cell_text(column[i]) for column in columns] for i in range(len(table))],
            [_datatype(row) == "header" for row in table],
            ["stub" in map(_datatype, column) for column in columns],
        )

    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.rows, strict=True)]

    @property
    def width(self) -> int:
        """The smallest number of characters per line in which the table fits as text."""
        return sum(self._widths()) + 2 * (len(self.left) - 1)

    def text(self, width: int) -> str:
        """Return text, at least `width` characters wide."""
        widths, width = self._widths() or [0], max(width, self.width)
        right = [i for i, left in enumerate(self.left) if not left] or [0]
        for spare in range(width - self.width):
            widths[right[spare % len(right)]] += 1

        def line(row: list[str]) -> str:
            cells = zip(row, widths, self.left, strict=True)
            return "  ".join(c.ljust(w) if left else c.rjust(w) for c, w, left in cells).rstrip()

        lines = [self.title.center(width).rstrip(), "=" * width] if self.title else ["=" * width]
        for row, header, following in zip_longest(self.rows, self.headers, self.headers[1:]):
            lines += [line(row), "-" * width] if header and not following else [line(row)]
        return "\n".join(lines)

    def csv(self, titled: bool) -> str:
        """Return comma-separated values. If `titled`, any title is the first row."""
        return csv_lines([[self.title], *self.rows] if titled and self.title else self.rows)

    def html(self) -> str:

        def line(row: list[str], header: bool) -> str:
            tag, sides = "th" if header else "td", ("left" if on else "right" for on in self.left)
            cells = (
                f'<{tag} style="text-align:{side}">{escaping.html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = [f"<table {NO_MATHJAX}>"]
        lines += [f"<caption>{escaping.html(self.title)}</caption>"] if self.title else []
        return "\n".join([*lines, *map(line, self.rows, self.headers), "</table>"])

    def latex(self, center: bool) -> str:
        """Return LaTeX: centred and fitted to the page, or else one bare ``tabular``."""
        rows = [([[c] for c in row], h) for row, h in zip(self.rows, self.headers, strict=True)]
        if center:
            return latex.fitted(self.title, rows, self.left)
        return latex.tabular([self.title], rows, self.left)
