"""LaTeX for print: tables that fit the page of a 12 pt article, and notes without Python advice.

The output may use no package but booktabs, so LaTeX cannot scale it. Sizes are estimated here.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from afm_sm.report import escaping

_PAGE_WIDTH = 390
_PAGE_LINES = 32
"""The text's width in points, and the lines that fit on a page with a table's rules."""
_SIZES = (
    ("", 12, 6),
    (r"\small\setlength{\tabcolsep}{4pt}", 11, 4),
    (r"\footnotesize\setlength{\tabcolsep}{4pt}", 10, 4),
)
"""From the largest font to the smallest: the commands, and the font size and padding in points."""
_EMS = {
    **dict.fromkeys(" .,:;![]il'fj", 0.34),
    **dict.fromkeys("()rstI", 0.4),
    **dict.fromkeys("0123456789acegoz*/", 0.5),
    **dict.fromkeys("bdhknpquvxyS", 0.56),
    **dict.fromkeys("ABCDEFGHJKLNOPQRTUVXYZw-+=<>_&", 0.79),
}
"""Upper bounds on the widths of characters in Computer Modern."""
_WIDEST_EMS = 1.03
"""An upper bound on the width of any other character."""
_BOLD_WIDENING = 1.25
"""The factor by which a title's width is raised to allow for its bold type."""
_WRAP_EMS = ((18, 9), (13, 5.5), (9, 4))
"""From the widest to the narrowest: the widths at which to wrap stubs and other cells, in ems."""
_WORD = re.compile(r"\s*\S{1,16}")
"""A word with the space before it. A word of over 16 characters counts as several."""
_BREAK_POINT = re.compile(r"(?<=\S{30}[^\w\s]|\S{30}_)(?=\w)")
"""A place just after a punctuation mark that follows 30 characters without a space."""
_NEGATIVE = re.compile(r"^-(?=\d[\d.e+\- ()*]*$)")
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
    text = _NEGATIVE.sub("$-$", escaping.latex(value))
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


def _width(lines: Sequence[str]) -> float:
    """Return the width of the widest line, in ems."""
    return max(sum(_EMS.get(char, _WIDEST_EMS) for char in line) for line in lines)


def _wrap(text: str, ems: float) -> list[str]:
    """Break text into lines of about `ems`. Words of up to 16 characters stay whole."""
    lines = [""]
    for word in _WORD.findall(text):
        if lines[-1] and _width([lines[-1] + word]) > ems:
            lines.append("")
        lines[-1] += word if lines[-1] else word.lstrip()
    return lines


def _cell(lines: Sequence[str], side: str, anchor: str) -> str:
    text = r"\\".join(map(_text, lines))
    if len(lines) == 1:
        return text
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


Row = tuple[list[list[str]], bool]
"""The lines of text in each cell of a row, and whether the row is a header."""


def tabular(title: Sequence[str], rows: Sequence[Row], left: Sequence[bool]) -> str:
    """Return one ``tabular``. `title` is a list of lines, and `left` flags the stub columns."""
    sides = ["l" if is_left else "r" for is_left in left]
    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}"]
    for line in title:
        if line:
            lines.append(rf"\multicolumn{{{len(left)}}}{{c}}{{\textbf{{{_text(line)}}}}} \\")
    lines.append(r"\toprule")
    headers = [is_header for _, is_header in rows]
    for (cells, is_header), next_is_header in zip_longest(rows, headers[1:]):
        anchor = "b" if is_header else "t"
        texts = [_cell(cell, side, anchor) for cell, side in zip(cells, sides, strict=True)]
        lines.append(" & ".join(texts) + r" \\")
        if is_header and not next_is_header:
            lines.append(r"\midrule")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def fitted(title: str, rows: Sequence[Row], left: Sequence[bool]) -> str:
    """Return a centred table that fits the page.

    A table that is too wide gets a smaller font, then wrapped cells, and as a last resort is split
    by columns. A table that is too long is split by rows, and each part repeats the header.
    """
    choices = [(size, rows) for size in _SIZES]
    for stub_ems, other_ems in _WRAP_EMS:
        ems = [stub_ems if is_left else other_ems for is_left in left]
        choices.append((_SIZES[-1], _wrap_rows(rows, ems)))
    layouts = []
    for (commands, points, padding), candidate in choices:
        columns = zip(*(cells for cells, _ in candidate), strict=True)
        widths = [points * max(map(_width, column)) + 2 * padding for column in columns]
        layouts.append((_column_blocks(widths, left), commands, points, candidate))
    # Take the first of the layouts with the fewest blocks of columns.
    blocks, commands, points, rows = min(layouts, key=lambda layout: len(layout[0]))
    heading = _wrap(title, _PAGE_WIDTH / (_BOLD_WIDENING * points))
    parts = []
    for block in blocks:
        block_rows = [([cells[i] for i in block], is_header) for cells, is_header in rows]
        block_left = [left[i] for i in block]
        for page in _pages(block_rows):
            table = tabular(heading, page, block_left)
            parts.append(f"\\begin{{center}}{commands}\n{table}\n\\end{{center}}")
            heading = []  # Only the first part has the title.
    return "\n".join(parts)


def _wrap_rows(rows: Sequence[Row], ems: Sequence[float]) -> list[Row]:
    """Wrap rows whose cells have one line each. `ems` holds the width of each column."""
    wrapped = []
    for cells, is_header in rows:
        new_cells = [_wrap(cell[0], width) for cell, width in zip(cells, ems, strict=True)]
        wrapped.append((new_cells, is_header))
    return wrapped


def _column_blocks(widths: Sequence[float], left: Sequence[bool]) -> list[list[int]]:
    """Split the columns into blocks that fit the page. Each block repeats the stubs it needs."""
    blocks: list[list[int]] = [[]]
    stubs: list[int] = []
    for i, is_left in enumerate(left):
        if is_left:
            stubs = [*stubs, i] if i - 1 in stubs else [i]
            if i + 1 < len(left):
                continue
        joined = sorted({*blocks[-1], *stubs, i})
        if blocks[-1] and sum(widths[j] for j in joined) > _PAGE_WIDTH:
            blocks.append(sorted({*stubs, i}))
        else:
            blocks[-1] = joined
    return blocks


def _pages(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """Split the rows into tables that fit the page's height. Each repeats a header in row 0."""
    page: list[Row] = []
    for row in rows:
        height = sum(max(map(len, cells)) for cells, _ in [*page, row])
        if page and height > _PAGE_LINES:
            yield page
            _, has_header = rows[0]
            page = [rows[0]] if has_header else []
        page.append(row)
    yield page
