"""Saved dates keep their calendar, so a loaded fit labels its forecasts as the original does."""

import numpy as np
import pandas as pd
import pytest
from pandas import offsets
from pandas.tseries.holiday import FR, USFederalHolidayCalendar

from afm_sm.storage import codec
from tests.helpers import LS, dated, fit, reloaded

SUNDAY_TO_THURSDAY = "Sun Mon Tue Wed Thu"
CALENDARS = [  # Each has the last date of a sample, and the date that follows it.
    (offsets.CDay(calendar=USFederalHolidayCalendar()), "2023-12-22", "2023-12-26"),
    (offsets.CDay(holidays=["2024-07-04"]), "2024-07-03", "2024-07-05"),
    (offsets.CDay(weekmask=SUNDAY_TO_THURSDAY), "2024-07-04", "2024-07-07"),
    (offsets.CDay(calendar=np.busdaycalendar(SUNDAY_TO_THURSDAY)), "2024-07-04", "2024-07-07"),
    (offsets.CDay(2, holidays=["2024-07-04"]), "2024-07-03", "2024-07-08"),
    (offsets.CBMonthEnd(holidays=["2021-05-31"]), "2021-04-30", "2021-05-28"),
    (offsets.CBMonthBegin(holidays=["2024-01-01"]), "2023-12-01", "2024-01-02"),
    (offsets.BusinessHour(start="08:30", end="12:30"), "2024-07-03 11:30", "2024-07-04 08:30"),
    (offsets.CustomBusinessHour(holidays=["2024-07-04"]), "2024-07-03 16:00", "2024-07-05 09:00"),
    (pd.DateOffset(months=1), "2024-06-15", "2024-07-15"),
]


@pytest.mark.parametrize(("freq", "last", "following"), CALENDARS)
def test_a_loaded_fit_forecasts_the_next_date_of_its_calendar(freq, last, following):
    index = pd.date_range(pd.Timestamp(last) - 39 * freq, last, freq=freq)
    y, x, _ = dated(len(index), 6)
    y = y.set_axis(index)
    res = fit(y, x.set_axis(index), 2, LS)
    assert reloaded(res).factors.index.freq == freq
    link = res.fit_forecast(y["y1"])
    for twin in (link, reloaded(link), reloaded(res).fit_forecast("y1")):
        assert list(twin.forecast().index) == [pd.Timestamp(following)]


@pytest.mark.parametrize(
    "freq", [*(freq for freq, _, _ in CALENDARS), pd.DateOffset(months=1, day=1, weekday=FR(3))]
)
def test_a_calendar_is_saved_as_built_in_types(freq):
    index = pd.date_range("2024-01-19 09:30", periods=5, freq=freq, tz="America/New_York")
    saved = codec.encode(index)
    assert codec.is_builtin(saved)
    assert codec.decode(saved).freq == freq
