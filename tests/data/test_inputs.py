"""Options, dtypes, gaps and new data."""

import decimal

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, close, dated, fit


def spoil(frame, value):
    frame = frame.astype(object) if isinstance(value, str) else frame.copy()
    frame.iloc[2, 1] = value
    return frame


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y, x: fit(spoil(y, "n/a"), x), "'y2' of endog holds 'n/a' at 2000-03"),
        (lambda y, x: fit(y, spoil(x, "n/a")), "'x2' of the covariates holds 'n/a' at 2000-03"),
        (lambda y, x: fit(y, x.astype(str)), "numbers held as text"),
        (lambda y, x: fit(spoil(y, np.inf), x), "'y2' of endog is infinite at 2000-03"),
        (lambda y, x: fit(y, spoil(x, -np.inf)), "'x2' of the covariates is infinite at 2000-03"),
        (lambda y, x: fit(y + 1j, x), "not numeric"),
        (lambda y, x: fit(y.to_numpy(), x.to_numpy()[1:]), "120 rows and exog has 119"),
        (
            lambda y, x: fit(y.reset_index(drop=True), x[1:].reset_index(drop=True)),
            "lengths differ",
        ),
        (lambda y, x: fit(y.y1, x), "at least two series"),
        (lambda y, x: fit(y, None), "exog must be a table"),
        (lambda y, x: fit(y[:0], x), "endog is empty"),
        (lambda y, x: fit(y[["y1", "y1", "y2"]], x), "more than one column named 'y1'"),
        (lambda y, x: fit(y.assign(Date=np.arange(120) + 200001), x), "set_index"),
        (lambda y, x: fit(y.stack().reset_index(), x), "pivot"),
        (lambda y, x: fit(y.stack(), x), "pivot"),
        (lambda y, x: fit(y, x, "err"), "Did you mean 'er'"),
        (lambda y, x: fit(y, x, 2.5), "k_factors must be an integer"),
        (lambda y, x: fit(y, x, 21), "exceeds the rank of the panel"),
        (lambda y, x: fit(y, x, 3, LS), "excluding the constant, is 2. Raise sieve_order"),
        (lambda y, x: fit(y, x > 0, 3, {}), "too many for the sieve"),
        (lambda y, x: fit(pd.concat([y.y1] * 5, axis=1, keys=range(5)), x), "has rank 1"),
        (lambda y, x: fit(y, x, sieve="splines"), "Did you mean 'spline'"),
        (lambda y, x: fit(y, x, demean="no"), "True or False"),
        (lambda y, x: fit(y, x, 2, {"method": "SPCA"}), "Did you mean 'spca'"),
        (lambda y, x: fit(y, x, 2, {"sieve_order": 10**7}), "at most 500"),
        (lambda y, x: fit(y[:20], x, 2, {"sieve_order": 10}), "21 sieve terms.*sieve_order=9"),
        (lambda y, x: fit(y, x, 2, {"huber_c": -1}), "huber_c must be a positive"),
        (lambda y, x: fit(y, x, 2, {"huber_c": 1, "huber_t": 1}), "only one"),
        (lambda y, x: fit(y, x, 2, {"cv": 1}), "cv must be at least 2"),
        (lambda y, x: fit(y, x, 2, {"cv": 500}), "more folds"),
        (lambda y, x: fit(y, x.assign(id=[f"d{i}" for i in range(120)])), "'id' has 120 levels"),
        (lambda y, x: fit(spoil(y, np.nan), x, missing="raise"), "'y2' is missing at 2000-03"),
        (lambda y, x: fit(y, spoil(x, np.nan), missing="raise"), "'x2' is missing at 2000-03"),
    ],
)
def test_bad_input_is_named(data, build, message):
    with pytest.raises(afm.InputError, match=message):
        build(*data[:2])


