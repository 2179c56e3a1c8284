"""A target's frequency and the ends of its periods, which forecasts and nowcasts read alike."""

import io

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import close

MONTHS = pd.period_range("1980-01", periods=360, freq="M")
DECEMBER_YEARS = pd.offsets.YearBegin(month=12)
CALLS = {
    "forecast": lambda res, target: res.forecast(target, 1),
    "nowcast": lambda res, target: res.fit_nowcast(target, aggregate="mean").nowcast(),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def economy(index):
    """Return a panel, a covariate and a target with one factor, on `index`."""
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(len(index), 1))
    frame = pd.DataFrame(factor + 0.5 * rng.normal(size=(len(index), 10)), index).add_prefix("s")
    return frame.iloc[:, 2:], frame[["s0"]], frame["s1"]


def fitted(y, x):
    return afm.AugmentedFactorModel(y, x, 1).fit("pca", sieve_order=1)


def same(found, expected):
    close(np.asarray(found), np.asarray(expected))


@pytest.fixture(scope="module")
def monthly():
    y, x, z = economy(MONTHS)
    return fitted(y, x), z[:-12]


@each_call
@pytest.mark.parametrize("freq", [DECEMBER_YEARS, pd.offsets.BYearBegin(month=12)])
def test_years_that_pandas_starts_in_december_end_in_november(monthly, call, freq):
    res, z = monthly
    years = z.groupby(z.index.asfreq(pd.offsets.YearEnd(month=11))).mean()
    years.iloc[5] = np.nan
    starts = pd.date_range("1979-12-01", periods=len(years), freq=freq)
    same(call(res, years.set_axis(starts)), call(res, years))


def test_years_that_split_the_panels_quarters_are_refused():
    y, x, z = economy(pd.period_range("1980Q1", periods=120, freq="Q"))
    with pytest.raises(afm.InputError, match="not made of whole periods of the panel"):
        fitted(y, x).forecast(z.to_timestamp().resample(DECEMBER_YEARS).mean())


@each_call
@pytest.mark.parametrize("freq", ["QS-DEC", "QS-MAR", "BQS-JUN", "3MS"])
def test_quarters_with_a_freq_warn_and_both_remedies_work(monthly, call, freq):
    res, z = monthly
    z = z[2:-1]
    resampled = z.groupby(z.index.asfreq("Q-NOV")).mean()
    target = resampled.set_axis(pd.date_range("1980-03-01", periods=len(resampled), freq=freq))
    with pytest.warns(afm.AfmWarning, match=r'as ending with.*period\("Q"\).*period\("Q-NOV"\)'):
        found = call(res, target)
    same(found, call(res, target.to_period("Q")))
    same(found, call(res, target.set_axis(pd.DatetimeIndex(target.index, freq=None))))
    assert target.to_period("Q-NOV").index.equals(resampled.index)


def test_such_quarters_warn_beside_a_quarterly_panel_unless_it_is_dated_alike():
    y, x, z = economy(pd.date_range("1980-03-01", periods=60, freq="QS-DEC"))
    expected = fitted(y, x).forecast(z)
    with pytest.warns(afm.AfmWarning, match="read as ending with those months"):
        same(fitted(y.to_period("Q"), x.to_period("Q")).forecast(z), expected)


def test_december_rows_without_a_freq_stay_calendar_years(monthly):
    res, z = monthly
    target = z[11::12].set_axis(pd.to_datetime([f"{year}-12-01" for year in range(1980, 2009)]))
    with pytest.warns(afm.AfmWarning, match=r'to_period\("Y"\).*to_period\("Y-NOV"\)'):
        same(res.forecast(target), res.forecast(target.to_period("Y")))


@each_call
@pytest.mark.parametrize(("step", "freq"), [(3, "Q"), (12, "Y")])
def test_a_sparse_column_of_a_monthly_file_is_refused_with_a_remedy(monthly, call, step, freq):
    res, z = monthly
    sparse = z[step - 1 :: step]
    file = pd.DataFrame({"a": z, "gdp": sparse}).to_csv()
    column = afm.datasets.read_table(io.StringIO(file))["gdp"]
    for target in (column, column.dropna(), column.to_timestamp()):
        with pytest.raises(afm.InputError, match=f"'gdp' has a value only once in {step} dates"):
            call(res, target)
    expected = call(res, sparse.set_axis(sparse.index.asfreq(freq)))
    same(call(res, column.dropna().asfreq(freq)), expected)
    same(call(res, column.to_timestamp().dropna().to_period(freq)), expected)


@each_call
def test_an_annual_column_of_a_quarterly_file_is_refused(monthly, call):
    res, z = monthly
    with pytest.raises(afm.InputError, match="only once in 4 dates"):
        call(res, z[11::12].asfreq("Q"))


@pytest.mark.parametrize("freq", ["B", "W-FRI"])
def test_a_monthly_column_of_a_daily_or_weekly_file_is_refused(freq):
    y, x, z = economy(pd.date_range("2001-01-01", periods=300, freq=freq))
    ends_month = ~z.index.to_period("M").duplicated(keep="last")
    with pytest.raises(afm.InputError, match="has a value only monthly"):
        fitted(y, x).forecast(z.where(ends_month))


def test_a_target_may_be_as_sparse_as_the_panel_or_sparse_at_first(monthly):
    y, x, z = (part[2::3] for part in economy(MONTHS))
    by_quarter = fitted(y.asfreq("Q"), x.asfreq("Q")).forecast(z.asfreq("Q"), 1)
    same(fitted(y, x).forecast(z, 3), by_quarter)
    res, z = monthly
    survey = z.where((z.index.month % 3 == 0) | (z.index.year >= 1990))
    assert res.fit_forecast(survey).nobs == survey.count()


@each_call
@pytest.mark.parametrize("index", [MONTHS, pd.period_range("1980Q1", periods=120, freq="Q")])
def test_whole_numbers_are_calendar_years(call, index):
    y, x, z = economy(index)
    res = fitted(y, x)
    years = z.groupby(z.index.year).mean()[:-1]
    expected = call(res, z.groupby(z.index.asfreq("Y")).mean()[:-1])
    in_column = years.rename_axis("year").reset_index()
    for target in (years, years[::-1], years.rename(str), in_column):
        found = call(res, target)
        same(np.ravel(found), np.ravel(expected))
        assert str(found.index[0]) == str(expected.index[0])


def test_row_numbers_that_resemble_years_still_match_the_panels_rows():
    y, x, z = economy(MONTHS)
    rows = pd.RangeIndex(1800, 2160)
    res = fitted(y.rename_axis("date").reset_index().set_axis(rows), x.set_axis(rows))
    same(res.forecast(z.set_axis(rows)), fitted(y, x).forecast(z))


@pytest.mark.parametrize("form", ["{}/{:02}", "{}-{:02}"])
def test_split_years_are_labels_and_not_months(form):
    labels = pd.Index([form.format(year, year - 1999) for year in range(2000, 2012)])
    y, x, z = economy(labels)
    with pytest.warns(afm.AfmWarning, match="are split years"):
        found = fitted(y, x).forecast(z)
    same(found, fitted(y.to_numpy(), x.to_numpy()).forecast(z.to_numpy()))
