"""Subclasses of statsmodels' tables and summaries that escape their text in every output format."""

from __future__ import annotations

import math
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import product, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, table

from afm_sm._checks import listing
from afm_sm.exceptions import InputError
from afm_sm.report import escaping, latex
from afm_sm.report.grid import NO_MATHJAX, WIDTH, Grid, csv_lines

Pairs = Sequence[tuple[str, Any]]


def _unsigned_zero(cell: str) -> str:
    return re.sub(r"^-(?=0\.0+$)", "", cell)


def number(value: float) -> str:
    """Format a number, in exponent form if it is too small or too large for four decimals."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or 0.001 <= abs(value) < 1e7:
        return _unsigned_zero(f"{value:.4f}")
    return f"{value:.2e}"


def fixed(value: float, decimals: int = 3) -> str:
    """Format a number that has no units, such as a share or a test statistic."""
    return _unsigned_zero(f"{value:.{decimals}f}") if abs(value) < 1e7 else number(value)


def decimals_for(values: Iterable[float], digits: int = 1) -> int:
    """Return the decimals, from 3 to 8, that show `digits` significant digits of every value."""
    smallest = min((abs(value) for value in values if abs(value) >= 1e-8), default=1.0)
    return min(8, max(3, digits - 1 - math.floor(math.log10(smallest))))


def pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value)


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
        body = [[escaping.text(cell) for cell in row] for row in rows]
        headers = None if header is None else [escaping.text(cell) for cell in header]
        super().__init__(body, headers, title=escaping.text(title))
        self.default_title = self.title
        for row, place in product(self[bool(headers) :], left):
            row[place].datatype = "stub"

    @classmethod
    def from_statsmodels(cls, other: table.SimpleTable) -> Table:
        """Convert a statsmodels table to a `Table`, and strip the padding from its cells."""
        grid = Grid.from_table(other)
        rows = [[_unsigned_zero(cell.strip()) for cell in row] for row in grid.rows]
        new = cls(rows, left=[place for place, left in enumerate(grid.left) if left])
        new.title = grid.title
        for row, is_header in zip(new, grid.headers, strict=True):
            row.datatype = "header" if is_header else "data"
        return new

    def as_text(self, width: int = WIDTH) -> str:
        """Return the table as text, at least `width` characters wide."""
        return Grid.from_table(self).text(width)

    def as_csv(self) -> str:
        """Return the table as comma-separated values, with its title only if the user set one."""
        return Grid.from_table(self).csv(titled=self.title != self.default_title)

    def as_html(self) -> str:
        """Return the table as HTML."""
        return Grid.from_table(self).html()

    def as_latex_tabular(self, center: bool = True) -> str:
        """Return the table as LaTeX that fits a 12 pt article. It needs the booktabs package.

        With ``center=False`` it is one bare ``tabular`` at its natural size.
        """
        return Grid.from_table(self).latex(center)

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex_tabular()

    __repr__ = as_text


def labels(name: str, given: Any, default: Sequence[Any]) -> list[Any]:
    """Return the labels that the user gave in the argument `name`, or `default` if none."""
    if given is None:
        return list(default)
    found = list(given) if pd.api.types.is_list_like(given) else [given]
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


def raise_if_called_by_summary_col() -> None:
    """Raise a helpful error if this function's caller was called by statsmodels' ``summary_col``.

    ``summary_col`` cannot be customised, and would fail inside NumPy on a matrix of coefficients.
    """
    if sys._getframe(2).f_globals.get("__name__") == "statsmodels.iolib.summary2":
        raise InputError(
            "summary_col takes regressions with one column of coefficients, but a factor fit has "
            "N x K loadings. Use res.summary(max_series=None), or res.params and res.bse. The "
            "linear forecasts of res.fit_forecast(target) do work in summary_col."
        )


class Summary(summary.Summary):
    """A list of tables, followed by notes.

    LaTeX leaves out the advice in `notes`, so give advice a sentence of its own after the finding;
    see `latex.without_advice`. Notes that the user adds later are printed whole.
    """

    _own_notes: Sequence[str] = ()

    def __init__(self, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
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
            names = product(series, labels("xname", xname, factors))
            columns = map(np.ravel, (res.params, res.bse, res.tvalues, res.pvalues))
            flat = (res, *columns, np.asarray(res.conf_int(alpha)).reshape(-1, 2))
            added = summary.summary_params(flat, "", list(map(escaping.text, names)), alpha, use_t)
        else:
            # statsmodels 0.14.0 needs the unwrapped results, which hold arrays.
            super().add_table_params(getattr(res, "_results", res), yname, xname, alpha, use_t)
            added = self.tables.pop()
        self.tables.append(Table.from_statsmodels(added))

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Replace the notes with `etext`, as statsmodels does."""
        self.extra_txt = "\n".join([etext] if isinstance(etext, str) else etext) or None

    @property
    def _tables(self) -> list[Table]:
        return [t if isinstance(t, Table) else Table.from_statsmodels(t) for t in self.tables]

    @property
    def _notes(self) -> list[str]:
        return list(map(escaping.text, self.extra_txt.split("\n"))) if self.extra_txt else []

    def as_text(self) -> str:
        """Return the summary as text."""
        grids = list(map(Grid.from_table, self._tables))
        width = max([WIDTH, *(grid.width for grid in grids)])
        lines = [("\n" if grid.title else "") + grid.text(width) for grid in grids]
        notes = [
            textwrap.fill(note, width, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        ]
        return "\n".join([*lines, "=" * width, *notes]).lstrip("\n")

    def as_csv(self) -> str:
        """Return the summary as comma-separated values. Each note is one cell."""
        parts = [t.as_csv() for t in self._tables]
        return "\n".join([*parts, csv_lines([note] for note in self._notes)])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = "<br>\n".join(map(escaping.html, self._notes))
        return "\n".join([*(t.as_html() for t in self._tables), f"<p {NO_MATHJAX}>{notes}</p>"])

    def as_latex(self) -> str:
        """Return LaTeX that fits a 12 pt article, without Python advice. It needs booktabs."""
        parts = [t.as_latex_tabular() for t in self._tables]
        if notes := [latex.without_advice(n) if n in self._own_notes else n for n in self._notes]:
            parts.append(latex.notes(notes))
        return "\n".join(parts) + "\n"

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
