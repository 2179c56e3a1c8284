"""Spacings, time zones, and the date that labels a forecast."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import close, fit

NEW_YORK = "America/New_York"


def dates(freq, start="2000-01-03", **options):
    return pd.date_range(start, periods=125, freq=freq, **options)


def on(data, index):
    return [values[:120].set_axis(index[:120]) for values in data]


def bare(index):
    """Forget the index's freq, as a file does."""
    return pd.DatetimeIndex(list(index))


def fiscal(month, variation):
    return pd.offsets.FY5253Quarter(weekday=5, startingMonth=month, variation=variation)


@pytest.mark.parametrize(
    "freq",
    [
        *["5W", "23B", "21B", "22B", "4W", "8W", "13W", "26W", "30D", "31D", "91D", "2D", "3B"],
        *["2B", "4B", "WOM-3FRI"],
        *[fiscal(12, "nearest"), fiscal(9, "nearest"), fiscal(1, "nearest"), fiscal(12, "last")],
        pd.offsets.CustomBusinessDay(21, holidays=["2001-07-04", "2005-12-26"]),
    ],
    ids=str,
)
def test_regular_spacings(data, expected_forecast, freq):
    index = dates(freq)
    for given in (index, bare(index)) if isinstance(freq, str) else (index,):
        y, x, z = on(data, given)
        found = fit(y, x[::-1])
        assert found.fit_forecast(z).nobs == 119
        forecast = found.forecast(z, 4)
        close(forecast, expected_forecast(4, 120))
        assert forecast.index[0] == index[123]


@pytest.mark.parametrize("freq", ["30D", "21B", "5W", "2D", fiscal(12, "nearest")], ids=str)
def test_an_absent_date_keeps_its_place(data, freq):
    y, x, _ = on(data, dates(freq))
    y, x, z = (v.drop(v.index[40]) for v in (y, x, (2 * x.x1).shift(3)))
    close(fit(y, x).fit_forecast(z, 3, predictors="covariates").params, [0, 2, 0])


@pytest.mark.parametrize("freq", ["30D", "31D"])
def test_a_stretch_that_passes_for_monthly(data, freq):
    y, x, z = on(data, dates(freq, "2000-01-15"))
    expected = fit(data[0][:24], data[1]).forecast(data[2])
    for exog in (x, x[:24]):
        close(fit(y[:24], exog).forecast(z), expected)


def test_a_drifting_spacing_is_no_other_frequency(data):
    y, x, _ = on(data, dates("4W"))
    for other in (data[1], x.resample("D").ffill()):
        with pytest.raises(afm.InputError, match="about every 28 days, but exog is"):
            fit(y, other)


def test_weeks_and_quarters_dated_another_way(data, res):
    expected = res.forecast(data[2][:120])
    y, x, z = on(data, dates("W-FRI"))
    close(fit(y, x.resample("W").last()).forecast(z.resample("W").last()), expected)
    close(fit(y.resample("W").last(), x).forecast(z), expected)
    middles = on(data, dates("3MS", "2000-02-01"))
    quarters = pd.period_range("2000Q1", periods=120, freq="Q")
    for index in (quarters, quarters.to_timestamp(how="end")):
        forms = (middles, on(data, index))
        for pick in ((0, 1, 1), (1, 0, 0), (0, 0, 1), (1, 1, 0)):
            y, x, z = (forms[i][j] for j, i in enumerate(pick))
            close(fit(y, x).forecast(z), expected)


@pytest.mark.parametrize(
    ("freq", "extra"), [("MS", "2009-12-17"), ("MS", "2009-12-30"), ("3MS", "2029-11-17")]
)
def test_a_second_row_in_the_last_period(data, freq, extra):
    y, x, _ = on(data, dates(freq, "2000-01-01"))
    last = y.index[-1].date()
    y.loc[pd.Timestamp(extra)] = 1.0
    with pytest.raises(afm.InputError, match=f"{last} and {extra}") as caught:
        fit(y, x)
    assert "pivot" not in str(caught.value)


