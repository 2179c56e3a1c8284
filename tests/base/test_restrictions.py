"""Every form of restriction tests what it says."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats

import afm_sm as afm
from afm_sm.base import restrictions
from tests.helpers import LS, close, fit, priced

NAMES = ["a", "b", "c"]
B_THEN_A = pd.DataFrame({"b": [1.0, 0.0], "a": [0.0, 1.0]}, ["first", "second"])


@pytest.mark.parametrize(
    "given",
    [
        "b = 2, a = 1",
        ("b = 2", "a = 1"),
        ["b - 2", "2 * a - 1e0 = a"],
        {"b": 2, "a": 1},
        {1: 2, 0: 1},
        patsy.DesignInfo(["b", "a"]).linear_constraint("b = 2, a = 1"),
        (B_THEN_A, [2, 1]),
        (B_THEN_A, pd.Series({"second": 1, "first": 2})),
        (np.eye(3)[[1, 0]], pd.Series({"a": 1, "b": 2})),
        (pd.DataFrame(np.eye(3)[[1, 0]]), pd.Series([2, 1])),
    ],
)
def test_each_form_gives_the_same_restrictions(given):
    r, q, positions = restrictions.read(given, NAMES)
    assert (r.tolist(), q.tolist(), positions.tolist()) == ([[0, 1], [1, 0]], [2, 1], [0, 1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("", "names no parameter"),
        ("a = 0, 1 = 1", "names no parameter"),
        ("a = bb", "'bb' is not one of them. Did you mean 'b'"),
        ({"d": 0}, "'d' is not one of them"),
        ({}, "R has the shape"),
        (pd.Series({"a": 1, "d": 0}), "'d' is not one of them"),
        ((B_THEN_A, pd.Series({"x": 1, "y": 2})), "labels of q"),
        ((pd.Series({"a": 1}), pd.Series({"b": 5})), "labels of q"),
        (" + ".join(["a"] * 2000), "too many terms"),
    ],
    ids=range(9),
)
def test_unreadable_restrictions_are_explained(given, message):
    with pytest.raises(afm.InputError, match=message):
        restrictions.read(given, NAMES)


def test_a_key_that_is_a_parameters_name_is_not_a_position():
    assert list(restrictions.read({1: 0}, ["1", "2"])[2]) == [0]


def test_500_restrictions_as_text():
    names = [f"y{i}:f1" for i in range(600)]
    r, _, positions = restrictions.read([f"{name} = 0" for name in names[50:550]], names)
    close(r, np.eye(500))
    assert list(positions) == list(range(50, 550))


def test_labels_are_matched_by_name_in_every_kind_of_results(data, res):
    premia = afm.AugmentedFactorModel(*priced(np.random.default_rng(0), 100, 120)[:2], 4)
    for result in (premia.risk_premia(), res.fit_forecast(data[2])):
        reverse = pd.Series(np.eye(len(result.params))[0], result.params.index[::-1])
        close(np.ravel(result.t_test(reverse).effect), result.params.iloc[-1:])
        square = result.tvalues.iloc[-1] ** 2
        assert result.wald_test(reverse, use_f=False).statistic == pytest.approx(square)
    row = res.cov_params(["y3", "y2"]).iloc[0] * 0 + [0, 1, 0, 0]
    close(res.t_test(row).effect, [res.loadings.loc["y3", "f2"]])


def test_a_typo_and_a_constant_series_are_named(data, res):
    with pytest.raises(afm.InputError, match="'y41:f1' is not one of them"):
        res.t_test("y11:f1 = y41:f1")
    constant = fit(data[0].assign(c=1.0), data[1], 2, LS)
    with pytest.raises(afm.InputError, match="c:f1 has no standard error"):
        constant.wald_test("c:f1 = 0")


def test_a_mask_selects_series(data, res):
    expected = res.cov_params(["y1", "y2", "y3"])
    arrays = fit(data[0].to_numpy(), data[1].to_numpy())
    close(arrays.cov_params(np.arange(20) < 3), expected)
    close(res.cov_params(pd.Series({"y9": False, "y1": True, "y2": True, "y3": True})), expected)
    with pytest.raises(afm.InputError, match="mask of 2 values"):
        arrays.cov_params([True, False])


def test_the_f_test_has_the_degrees_of_freedom_of_its_lags(data):
    res = fit(*data[:2], 2, {**LS, "cov_type": "HAC", "cov_kwds": {"maxlags": 4}})
    df = 119 / sum((1 - abs(lag) / 5) ** 2 for lag in range(-4, 5))
    both = "y1:f1 = y2:f1, y3:f2 = 0"
    fvalue = res.wald_test(both).statistic * (df - 1) / (df + 1) / 2
    test = res.f_test(both)
    close([test.fvalue, test.df_denom], [fvalue, df - 1])
    close([test.pvalue], [stats.f.sf(fvalue, 2, df - 1)])
    with pytest.raises(afm.InputError, match="only 35 degrees of freedom"):
        res.f_test(np.eye(40)[:36])


def test_a_linear_forecasts_large_sample_tests_warn_if_targets_overlap(data, res):
    link = res.fit_forecast(data[2], 3)
    with pytest.warns(afm.AfmWarning, match="cosine terms.*Omit use_f=False"):
        link.wald_test("f1 = 0", use_f=False)
    with pytest.warns(afm.AfmWarning, match="cosine terms.*Omit use_t=False"):
        link.t_test("f1 = 0", use_t=False)
