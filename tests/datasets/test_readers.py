"""What each reader makes of its publisher's layout, and the example data."""

import dataclasses
import math
import sys

import numpy as np
import pandas as pd
import pytest
from numpy import nan

from afm_sm.datasets import load_portfolios, read_fred_md, read_french, read_gsw_yields
from afm_sm.exceptions import DroppedDataWarning, InputError
from tests.datasets.files import BOARD, FRED, FRENCH, check, monthly, text


class TestFrench:
    def test_first_table(self):
        frame = read_french(text(FRENCH))
        check(frame, ["1999-11", "1999-12", "2000-01"], [[1.25, -0.5], [nan, 2.75], [-3.5, nan]])
        assert list(frame.columns) == ["Food", "Mkt-RF"]
        assert frame.index.dtype == "period[M]"
        assert frame.attrs == {"title": "Value Weighted -- Monthly"}

    @pytest.mark.parametrize("table", [2, "annual", "Annual  Factors: January-December"])
    def test_annual_table(self, table):
        frame = read_french(text(FRENCH), table)
        check(frame, ["1999", "2000"], [[10.5, 11.25], [12.5, 13.25]])
        assert isinstance(frame.index, pd.PeriodIndex)

    def test_whole_title_beats_part_of_one(self):
        content = FRENCH.replace("Equal Weighted -- Monthly", "Monthly")
        check(read_french(text(content), "monthly"), ["1999-11"], [[4.25, 5.5]])

    def test_daily_without_title(self):
        frame = read_french(text("A note.", "", ",A", "20010102,1", "20010103,2"))
        assert isinstance(frame.index, pd.DatetimeIndex)
        check(frame, ["2001-01-02", "2001-01-03"], [[1], [2]])
        assert frame.attrs["title"] == ""

    @pytest.mark.parametrize(
        ("table", "message"),
        [
            (3, "matches none.*2: Annual Factors"),
            ("daily", "matches none"),
            ("monthly", "matches 2.*0: Value.*1: Equal"),
            (-1, "at least 0"),
            (True, "integer"),
        ],
    )
    def test_no_such_table(self, table, message):
        with pytest.raises(InputError, match=message):
            read_french(text(FRENCH), table)


