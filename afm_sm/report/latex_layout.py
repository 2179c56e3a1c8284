"""Fitting tables to the page of a 12 pt article.

The output may use no package but booktabs, so LaTeX cannot scale it. Sizes are estimated here. A
table that is too wide gets a smaller font, then wrapped cells, and as a last resort is split by
columns. A table that is too long is split by rows, and each piece repeats the header.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from afm_sm.report import latex
from afm_sm.report.latex import Part, Row


class _Size(NamedTuple):
    """A font's commands, and in points its size, its lines' height and the cells' padding."""

    commands: str
    points: float
    line: float
    padding: float


_SIZES = (
    _Size("", 12, 14.5, 6),
    _Size(r"\small\setlength{\tabcolsep}{4pt}", 11, 13.6, 4),
    _Size(r"\footnotesize\setlength{\tabcolsep}{4pt}", 10, 12, 4),
)
"""From the largest font to the smallest."""
_PAGE_WIDTH = 390
_PAGE_HEIGHT = 548
"""The size of the text in points."""
_PAGE_LINES = 32
"""The lines of one piece, which leave room for its rules and a caption at the largest size."""
_RULES_HEIGHT = 18
"""An upper bound, in points, on a piece's rules and the space around them."""
_CAPTION_SPACE = 18
"""The points above and below a caption."""
_PROSE_EMS = 0.5
"""The mean width of a character of prose is 0.45 em. This allows for the lines' ragged ends."""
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


def centred(part: Part) -> str:
    """Return one table at its natural width, centred."""
    size = _size_for([part])
    tables = map(latex.tabular, _pieces([part], size))
    return "\n".join(f"\\begin{{center}}{size.commands}\n{t}\n\\end{{center}}" for t in tables)


def in_text(parts: Sequence[Part], notes: Sequence[str]) -> str:
    """Return the parts as one table in the running text. A page may break between them."""
    size = _size_for(parts)
    lines = [r"\begin{center}" + size.commands, *_body(_pieces(parts, size), notes)]
    return "\n".join([*lines, r"\end{center}"]) + "\n"


def floating(
    parts: Sequence[Part], notes: Sequence[str], caption: str | None, label: str | None
) -> str:
    """Return the parts as a float, or as several if no font lets them fit one page.

    Without a `caption`, the first part's title becomes the caption.
    """
    if caption is None:
        caption = " ".join(parts[0].title)
        parts = [parts[0]._replace(title=[]), *parts[1:]]
    room = _PAGE_HEIGHT - _CAPTION_SPACE - _prose_height(caption, _SIZES[0])
    sizes = _SIZES[_SIZES.index(_size_for(parts)) :]
    choices = [(size, _floats(_pieces(parts, size), notes, size, room)) for size in sizes]
    size, floats = min(choices, key=lambda choice: len(choice[1]))
    heading = latex.caption(caption, label)
    lines = []
    for pieces, own_notes in floats:
        lines += [r"\begin{table}[htbp]", heading, r"\smallskip" + size.commands]
        lines += [*_body(pieces, own_notes), r"\end{table}"]
        heading = r"\centerline{\tablename~\thetable{} (continued)}"
    return "\n".join(lines) + "\n"


def _body(pieces: Sequence[Part], notes: Sequence[str]) -> list[str]:
    """Return the pieces, one below the other, and then the notes."""
    last = len(pieces) - 1
    lines = [latex.panel(piece, i == 0, i == last) for i, piece in enumerate(pieces)]
    if notes:
        lines += [r"\medskip", latex.notes(notes)]
    return lines


def _floats(
    pieces: Sequence[Part], notes: Sequence[str], size: _Size, room: float
) -> list[tuple[list[Part], list[str]]]:
    """Divide the pieces, and then the notes, among floats that are each `room` points high."""
    floats: list[tuple[list[Part], list[str]]] = [([], [])]
    used = 0.0
    items: list[Part | str] = [*pieces, *notes]
    for item in items:
        if isinstance(item, str):
            height = _prose_height(item, _SIZES[-1])
        else:
            height = size.line * (len(item.title) + _count_lines(item.rows)) + _RULES_HEIGHT
        if used and used + height > room:
            floats.append(([], []))
            used = 0.0
        used += height
        own_pieces, own_notes = floats[-1]
        if isinstance(item, str):
            own_notes.append(item)
        else:
            own_pieces.append(item)
    return floats


def _prose_height(text: str, size: _Size) -> float:
    """Return the height of a paragraph in points."""
    width = len(text) * _PROSE_EMS * size.points
    return size.line * math.ceil(width / _PAGE_WIDTH)


def _size_for(parts: Sequence[Part]) -> _Size:
    """Return the largest font in which every part fits as it is, or else the smallest."""
    for size in _SIZES:
        if all(len(_column_blocks(part, size)) == 1 for part in parts):
            return size
    return _SIZES[-1]


def _pieces(parts: Sequence[Part], size: _Size) -> list[Part]:
    """Wrap and split the parts, so that each piece fits the page. A part's first has its title."""
    pieces = []
    for whole in parts:
        choices = [whole, *(_wrapped(whole, *ems) for ems in _WRAP_EMS)]
        # Take the first of the choices with the fewest blocks of columns.
        part = min(choices, key=lambda choice: len(_column_blocks(choice, size)))
        title_ems = _PAGE_WIDTH / (_BOLD_WIDENING * size.points)
        title = [line for text in part.title for line in _wrap(text, title_ems)]
        for block in _column_blocks(part, size):
            rows = [([cells[i] for i in block], is_header) for cells, is_header in part.rows]
            left = [part.left[i] for i in block]
            for page in _pages(rows):
                pieces.append(Part(title, page, left))
                title = []
    return pieces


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


def _wrapped(part: Part, stub_ems: float, other_ems: float) -> Part:
    """Wrap a part whose cells have one line each."""
    widths = [stub_ems if is_left else other_ems for is_left in part.left]
    rows = []
    for cells, is_header in part.rows:
        new_cells = [_wrap(cell[0], width) for cell, width in zip(cells, widths, strict=True)]
        rows.append((new_cells, is_header))
    return part._replace(rows=rows)


def _column_blocks(part: Part, size: _Size) -> list[list[int]]:
    """Split the columns into blocks that fit the page. Each block repeats the stubs it needs."""
    columns = zip(*(cells for cells, _ in part.rows), strict=True)
    widths = [size.points * max(map(_width, column)) + 2 * size.padding for column in columns]
    left = part.left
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


def _count_lines(rows: Sequence[Row]) -> int:
    """Return the number of lines of text in the rows."""
    return sum(max(map(len, cells), default=1) for cells, _ in rows)


def _pages(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """Split the rows into tables that fit the page's height. Each repeats a header in row 0."""
    page: list[Row] = []
    for row in rows:
        if page and _count_lines([*page, row]) > _PAGE_LINES:
            yield page
            _, has_header = rows[0]
            page = [rows[0]] if has_header else []
        page.append(row)
    yield page
