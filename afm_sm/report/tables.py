"""Subclasses of statsmodels' tables and summaries that escape their text in every output format."""

from __future__ import annotations

import csv
import io
import textwrap
from collections.abc import Iterable, Sequence
from itertools import product, zip_longest
from typing import Any

import numpy as np
from statsmodels.iolib import summary, table

from afm_sm._checks import MAX_ITEMS, flag, listed, listing, optional_integer, optional_text
from afm_sm.exceptions import InputError
from afm_sm.report import escaping, latex, latex_layout
from afm_sm.report.numbers import Printed, unsigned_zero, with_decimals
from afm_sm.report.numbers import decimals_for as decimals_for
from afm_sm.report.numbers import fixed as fixed
from afm_sm.report.numbers import joined as joined
from afm_sm.report.numbers import number as number
from afm_sm.report.numbers import pvalue as pvalue

Pairs = Sequence[tuple[str, Any]]
WIDTH = 78
"""The least width of a summary in characters, as in statsmodels."""
NO_MATHJAX = 'class="tex2jax_ignore mathjax_ignore"'
_COLUMN_GAP = "  "
_MOST_DIGITS = 12
"""More decimals than this would mostly show rounding error."""


def _csv_lines(rows: Iterable[Sequence[str]]) -> str:
    """Return rows as comma-separated values, escaped so that no cell is evaluated as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(map(escaping.csv, row))
    return text.getvalue()


def _as_text(value: Any) -> str:
    """Return a value as one line of text. A printed number still remembers its value."""
    return value if isinstance(value, Printed) else escaping.text(value)


def _cell_text(cell: Any) -> str:
    if not isinstance(cell, table.Cell):
        return escaping.text(cell)
    # A number in a data column is printed with that column's format.
    has_format = isinstance(cell.datatype, int) and not isinstance(cell.data, str | tuple)
    return _as_text(cell.format(0) if has_format else cell.data)


def _contents(source: table.SimpleTable) -> tuple[str, list[list[str]], list[bool], list[bool]]:
    """Read a table as unescaped text, including any edits by the user.

    Return its title, its rows padded to equal length, which rows are headers, and which columns are
    aligned left. An edit may put in a plain list or string, which has no `datatype`.
    """
    columns = list(zip_longest(*source, fillvalue=""))
    title = escaping.text(source.title or "")
    rows = [[_cell_text(column[i]) for column in columns] for i in range(len(source))]
    headers = [getattr(row, "datatype", None) == "header" for row in source]
    left = [any(getattr(cell, "datatype", None) == "stub" for cell in column) for column in columns]
    return title, rows, headers, left


def _column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    """Return the length of the longest cell in each column."""
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _least_width(rows: Sequence[Sequence[str]]) -> int:
    """Return the smallest number of characters per line in which `rows` fit as text."""
    widths = _column_widths(rows)
    return sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)


class Table(table.SimpleTable):
    """A table of text. The columns in `left` are aligned left and the others right.

    Its cells, rows and title may be edited, as in statsmodels. They are escaped when printed.
    """

    def __init__(
        self,
        rows: Iterable[Sequence[object]],
        header: Sequence[object] | None = None,
        title: str = "",
        left: Sequence[int] = (0,),
    ) -> None:
        body = [[_as_text(cell) for cell in row] for row in rows]
        headers = None if header is None else [escaping.text(cell) for cell in header]
        super().__init__(body, headers, title=escaping.text(title))
        self.default_title = self.title
        data_rows = self[1:] if headers else self[:]
        for row, place in product(data_rows, left):
            row[place].datatype = "stub"

    @classmethod
    def from_statsmodels(cls, other: table.SimpleTable) -> Table:
        """Convert a statsmodels table to a `Table`, and strip the padding from its cells."""
        title, rows, headers, left = _contents(other)
        rows = [[unsigned_zero(cell.strip()) for cell in row] for row in rows]
        new = cls(rows, left=[place for place, is_left in enumerate(left) if is_left])
        new.title = title
        for row, is_header in zip(new, headers, strict=True):
            row.datatype = "header" if is_header else "data"
        return new

    def as_text(self, width: int = WIDTH) -> str:
        """Return the table as text, at least `width` characters wide."""
        title, rows, headers, left = _contents(self)
        widths = _column_widths(rows) or [0]
        least_width = _least_width(rows)
        width = max(width, least_width)
        # The right-aligned columns take the spare characters in turn.
        right = [i for i, is_left in enumerate(left) if not is_left] or [0]
        for spare in range(width - least_width):
            widths[right[spare % len(right)]] += 1
        pads = [str.ljust if is_left else str.rjust for is_left in left]
        lines = []
        if title:
            lines.append(title.center(width).rstrip())
        lines.append("=" * width)
        for row, is_header, next_is_header in zip_longest(rows, headers, headers[1:]):
            cells = (pads[i](cell, widths[i]) for i, cell in enumerate(row))
            lines.append(_COLUMN_GAP.join(cells).rstrip())
            if is_header and not next_is_header:
                lines.append("-" * width)
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return the table as comma-separated values, with its title only if the user set one."""
        title, rows, _, _ = _contents(self)
        if title and self.title != self.default_title:
            rows = [[title], *rows]
        return _csv_lines(rows)

    def as_html(self) -> str:
        """Return the table as HTML."""
        title, rows, headers, left = _contents(self)
        sides = ["left" if is_left else "right" for is_left in left]
        lines = [f'<table {NO_MATHJAX} style="margin-bottom:1.5em">']
        if title:
            lines.append(f"<caption>{escaping.html(title)}</caption>")
        for row, is_header in zip(rows, headers, strict=True):
            tag = "th" if is_header else "td"
            cells = (
                f'<{tag} style="text-align:{side}">{escaping.html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True) -> str:
        """Return the table as LaTeX that fits a 12 pt article. It needs the booktabs package.

        With ``center=False`` it is one bare ``tabular`` at its natural size.
        """
        part = self._latex_part()
        if center:
            return latex_layout.centred(part)
        return latex.tabular(part)

    def _latex_part(self, digits: int | None = None) -> latex.Part:
        """Return the table's contents, with the title and each cell as one line."""
        title, rows, headers, left = _contents(self)
        latex_rows: list[latex.Row] = []
        for row, is_header in zip(rows, headers, strict=True):
            cells = [[with_decimals(cell, digits)] for cell in row]
            latex_rows.append((cells, is_header))
        return latex.Part([title] if title else [], latex_rows, left)

    __repr__ = as_text


def labels(name: str, given: Any, default: Sequence[Any]) -> list[Any]:
    """Return the labels that the user gave in the argument `name`, or `default` if none."""
    if given is None:
        return list(default)
    found = listed(name, given, len(default) + MAX_ITEMS)
    if len(found) != len(default):
        raise InputError(
            f"{name} must hold {len(default)} names, for {listing(default)}; got {len(found)}."
        )
    return found


def interval_header(alpha: float) -> list[str]:
    """Return the headers of an interval's two limits, such as "[0.025" and "0.975]"."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficient_table(
    names: Iterable[Any], columns: Iterable[Any], alpha: float, statistic: str = "z"
) -> Table:
    """Lay out the `columns`: estimates, errors, statistics, p-values and an interval's limits."""
    forms = number, number, fixed, pvalue, number, number
    cells = (map(form, column) for form, column in zip(forms, columns, strict=True))
    header = ["", "coef", "std err", statistic, f"P>|{statistic}|", *interval_header(alpha)]
    return Table(zip(names, *cells, strict=True), header)


def facts(title: str, pairs: Pairs) -> Table:
    """Lay out (name, value) pairs in two columns, like the top of a statsmodels summary."""
    cells = [(f"{name}:", value) for name, value in pairs]
    half = (len(cells) + 1) // 2
    rows = zip_longest(cells[:half], cells[half:], fillvalue=("", ""))
    return Table([(*first, *second) for first, second in rows], title=title, left=(0, 2))


class Summary(summary.Summary):
    """A list of tables, followed by notes.

    LaTeX leaves out the advice in `notes`, so give advice a sentence of its own after the finding;
    see `latex.without_advice`. Notes that the user adds later are printed whole. A `title`
    replaces that of the first table.
    """

    _own_notes: Sequence[str] = ()

    def __init__(
        self, tables: Sequence[Table], notes: Sequence[str] = (), title: str | None = None
    ) -> None:
        super().__init__()
        self.tables = list(tables)
        if optional_text("title", title) is not None:
            self.tables[0].title = escaping.text(title)
        self._own_notes = [escaping.text(note) for note in notes if note]
        self.add_extra_txt(self._own_notes)

    def add_table_2cols(
        self,
        res: Any,
        title: str | None = None,
        gleft: Pairs | None = None,
        gright: Pairs | None = None,
        yname: Any = None,
        xname: Sequence[str] | None = None,
    ) -> None:
        """Add two columns of (name, [value]) pairs, as statsmodels does."""
        if gleft is None:
            gleft = [("Dep. Variable:", None), ("Model:", None), ("No. Observations:", None)]
        if yname is None and isinstance(names := res.model.endog_names, list):
            yname = listing(map(escaping.text, names), 3)
        top = summary.summary_top(res, title, list(gleft), list(gright or ()), yname, xname)
        self.tables.append(Table.from_statsmodels(top))

    def add_table_params(
        self,
        res: Any,
        yname: Any = None,
        xname: Sequence[str] | None = None,
        alpha: float = 0.05,
        use_t: bool = True,
    ) -> None:
        """Add a table of coefficients, as statsmodels does.

        For a factor model, the table has a row for each pair of a series and a factor. `yname`
        renames the series and `xname` the factors.
        """
        if np.ndim(res.params) == 2 and issubclass(type(res), Summarized):
            factors = getattr(res.params, "columns", range(1, res.params.shape[1] + 1))
            series = labels("yname", yname, res.model.endog_names)
            factors = labels("xname", xname, factors)
            names = [escaping.text(pair) for pair in product(series, factors)]
            columns = [np.ravel(part) for part in (res.params, res.bse, res.tvalues, res.pvalues)]
            limits = np.asarray(res.conf_int(alpha)).reshape(-1, 2)
            added = summary.summary_params((res, *columns, limits), "", names, alpha, use_t)
        else:
            # statsmodels 0.14.0 needs the unwrapped results, which hold arrays.
            super().add_table_params(getattr(res, "_results", res), yname, xname, alpha, use_t)
            added = self.tables.pop()
        self.tables.append(Table.from_statsmodels(added))

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Replace the notes with `etext`, as statsmodels does."""
        text = etext if isinstance(etext, str) else "\n".join(etext)
        self.extra_txt = text or None

    @property
    def _tables(self) -> list[Table]:
        return [t if isinstance(t, Table) else Table.from_statsmodels(t) for t in self.tables]

    @property
    def _notes(self) -> list[str]:
        if not self.extra_txt:
            return []
        return [escaping.text(note) for note in self.extra_txt.split("\n")]

    def as_text(self) -> str:
        """Return the summary as text."""
        parts = self._tables
        width = WIDTH
        for part in parts:
            _, rows, _, _ = _contents(part)
            width = max(width, _least_width(rows))
        lines = []
        for part in parts:
            if part.title:
                lines.append("")
            lines.append(part.as_text(width))
        notes = [
            textwrap.fill(note, width, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        ]
        return "\n".join([*lines, "=" * width, *notes]).lstrip("\n")

    def as_csv(self) -> str:
        """Return the summary as comma-separated values. Each note is one cell."""
        parts = [t.as_csv() for t in self._tables]
        notes = _csv_lines([note] for note in self._notes)
        return "\n".join([*parts, notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        parts = [t.as_html() for t in self._tables]
        notes = "<br>\n".join(map(escaping.html, self._notes))
        return "\n".join([*parts, f"<p {NO_MATHJAX}>{notes}</p>"])

    def as_latex(
        self,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
        notes: bool = True,
    ) -> str:
        """Return one table, as wide as the text, that fits a 12 pt article. It needs booktabs.

        Parameters
        ----------
        caption : str, optional
            The caption, which makes the table a float. It is text: ``%`` and ``$`` are escaped.
        label : str, optional
            The key for ``\\ref``, such as "tab:factors". It also makes the table a float, whose
            caption is by default the summary's title.
        digits : int, optional
            The number of decimals of every estimate and statistic. P-values keep at least two.
        notes : bool
            Print the notes below the table. Advice about Python is always left out.

        Returns
        -------
        str
            The LaTeX. A float that is taller than a page continues in further floats.
        """
        digits = optional_integer("digits", digits, 0, _MOST_DIGITS)
        parts = [table._latex_part(digits) for table in self._tables]
        paragraphs = []
        if flag("notes", notes):
            for note in self._notes:
                paragraphs.append(latex.without_advice(note) if note in self._own_notes else note)
        caption = optional_text("caption", caption)
        label = optional_text("label", label)
        if caption is None and label is None:
            return latex_layout.in_text(parts, paragraphs)
        return latex_layout.floating(parts, paragraphs, caption, label)

    def __repr__(self) -> str:
        return self.as_text()


class Summarized:
    """A mixin that displays a result as its summary, in a terminal and in Jupyter."""

    def summary(self) -> Summary:
        """Return the summary."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