@pytest.mark.parametrize("freq", ["MS", "3MS", pd.offsets.MonthEnd(), "W-FRI"], ids=str)
@pytest.mark.parametrize("count", [3, 40])
def test_empty_rows_between_periods(data, expected_forecast, freq, count):
    index = dates(freq, "2000-01-01")
    y, x, z = on(data, index)
    padded = y.index.union(y.index[5 : 5 + 2 * count : 2] + pd.Timedelta(days=2))
    for exog in (x, x.reindex(padded)):
        with pytest.warns(afm.DroppedDataWarning, match=f"{count} dates with no observed series"):
            found = fit(y.reindex(padded), exog).forecast(z.reindex(padded), 2)
        close(found, expected_forecast(2, 120))
        assert found.index[0] == index[121]


@pytest.mark.parametrize("freq", ["B", "D", "MS"])
@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin", "Asia/Tokyo"])
def test_midnights_moved_to_utc_are_refused(data, res, freq, zone):
    y, x, z = on(data, dates(freq, "2000-02-01"))
    close(fit(y.tz_localize(zone), x).factors, res.factors)
    with pytest.raises(afm.InputError, match="moved to UTC"):
        fit(y.tz_localize(zone).tz_convert("UTC"), x)
    with pytest.raises(afm.InputError, match="moved to UTC"):
        fit(y, x).forecast(z.tz_localize(zone).tz_convert("UTC"))


@pytest.mark.parametrize("freq", ["B", "D", pd.offsets.MonthEnd()], ids=str)
@pytest.mark.parametrize("hour", [0, 16])
def test_zones_that_keep_the_dates_are_accepted(data, res, freq, hour):
    y, x, _ = on(data, dates(freq, "2000-02-01"))
    y = y.set_axis(y.index + pd.Timedelta(hours=hour)).tz_localize(NEW_YORK)
    for panel in (y, y.tz_convert("UTC")):
        close(fit(panel, x).factors, res.factors)


def test_closes_moved_to_the_next_day_are_refused(data):
    y, x, _ = on(data, dates("B"))
    y = y.set_axis(y.index + pd.Timedelta(hours=16)).tz_localize(NEW_YORK)
    with pytest.raises(afm.InputError, match="moved to Asia/Tokyo"):
        fit(y.tz_convert("Asia/Tokyo"), x)


def test_text_with_changing_offsets_keeps_its_dates(data, res):
    y, x, _ = on(data, dates("B"))
    text = y.index.tz_localize("Europe/London").astype(str)
    for index in (text, pd.Index([pd.Timestamp(cell) for cell in text], dtype=object)):
        close(fit(y.set_axis(index), x).factors, res.factors)


def sessions():
    days = pd.bdate_range("2021-02-19", periods=30)
    times = pd.to_timedelta(570 + 60 * np.arange(6), "min")
    return pd.DatetimeIndex([day + time for day in days for time in times]).tz_localize(NEW_YORK)


@pytest.mark.parametrize(
    "index",
    [
        dates("D", "2020-11-12 16:00", tz=NEW_YORK),
        dates("D", "2020-11-15 16:00", tz=NEW_YORK),
        dates("D", "2021-07-09 16:00", tz=NEW_YORK),
        dates("W-SUN", "2018-11-25 16:00", tz=NEW_YORK),
        dates(pd.Timedelta(hours=1), "2021-03-09", tz=NEW_YORK),
        dates(pd.offsets.BusinessHour(), "2021-01-04 09:00"),
        sessions(),
        pd.period_range("2000-01-01", periods=125, freq="2D"),
        pd.period_range("2000-01-01", periods=125, freq="3D"),
        pd.period_range("2000-01-01", periods=125, freq="30D"),
    ],
)
def test_the_label_is_the_next_date_of_the_index(data, index):
    for given in (index, pd.Index(list(index))):
        y, x, z = on(data, given)
        res = fit(y, x)
        assert [res.forecast(z, h).index[0] for h in (1, 2, 5)] == list(index[[120, 121, 124]])


def test_the_label_after_last_fridays(data):
    index = bare(dates(pd.offsets.LastWeekOfMonth(weekday=4)))
    y, x, z = on(data, index)
    assert fit(y, x).forecast(z, 3).index[0] == index[122]
