"""The entry points of the dates package."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from afm_sm.data import dates

MONTHS = pd.period_range("2000-01", periods=24, freq="M")


@pytest.mark.parametrize(
    ("gap", "unit", "step"),
    [
        (pd.offsets.Hour(), "instant", 0),
        (pd.offsets.BDay(), "day", 0),
        (pd.offsets.Week(2), "week", 14),
        (pd.offsets.Week(4), "day", 0),
        (pd.offsets.BMonthEnd(), "month", 1),
        (pd.offsets.QuarterEnd(), "month", 3),
        (pd.offsets.YearBegin(), "month", 12),
    ],
)
def test_the_frequency_survives_shuffling_and_an_absent_date(gap, unit, step):
    timestamps = pd.date_range("2000", periods=60, freq=gap).delete(7)
    found = dates.infer_frequency(timestamps[np.random.default_rng(0).permutation(59)])
    assert (found.unit, found.step) == (unit, step)


def test_written_dates_come_before_numbers_and_the_index_before_both():
    frame = pd.DataFrame({"code": MONTHS.strftime("%Y%m"), "when": (MONTHS + 1).strftime("%b %Y")})
    index, repeats = dates.DateColumns(frame, "exog").find_index(use_numbers=True)
    assert index.equals(MONTHS + 1)
    assert repeats == ["when"]
    assert dates.DateColumns(frame.set_axis(MONTHS), "exog").find_index(True) == (None, [])


def test_an_ambiguous_column_is_refused_only_if_it_would_date_the_rows():
    frame = pd.DataFrame({"code": [200001 + 100 * (i // 4) + i % 4 for i in range(24)]})
    with pytest.raises(afm.InputError, match=r"'code' of exog .* months or quarters"):
        dates.DateColumns(frame, "exog").find_index(use_numbers=True)
    assert dates.DateColumns(frame.set_axis(MONTHS), "exog").find_index(True) == (None, [])