def test_misspelt_and_idle_keywords(data):
    with pytest.raises(TypeError, match="standardise"):
        afm.AugmentedFactorModel(*data[:2], standardise=True)
    with pytest.warns(afm.AfmWarning, match="threshold is not used"):
        fit(*data[:2], 2, {**LS, "huber_t": 1})


@pytest.mark.parametrize(
    "dtype", ["Float64", "Int64", "int16", "float32", "double[pyarrow]", "int64[pyarrow]", object]
)
@pytest.mark.parametrize("formula", [False, True])
def test_numeric_dtypes(data, dtype, formula):
    y, x = (np.round(100 * frame) for frame in data[:2])
    if dtype != "int16":
        y.iloc[5, 5] = np.nan

    def loadings(y, x):
        if not formula:
            return fit(y, x).loadings
        return (
            afm.AugmentedFactorModel.from_formula(
                ". ~ center(x1) + I(x2**3)", y.join(x), k_factors=2
            )
            .fit(**LS)
            .loadings
        )

    close(loadings(y.astype(dtype), x.astype(dtype)), loadings(y, x))


def test_decimals_and_masked_arrays(data, res):
    y, x, _ = data
    close(fit(y.assign(y1=[decimal.Decimal(v) for v in y.y1]), x).loadings, res.loadings)
    close(
        fit(np.ma.masked_greater(y.to_numpy(), 4), x.to_numpy()).loadings,
        fit(y.mask(y > 4), x).loadings,
    )


@pytest.mark.parametrize(
    "dtype", [object, "category", "string", "string[pyarrow]", "boolean", bool]
)
def test_categories_are_dummies(data, dtype):
    y, x, _ = data
    up = np.arange(120) % 3 == 0
    column = pd.Series(up if "bool" in str(dtype) else np.where(up, "up", "down"), x.index).astype(
        dtype
    )
    res = fit(y, x.assign(state=column))
    assert res.k_terms == 6
    close(
        res.predict(x.assign(state=column)[:1]), fit(y, x.assign(state=up * 1.0)).fittedvalues[:1]
    )


@pytest.mark.parametrize(
    ("missing", "words", "shape"),
    [
        ("available", "1 series with too few observations.*: y3", (119, 19)),
        ("drop-series", "2 series with missing values: y2, y3", (119, 18)),
    ],
)
def test_what_is_dropped_is_named_and_counted(data, missing, words, shape):
    y, x, _ = data
    y.iloc[9, 1] = y.iloc[5:, 2] = x.iloc[50, 0] = np.nan
    with pytest.warns(afm.DroppedDataWarning) as caught:
        res = fit(y, x, missing=missing)
    assert "1 dates with a missing covariate ('x1'): 2004-03" in str(caught[0].message)
    assert pd.Series([str(caught[1].message)]).str.contains(words).all()
    assert caught[0].filename.endswith("helpers.py")
    assert (res.nobs, res.k_endog) == shape
    assert f"Dates dropped: 1. Series dropped: {20 - shape[1]}" in str(res.summary())
    close(res.loadings, fit(y.loc[res.factors.index, res.loadings.index], x).loadings)
    close(res.transform(y.to_numpy()[:3]), res.factors[:3])


def test_drop_removes_incomplete_dates(data):
    y, x, _ = data
    y.iloc[9, 1] = np.nan
    with pytest.warns(afm.DroppedDataWarning, match="missing values: 2000-10"):
        close(fit(y, x, missing="drop").loadings, fit(y.dropna(), x).loadings)


@pytest.mark.parametrize("left", [0, 2])
def test_a_column_that_empties_the_sample_is_named(data, left):
    y, x, _ = data
    empty = x.x1.where(np.arange(120) < left)
    with pytest.raises(afm.InputError, match=rf"covariates .* 'hole' \({120 - left} of 120"):
        fit(y, x.assign(hole=empty))
    with pytest.raises(afm.InputError, match=rf"series .* 'hole' \({120 - left} of 120"):
        fit(y.assign(hole=empty), x, missing="drop")


