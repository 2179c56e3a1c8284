"""Where the rows of new data fall on the sample's calendar."""

import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, close, fit, two_factors

Y, X, Z = two_factors()
Z = Z.cumsum()  # Its lag then tells one date from another.
JUNE = slice(101, 102)


def early(y=Y, x=X, z=Z, **options):
    return fit(y[:100], x[:100], 2, LS).fit_forecast(z, lags=1, **options)


def undated():
    return early(*(table.reset_index(drop=True) for table in (Y, X, Z)))


def test_rows_without_labels_follow_an_undated_sample():
    link, row = undated(), Y.iloc[100]
    expected = link.forecast(row.rename(100))
    assert expected.index.tolist() == [101]
    for new in (row.to_dict(), [row.to_dict()], row.rename(None), Y[100:101].to_dict("list")):
        assert link.forecast(new).equals(expected)


def test_polars_rows_follow_an_undated_sample():
    polars, link = pytest.importorskip("polars"), undated()
    new = Y[100:103]
    assert link.forecast(polars.DataFrame(new.to_dict("list"))).equals(link.forecast(new.values))


def test_a_dict_takes_the_date_of_the_panel_beside_it():
    link = early(predictors=["factors", "covariates"])
    close(link.forecast(Y[JUNE], X.iloc[101].to_dict()), link.forecast(Y[JUNE], X[JUNE]))


def test_dated_rows_after_an_undated_sample_must_be_in_order():
    with pytest.raises(afm.InputError, match="Sort it, oldest first"):
        undated().forecast(Y[100:103][::-1])


def test_new_periods_must_be_those_of_the_sample():
    link, new = early(), Y[JUNE]
    for same in (new.to_period("M"), new.to_period("D")):
        assert link.forecast(same).equals(link.forecast(new))
    for other in (new.to_period("Q"), new.to_period("W"), new.set_axis([2008])):
        with pytest.raises(afm.InputError, match="frequencies differ"):
            link.forecast(other)
    quarters = pd.period_range("1990Q1", periods=120, freq="Q")
    y, x, z = (table.set_axis(quarters) for table in (Y, X, Z))
    with pytest.raises(afm.InputError, match="different boundaries"):
        early(y, x, z).forecast(y[JUNE].set_axis(quarters[JUNE].asfreq("Q-JAN")))


def test_new_stamps_have_the_date_on_their_own_clock():
    y, x = Y.tz_localize("Europe/London"), X.tz_localize("Asia/Tokyo")
    expected = early(predictors="covariates").forecast(exog=X[JUNE])
    link = early(y, x, predictors="covariates")
    for new in (x[JUNE], X[JUNE], X[JUNE].tz_localize("Europe/London").tz_convert("UTC")):
        assert link.forecast(exog=new).equals(expected)
    with pytest.raises(afm.InputError, match="moved to UTC"):
        early().forecast(y[JUNE].tz_convert("UTC"))


def test_new_intraday_stamps_need_a_zone_if_the_sample_has_one():
    hours = pd.date_range("2020-01-01", periods=120, freq="60min", tz="Asia/Tokyo")
    y, x, z = (table.set_axis(hours) for table in (Y, X, Z))
    link = early(y, x, z)
    close(link.forecast(y[JUNE].tz_convert("UTC")), link.forecast(y[JUNE]))
    with pytest.raises(afm.InputError, match="has a time zone"):
        link.forecast(y[JUNE].tz_localize(None))


@pytest.mark.parametrize("rows", [[101], [102, 103], [100]])
def test_a_few_daily_rows_moved_to_another_zone_are_refused(rows):
    y, x, z = (table.set_axis(pd.bdate_range("2021-01-04", periods=120)) for table in (Y, X, Z))
    link, new = early(y, x, z), y.iloc[rows]
    for own, other in (("Europe/Berlin", "UTC"), ("Asia/Tokyo", "UTC"), ("UTC", "America/Chicago")):
        assert link.forecast(new.tz_localize(own)).equals(link.forecast(new))
        with pytest.raises(afm.InputError, match=f"moved to {other}"):
            link.forecast(new.tz_localize(own).tz_convert(other))
    closes = new.shift(16, freq="60min").tz_localize("America/New_York")
    for same in (closes, closes.tz_convert("UTC")):
        assert link.forecast(same).equals(link.forecast(new))
