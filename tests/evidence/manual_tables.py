"""Puts measured tables into the manual, between a page's <!-- name --> and <!-- end --> marks."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"


def markdown(rows):
    frame = pd.DataFrame(rows).fillna("")
    lines = [frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write(name, table):
    marks = re.compile(rf"<!-- {re.escape(name)} -->.*?<!-- end -->", re.S)
    (page,) = [page for page in DOCS.rglob("*.md") if marks.search(page.read_text("utf-8"))]
    block = f"<!-- {name} -->\n\n{table}\n\n<!-- end -->"
    page.write_text(marks.sub(lambda _: block, page.read_text("utf-8")), "utf-8")
