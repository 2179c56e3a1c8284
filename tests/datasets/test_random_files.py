"""Random files in the publishers' layouts, whose values are known. Two in five are damaged.

A valid file must be read exactly. A damaged file may be refused with an InputError. If it is
accepted, every row whose lines escaped the damage must still be there, with the right values.
"""

import io
import re
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from afm_sm.datasets import read_fred_md, read_french, read_gsw_yields
from afm_sm.exceptions import DroppedDataWarning, InputError
from tests.datasets.test_parsing import RESAVED
from tests.datasets.test_sources import PACKERS

PIECES = [*',;\t\n\r"./- 0\0é', "", "NA", "1e999", "Date", "Transform:", "factors", "SVENY01"]
PIECES += ["2001", "200101", "31/12/99", "2001Q1", "9999", "0000", "\n,A\n", "\n\n", "1,234"]


class File(NamedTuple):
    content: str
    expected: pd.DataFrame
    needs: list[list[str]]
    """For each row of `expected`, a piece of text from every line that the row depends on."""


def random_table(rng):
    """Return 4 to 8 months of three series. Only the first series has no missing values."""
    start = pd.Period("1965-01", "M") + int(rng.integers(700))
    months = pd.period_range(start, periods=rng.integers(4, 9), name="date")
    values = rng.integers(-9000, 9000, (len(months), 3)) / 100
    values[:, 1:][rng.random((len(months), 2)) < 0.15] = np.nan
    return pd.DataFrame(values, months, ["Food", "S&P 500", "Mkt-RF"])


def lines_of(dates, table, missing):
    return [
        ",".join([date, *(missing if np.isnan(value) else f"{value:.2f}" for value in row)])
        for date, row in zip(dates, table.to_numpy(), strict=True)
    ]


def french_file(rng):
    table = random_table(rng)
    dates, header = table.index.strftime("%Y%m"), ",".join(["", *table])
    rows = lines_of(dates, table, rng.choice(["-99.99", "-999"]))
    annual = ["Annual", header, "1950,1.50,2.50,3.50", "", "Copyright Nobody"]
    content = "\n".join(["Made-up returns.", "", "Monthly", header, *rows, "", *annual])
    return File(content, table, [["Food", date] for date in dates])


def fred_file(rng):
    levels, codes = random_table(rng).abs() + 1, rng.choice([1, 2, 5], 3)
    dates = [f"{month.month}/1/{month.year}" for month in levels.index]
    header = [",".join(["sasdate", *levels]), ",".join(["Transform:", *map(str, codes)])]
    by_code = {1: levels, 2: levels.diff(), 5: np.log(levels).diff()}
    table = pd.DataFrame({name: by_code[c][name] for name, c in zip(levels, codes, strict=True)})
    needs = [["Food", "Transform", *dates[max(t - 1, 0) : t + 1]] for t in range(len(dates))]
    return File("\n".join(header + lines_of(dates, levels, "")), table, needs)


def gsw_file(rng):
    table = random_table(rng).set_axis(pd.Index([1, 2, 10], name="maturity"), axis=1)
    dates = table.index.to_timestamp(how="end").strftime("%Y-%m-%d")
    rows = lines_of(dates, table, rng.choice(["NA", "-999.99"]))
    rows += lines_of(table.index.strftime("%Y-%m-15"), table + 1, "NA")
    header = ["Made-up yields.", "", "Date,SVENY01,SVENY02,SVENY10,TAU2"]
    content = "\n".join(header + [f"{row},9.50" for row in rng.permutation(rows)])
    return File(content, table, [["SVENY02", date] for date in dates])


def without_a_line(rng, content):
    lines = content.splitlines(keepends=True)
    del lines[rng.integers(len(lines))]
    return "".join(lines)


def as_text(rng, content, edits):
    """Return an open file and its text. Edits replace cells or separators, and may cut the end."""
    parts = re.split(r"([,;\t\r\n])", content)
    for position in rng.integers(len(parts), size=edits):
        characters = "".join(map(chr, rng.integers(0x300, size=rng.integers(1, 4))))
        parts[position] = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.7 else characters
    content = "".join(parts[: rng.integers(len(parts)) if edits and rng.random() < 0.3 else None])
    return io.StringIO(content), content


def as_bytes(rng, content, edits):
    """Return an open file, compressed half of the time, and its text. Edits replace bytes."""
    pack = PACKERS[rng.choice(list(PACKERS))] if rng.random() < 0.5 else None
    raw = bytearray((pack or bytes)(content.encode()))
    for position in rng.integers(len(raw), size=edits):
        raw[position] = rng.integers(256)
    # An archive has a checksum, so if it is accepted at all its text must be unchanged.
    return io.BytesIO(raw), content if pack else raw.decode(errors="replace")


def intact_rows(file, original, damaged):
    """Return the expected rows whose lines are in the damaged text as often as in the original."""
    before, after = (Counter(re.split("[\r\n]", content)) for content in (original, damaged))
    changed = "\n".join(line for line in before if before[line] != after[line])
    return file.expected[[not any(part in changed for part in parts) for parts in file.needs]]


@pytest.mark.parametrize(
    ("read", "make"),
    [(read_french, french_file), (read_fred_md, fred_file), (read_gsw_yields, gsw_file)],
    ids=["french", "fred", "gsw"],
)
@pytest.mark.parametrize(
    ("store", "count"), [(as_text, 200), (as_bytes, 100)], ids=["text", "bytes"]
)
def test_files_are_read_correctly_or_refused_if_damaged(read, make, store, count):
    outcomes = Counter()
    for seed in range(count):
        rng, damage = np.random.default_rng(seed), seed % 5 >= 3
        file = make(rng)
        original = RESAVED[rng.choice(list(RESAVED))](file.content + "\n")
        if damage and rng.random() < 0.3:
            source, content = store(rng, without_a_line(rng, original), edits=0)
        else:
            source, content = store(rng, original, edits=rng.geometric(0.7) if damage else 0)
        if not damage:
            pd.testing.assert_frame_equal(read(source), file.expected, rtol=1e-12, atol=1e-12)
            outcomes["valid"] += 1
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DroppedDataWarning)
                frame = read(source)
        except InputError:
            outcomes["refused"] += 1
            continue
        assert frame.size and not np.isinf(frame.to_numpy()).any(), content
        assert frame.index.is_unique and frame.index.is_monotonic_increasing, content
        assert frame.columns.is_unique, content
        expected = intact_rows(file, original, content)
        if len(expected):
            found = frame.reindex(expected.index)
            pd.testing.assert_frame_equal(found, expected, rtol=1e-12, atol=1e-12, obj=content)
        outcomes["compared" if len(expected) else "no row intact"] += 1
    print(outcomes)
    # Refusing every damaged file would leave the checks on damaged files untested.
    assert outcomes["compared"] >= 0.1 * (count - outcomes["valid"]), outcomes
    assert outcomes["refused"], outcomes
