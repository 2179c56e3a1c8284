"""The pieces of a table in LaTeX: its cells, its rows, and its notes without Python advice."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from afm_sm.exceptions import InputError
from afm_sm.report import escaping

_BREAK_POINT = re.compile(r"(?<=\S{30}[^\w\s]|\S{30}_)(?=\w)")
"""A place just after a punctuation mark that follows 30 characters without a space."""
_ONLY_NUMBERS = re.compile(r"[\d.e+\- (),*\[\]]+")
_MINUS = re.compile(r"(?<![\de])-(?=\d)")
"""A hyphen that is a number's sign, and not part of a date or an exponent."""
_LABEL = re.compile(r"[\w:.+/ -]+", re.ASCII)
_SYMBOLS = (
    (r"(?<=Vol\()gamma|(?<=cov\()gamma|(?<=dev\. of )gamma|(?<= as )gamma\b", r"$\\gamma$"),
    (r"(?<=Canonical )R2|\bR2(?= \(\\%\)| on )", "$R^2$"),
    (r"(?<= is )chi2\b", r"$\\chi^2$"),
)
"""Symbols in the package's own phrases. The context keeps them from matching users' names."""
_VERBS = "Use|Try|Give|Pass|Set|Check|Consider|Correct|Raise|Lower|Add|Drop|Fit"
_INSTRUCTION = re.compile(rf"({_VERBS}|(If|To) [^,]*, ({_VERBS.lower()})) (?![A-Z][a-z])")
_PYTHON = re.compile(r"""\w=("|True|False|None)|[a-z]_[a-z]+=|(^| )\w+\(\)""")


def without_advice(note: str) -> str:
    """Return a note without its advice to the programmer, which has no place in a paper.

    The first sentence states a finding, and always stays. A later sentence is advice if it starts
    with an instruction ("Use", "If ..., try") or quotes Python (``method="joint"``, ``between()``).
    Text in parentheses or after a colon is not searched, since it may list the user's names.
    """

    def is_advice(sentence: str) -> bool:
        own_words = re.sub(r"\(.+\)|: .*", "", sentence)
        return bool(_INSTRUCTION.match(sentence) or _PYTHON.search(own_words))

    first, *later = re.split(r"(?<=\.) ", note)
    findings = [sentence for sentence in later if not is_advice(sentence)]
    return " ".join([first, *findings])


def _text(value: str) -> str:
    """Escape text, and typeset its minus signs and the package's symbols."""
    text = escaping.latex(value)
    if _ONLY_NUMBERS.fullmatch(value):
        text = _MINUS.sub("$-$", text)
    for pattern, symbol in _SYMBOLS:
        text = re.sub(pattern, symbol, text)
    return text


def notes(paragraphs: Sequence[str]) -> str:
    """Return notes in small type. A very long word, such as a formula, may break across lines."""
    lines = []
    for note in paragraphs:
        pieces = _BREAK_POINT.split(note)
        text = r"\allowbreak{}".join(map(_text, pieces))
        lines.append(rf"\noindent {text}\par")
    return "{\\footnotesize\\raggedright\n" + "\n".join(lines) + "}"


def caption(text: str, label: str | None) -> str:
    """Return the commands for a float's caption, which is the user's text, and for its label."""
    pieces = map(escaping.latex, _BREAK_POINT.split(text))
    commands = r"\caption{" + r"\protect\allowbreak{}".join(pieces) + "}"
    if label is None:
        return commands
    if not _LABEL.fullmatch(label):
        raise InputError(
            f"label must be a key for \\ref, such as 'tab:factors'; got {label!r}. Use only "
            "letters, digits and the marks : . _ - + /"
        )
    return rf"{commands}\label{{{label}}}"


def _cell(lines: Sequence[str], side: str, anchor: str) -> str:
    text = r"\\".join(map(_text, lines))
    if len(lines) == 1:
        return text
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


Row = tuple[list[list[str]], bool]
"""The lines of text in each cell of a row, and whether the row is a header."""


class Part(NamedTuple):
    """One table of a summary. `title` is a list of lines, and `left` flags the stub columns."""

    title: list[str]
    rows: list[Row]
    left: list[bool]

    @property
    def sides(self) -> list[str]:
        """LaTeX's letter for the alignment of each column."""
        return ["l" if is_left else "r" for is_left in self.left]


def _row_lines(part: Part) -> list[str]:
    """Return the rows, with a rule below the header."""
    lines = []
    headers = [is_header for _, is_header in part.rows]
    for (cells, is_header), next_is_header in zip_longest(part.rows, headers[1:]):
        anchor = "b" if is_header else "t"
        texts = [_cell(cell, side, anchor) for cell, side in zip(cells, part.sides, strict=True)]
        lines.append(" & ".join(texts) + r" \\")
        if is_header and not next_is_header:
            lines.append(r"\midrule")
    return lines


def tabular(part: Part) -> str:
    """Return one ``tabular`` at its natural width, below its title."""
    lines = [rf"\begin{{tabular}}{{{''.join(part.sides)}}}"]
    for line in part.title:
        lines.append(rf"\multicolumn{{{len(part.left)}}}{{c}}{{\textbf{{{_text(line)}}}}} \\")
    lines += [r"\toprule", *_row_lines(part), r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def panel(part: Part, is_first: bool, is_last: bool) -> str:
    """Return one of several ``tabular*`` that are as wide as the text, and read as one table."""
    columns = r"@{\extracolsep{\fill}}" + "".join(part.sides) + "@{}"
    lines = [rf"\noindent\begin{{tabular*}}{{\linewidth}}{{{columns}}}"]
    lines.append(r"\toprule" if is_first else r"\midrule")
    for line in part.title:
        # A box of no width keeps a long title from widening the last column.
        text = rf"\makebox[0pt][l]{{\textit{{{_text(line)}}}}}"
        lines.append(rf"\multicolumn{{{len(part.left)}}}{{@{{}}l}}{{{text}}} \\")
    if part.title:
        lines.append(r"\addlinespace[2pt]")
    lines += _row_lines(part)
    lines.append(r"\bottomrule" if is_last else r"\addlinespace[3pt]")
    lines.append(r"\end{tabular*}\par\nointerlineskip")
    return "\n".join(lines)
