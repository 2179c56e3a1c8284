"""Tables as they come from R, spreadsheets and statistical offices."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import FIXED, LS, close, fit

build = afm.AugmentedFactorModel.from_formula


def decimal(index, offset=0.0, digits=3):
    return np.round(index.year + (index.month - 1 + offset) / 12, digits).to_numpy()


def in_column(values, name, dates):
    return pd.DataFrame(values).assign(**{name: dates}).reset_index(drop=True)


@pytest.fixture(scope="module")
def without_a_date(simulated):
    """The tables without one date, with their fit and its forecast."""
    y, x, z = (values.drop(values.index[50]) for values in simulated)
    res = fit(y, x)
    return (y, x, z), res, res.forecast(z, 2)


@pytest.mark.parametrize(("offset", "digits"), [(0, 2), (0, 3), (0, 9), (0.5, 2), (0.5, 4)])
@pytest.mark.parametrize("name", [None, "TIME_PERIOD", "decimal date"])
def test_decimal_years_are_dates(without_a_date, name, offset, digits):
    def dated(values):
        years = decimal(values.index, offset, digits)
        return (in_column(values, name, years) if name else values.set_axis(years))[::-1]

    (y, x, z), expected, forecast = without_a_date
    close(fit(dated(y), dated(x)).forecast(dated(z), 2), forecast)
    close(fit(dated(y), x).factors, expected.factors)
    both = build(". ~ x1 + x2", dated(y.join(x)), k_factors=2)
    close(both.fit(**FIXED).loadings, expected.loadings)


@pytest.mark.parametrize("offset", [0, 0.125])
def test_decimal_years_of_quarters(data, res, offset):
    y, x, z = (v.set_axis(pd.period_range("1980", periods=len(v), freq="Q")) for v in data)
    found = fit(y.set_axis(1980 + offset + np.arange(120) / 4)[::-1], x)
    close(found.forecast(z, 2), res.forecast(data[2], 2))


@pytest.fixture(scope="module")
def link_of_108_rows(simulated):
    y, x, z = simulated
    return fit(y[:108], x[:108]).fit_forecast(z, lags=1)


@pytest.mark.parametrize("name", [None, "TIME_PERIOD"])
@pytest.mark.parametrize("row", [108, 109, 111])
@pytest.mark.parametrize("form", ["decimal", "year.month"])
def test_one_new_row_is_read_as_the_sample_was(data, link_of_108_rows, name, row, form):
    y, x, z = data
    years = decimal(y.index, digits=2) if form == "decimal" else y.index.strftime("%Y.%m")
    years = years.astype(float)
    panel = in_column(y, name, years) if name else y.set_axis(years)
    link = fit(panel.iloc[:108], x[:108]).fit_forecast(z, lags=1)
    assert link.forecast(panel.iloc[[row]]).equals(link_of_108_rows.forecast(y.iloc[[row]]))


@pytest.mark.parametrize("years", [2000 + np.arange(120) / 52, 2000.082 + np.arange(120) / 12])
def test_decimal_years_that_start_no_month_are_named(data, years):
    y, x = (frame.reset_index(drop=True) for frame in data[:2])
    with pytest.warns(afm.AfmWarning, match="look like dates but cannot be read"):
        fit(y.set_axis(years), x.set_axis(years))
    with pytest.warns(afm.AfmWarning, match="'Zeit' of the panel look like dates"):
        afm.AugmentedFactorModel(y.assign(Zeit=years), x)
    with pytest.warns(afm.AfmWarning, match="'Zeit' of exog look like dates"):
        afm.AugmentedFactorModel(y, x.assign(Zeit=years))


def test_trends_and_prices_stay_covariates(data):
    y, x, z = data
    prices = 1900 + np.random.default_rng(0).uniform(size=120).cumsum()
    for name, values in (("time_trend", decimal(x.index)), ("year_end", prices), ("x", prices)):
        exog = x.assign(**{name: values})
        for given in (exog, exog.reset_index(drop=True)):
            assert afm.AugmentedFactorModel(y, given).exog_names[-1] == name
    for values in (decimal(x.index), np.arange(120)):
        exog = x.assign(time=values)
        assert afm.AugmentedFactorModel(y, exog).exog_names[-1] == "time"
        assert "time" in fit(y, x).fit_forecast(z, controls=exog[["time"]]).params


@pytest.mark.parametrize("name", ["Unnamed: 0", "X", "...1", "", "index"])
def test_row_numbers_are_named(data, res, name):
    y, x, z = data
    numbered = x.assign(**{name: np.delete(np.arange(1, 122), 30)})
    for exog in (numbered, numbered.reset_index(), numbered.reset_index(drop=True)):
        with pytest.warns(afm.AfmWarning, match=f"'{name}' of exog look like dates or row numbers"):
            afm.AugmentedFactorModel(y, exog)
    with pytest.warns(afm.AfmWarning, match=f"'{name}' of controls look like dates or row numbers"):
        res.fit_forecast(z, controls=numbered)


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d.%m.%Y", "%b %d, %Y"])
def test_a_second_date_column_is_named(data, res, form):
    y, x, z = (values.to_timestamp() for values in data)
    ends = y.index + pd.offsets.MonthEnd()
    y2, x2 = (v.assign(eom=ends.strftime(form) if form else ends).reset_index() for v in (y, x))
    for call in (lambda: fit(y2, x), lambda: fit(y, x2), lambda: res.forecast(z, controls=x2)):
        with pytest.raises(afm.InputError, match=r"'eom' .* second column of dates") as error:
            call()
        assert "to_numeric" not in str(error.value)


def with_empty_rows(table, places):
    rows = np.insert(np.arange(len(table)), places, -1)
    return table.reindex(rows).reset_index(drop=True)


@pytest.fixture(scope="module")
def without_empty_rows(simulated):
    """The factors from 2002 on, a link on the first 100 rows, and its forecasts from all rows."""
    y, x, z = simulated
    link = fit(y[:100], x[:100]).fit_forecast(z)
    return fit(y[24:], x[24:]).factors, link, link.forecast(y)


@pytest.mark.parametrize("places", [[120, 120], [0], [40, 120]])
@pytest.mark.parametrize(
    "dates",
    [
        lambda p: {"date": p.strftime("%Y-%m-28")},
        lambda p: {"date": 100 * p.year + p.month},
        lambda p: {"year": p.year, "month": p.month},
    ],
    ids=["text", "numbers", "parts"],
)
def test_empty_rows_are_skipped(data, res, expected_forecast, without_empty_rows, dates, places):
    y, x, z = data
    factors, link, forecasts = without_empty_rows
    columns = dates(y.index)
    table = with_empty_rows(y.join(x).join(z).assign(**columns).reset_index(drop=True), places)
    panel, expected = table[[*columns, *y]], expected_forecast(2, 120)
    beside_dates = fit(panel, x)
    for found in (beside_dates, fit(panel, table[list(x)]), fit(panel.set_index([*columns]), x)):
        close(found.forecast(table[[*columns, z.name]], 2), expected)
    close(beside_dates.forecast(table[z.name], 2), expected)
    for subset in (table.index >= np.flatnonzero(table.x1.notna())[24], slice("2002", None)):
        model = build("x1 + table.x2", table, subset, endog=list(y), k_factors=2)
        close(model.fit(**FIXED).factors, factors)
    assert link.forecast(panel).equals(forecasts)
    assert len(res.transform(panel)) == len(panel)


def test_empty_rows_of_polars_are_skipped(data, res):
    polars = pytest.importorskip("polars")
    table = polars.DataFrame(data[1].to_timestamp().reset_index().to_dict("list"))
    close(fit(data[0], polars.concat([table, table.clear(2)])).factors, res.factors)


@pytest.mark.parametrize(("freq", "part"), [("M", "month"), ("Q", "quarter")])
def test_an_index_of_years_and_their_parts(data, res, freq, part):
    def split(values):
        dates = pd.period_range("1980", periods=len(values), freq=freq)
        return values.set_axis([dates.year.rename("Year"), getattr(dates, part).rename(part)])

    y, x, z = (split(values).iloc[::-1] for values in data)
    found = fit(y, x)
    close(found.forecast(z, 2), res.forecast(data[2], 2))
    close(found.fit_forecast(z).forecast(y.iloc[:1]), res.forecast(data[2]))
    assert found.predict(x).index.equals(x.index)
    with pytest.raises(afm.InputError, match="parts of a date, name them"):
        fit(y.rename_axis([None, None]), x)


@pytest.mark.parametrize("ticker", ["DD", "MO", "DAY", "MM", "YR", "QTR"])
def test_a_stock_named_like_a_part_of_a_date_is_a_series(data, res, ticker):
    y, x, _ = data
    y = y.rename(columns={"y1": ticker})
    table = y.assign(year=y.index.year, month=y.index.month, quarter=y.index.quarter)
    found = fit(table.reset_index(drop=True)[::-1], x)
    assert list(found.loadings.index) == list(y)
    close(found.loadings, res.loadings)


WRITTEN = {
    "numbers": lambda v, p: v.set_axis(100 * p.year + p.month),
    "text": lambda v, p: v.set_axis(p.strftime("%b %Y")),
    "column": lambda v, p: in_column(v, "date", 100 * p.year + p.month),
    "parts": lambda v, p: in_column(in_column(v, "year", p.year), "month", p.month),
    "levels": lambda v, p: v.set_axis([p.year.rename("year"), p.month.rename("month")]),
}


@pytest.fixture(scope="module")
def monthly_link(simulated):
    """The coefficients of a link on the first 100 rows, its forecast, and those from new rows."""
    y, x, z = simulated
    link = fit(y[:100], x).fit_forecast(z[:120], lags=1)
    from_new_rows = [(rows, link.forecast(y.iloc[rows])) for rows in ([105], [105, 109])]
    return link.params, link.forecast(), from_new_rows


@pytest.mark.parametrize("form", WRITTEN)
@pytest.mark.parametrize(("first", "step"), [("03", 3), ("01", 3), ("06", 12), ("06", 6)])
def test_written_months_have_the_frequency_that_the_readers_give(
    data, monthly_link, form, first, step
):
    months = pd.period_range(f"1900-{first}", periods=120 * step, freq="M")[::step]
    y, x, z = (WRITTEN[form](values[:120], months) for values in data)
    file = StringIO(WRITTEN["column"](data[1], months).set_index("date").to_csv())
    params, forecast, from_new_rows = monthly_link
    for exog in (x, afm.datasets.read_table(file)):
        link = fit(y[:100], exog).fit_forecast(z, lags=1)
        close(link.params, params)
        close(link.forecast(), forecast)
        for rows, expected in from_new_rows:
            close(link.forecast(y.iloc[rows]), expected)


def test_the_forecast_of_written_quarters_is_dated_a_quarter_later(data):
    months = pd.period_range("1980-03", periods=360, freq="M")[::3]
    y, x, z = (WRITTEN["numbers"](values[:120], months) for values in data)
    assert list(fit(y, x).forecast(z).index) == [pd.Period("2010-03")]
    table = WRITTEN["column"](data[0].join(data[1]), months)
    assert build(". ~ x1 + x2", table, slice(198103, 200012), k_factors=2).nobs == 80


@pytest.mark.parametrize("form", WRITTEN)
def test_few_new_rows_take_the_samples_frequency(data, form):
    y, x, z = data
    res = fit(y[:100], x, fit_kwds={"method": "joint"})
    rows = y.iloc[[105, 108]]
    new = WRITTEN[form](rows, rows.index)
    close(res.transform(new, x), res.transform(rows, x))
    link = res.fit_forecast(z)
    assert link.forecast(new, x).equals(link.forecast(rows, x))


def test_monthly_periods_stay_monthly(data):
    y, x = data[0][::3], data[1]
    for given in (y, y.reset_index()):
        assert fit(given, x, fit_kwds=LS).factors.index.equals(y.index)
    with pytest.raises(afm.InputError, match="panel is quarterly, but exog is monthly"):
        fit(WRITTEN["numbers"](y, y.index), x)
