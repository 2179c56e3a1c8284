"""Paths, URLs, open files, archives and encodings."""

import bz2
import gzip
import http.server
import io
import lzma
import threading
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from afm_sm.datasets import _cells, _numbers, _source, read_fred_md, read_french, read_gsw_yields
from afm_sm.exceptions import InputError
from tests.datasets.files import FRENCH

RAW = FRENCH.encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "zip": lambda raw: zipped({"a/": b"", "a/b.csv": raw, "__MACOSX/._b.csv": b"x"}),
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda raw: lzma.compress(raw, preset=0),
}


def assert_reads(source):
    pd.testing.assert_frame_equal(read_french(source), read_french(io.StringIO(FRENCH)))


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "a file.csv"
    path.write_bytes(RAW)
    for source in (path, str(path), path.as_uri()):
        assert_reads(source)
    for mode in ("r", "rb"):
        with open(path, mode) as file:
            assert_reads(file)
            assert not file.closed
    with pytest.raises(FileNotFoundError):
        read_french(tmp_path / "absent.csv")


def test_other_url_schemes_go_through_pandas():
    fsspec = pytest.importorskip("fsspec")
    with fsspec.open("memory://french.zip", "wb") as file:
        file.write(PACKERS["zip"](RAW))
    assert_reads("memory://french.zip")


def test_download_whole_and_cut_short(monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", str(len(RAW)))
            self.end_headers()
            self.wfile.write(RAW if self.path == "/whole" else RAW[: RAW.index(b"200001")])

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            assert_reads(f"http://127.0.0.1:{server.server_port}/whole")
            with pytest.raises(InputError, match="download stopped"):
                read_french(f"http://127.0.0.1:{server.server_port}/cut")
        finally:
            server.shutdown()


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
class TestArchives:
    def test_read(self, pack):
        assert_reads(io.BytesIO(pack(RAW)))

    def test_truncated(self, pack):
        with pytest.raises(InputError, match="cannot be unpacked"):
            read_french(io.BytesIO(pack(RAW)[:-30]))

    def test_too_large(self, pack, monkeypatch):
        monkeypatch.setattr(_source, "MAX_BYTES", 5000)
        with pytest.raises(InputError, match="exceeds the limit of 5,000 bytes"):
            read_french(io.BytesIO(pack(RAW + b"\n" * 5000)))


@pytest.mark.parametrize(
    ("read", "layout"),
    [
        (read_french, {}),
        (read_french, {"sep": ";", "decimal": ",", "quoting": 1, "encoding": "utf-8-sig"}),
        (lambda source: read_fred_md(source, transform=False), {}),
        (lambda source: read_gsw_yields(source, unfinished="keep"), {}),
    ],
)
def test_memory_is_a_few_times_the_file(read, layout, tmp_path, monkeypatch):
    monkeypatch.setattr(_numbers, "_BLOCK_CELLS", 400)
    months = pd.period_range("1970-01", periods=80, freq="M", name="Date")
    values = np.random.default_rng(0).normal(size=(80, 400)).round(3)
    names = [f"SVENY{j + 1:02}" if j < 30 else f"s{j}" for j in range(400)]
    path = tmp_path / "large.csv"
    pd.DataFrame(values, months, names)[::-1].to_csv(path, **layout)
    tracemalloc.start()
    try:
        found = read(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(found, values[:, : found.shape[1]])
    assert peak < 5 * path.stat().st_size


def test_the_decimal_mark_is_settled_by_the_whole_table(monkeypatch):
    monkeypatch.setattr(_numbers, "_BLOCK_CELLS", 1)
    start = "Date;A\n200101;1,234\n200102;2\n"
    assert read_french(io.StringIO(start + "200103;0,5")).A.tolist() == [1.234, 2, 0.5]
    assert read_french(io.StringIO(start + "200103;1,000.5")).A.tolist() == [1234, 2, 1000.5]
    with pytest.raises(InputError, match=r"Line 2.*decimal or a thousands"):
        read_french(io.StringIO(start))
    with pytest.raises(InputError, match=r"Line 5.*'x' is not a number"):
        read_french(io.StringIO(start + "200103;0,5\n200104;x"))


@pytest.mark.parametrize(("limit", "what"), [("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns")])
def test_too_many_rows_or_columns(limit, what, monkeypatch):
    monkeypatch.setattr(_cells, limit, 1)
    with pytest.raises(InputError, match=f"more than 1 {what}, the limit"):
        read_french(io.StringIO(FRENCH))


def test_endless_stream_is_refused(monkeypatch):
    class Endless:
        def read(self, size):
            return b"1" * size

    monkeypatch.setattr(_source, "MAX_BYTES", 2**22)
    with pytest.raises(InputError, match="the limit"):
        read_french(Endless())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": RAW, "b.csv": RAW}), "a.csv, b.csv"),
        (zipped({}), "holds none"),
        (zipped({"[Content_Types].xml": b""}), "workbook"),
        (zipped({"a.csv": RAW}, zipfile.ZIP_BZIP2), "Unpack it first"),
        (b"\xd0\xcf\x11\xe0\0\0", "not plain text"),
        (b"", "no row that begins with a date"),
        (b"<html>Moved</html>", "no row that begins with a date"),
    ],
    ids=["two files", "no file", "xlsx", "bzip2 zip", "xls", "empty", "web page"],
)
def test_other_content_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_french(io.BytesIO(content))


@pytest.mark.parametrize(("source", "message"), [(RAW, "got bytes"), (FRENCH, "io.StringIO")])
def test_content_in_place_of_a_source(source, message):
    with pytest.raises(InputError, match=message):
        read_french(source)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert_reads(io.BytesIO(FRENCH.replace("Copyright", "©").encode(encoding)))


def test_code_page_of_a_name_is_not_guessed():
    content = FRENCH.replace("Food", "Café").encode("cp1252")
    with pytest.raises(InputError, match=r"Line 5.*encoding="):
        read_french(io.BytesIO(content))
    with pytest.raises(InputError, match="open it with 'rb'"):
        read_french(io.TextIOWrapper(io.BytesIO(content), "utf-8"))
    with pytest.raises(InputError, match="got 'nonsense'"):
        read_french(io.BytesIO(content), encoding="nonsense")
    assert read_french(io.BytesIO(content), encoding="cp1252").columns[0] == "Café"
