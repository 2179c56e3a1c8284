"""LaTeX for print: tables that fit the page of a 12 pt article, and notes without Python advice.

The output may use no package but booktabs, so LaTeX cannot scale it. Sizes are estimated here.
"""

import re
from collections.abc import Iterator, Sequence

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
"""Upper bounds on the widths of characters in Computer Modern. Any other is at most 1.03 em."""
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
    return " ".join([first, *(sentence for sentence in later if not is_advice(sentence))])


def _text(value: str) -> str:
    text = _NEGATIVE.sub("$-$", escaping.latex(value))
    for pattern, symbol in _SYMBOLS:
        text = re.sub(pattern, symbol, text)
    return text


def notes(paragraphs: Sequence[str]) -> str:
    """Return notes in small type. A very long word, such as a formula, may break across lines."""
    pieces = (re.split(r"(?<=\S{30}[^\w\s]|\S{30}_)(?=\w)", note) for note in paragraphs)
    lines = (r"\noindent " + r"\allowbreak{}".join(map(_text, p)) + r"\par" for p in pieces)
    return "{\\footnotesize\\raggedright\n" + "\n".join(lines) + "}"


def _width(lines: Sequence[str]) -> float:
    """Return the width of the widest line, in ems."""
    return max(sum(_EMS.get(char, 1.03) for char in line) for line in lines)


def _wrap(text: str, ems: float) -> list[str]:
    """Break text into lines of about `ems`. Words of up to 16 characters stay whole."""
    lines = [""]
    for word in re.findall(r"\s*\S{1,16}", text):
        if lines[-1] and _width([lines[-1] + word]) > ems:
            lines.append("")
        lines[-1] += word if lines[-1] else word.lstrip()
    return lines


def _cell(lines: Sequence[str], side: str, anchor: str) -> str:
    text = r"\\".join(map(_text, lines))
    stack = rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"
    return text if len(lines) == 1 else stack


Row = tuple[list[list[str]], bool]
"""The lines of text in each cell of a row, and whether the row is a header."""


def tabular(title: Sequence[str], rows: Sequence[Row], left: Sequence[bool]) -> str:
    """Return one ``tabular``. `title` is a list of lines, and `left` flags the stub columns."""
    sides = ["l" if is_left else "r" for is_left in left]
    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}"]
    lines += [rf"\multicolumn{{{len(left)}}}{{c}}{{\textbf{{{_text(t)}}}}} \\" for t in title if t]
    lines.append(r"\toprule")
    for i, (cells, is_header) in enumerate(rows):
        pairs = zip(cells, sides, strict=True)
        lines.append(" & ".join(_cell(*pair, "b" if is_header else "t") for pair in pairs) + r" \\")
        if is_header and not (i + 1 < len(rows) and rows[i + 1][1]):
            lines.append(r"\midrule")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def fitted(title: str, rows: Sequence[Row], left: Sequence[bool]) -> str:
    """Return a centred table that fits the page.

    A table that is too wide gets a smaller font, then wrapped cells, and as a last resort is split
    by columns. A table that is too long is split by rows, and each part repeats the header.
    """

    def wrapped(stub: float, other: float) -> list[Row]:
        ems = [stub if is_left else other for is_left in left]
        return [([_wrap(c[0], e) for c, e in zip(row, ems, strict=True)], h) for row, h in rows]

    choices = [(size, rows) for size in _SIZES]
    choices += [(_SIZES[-1], wrapped(*ems)) for ems in ((18, 9), (13, 5.5), (9, 4))]
    layouts = []
    for (commands, points, padding), cells in choices:
        columns = zip(*(row for row, _ in cells), strict=True)
        widths = [points * max(map(_width, column)) + 2 * padding for column in columns]
        layouts.append((_column_blocks(widths, left), commands, points, cells))
    blocks, commands, points, rows = min(layouts, key=lambda layout: len(layout[0]))
    heading = _wrap(title, _PAGE_WIDTH / (1.25 * points))
    parts = list[str]()
    for block in blocks:
        for page in _pages([([row[i] for i in block], is_header) for row, is_header in rows]):
            table = tabular([] if parts else heading, page, [left[i] for i in block])
            parts.append(f"\\begin{{center}}{commands}\n{table}\n\\end{{center}}")
    return "\n".join(parts)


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
        if sum(max(map(len, cells)) for cells, _ in [*page, row]) > _PAGE_LINES and page:
            yield page
            page = [first for first in rows[:1] if first[1]]
        page.append(row)
    yield page
