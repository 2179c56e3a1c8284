"""statsmodels' tables and summaries, with output that escapes what it prints."""

from __future__ import annotations

import csv
import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib import summary, table

from afm_sm.report import escaping

WIDTH = 78
_NO_MATHJAX = 'class="tex2jax_ignore mathjax_ignore"'
_NEGATIVE = re.compile(r"^-(?=\d[\d.e+\- ()*]*$)")


def number(value: float, decimals: int = 4) -> str:
    """Format a number, in exponent form where fixed decimals would hide or sprawl."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or 10 ** (1 - decimals) <= abs(value) < 1e7:
        return f"{value:.{decimals}f}"
    return f"{value:.{max(1, decimals - 2)}e}"


def fixed(value: float, decimals: int = 3) -> str:
    """Format a number that has no units, such as a share or a test statistic."""
    return f"{value:.{decimals}f}" if abs(value) < 1e7 else number(value)


def pvalue(value: float) -> str:
    """Format a p-value."""
    return "<0.001" if value < 0.001 else fixed(value)


class Table(table.SimpleTable):
    """A table of text. The columns in `left` are aligned left and the others right."""

    def __init__(
        self,
        rows: Iterable[Sequence[object]],
        header: Sequence[object] | None = None,
        title: str = "",
        left: Sequence[int] = (0,),
    ) -> None:
        self._body = [[escaping.text(cell) for cell in row] for row in rows]
        self._head = [] if header is None else [[escaping.text(cell) for cell in header]]
        self._left = [i in left for i in range(len(self._body[0]))]
        headers = self._head[0] if self._head else None
        super().__init__(self._body, headers, title=escaping.text(title))

    def __reduce__(self) -> tuple[Any, ...]:
        left = [i for i, is_left in enumerate(self._left) if is_left]
        return Table, (self._body, self._head[0] if self._head else None, self.title, left)

    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self._head, *self._body, strict=True)]

    @property
    def width(self) -> int:
        """The fewest characters that a line of text needs."""
        return sum(self._widths()) + 2 * (len(self._left) - 1)

    def as_text(self, width: int = WIDTH) -> str:
        """Return the table as text, at least `width` characters wide."""
        widths, width = self._widths(), max(width, self.width)
        right = [i for i, is_left in enumerate(self._left) if not is_left] or [0]
        for spare in range(width - self.width):
            widths[right[spare % len(right)]] += 1

        def line(row: list[str]) -> str:
            cells = zip(row, widths, self._left, strict=True)
            return "  ".join(c.ljust(w) if left else c.rjust(w) for c, w, left in cells).rstrip()

        lines = [self.title.center(width).rstrip()] if self.title else []
        lines.append("=" * width)
        lines += [line(self._head[0]), "-" * width] if self._head else []
        return "\n".join([*lines, *map(line, self._body)])

    def as_csv(self) -> str:
        """Return the table as comma-separated values."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([*self._head, *self._body])
        return text.getvalue()

    def as_html(self) -> str:
        """Return the table as HTML."""

        def line(row: list[str], tag: str) -> str:
            sides = ("left" if left else "right" for left in self._left)
            cells = (
                f'<{tag} style="text-align:{side}">{escaping.html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = [f"<table {_NO_MATHJAX}>"]
        lines += [f"<caption>{escaping.html(self.title)}</caption>"] if self.title else []
        lines += [line(row, "th") for row in self._head] + [line(row, "td") for row in self._body]
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True) -> str:
        """Return the table as LaTeX. It needs the booktabs package."""

        def line(row: list[str]) -> str:
            return " & ".join(_NEGATIVE.sub("$-$", escaping.latex(cell)) for cell in row) + r" \\"

        lines = [r"\begin{tabular}{" + "".join("l" if left else "r" for left in self._left) + "}"]
        if self.title:
            title = escaping.latex(self.title)
            lines.append(rf"\multicolumn{{{len(self._left)}}}{{c}}{{\textbf{{{title}}}}} \\")
        lines.append(r"\toprule")
        lines += [line(self._head[0]), r"\midrule"] if self._head else []
        lines += [*map(line, self._body), r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex_tabular()

    __repr__ = as_text


def facts(title: str, pairs: Sequence[tuple[str, object]]) -> Table:
    """Lay out names and values in two columns, as the head of a statsmodels summary is."""
    cells = [(f"{name}:", value) for name, value in pairs]
    half = (len(cells) + 1) // 2
    rows = zip_longest(cells[:half], cells[half:], fillvalue=("", ""))
    return Table([(*first, *second) for first, second in rows], title=title, left=(0, 2))


class Summary(summary.Summary):
    """Tables, and notes under them."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
        self.add_extra_txt([note for note in notes if note])

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Set the notes."""
        self.extra_txt = "\n".join(map(escaping.text, etext)) or None

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        """Return the summary as text."""
        width = max(WIDTH, *(t.width for t in self.tables))
        lines = [("\n" if t.title else "") + t.as_text(width) for t in self.tables]
        notes = [
            textwrap.fill(note, width, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        ]
        return "\n".join([*lines, "=" * width, *notes]).lstrip("\n")

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = "<br>\n".join(map(escaping.html, self._notes))
        return "\n".join([*(t.as_html() for t in self.tables), f"<p {_NO_MATHJAX}>{notes}</p>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX. It needs the booktabs package."""
        parts = [t.as_latex_tabular() for t in self.tables]
        if self._notes:
            notes = "\n".join(rf"\noindent {escaping.latex(note)}\par" for note in self._notes)
            parts.append("{\\footnotesize\n" + notes + "}")
        return "\n".join(parts) + "\n"

    def __repr__(self) -> str:
        return self.as_text()


class Summarized:
    """Shows a result as its summary, in a terminal and in Jupyter."""

    def summary(self) -> Summary:
        """Return the summary."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