class TestFred:
    def test_levels(self):
        frame = read_fred_md(text(FRED), transform=False)
        check(
            frame.iloc[1:3], ["1999-12", "2000-01"], [[1010.5, nan, 4.75], [1020.5, 1300.5, -0.25]]
        )
        assert frame.attrs == {"transform_codes": {"OUTPUT": 5, "S&P 500": 1, "RATE": 2}}

    def test_all_codes(self):
        x = [2.0, 3.0, 7.0, 5.0]
        frame = read_fred_md(monthly(dict.fromkeys("abcdefg", x), range(1, 8)))
        log = math.log
        assert frame.iloc[-1].tolist() == pytest.approx(
            [5, -2, -6, log(5), log(5 / 7), log(5 / 7) - log(7 / 3), 5 / 7 - 7 / 3]
        )
        assert frame.isna().sum().tolist() == [0, 1, 2, 0, 1, 2, 2]

    def test_differences_do_not_span_an_absent_month(self):
        rows = [f"{month}/1/2000,{month**2},{month**2}" for month in (6, 5, 4, 2, 1)]
        frame = read_fred_md(text("sasdate,A,B", "Transform:,2,3", *rows))
        months = ["2000-01", "2000-02", "2000-04", "2000-05", "2000-06"]
        check(frame, months, [[nan, nan], [3, nan], [nan, nan], [9, nan], [11, 2]])

    @pytest.mark.parametrize("factors", ["factors,1", ""])
    @pytest.mark.parametrize(
        "dates", [("3/1/2000", "6/1/2000", "12/1/2000"), ("2000Q1", "2000Q2", "2000Q4")]
    )
    def test_quarterly(self, factors, dates):
        rows = [f"{date},{value}" for date, value in zip(dates, (1, 4, 9), strict=True)]
        frame = read_fred_md(text("sasdate,A", factors, "transform,2", *rows))
        check(frame, ["2000Q1", "2000Q2", "2000Q4"], [[nan], [3], [nan]])

    def test_two_dates_in_a_month(self):
        with pytest.raises(InputError, match="Line 7: '2/15/2000' repeats the period of line 6"):
            read_fred_md(text(FRED + "2/15/2000,1,1,1"))

    def test_undefined_transforms_warn(self):
        source = monthly({"A": [1, -1, 2, 2], "B": [1, 0, 1, 2]}, [5, 7])
        with pytest.warns(DroppedDataWarning, match=r"A \(2000-02\), B \(2000-02\)"):
            frame = read_fred_md(source)
        np.testing.assert_equal(frame.to_numpy().T, [[nan, nan, nan, 0], [nan] * 4])

    def test_overflow(self):
        with pytest.raises(InputError, match="A overflows in 2000-02"):
            read_fred_md(monthly({"A": [-1e308, 1e308]}, [2]))

    def test_outliers(self):
        # The median is 0 and the quartiles are -1 and 1.
        x = np.array([-20.5, -1, -1, 0, 0, 0, 1, 1, 20])
        columns = {"A": [nan, *x], "B": [0, *x.cumsum()], "rare": [0] * 9 + [1]}
        frame = read_fred_md(monthly(columns, [1, 2, 1]), remove_outliers=True)
        np.testing.assert_equal(frame.to_numpy().T, [[nan, nan, *x[1:]]] * 2 + [columns["rare"]])
        assert frame.attrs["outliers"] == {"A": 1, "B": 1}
        assert read_fred_md(monthly(columns, [1, 2, 1]))["A"].min() == -20.5

    @pytest.mark.parametrize("code", ["8", "0", "2.5", "", "log"])
    def test_bad_code(self, code):
        with pytest.raises(InputError, match=f"Line 2, column 'RATE': '{code}'"):
            read_fred_md(text(FRED.replace(",5,1,2", f",5,1,{code}")))

    def test_without_codes(self):
        content = FRED.replace("Transform:,5,1,2", "")
        with pytest.raises(InputError, match="transform=False"):
            read_fred_md(text(content))
        assert read_fred_md(text(content), transform=False).iloc[0, 0] == 1000.5


class TestYields:
    @staticmethod
    def read(*days, **options):
        rows = [f"{day},{int(day[-2:])}" for day in days]
        return read_gsw_yields(text("Date,SVENY01", *rows), **options)

    def test_board_layout_takes_one_day_for_all_maturities(self):
        frame = read_gsw_yields(text(BOARD))
        check(frame, ["2021-04", "2021-05"], [[1.75, 2.75, nan], [1.25, 2.25, 3.25]])
        assert list(frame.columns) == [1, 2, 10]

    def test_newest_first(self):
        check(
            self.read("2001-02-28", "2001-01-31", "2001-01-30"),
            ["2001-01", "2001-02"],
            [[31], [28]],
        )

    def test_unfinished_last_month(self):
        days = ("2001-01-31", "2001-02-27")
        with pytest.warns(DroppedDataWarning, match="2001-02-27"):
            check(self.read(*days), ["2001-01"], [[31]])
        check(self.read(*days, unfinished="drop"), ["2001-01"], [[31]])
        check(self.read(*days, unfinished="keep"), ["2001-01", "2001-02"], [[31], [27]])
        with pytest.raises(InputError, match="no finished month"):
            self.read(days[1])

    def test_earlier_month_may_lack_one_day(self):
        with pytest.warns(DroppedDataWarning, match="on 2001-02-26"):
            frame = self.read("2001-01-30", "2001-02-26", "2001-03-30")
        check(frame, ["2001-01", "2001-03"], [[30], [30]])

    @pytest.mark.parametrize("day", ["2023-04-28", "2024-03-28", "2021-05-28", "2021-05"])
    def test_month_that_ends_in_a_weekend_or_holiday_is_finished(self, day):
        assert list(self.read(day).index.astype(str)) == [day[:7]]

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            (FRED, "names no zero-coupon yield"),
            ("Date,SVENY01,sveny1\n2001-01-31,1,1", "repeats a maturity"),
            ("Date,SVENY01\n2001-01-31,NA", "is missing"),
        ],
    )
    def test_refusals(self, content, message):
        with pytest.raises(InputError, match=message):
            read_gsw_yields(text(content))


