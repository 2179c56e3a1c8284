"""Users' text stays text in HTML, LaTeX, CSV and plots."""

from __future__ import annotations

import html as _html
import re

_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        '"': r"\texttt{\char34}",
        "|": r"\textbar{}",
        "[": "{[}",  # After a line break, a bare [ or * would be read as its argument.
        "*": "{*}",
    }
)
_NUMBER = r"[-+]?((\d[\d,]*(\.\d*)?|\.\d+)(e[-+]?\d+)?%?|inf|nan|n/a)"
_FIGURES = re.compile(
    rf"-+|{_NUMBER}\**( to {_NUMBER}| ?[(\[]{_NUMBER}(, {_NUMBER})*[)\]]\**)*", re.IGNORECASE
)
# Where the decimal mark is a comma, a spreadsheet starts a new cell at a semicolon.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


def text(value: object) -> str:
    """Return a label on one line. The levels of a MultiIndex label are joined."""
    if isinstance(value, tuple):
        return " / ".join(map(text, value))
    return re.sub(r"[\x00-\x1f\x7f]", " ", str(value))


def html(value: object) -> str:
    """Escape a label for HTML."""
    return _html.escape(text(value))


def latex(value: object) -> str:
    """Escape a label for LaTeX's text mode."""
    return re.sub(r"-(?=-)", "-{}", text(value).translate(_LATEX))


def csv(value: object) -> str:
    """Put an apostrophe before text that a spreadsheet would run. "-0.5 (0.1)" stays as it is."""
    cell = text(value)
    return cell if _FIGURES.fullmatch(cell.strip()) else _FORMULA.sub(r"\1'", cell)


def plot(value: object) -> str:
    """Escape a label for matplotlib, which reads text between dollar signs as mathematics."""
    return text(value).replace("$", r"\$")
