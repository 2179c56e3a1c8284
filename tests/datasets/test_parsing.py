"""The layouts, dates and numbers that the readers share."""

import re

import numpy as np
import pandas as pd
import pytest

from afm_sm.datasets import read_fred_md, read_french, read_gsw_yields
from afm_sm.exceptions import InputError
from tests.datasets.files import BOARD, FRED, FRENCH, check, text

every_reader = pytest.mark.parametrize(
    ("read", "content"),
    [(read_french, FRENCH), (read_fred_md, FRED), (read_gsw_yields, BOARD)],
    ids=["french", "fred", "gsw"],
)

RESAVED = {
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "mark": lambda s: "\ufeff" + s,
    "tabs": lambda s: s.replace(",", "\t"),
    "semicolons": lambda s: "sep=;\n" + s.replace(",", ";"),
    "decimal commas": lambda s: s.replace(",", ";").replace(".", ","),
    "quoted": lambda s: re.sub(r"[^,\n]+", r'"\g<0>"', s.replace('"', "")),
    "spaces": lambda s: s.replace(",", "\u00a0, "),
    "empty rows": lambda s: s.replace("\n", "\n,,\n \n"),
    "trailing separators": lambda s: s.replace("\n", ",,\n"),
    "notes": lambda s: f'A 12" title\nRows,4\nSource,here\n\n{s}\nThe end, at last',
    "minus sign": lambda s: re.sub(r"([ ,])-(\d)", "\\1\u2212\\2", s),
}


@every_reader
@pytest.mark.parametrize("change", RESAVED.values(), ids=RESAVED)
def test_resaved_files_read_the_same(read, content, change):
    pd.testing.assert_frame_equal(read(text(change(content))), read(text(content)))


def test_named_date_column_may_stand_anywhere():
    frame = read_french(text("A,Date,B", "1,200102,2", "3,200101,4"))
    check(frame, ["2001-01", "2001-02"], [[3, 4], [1, 2]])
    assert list(frame.columns) == ["A", "B"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("200102,3", "Line 3: '200102' begins a row of 2 cells, where 3"),
        ("200102", "Line 3: '200102' begins a row of 1 cells"),
        ("200102,3,4,5", "Line 3: '200102' begins a row of 4 cells"),
        ("200102,3,5,", "Line 3: '200102' begins a row of 4 cells"),
        ("200101,3,4", "Line 3: '200101' repeats the period of line 2"),
        ("200113,3,4", "Line 3: '200113' is not a date"),
        ("2oo102,3,4", "Line 3: '2oo102' is not a date"),
        (",3,4", "Line 3: '' is not a date"),
        ("2001,3,4", "Line 3: '2001' is a year, but the table begins with a month"),
        ("revised, see below", "Line 3: 'revised, see below' is text among the rows"),
        (",x,y", "Line 3: ',x,y' is text among the rows"),
        *[
            (f"200102,3,{cell}", f"Line 3, column 'B': '{cell}' is not a number")
            for cell in ("x", "inf", "1e999", "1_0", "4%", "#DIV/0!", "1 2", "1.2.3")
        ],
    ],
)
def test_bad_rows_are_refused_by_line(row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_french(text(",A,B", "200101,1,2", row, "200103,5,6"))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([",A,A ", "200101,1,2"], "Line 1: 'A' names two columns"),
        ([",,B", "200101,1,2"], "Line 2: '1' is in column 2, which has no name"),
        ([",A", "200101,1,2"], "Line 2: '2' is in column 3, which has no name"),
        (["200101,1,2"], "no column names"),
        (["A title", "200101,1,2"], "Line 1: 'A title' stands just above the data"),
        ([",A,B", ",percent,points", "200101,1,2"], "Line 2: .* stands just above the data"),
        (["sasdate,A,B", "date,-,-", "200101,1,2"], "Line 2: .* stands just above the data"),
        (
            [",A,B", "200011,1,2", "200012,1,2", "200102;3;4"],
            "Line 4: '200102;3;4' begins a row of 1",
        ),
        ([",A,B", "200101,1,2", "200"], "Line 3: '200' begins a row of 1"),
        ([",A,B", "first,1,2", "200102,1,2"], "Line 2: 'first' is not a date"),
        ([",A,B", "200101,1,2", "", "Total,1,2"], "Line 4: 'Total' is not a date"),
    ],
)
def test_bad_headers_and_edges(lines, message):
    with pytest.raises(InputError, match=message):
        read_french(text(*lines))


