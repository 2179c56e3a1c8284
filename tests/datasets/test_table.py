"""read_table, and the reading of dates and frequencies that every reader shares with the model."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan

import afm_sm as afm
from afm_sm.datasets import (
    bond_excess_returns,
    read_fred_md,
    read_french,
    read_gsw_yields,
    read_table,
)
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InputError
from tests.datasets.files import FRENCH, check, text

MONTHS = pd.period_range("1958-11", periods=30, freq="M", name="date")
QUARTERS = pd.period_range("1958Q3", periods=30, freq="Q", name="date")
YEARS = pd.period_range("1958", periods=30, freq="Y", name="date")
READERS = {
    "table": read_table,
    "french": read_french,
    "fred": lambda source: read_fred_md(source, transform=False),
}


def day(period, form="%Y-%m-%d"):
    return period.end_time.strftime(form)


def file(header, dates):
    return text(f"{header},A", *(f"{date},{i}.5" for i, date in enumerate(dates)))


ANY_FREQUENCY = {
    "first day": lambda p: p.start_time.date(),
    "last day": day,
    "last trading day": lambda p: pd.offsets.BDay().rollback(p.end_time).date(),
    "middle": lambda p: (p.start_time + (p.end_time - p.start_time) / 2).date().replace(day=15),
    "US": lambda p: day(p, "%m/%d/%Y"),
    "European": lambda p: day(p, "%d.%m.%Y"),
    "Stata's days": lambda p: day(p, "%d%b%Y").lower(),
    "with a time": lambda p: day(p, "%Y-%m-%dT16:00:00-05:00"),
    "last month": lambda p: day(p, "%Y%m"),
    "name of first month": lambda p: p.start_time.strftime("%b %Y"),
}
FORMS = [
    *(
        pytest.param("Date", form, periods, id=f"{name}-{periods.freqstr}")
        for name, form in ANY_FREQUENCY.items()
        for periods in (MONTHS, QUARTERS, YEARS)
    ),
    ("", lambda p: f"{p.year}{p.quarter}", QUARTERS),
    ("t", lambda p: f"{p.year}q{p.quarter}", QUARTERS),
    ("t", lambda p: f"{p.year}m{p.month}", MONTHS),
    ("", lambda p: p.year + p.month / 100, MONTHS),
    ("TIME_PERIOD", lambda p: f"{p.year + (p.month - 1) / 12:.3f}", MONTHS),
    ("", lambda p: p.year + (p.quarter - 1) / 4, QUARTERS),
    ("fyear", lambda p: p.year, YEARS),
    ("year,month", lambda p: f"{p.year},{p.month}", MONTHS),
    ("Month,Year", lambda p: day(p, "%b,%Y"), MONTHS),
    ("mm,dd,yyyy", lambda p: day(p, "%m,%d,%Y"), MONTHS),
    ("yr,qtr", lambda p: f"{p.year},Q{p.quarter}", QUARTERS),
    ("mdate", lambda p: p.ordinal + 120, MONTHS),
    ("qdate", lambda p: p.ordinal + 40.0, QUARTERS),
    ("year,yyyymm", lambda p: day(p, "%Y,%Y%m"), MONTHS),
    ('"",caldt', lambda p: f'"{p.ordinal + 3000}",{day(p)}', MONTHS),
]


@pytest.mark.parametrize(("header", "form", "periods"), FORMS)
def test_every_form_of_date_gives_the_periods(header, form, periods):
    expected = pd.DataFrame({"A": np.arange(30) + 0.5}, periods)
    dates = list(map(form, periods))
    for name, read in READERS.items():
        pd.testing.assert_frame_equal(read(file(header, dates)), expected, obj=name)


@pytest.mark.parametrize(
    ("first", "offset"),
    [
        ("1995-03-31", pd.offsets.QuarterEnd()),
        ("1995-01-31", pd.offsets.MonthEnd(3)),
        ("1995-06-30", pd.offsets.MonthEnd(6)),
        ("1995-06-30", pd.offsets.MonthEnd(12)),
        ("1995-01-06", pd.offsets.Week()),
        ("1995-01-06", pd.offsets.Week(4)),
        ("1995-01-06", pd.offsets.BDay()),
    ],
)
def test_forecasts_equal_those_from_the_dates_themselves(first, offset):
    dates = pd.date_range(first, periods=60, freq=offset)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 1)) + rng.normal(size=(60, 8))
    frame = pd.DataFrame(values.round(2), dates, list("abcdefgh"))

    def forecast(data):
        res = afm.AugmentedFactorModel(data.iloc[:, 2:], data[["a"]], 1).fit("pca")
        return res.fit_forecast(data["b"], 1).forecast()

    expected = forecast(frame)
    for read in (read_table, read_french):
        found = forecast(read(text(frame.to_csv())))
        np.testing.assert_allclose(found, expected)
        (label,) = found.index
        assert getattr(label, "end_time", label).date() == expected.index[0].date()


@pytest.mark.parametrize(
    ("dates", "labels"),
    [
        (["1/1/2000", "1/1/2001", "1/1/2002", "1/1/2004"], ["2000", "2001", "2002", "2004"]),
        (["2000", "2001", "2002", "2004"], None),
        (["2000-06-30", "2000-12-31", "2001-06-30", "2002-06-30"], None),
    ],
)
def test_fred_differences_span_one_row_of_any_frequency(dates, labels):
    rows = [f"{date},{x},{x}" for date, x in zip(dates, (1, 4, 8, 16), strict=True)]
    frame = read_fred_md(text("sasdate,A,B", "Transform:,2,7", *rows))
    check(frame, labels or dates, [[nan, nan], [3, nan], [4, -2], [nan, nan]])


@pytest.mark.parametrize(("periods", "lag"), [(QUARTERS, 4), (YEARS, 1)])
def test_yields_keep_their_frequency(periods, lag):
    rows = [f"{day(p)},{i},{2 * i}" for i, p in enumerate(periods)]
    yields = read_gsw_yields(text("Date,SVENY01,SVENY02", *rows))
    assert yields.index.equals(periods)
    expected = 2 * yields[2].shift(lag) - yields[1] - yields[1].shift(lag)
    np.testing.assert_allclose(bond_excess_returns(yields, max_maturity=2)[2], expected)


@pytest.mark.parametrize(
    ("dates", "message", "first"),
    [
        (["Dec-99", "Jan-00"], "read as 1999 to 2000", "1999-12"),
        ([f"{y}:{q}" for y in (1990, 1991) for q in (1, 2, 3, 4)], "as quarters", "1990Q1"),
        (["1990-02-01", "1990-05-01", "1990-08-01"], "calendar quarters", "1990Q1"),
    ],
)
def test_assumptions_about_dates_are_named(dates, message, first):
    with pytest.warns(AfmWarning, match=message):
        assert str(read_table(file("Date", dates)).index[0]) == first


@pytest.mark.parametrize("clock", ["", " 9:30"])
def test_order_of_day_and_month_is_not_guessed(clock):
    dates = [f"01/0{n}/2024{clock}" for n in (2, 3, 4)]
    with pytest.raises(InputError, match=r"Line 2: '01/02/2024.*dayfirst=True"):
        read_table(file("Date", dates))
    assert str(read_table(file("Date", dates), dayfirst=True).index[2]) == "2024-04"
    assert str(read_table(file("Date", dates), dayfirst=False).index[2].date()) == "2024-01-04"


@pytest.mark.parametrize("weekday", ["", "%a "])
@pytest.mark.parametrize("read", [read_table, read_french])
def test_dayfirst_overrules_the_guess_that_a_fixed_part_is_the_day(read, weekday):
    days = pd.DatetimeIndex(["2001-01-02", "2001-01-03", "2002-01-02", "2002-01-04"])
    for form, dayfirst in (("%m/%d/%Y", False), ("%d/%m/%Y", True)):
        frame = read(file("Date", days.strftime(weekday + form)), dayfirst=dayfirst)
        assert frame.index.equals(days)


@pytest.mark.parametrize("corner", ["", "date", "month"])
def test_names_may_be_numbers(corner):
    frame = read_table(text("Returns", f"{corner},10001,10002", "200101,,2", "200102,3,"))
    check(frame, ["2001-01", "2001-02"], [[nan, 2], [3, nan]])
    assert list(frame.columns) == ["10001", "10002"]


@pytest.mark.parametrize("name", ["", "eom", "observation_date"])
def test_dates_may_stand_last(name):
    frame = read_table(text(f"A,B,{name}", "1.5,2,2001-01-31", "3.5,4,2001-02-28", "Source: us"))
    check(frame, ["2001-01", "2001-02"], [[1.5, 2], [3.5, 4]])


def test_stocks_named_like_parts_of_a_date_stay():
    frame = read_table(text("year,month,MO,DAY", "2001,1,0.5,1.5", "2001,2,2.5,3"))
    check(frame, ["2001-01", "2001-02"], [[0.5, 1.5], [2.5, 3]])


@pytest.mark.parametrize(
    ("name", "cell"), [("note", "ok"), ("eom", "2001-01-31"), ("year", "2001")]
)
def test_other_columns_are_left_out_by_name(name, cell):
    with pytest.warns(DroppedDataWarning, match=f"columns '{name}' hold"):
        frame = read_table(text(f"date,{name},A,B", f"200101,{cell},1,", "200102,,2,"))
    check(frame, ["2001-01", "2001-02"], [[1, nan], [2, nan]])


def test_percent_signs():
    with pytest.warns(AfmWarning, match="'A' have percent signs"):
        frame = read_table(text("date;A;B", "200101;1,5%;1.234,5", "200102;-2 %;2"))
    check(frame, ["2001-01", "2001-02"], [[1.5, 1234.5], [-2, 2]])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date;A", "200101;1.234"], "Line 2, column 'A'.*decimal="),
        (["date,A", "200101,1%", "200102,0.02"], "Line 2, column 'A': '1%'"),
        (["date,A", "200101,oops", "200102,2"], "Line 2, column 'A': 'oops'"),
        (["date,A", "200101,$1", "200102,$2"], "Line 2, column 'A'"),
        (["date,A", "200101,up"], "no column of numbers"),
        (["id,date,r", *(f"{s},20010{m},1" for s in "ab" for m in "12")], "Line 4.*long format"),
        (["date,A", "2001-01-31,1", "2001-02-28,1", "2001-02-28,1"], "Line 4.*the rows.$"),
        (["year,month,A", *(f"2001,{m},1.5" for m in (11, 12, 13))], "columns year, month"),
        (["year,month,A", "2001,1,1", "2001,2,1", "Total,3,2"], "Line 4: 'Total' is not a date"),
        (["mdate,A", "420,1", "421,1", "Total,2"], "Line 4: 'Total' is not a date"),
        (["date,A", "19551,1", "19552,1", "Mean,2"], "Line 4: 'Mean' is not a date"),
        (["date,A", "36922,1", "36950,1"], "Line 2.*spreadsheet"),
        (["Fecha,A,B", ",percent,points", "200101,1,2"], "Line 2: .* stands just above"),
        ([FRENCH], "several tables, use read_french"),
    ],
)
def test_refusals_name_the_cause(lines, message):
    with pytest.raises(InputError, match=message):
        read_table(text(*lines))


@pytest.mark.parametrize("years", [range(2000, 2012), range(1995, 2020), range(2005, 2002, -1)])
@pytest.mark.parametrize("form", ["{}/{short}", "{}-{short}", "{}{short}", "{}/{}"])
def test_split_years_are_refused_by_name(form, years):
    labels = [form.format(year, year + 1, short=str(year + 1)[2:]) for year in years]
    for read in READERS.values():
        with pytest.raises(InputError, match=f"Line 2: '{labels[0]}' is a split year"):
            read(file("year", labels))


def test_months_that_resemble_a_split_year_stay_months():
    frame = read_table(file("date", ["2000/01", "2000/02"]))
    check(frame, ["2000-01", "2000-02"], [[0.5], [1.5]])


@pytest.mark.parametrize("level", [59, 5981, 59815, 598153, 200101, 20010101])
@pytest.mark.parametrize("issued", ["Issued,15-02-2010,15-02-2010", ",201002,201002"])
@pytest.mark.parametrize("periods", [QUARTERS, YEARS])
def test_release_dates_in_the_notes_do_not_make_a_series_the_dates(periods, issued, level):
    rows = [f"{period},{level},1.5" for period in periods]
    frame = read_table(text("Scale,m,index", issued, "Name,Output,Prices", *rows))
    expected = pd.DataFrame({"Output": float(level), "Prices": 1.5}, periods)
    pd.testing.assert_frame_equal(frame, expected)


@pytest.mark.parametrize("level", [59, 5981, 59815, 598153, 201053])
def test_large_numbers_before_the_dates_are_a_series(level):
    frame = read_table(text("A,B,eom", f"{level},{level},2001-01-31", f"{level},1,2001-02-28"))
    check(frame, ["2001-01", "2001-02"], [[level, level], [level, 1]])


@pytest.mark.parametrize(
    ("lines", "quoted"),
    [
        (["A,B,Date", "1,2,200101", 'see, "the note",below', "3,4,200102"], 2),
        (["A;Date", "pct ;day", "1;200101"], 1),
        (["Name,A,B", '"Remarks", ,', "200101,1,2"], 1),
    ],
)
def test_lines_are_quoted_as_the_file_has_them(lines, quoted):
    with pytest.raises(InputError) as refusal:
        read_table(text(*lines))
    assert str(refusal.value).startswith(f"Line {quoted + 1}: {lines[quoted]!r} ")


@pytest.mark.parametrize("corner", ["Month/Year", ""])
@pytest.mark.parametrize("groups", [";Index;;Balance;adjusted", ";Index;Index;Balance;Balance"])
def test_names_that_repeat_under_group_headings_are_to_be_made_unique(groups, corner):
    rows = ["01/2015;1;2;3;4", "02/2015;5;6;7;8"]
    with pytest.raises(InputError, match=r"Line 2: 'Now' names two columns.*repeat.*unique"):
        read_table(text(groups, f"{corner};Now;Ahead;Now;Ahead", *rows))
    frame = read_table(text(groups, f"{corner};Now;Ahead;Now 2;Ahead 2", *rows))
    check(frame, ["2015-01", "2015-02"], [[1, 2, 3, 4], [5, 6, 7, 8]])
    assert list(frame.columns) == ["Now", "Ahead", "Now 2", "Ahead 2"]
