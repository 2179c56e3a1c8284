"""Terms of the rows' dates, such as C(df.index.month == 1), against statsmodels' design."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import afm_sm as afm
from tests.helpers import LS, close, dated, reloaded

Y, X, _ = dated(60, 6)
MONTHS = X.index
STARTS = pd.date_range("2000-01", periods=60, freq="MS")
ENDS = MONTHS.to_timestamp(how="end").normalize()
JANUARY = "x1 + C(df.index.month == 1)"


def build(formula, data, y=Y, **names):
    env = patsy.EvalEnvironment([names, {"np": np, "df": data}])
    return afm.AugmentedFactorModel.from_formula(formula, data, endog=y, k_factors=1, eval_env=env)


def covariates(model, new):
    return model._sample.new_covariates(new)[0]


@pytest.mark.parametrize("index", [MONTHS, STARTS], ids=["periods", "timestamps"])
@pytest.mark.parametrize(
    "term",
    [
        *("C(df.index.month == 1)", "C(df.index.quarter):x2", "df.index.year", "C(idx.quarter)"),
        *("I(df.index >= '2002-07')", "C(df['x1'].index.month)", "C(other.index.month)"),
        *("C(x2.index.month)", "I(df.index > df.index[20])", "I(df.index <= early.index[-1])"),
        *("I(df.index.year - df.index.year.min())", "df.index.isin(early.index)"),
        *("np.isin(df.index.month, [1, 2])", "np.where(df.index.month == 1, x2, 0)"),
        *("I(df.index.shift(1).month == 1)", "I(df.index.to_series().dt.month == 1)"),
    ],
)
def test_the_design_is_that_of_ols_in_the_sample_in_windows_and_at_new_dates(term, index):
    whole = Y.join(X).set_axis(index)

    def names(df):
        return {"df": df, "idx": df.index, "other": df[["y1"]], "early": df[:9]}

    def by_ols(df, idx, other, early):
        return smf.ols(f"y1 ~ {term}", df).exog[:, 1:]

    expected = by_ols(**names(whole))
    model = reloaded(build(term, whole[:48], whole[:48][Y.columns], **names(whole[:48])))
    close(model.exog, expected[:48])
    close(model._sample.design.learn(np.arange(24), slice(15, 39)).matrix.x, expected[15:39])
    close(covariates(model, whole[48:][::-1]), expected[48:][::-1])


@pytest.mark.parametrize("name", ["df", "x1"])
@pytest.mark.parametrize("how", ["periods", "start", "end"])
def test_new_dates_take_the_form_of_the_samples(how, name):
    quarters = pd.period_range("1990", periods=60, freq="Q")
    forms = {"periods": quarters}
    forms |= {end: quarters.to_timestamp(how=end).normalize() for end in ("start", "end")}
    x, y = (frame.set_axis(forms[how])[:50] for frame in (X, Y))
    model = build(f"x1 + {name}.index.month", x, y)
    for index in (*forms.values(), quarters.astype(str)):
        new = X.set_axis(index).rename_axis("date")[50:]
        for rows in (new, new.reset_index(), new[:1], new.iloc[0], new.x1):
            found = covariates(model, rows)[:, 1]
            close(found, forms[how].month[50 : 50 + len(found)])


@pytest.mark.parametrize(
    "data", [X, X[::-1], X.reset_index(), X.set_axis(ENDS), X.set_axis(MONTHS.astype(str))]
)
def test_another_tables_index_is_matched_by_date(data):
    longer = pd.Series(0.0, pd.date_range("1990", "2020", freq="MS"))
    for other in (Y, Y[::-1], Y[20:], longer):
        model = build("C(o.index.month == 1) + np.where(o.index.year > 2002, x1, 0)", data, o=other)
        close(model.exog, np.c_[MONTHS.month == 1, X.x1 * (MONTHS.year > 2002)])


def test_other_dates_of_the_same_length():
    with pytest.warns(afm.AfmWarning, match="holds other dates than data"):
        model = build("other.index.month", X, other=Y.set_axis(MONTHS + 1))
    close(model.exog[:, 0], MONTHS.month)
    close(build("later.month", X, later=MONTHS + 1).exog[:, 0], (MONTHS + 1).month)
    with pytest.raises(afm.InputError, match="both as the dates of the rows and as a list"):
        build("o.index.month + df.index.isin(o.index)", X, o=Y[:9])


def test_what_selects_or_labels_rows_is_not_the_rows_dates():
    history = pd.Series(np.arange(90.0) ** 2, pd.period_range("1999", periods=90, freq="M"))
    names = {"pd": pd, "early": X[:9], "h": history, "w": history.to_numpy()}
    seasonal = X.groupby(MONTHS.month).x2.transform("mean")
    for term, expected in {
        "I(x1 - x1.loc[early.index].mean())": X.x1 - X.x1[:9].mean(),
        "pd.Series(w, index=h.index)": history[MONTHS],
        "df.groupby(df.index.month)['x2'].transform('mean')": seasonal,
        "np.arange(len(df.index))": np.arange(60),
    }.items():
        close(build(term, X, **names).exog[:, 0], expected)


def test_a_statistic_of_some_months_comes_from_each_window():
    design = build("I(x1 - df.x2[df.index.month == 1].mean())", X)._sample.design
    found = design.learn(np.arange(24), slice(12, 36)).matrix.x[:, 0]
    close(found, X.x1[12:36] - X.x2.iloc[[12, 24]].mean())


def test_the_index_may_be_written_as_a_series():
    model = build("I(df.index.dt.month == 1)", X.set_axis(STARTS))
    close(model.exog[:, 0], MONTHS.month == 1)


@pytest.mark.parametrize("name", ["df", "x1"])
def test_a_cubic_trend_does_not_overflow(name):
    model = build(f"I({name}.index.year**3)", X.set_axis(STARTS))
    assert model.exog_names == [f"I({name}.index.year ** 3)"]
    close(model.exog[:, 0], MONTHS.year.astype(float) ** 3)


def test_new_rows_need_dates_and_nothing_else():
    res = build("C(df.index.quarter)", X).fit("pca", sieve_order=1)
    close(res.predict(pd.DataFrame(index=MONTHS + 60)), res.fittedvalues)
    with pytest.raises(afm.InputError, match="every row of the new data needs a date"):
        build(JANUARY, X).fit(**LS).predict(X.reset_index(drop=True))


def test_rolling_work_equals_that_on_a_column():
    by_dates = build(JANUARY, X)
    by_column = build("x1 + C(january)", X.assign(january=MONTHS.month == 1))
    close(*(m.rolling_s_test(48, step=6).zstat for m in (by_dates, by_column)))
    close(*(m.rolling_forecast("y1", 57, fit_kwds=LS).forecasts for m in (by_dates, by_column)))


def test_the_left_side_may_use_the_dates():
    df = Y.join(X)
    model = afm.AugmentedFactorModel.from_formula("I(y1 * df.index.month) + y2 ~ x1", df[::-1])
    close(model.endog[:, 0], Y.y1 * MONTHS.month)