class TestNumbers:
    @staticmethod
    def read(cells, separator=";", **options):
        rows = [f'{2001 + i}{separator}"{cell}"' for i, cell in enumerate(cells)]
        return read_french(text(f"{separator}A", *rows), **options)["A"].tolist()

    @pytest.mark.parametrize(
        "cells",
        [
            ["1234.5", "2000", ".25"],
            ["1,234.5", "2,000", "0.25"],
            ["1.234,5", "2.000", "0,25"],
            ["1\u202f234,5", "2 000", ",25"],
            ["1.2345E+03", "+2000.", "25e-2"],
        ],
    )
    @pytest.mark.parametrize("separator", ",;")
    def test_spellings(self, cells, separator):
        assert self.read(cells, separator) == [1234.5, 2000, 0.25]

    def test_missing(self):
        np.testing.assert_equal(self.read(["1", "NA", "#N/A", "nan", "."]), [1] + [np.nan] * 4)

    @pytest.mark.parametrize(
        "cells", [["1", "1.234"], ["1", "1,234"], ["0,5", "1.234"], ["0.5", "1,234"]]
    )
    def test_doubtful_mark_is_not_guessed(self, cells):
        with pytest.raises(InputError, match=rf"Line 3, column 'A': '{cells[1]}'.*decimal="):
            self.read(cells)

    def test_settling_the_mark(self):
        assert self.read(["1.234"], decimal=".") == self.read(["1.234"], ",") == [1.234]
        assert self.read(["1.234"], decimal=",") == [1234]
        assert self.read(["1,234", "0,5"]) == [1.234, 0.5]
        with pytest.raises(InputError, match="decimal must be"):
            self.read(["1"], decimal=";")

    def test_mixed_marks(self):
        with pytest.raises(InputError, match=r"Line 4, column 'A': '3\.5'"):
            self.read(["1,5", "2,5", "3.5"])


class TestDates:
    @staticmethod
    def read(*dates, **options):
        frame = read_french(text(",A", *(f'"{date}",1' for date in dates)), **options)
        return list(frame.index.astype(str))

    @pytest.mark.parametrize(
        "form",
        [
            *["%Y%m%d", "%Y%m%d.0", "%Y-%m-%d", "%Y/%m/%d", "%Y-%m-%d 00:00:00", "%d/%m/%Y"],
            *["%m/%d/%Y", "%m/%d/%Y 0:00", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y"],
            *["%Y-%b-%d", "%b-%d-%Y", "%d/%b/%Y", "%A, %B %d, %Y", "%d%b%Y"],
        ],
    )
    def test_days(self, form):
        days = ["2001-02-03", "2001-09-13"]
        assert self.read(*pd.DatetimeIndex(days).strftime(form)) == days

    @pytest.mark.parametrize(
        "form", ["%Y-%m", "%YM%m", "%Y:%m", "%m/%Y", "%b %Y", "%Y-%m-01", "%Y-%m-%d"]
    )
    def test_months(self, form):
        months = pd.DatetimeIndex(["2001-01-31", "2001-02-28"])
        assert self.read(*months.strftime(form)) == ["2001-01", "2001-02"]

    def test_years_written_as_days(self):
        assert self.read("2001-12-31", "2002-12-31") == ["2001", "2002"]

    def test_order_is_not_guessed(self):
        dates = ("02/02/2001", "02/03/2001")
        with pytest.raises(InputError, match=r"Line 3: '02/03/2001'.*dayfirst=True"):
            self.read(*dates)
        assert self.read(*dates, dayfirst=True) == ["2001-02", "2001-03"]
        assert self.read(*dates, dayfirst=False) == ["2001-02-02", "2001-02-03"]

    def test_one_order_for_the_whole_column(self):
        with pytest.raises(InputError, match="Line 4: '1/15/2001' is not a date"):
            self.read("13/1/2001", "14/1/2001", "1/15/2001")
        with pytest.raises(InputError, match="Line 2: '13/1/2001' is not a date"):
            self.read("13/1/2001", dayfirst=False)

    @pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%b-%y"])
    def test_one_row_a_month_settles_the_order(self, form):
        months = pd.PeriodIndex(["1959-01", "1959-02", "2030-03"], freq="M")
        rows = [f"{date},1" for date in months.to_timestamp().strftime(form)]
        assert read_fred_md(text("sasdate,A", *rows), False).index.equals(months)

    def test_two_digit_years(self):
        with pytest.raises(InputError, match="century"):
            self.read("7/31/26")
        with pytest.raises(InputError, match="may be 2030-06-21 or 2021-06-30"):
            read_gsw_yields(text("Date,SVENY01", "21/06/30,1"))

    def test_serial_numbers(self):
        with pytest.raises(InputError, match="Line 2: '36892' looks like a spreadsheet's count"):
            self.read("36892")