def test_a_missing_term_of_a_formula_is_named(data):
    y, x, _ = data
    with pytest.warns(afm.DroppedDataWarning, match=r"covariate \('x1.shift\(1\)'\): 2000-01"):
        model = afm.AugmentedFactorModel.from_formula("x1.shift(1) + x2", x, endog=y, k_factors=2)
    close(model.exog[:, 0], x.x1[:-1])


def test_new_data_is_matched_by_name(data):
    y, x, _ = data
    res = fit(y, x)
    expected = res.fittedvalues
    close(res.predict(x[["x2", "x1"]].assign(other="text")), expected)
    for row in (x.iloc[4], x.iloc[4].to_dict(), x.iloc[4].to_numpy(), x[4:5].to_dict("list")):
        close(res.predict(row), expected[4:5])
    assert res.predict(x.iloc[4]).index[0] == x.index[4]
    close(res.transform(y.iloc[:, ::-1]), res.factors)
    for row in (y.iloc[4][::-1], y.iloc[4].to_dict()):
        close(res.transform(row), res.factors[4:5])
    x.iloc[1, 0] = y.iloc[1] = np.nan
    for found in (res.predict(x), res.transform(y)):
        assert found.index.equals(x.index)
        assert found.isna().any(axis=1).tolist() == [i == 1 for i in range(120)]
    with pytest.raises(afm.InputError, match="no column 'x2'"):
        res.predict(x[["x1"]])
    with pytest.raises(afm.InputError, match="no column 'y1'"):
        res.transform(y.iloc[:, 1:])
    with pytest.raises(afm.InputError, match="3 columns, but the model needs 2"):
        res.predict(np.ones((4, 3)))


def test_new_data_for_one_covariate():
    y, x, _ = dated(k=1)
    res = fit(y, x.x1, 1)
    for new in (x.x1[:3], x.x1[:3].rename(None), x.x1[:3].tolist()):
        close(res.predict(new), res.fittedvalues[:3])
    close(res.predict(x.iloc[2]), res.predict(x.x1.iloc[2]))


def test_other_shapes_of_new_data(data, res):
    y, x, _ = data
    for new in (x[:3].to_records(index=False), x[:3].to_dict("records")):
        close(res.predict(new), res.fittedvalues[:3])
    assert res.predict(np.ma.array([1.0, 2.0], mask=[0, 1])).isna().all().all()
    close(fit(y.to_numpy(), x.to_numpy()).predict({"x2": 2, "x1": 1}), res.predict([1, 2]))
    res.predict(x).index.name = res.transform(y).index.name = "changed"
    assert x.index.name == y.index.name == "date"
    with pytest.raises(afm.InputError, match="differ in length"):
        res.predict([[1, 2], [3]])


def test_a_series_listed_with_a_group_and_without_is_named(res):
    groups = pd.Series(["a", pd.NA, "b"], ["y1", "y1", "y2"], dtype="string")
    with pytest.raises(afm.InputError, match="'y1' in two groups"):
        res.s_test(groups=groups)


@pytest.mark.parametrize(
    "write",
    [
        lambda v: f"{1500 + 100 * v:,.2f}",
        lambda v: f"{1500 + 100 * v:_.2f}".replace(".", ",").replace("_", "."),
        lambda v: f"{50 + 10 * v:.0f}%",
        lambda v: f"${50 + 10 * v:.0f}",
    ],
    ids=["1,234.50", "1.234,50", "12%", "$5"],
)
def test_formatted_numbers_are_refused_with_the_cause(data, write):
    y, x, _ = data
    for panel, exog in ((y, x.assign(v=x.x1.map(write))), (y.assign(v=x.x1.map(write)), x)):
        with pytest.raises(afm.InputError, match=r"'v' .* thousands= and decimal=") as error:
            fit(panel, exog)
        assert "pivot" not in str(error.value)
