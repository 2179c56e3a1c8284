"""The README's headline figures are those of the manual's tables."""

import re

from tests.evidence.manual_tables import DOCS

README = " ".join((DOCS.parent / "README.md").read_text("utf-8").split())


def table(page, name):
    """Return the header and the rows of a measured table, as lists of cells."""
    text = (DOCS / "evidence" / page).read_text("utf-8")
    lines = text.partition(f"<!-- {name} -->")[2].partition("<!-- end -->")[0].splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("|"))
    return header, rows


def numbers(cell):
    return [float(number) for number in re.findall(r"\d+\.?\d*", re.sub(r"\(\d+\)", "", cell))]


def test_the_size_of_the_s_test():
    cells = [numbers(cell) for row in table("proxies.md", "size")[1] for cell in row[1:]]
    ours, papers = zip(*cells, strict=True)
    assert f"rejects {min(ours):.1%} to {max(ours):.1%} of true nulls" in README
    assert f"over {len(cells)} designs" in README
    assert f"rejects {min(papers):.0%} to {max(papers):.0%}." in README


def test_the_accuracy_under_heavy_tails():
    rows = table("paper.md", "paper-small-loadings")[1]
    (row,) = [row for row in rows if row[:3] == ["I", "lognormal", "10"]]
    smoothed, _, pca, _ = numbers(row[-1])
    assert f"is {smoothed:.2f}, against {pca:.2f} for PCA" in README


def test_the_nowcasts_errors():
    header, rows = table("nowcasts.md", "nowcast-quarterly")
    errors = {row[0]: numbers(row[header.index("2000 to 2019")]) for row in rows}
    ours, mean = errors["`spca`"], errors["the mean"][0]
    assert f"{min(ours):.1f} to {max(ours):.1f} from 2000 to 2019, against {mean:.1f}" in README


def test_the_speed():
    rows = table("performance.md", "benchmarks")[1]
    ratios = [float(row[2]) for row in rows if row[0].endswith("RLM script over fixed fit")]
    (claimed,) = re.findall(r"over (\d+) times faster than a loop", README)
    assert min(ratios) > int(claimed)
