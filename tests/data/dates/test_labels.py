"""Dates held as text, as numbers and in columns."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import FIXED, close, fit


def spelt(values, form):
    return values.set_axis(values.index.to_timestamp().strftime(form))


def in_columns(values, columns):
    return pd.DataFrame(values).assign(**columns(values.index)).reset_index(drop=True)


@pytest.mark.parametrize(
    "form",
    [
        *["%b %Y", "%Ym%m", "%m/%Y", "%Y%m", "%Y%m.0", "%B, %Y", "%Y-%b", "%Y M%m", "%Y.%m"],
        *["%m.%Y", "%d%b%Y", "%m/%d/%Y", "%d.%m.%Y", "%B %d, %Y", " %Y:%m ", "%m/%d/%Y 4:00 PM"],
    ],
)
def test_text_is_the_dates_it_spells(data, res, expected_forecast, form):
    y, x, z = (spelt(values, form).sort_index(ascending=False) for values in data)
    found = fit(y, x)
    assert list(found.factors.index) == list(spelt(data[0], form).index)
    close(found.forecast(z, 2), expected_forecast(2))
    close(fit(y, data[1]).factors, res.factors)


@pytest.mark.parametrize("form", ["%Yq%q", "Q%q %Y", "%qQ%Y", "%Y-Q%q", "%Y%q"])
def test_quarters_as_text(data, res, form):
    quarters = pd.period_range("1980Q1", periods=120, freq="Q")
    y, x = data[0].set_axis(quarters.strftime(form))[::-1], data[1].set_axis(quarters)
    close(fit(y, x).factors, res.factors)


@pytest.mark.parametrize("form", ["%b %Y", "%Y%m", "%Y-%m-%d"])
def test_a_blank_label_is_refused(data, form):
    y = spelt(data[0], form)
    with pytest.raises(afm.InputError, match="Row 7 of endog has no date"):
        fit(y.set_axis(y.index.where(np.arange(120) != 7)), data[1])


@pytest.mark.parametrize("kind", [float, object, "category", "string"])
def test_digits_in_any_dtype(data, res, kind):
    y, x, _ = data
    digits = (y.index.year * 100 + y.index.month).astype(kind)
    close(fit(y.set_axis(digits)[::-1], x).factors, res.factors)


@pytest.mark.parametrize("form", ["%b-%y", "%d-%b-%y"])
def test_an_assumed_century_is_named(data, res, form):
    months = pd.period_range("1995-01", periods=120, freq="M")
    y, x = (frame.set_axis(months) for frame in data[:2])
    y = spelt(y, form).sort_index()
    for panel in (y, y.reset_index()):
        with pytest.warns(afm.AfmWarning, match="read as 1995 to 2004"):
            close(fit(panel, x).factors, res.factors)


@pytest.mark.parametrize(
    "labels",
    [
        [f"{2000 + i // 52}w{i % 52 + 1}" for i in range(120)],
        [f"{1900 + i}/{(i + 1) % 100:02}" for i in range(120)],
        [f"{2000 + i // 12}年{i % 12 + 1}月" for i in range(120)],
        [*pd.period_range("2000", periods=119, freq="M").strftime("%b %Y"), "Total"],
        [200001 + 100 * (i // 52) + i % 52 for i in range(120)],
        2010 - np.arange(120) / 52,
        pd.Index(40000 - np.arange(120), name="Date"),
        10**9 - 86400 * np.arange(120),
        [f"{1950 + i // 2}:{i % 2 + 1}" for i in range(120)],
        *(
            pd.date_range("1995", periods=120, freq=freq).strftime(form).astype(int).sort_values()
            for freq, form in (("MS", "%m%Y"), ("MS", "%y%m"), ("B", "%d%m%Y"), ("B", "%m%d%y"))
        ),
    ],
)
def test_unreadable_dates_are_named(data, res, labels):
    with pytest.warns(afm.AfmWarning, match="look like dates.*order given"):
        close(fit(*(frame.set_axis(labels) for frame in data[:2])).factors, res.factors)


@pytest.mark.parametrize("kind", [int, float, str])
def test_years(data, expected_forecast, kind):
    periods = pd.period_range("1900", periods=121, freq="Y", name="year")
    y, x, z = (values.set_axis(periods[: len(values)]) for values in data)
    y2, x2, z2 = (
        v.set_axis(v.index.year.astype(kind)).sample(frac=1, random_state=0) for v in (y, x, z)
    )
    for panel, exog, target, label in (
        (y2, x, z2, 2022),
        (y, x2, z, periods[0] + 122),
        (y2, x2, z2, 2022),
        (y2, x2, z.to_timestamp(), pd.Timestamp("2022")),
    ):
        found = fit(panel, exog).forecast(target, 3)
        close(found, expected_forecast(3))
        assert found.index[0] == label


COLUMNS = {
    "Date": lambda p: {"Date": 100 * p.year + p.month},
    "any name": lambda p: {"when": 10000.0 * p.year + 100 * p.month + 28},
    "digits": lambda p: {"yyyymm": p.strftime("%Y%m")},
    "text": lambda p: {"month": p.strftime("%b %Y")},
    "parts": lambda p: {"year": p.year, "month": p.month},
    "named months": lambda p: {"Month": p.strftime("%B"), "YEAR": 1.0 * p.year, "day": 1},
    "stata": lambda p: {"mdate": 12 * (p.year - 1960) + p.month - 1},
    "twice": lambda p: {"date": p.to_timestamp(), "label": p.strftime("%Ym%m")},
}


@pytest.mark.parametrize("columns", COLUMNS.values(), ids=COLUMNS)
def test_columns_date_the_rows(data, res, expected_forecast, columns):
    y, x, z = data
    y2, x2, z2, both = (in_columns(v[::-1], columns) for v in (y, x, z, y.join(x)))
    model = afm.AugmentedFactorModel.from_formula(". ~ x1 + x2", both, k_factors=2)
    for found in (fit(y, x2), fit(y2, x), model.fit(**FIXED)):
        close(found.loadings, res.loadings)
        close(found.forecast(z2, 2), expected_forecast(2))
    for rows in (slice(None), slice(3, 4)):
        for new, wanted in (
            (res.predict(x2[rows]), res.fittedvalues),
            (res.transform(y2[rows]), res.factors),
        ):
            close(new, wanted[::-1][rows])
            assert new.index.equals(x2.index[rows])
    dates = res.model._sample.new_covariates(x2, dated=True)[1]
    assert [str(date)[:7] for date in dates] == list(y.index.astype(str)[::-1])


@pytest.mark.parametrize(
    ("freq", "columns"),
    [
        ("Q", lambda p: {"year": p.year, "quarter": p.quarter}),
        ("Q", lambda p: {"qdate": 4 * (p.year - 1960) + p.quarter - 1}),
        ("Y", lambda p: {"Year": p.year}),
        ("D", lambda p: {"year": p.year, "month": p.month, "day": p.day}),
    ],
)
def test_columns_at_other_frequencies(data, res, freq, columns):
    y, x = (frame.set_axis(pd.period_range("1900", periods=120, freq=freq)) for frame in data[:2])
    close(fit(y, in_columns(x[::-1], columns)).factors, res.factors)


def test_a_column_that_a_formula_names_is_a_covariate(data):
    y, x, _ = data
    frame = in_columns(x[::-1], COLUMNS["parts"])
    res = afm.AugmentedFactorModel.from_formula("x1 + x2 + year", frame, endog=y, k_factors=2).fit(
        **FIXED
    )
    close(res.factors, fit(y, x.assign(year=x.index.year)).factors)
    close(res.predict(frame), res.fittedvalues[::-1])


def test_doubtful_columns_are_named(data):
    y, x = (frame.reset_index(drop=True) for frame in data[:2])
    steps = np.arange(120)
    for name, values in (("x3", 2000 + steps / 12), ("t", 480 + steps), ("month", steps % 12)):
        with pytest.warns(afm.AfmWarning, match=f"'{name}' of the panel look like dates"):
            afm.AugmentedFactorModel(y.assign(**{name: values}), x)
        with pytest.warns(afm.AfmWarning, match=f"'{name}' of exog look like dates"):
            afm.AugmentedFactorModel(y, x.assign(**{name: values}))
    with pytest.warns(afm.AfmWarning, match="'year', 'month' of exog look like dates"):
        afm.AugmentedFactorModel(data[0], data[1].assign(**COLUMNS["parts"](data[1].index)))
    for values in (-steps, [f"{2000 + i // 52}w{i % 52 + 1}" for i in steps]):
        with pytest.warns(afm.AfmWarning, match="'week' of data looks like dates"):
            afm.AugmentedFactorModel.from_formula("x1 + x2", x.assign(week=values), endog=y)
    assert fit(y, x.assign(trend=steps)).model.exog_names[-1] == "trend"
    with pytest.raises(afm.InputError, match="several date columns"):
        fit(y, x.assign(start=data[1].index, end=data[1].index + 1))


@pytest.mark.parametrize("form", ["%b %Y", "%m/%Y", "%Ym%m", "%Y-%m", "%d.%m.%Y"])
def test_a_slice_of_text_dates_runs_by_date(data, form):
    frame = spelt(data[0].join(data[1]), form)
    for ends in (frame.index[[24, 71]], ("2002", "2005"), ("2002m1", "Dec 2005")):
        model = afm.AugmentedFactorModel.from_formula(". ~ x1 + x2", frame[::-1], slice(*ends))
        assert list(model.data.row_labels) == list(frame.index[24:72])


@pytest.mark.parametrize("form", ["%Y:%q", "%Y-%q", "0%q/%Y"])
def test_four_periods_a_year_are_quarters(data, res, form):
    quarters = pd.period_range("1980Q1", periods=121, freq="Q")
    y, x, z = (v.set_axis(quarters[: len(v)].strftime(form)).sort_index() for v in data)
    with pytest.warns(afm.AfmWarning, match="read as quarters"):
        close(fit(y, x).forecast(z, 2), res.forecast(data[2], 2))


@pytest.mark.parametrize("eras", [("Jan 2000", "Jan 2005"), ("1990-99", "2000-09")])
def test_a_category_may_spell_dates(data, eras):
    y, x = (frame.reset_index(drop=True) for frame in data[:2])
    found = fit(y, x.assign(era=np.repeat(eras, 60)))
    close(found.factors, fit(y, x.assign(era=np.repeat(["p", "q"], 60))).factors)
    close(found.predict(x[:2].assign(era=eras[0])), found.fittedvalues[:2])


def test_the_column_named_date_is_preferred(data, res):
    y, x, _ = data
    frame = x.assign(released=(x.index + 2).strftime("%b %Y")).reset_index()
    model = afm.AugmentedFactorModel.from_formula("x1 + x2", frame, endog=y, k_factors=2)
    close(model.fit(**FIXED).factors, res.factors)


def test_an_arrays_columns_are_all_covariates(data):
    y, x, _ = data
    x = x.assign(code=100 * x.index.year + x.index.month).to_numpy()
    with pytest.warns(afm.AfmWarning, match="'x3' of exog look like dates"):
        found = fit(y.to_numpy(), x)
    close(found.predict(x), found.fittedvalues)


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize("columns", ["parts", "Date"])
@pytest.mark.parametrize("rows", [slice(5, None), np.delete(np.arange(119), 50)])
def test_numbered_rows_match_beside_a_frame_that_lost_some(data, columns, rows):
    y, x, z = data
    frame = in_columns(x, COLUMNS[columns]).iloc[rows]
    y2, z2 = (values.reset_index(drop=True) for values in (y, z))
    model = afm.AugmentedFactorModel.from_formula(
        "I(x1 + 0 * y2.y1) + x2", frame, endog=y2, k_factors=2
    )
    close(model.fit(**FIXED).forecast(z2), fit(y, x.iloc[rows]).forecast(z))


@pytest.mark.parametrize("kind", [int, str])
def test_shuffled_numbers_that_pass_for_years_are_named(data, res, kind):
    labels = pd.RangeIndex(1800, 1920).astype(kind)
    y, x = (frame.set_axis(labels).sample(frac=1, random_state=0) for frame in data[:2])
    with pytest.warns(afm.AfmWarning, match="read as years and sorted"):
        close(fit(y, x).factors, res.factors)
