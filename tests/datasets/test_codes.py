"""The codes for a missing value in read_table."""

import numpy as np
import pytest
from numpy import nan

from afm_sm.datasets import read_french, read_table
from afm_sm.exceptions import DroppedDataWarning, InputError
from tests.datasets.files import check, text

MONTHS = ["2001-01", "2001-02"]


@pytest.mark.parametrize(("cell", "code"), [("-999", -999), ("-999,00", -999), ("-99,99", -99.99)])
def test_an_assumed_code_is_counted_unless_it_is_listed(cell, code):
    lines = ["date;A;B", f"200101;1,5;{cell}", f"200102;-998;{cell}"]
    message = rf"2 of the file's values, in 'B', equal {code} .* na_values=\[{code}\]"
    for others in (None, "x", {"A": code}):
        with pytest.warns(DroppedDataWarning, match=message):
            check(read_table(text(*lines), na_values=others), MONTHS, [[1.5, nan], [-998, nan]])
    check(read_table(text(*lines), na_values=[code]), MONTHS, [[1.5, nan], [-998, nan]])


def test_the_federal_reserves_holidays_are_missing():
    lines = [
        '"Series Description","Yield, 1 year","Yield, 2 years"',
        '"Multiplier:","1","1"',
        '"Currency:","NA","NA"',
        '"Unique Identifier: ","H15/H15/A","H15/H15/B"',
        '"Time Period","A","B"',
        "2021-01-15,1.5,ND",
        "2021-01-18,ND,ND",
        "2021-01-19,2.5,ND",
    ]
    days = ["2021-01-15", "2021-01-18", "2021-01-19"]
    check(read_table(text(*lines)), days, [[1.5, nan], [nan, nan], [2.5, nan]])


def test_a_series_may_be_named_like_a_code():
    frame = read_table(text("t,ND,x", "200101,1,x", "200102,ND,2"), na_values="x")
    check(frame, MONTHS, [[1, nan], [nan, 2]])
    assert list(frame.columns) == ["ND", "x"]


@pytest.mark.parametrize("code", ["NC", ":", "-", "(D)", "#VALUE!", "\u2212", "inf"])
def test_the_refusal_of_another_code_names_the_keyword_that_reads_it(code):
    lines = ["date,A,B", f"200101,{code},1", "200102,2,3"]
    with pytest.raises(InputError, match=r"Line 2, column 'A'.*na_values="):
        read_table(text(*lines))
    check(read_table(text(*lines), na_values=code), MONTHS, [[nan, 1], [2, 3]])
    with pytest.raises(InputError, match=r"delete its column\.$"):
        read_french(text(*lines))


@pytest.mark.parametrize(
    ("na_values", "rows"),
    [
        (-9, [[nan, nan], [0, 200101]]),
        ("-9", [[nan, nan], [0, 200101]]),
        (np.array([0, 200101]), [[-9, -9], [nan, nan]]),
        ({"B": [-9, "200101"]}, [[-9, nan], [0, nan]]),
        ([], [[-9, -9], [0, 200101]]),
    ],
)
def test_numbers_match_by_value_and_never_in_the_dates(na_values, rows):
    source = text("date,A,B", "200101,-9,-9.00", "200102,0,200101")
    check(read_table(source, na_values=na_values), MONTHS, rows)


@pytest.mark.parametrize(
    ("na_values", "message"), [({"C": 1}, "names 'C'"), (True, "got True"), ([[1]], r"got \[1\]")]
)
def test_bad_codes_are_refused(na_values, message):
    with pytest.raises(InputError, match=f"na_values .*{message}"):
        read_table(text("date,A", "200101,1"), na_values=na_values)