class TestPublishedFiles:
    @pytest.mark.parametrize(
        ("name", "shape", "freq"),
        [
            ("2026-02-MD", (805, 126), "M"),
            ("2015-01", (672, 134), "M"),
            ("2026-02-QD", (268, 245), "Q"),
        ],
    )
    def test_fred(self, data_dir, name, shape, freq):
        path = data_dir / "fred" / f"{name}.csv"
        frame = read_fred_md(path)
        assert frame.shape == shape
        assert frame.index.equals(pd.period_range("1959-01", periods=shape[0], freq=freq))
        levels = pd.read_csv(path, index_col=0).tail(shape[0])
        growing = [name for name, code in frame.attrs["transform_codes"].items() if code == 5]
        np.testing.assert_allclose(frame[growing], np.log(levels[growing]).diff(), atol=1e-12)

    @pytest.mark.parametrize(
        ("name", "table", "shape"),
        [
            ("49_Industry_Portfolios.csv", 0, (1196, 49)),
            ("49_Industry_Portfolios.csv", "equal weighted returns -- annual", (99, 49)),
            ("49_Industry_Portfolios.csv", 7, (100, 49)),
            ("F-F_Momentum_Factor.csv", 0, (1190, 1)),
            ("F-F_Momentum_Factor.csv", "annual", (99, 1)),
            ("F-F_Research_Data_5_Factors_2x3.csv", 0, (754, 6)),
            ("F-F_Research_Data_5_Factors_2x3_daily.csv", 0, (15751, 6)),
            ("F-F_Research_Data_Factors.csv", 0, (1191, 4)),
            ("F-F_Research_Data_Factors_CSV.zip", 0, (1191, 4)),
        ],
    )
    def test_french(self, data_dir, name, table, shape):
        frame = read_french(data_dir / "french" / name, table)
        assert frame.shape == shape
        assert frame.min().min() > -99

    def test_yields(self, data_dir):
        path = data_dir / "bonds" / "FED-SVENY.csv"
        with pytest.warns(DroppedDataWarning, match="2023-04"):
            frame = read_gsw_yields(path)
        assert frame.index.equals(pd.period_range("1961-06", "2023-03", freq="M"))
        assert list(frame.columns) == list(range(1, 31))
        daily = pd.read_csv(path, index_col=0).sort_index()
        np.testing.assert_allclose(frame, daily.groupby(daily.index.str[:7]).tail(1)[:-1])


class TestPortfolios:
    def test_excess_returns_in_percent(self):
        raw = pytest.importorskip("linearmodels.datasets.french").load()
        data = load_portfolios()
        assert data.returns.shape == (819, 30)
        assert list(data.factors.columns) == ["MktRF", "SMB", "HML", "Mom", "RF"]
        assert data.returns.index.equals(pd.period_range("1949-01", periods=819, freq="M"))
        assert data.factors.index.equals(data.returns.index)
        np.testing.assert_allclose(data.returns["S5M5"], 100 * (raw.S5M5 - raw.RF), atol=1e-12)
        np.testing.assert_allclose(data.factors["MktRF"], 100 * raw.MktRF)
        with pytest.raises(dataclasses.FrozenInstanceError):
            data.returns = None
        data.factors.columns = ["<b>", *data.factors.columns[1:]]
        assert "&lt;b&gt;, SMB" in data._repr_html_()

    def test_without_linearmodels(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "linearmodels.datasets", None)
        with pytest.raises(ImportError, match=r"afm_sm\[examples\]"):
            load_portfolios()
