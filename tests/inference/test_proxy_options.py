"""Sets of proxies that are given as formulas."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from afm_sm.inference.proxy_options import read_sets
from tests.helpers import close, dated

M = afm.AugmentedFactorModel
Y, X, _ = dated(120, 10)
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(120, 4)), X.index, ["a", "b", "c", "a-c"]).assign(
    g=RNG.choice(["p", "q:1", "r[2"], 120), up=RNG.random(120) < 0.5
)
FORMULA = 'a * b + g * c + up:b + Q("a-c") + bs(c, df=4) + I(a**2) + C(DATA.index.month==1)'


@pytest.fixture(scope="module")
def model():
    return M.from_formula(FORMULA, DATA, endog=Y, k_factors=2)


def names(model, given):
    places = read_sets({"set": given}, model._sample.matrix)["set"]
    return {model.exog_names[i] for i in places}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("a+b", {"a", "b"}),
        ("~ 0 + b + a + a", {"a", "b"}),
        ("b : a", {"a:b"}),
        ("b*a", {"a", "b", "a:b"}),
        ("(a + b + c)**2 - c:a - b:c - 1", {"a", "b", "c", "a:b"}),
        ("g + I( a ** 2 )", {"g[T.q:1]", "g[T.r[2]", "I(a ** 2)"}),
        ("c:g", {"g[T.q:1]:c", "g[T.r[2]:c"}),
        ("b:up", {"up:b"}),
        ("bs(c,df = 4)", {f"bs(c, df=4)[{i}]" for i in range(4)}),
        ("C(DATA.index.month==1)", {"C(DATA.index.month == 1)[T.True]"}),
        ("Q('a-c') + Q('b')", {"a-c", "b"}),
        ("a-c", {"a-c"}),
        ("g[T.q:1]", {"g[T.q:1]"}),
        (["b:a", "c + a"], {"a:b", "a", "c"}),
    ],
)
def test_a_formula_selects_the_columns_of_its_terms(model, given, expected):
    assert names(model, given) == expected


def test_a_boolean_that_is_coded_as_a_category():
    model = M.from_formula("a + up:b", DATA, endog=Y)
    assert names(model, "b:up") == {"up[False]:b", "up[True]:b"}


def test_models_without_a_formula():
    columns = ["a", "b", "a + b", "a:b", "a[1]", "I(a*b)", 7]
    model = M(Y, pd.DataFrame(RNG.normal(size=(120, 7)), X.index, columns))
    assert names(model, "a + b") == {"a + b"}
    assert names(model, "b*a") == {"a", "b", "a:b"}
    assert names(model, "Q(7) + I(a * b)") == {"7", "I(a*b)"}
    assert names(M(Y.to_numpy(), X.to_numpy()), "x2+x1") == {"x1", "x2"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("a + bb", "names 'bb', which is not a covariate of the model. Did you mean 'b'"),
        ("a * c", "names 'a:c', which is not"),
        ("a + np.log(b)", r"names 'np.log\(b\)'"),
        ("b + a-c", r'Write it as Q\("a-c"\)'),
        (["a-cc"], "Did you mean 'a-c'.*subtracts 'cc'"),
        ("y1 ~ a", "has a left side"),
        ("a +", "Nor can it be read as a formula"),
        ("1", "names no covariates"),
        ("", "names no covariates"),
    ],
)
def test_bad_formulas(model, given, message):
    with pytest.raises(afm.InputError, match=message):
        names(model, given)


def test_both_methods_take_formulas():
    model = M(Y, X.join(DATA.a), 2)
    formulas, lists = {"two": "x2 + x1", "a": "a"}, {"two": ["x1", "x2"], "a": ["a"]}
    found, expected = (model.assess_proxies(sets) for sets in (formulas, lists))
    assert str(found.summary()) == str(expected.summary())
    close(*(model.rolling_proxies(100, sets, step=20).missed_share for sets in (formulas, lists)))
