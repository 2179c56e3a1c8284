"""Escaping of users' labels, so that HTML, LaTeX, spreadsheets and plots show them literally."""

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
        "[": "{[}",  # LaTeX would read a bare [ or * after \\ as an argument of the line break.
        "*": "{*}",
    }
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_NUMBER = r"[-+]?((\d[\d,]*(\.\d*)?|\.\d+)(e[-+]?\d+)?%?|inf|nan|n/a)"
_NUMERIC_CELL = re.compile(
    rf"-+|{_NUMBER}\**( to {_NUMBER}| ?[(\[]{_NUMBER}(, {_NUMBER})*[)\]]\**)*", re.IGNORECASE
)
# In locales with a decimal comma, spreadsheets also start a new cell after a semicolon.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


def text(value: object) -> str:
    """Return a label as one line of text. The levels of a MultiIndex label are joined by " / "."""
    if isinstance(value, tuple):
        return " / ".join(map(text, value))
    return _CONTROL.sub(" ", str(value))


def html(value: object) -> str:
    return _html.escape(text(value))


def latex(value: object) -> str:
    """Escape a label for LaTeX's text mode."""
    escaped = text(value).translate(_LATEX)
    return re.sub(r"-(?=-)", "-{}", escaped)  # LaTeX would join two hyphens into a dash.


def csv(value: object) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate as a formula.

    Numeric cells, such as "-0.5 (0.1)", are left unchanged.
    """
    cell = text(value)
    if _NUMERIC_CELL.fullmatch(cell.strip()):
        return cell
    return _FORMULA_START.sub(r"\1'", cell)


def plot(value: object) -> str:
    """Escape a label for matplotlib, which reads text between dollar signs as mathematics."""
    return text(value).replace("$", r"\$")
