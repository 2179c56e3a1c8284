"""Our design against patsy's own."""

import pickle
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest

import afm_sm as afm
from tests.helpers import LS, close, dated

Y, X, _ = dated(120, 6)
X = X.set_axis(["a", "b"], axis=1)
RNG = np.random.default_rng(0)
X = X.assign(
    up=RNG.random(120) < 0.5,
    hot=RNG.random(120) < 0.4,
    k=RNG.integers(0, 3, 120),
    g=RNG.choice(["p", "q", "r"], 120),
    cat=pd.Categorical(RNG.choice(["lo", "hi"], 120), ["lo", "hi"]),
    volume=RNG.integers(10**9, 10**10, 120),
)
NAMES = {
    "np": np,
    "pd": pd,
    "patsy": patsy,
    "qs": X.a.quantile([0.3, 0.6]),
    "means": X[["a", "b"]].mean(),
    "lookup": np.array([0.5, -1.0, 4.0]),
    "long": RNG.normal(size=120),
    "table": pd.Series([0.5, -1.0, 4.0]),
    "words": {"p": "x", "q": "y", "r": "x"},
    "history": pd.Series(RNG.normal(size=200), pd.period_range("1995", periods=200, freq="M")),
    "cfg": SimpleNamespace(df=4, cuts={"a": 0.2}, column="b"),
    "fs": [np.tanh, lambda v: v**2],
    "spline": patsy.cr,
    "other": X,
    "n": 600,
}
FACTORS = [
    *("a", "b", "np.tanh(a)", "center(b)", "standardize(a)", "fs[1](b)", "Q('a')", "Q(cfg.column)"),
    *("up", "hot", "I(a > 0)", "I(~up)", "I(up & (b > cfg.cuts['a']))", "k.isin([0, 2])"),
    *("I(g == 'p')", "I((center(a) > 0) & up)", "np.where(up, center(a), 0)"),
    *("g", "cat", "C(k)", "C(up)", "C(g, Sum)", "C(k, Poly)", "C(k, levels=[2, 1, 0])"),
    *("C(k.astype(str), Treatment('1'))", "g.map(words)", "C(g, levels=sorted(g.unique()))"),
    *("k", "I(lookup[k])", "I(long[k])", "k.map(table)", "I(table[k].values)", "I(k & 1)"),
    *("I(k.astype(str) == '1')", "I(a - means['a'])", "I(b > means.b)", "np.polyval(table, a)"),
    *("I(a > history.mean())", "I(b > history.iloc[0])", "standardize(a).abs()"),
    *("bs(a, knots=qs)", "bs(b, cfg.df)", "cr(a, knots=qs.values)", "cc(b, df=3)", "spline(b, 3)"),
    *("bs(a, knots=a.quantile([0.3, 0.6]))", "cr(b, knots=other.b.quantile([0.4, 0.5]))"),
    *("te(cr(a, df=3), cr(b, df=3))", "pd.cut(a, [-np.inf, *qs, np.inf])"),
]


def build(formula, x=X, y=Y, **names):
    env = patsy.EvalEnvironment([names, NAMES])
    return afm.AugmentedFactorModel.from_formula(formula, x, endog=y, k_factors=1, eval_env=env)


def theirs(formula, x=X):
    return patsy.dmatrix(formula, x, patsy.EvalEnvironment([NAMES]))


def assert_same_span(first, second, formula):
    """The sieve always has its constant, so both sides are given one."""
    first, second = (np.column_stack([np.ones(len(m)), m]) for m in (first, second))
    for basis, target in ((first, second), (second, first)):
        basis = basis / np.maximum(np.abs(basis).max(axis=0), 1e-300)
        resid = target - basis @ np.linalg.lstsq(basis, target, rcond=1e-12)[0]
        assert np.all(np.abs(resid).max(axis=0) <= 1e-6 * np.abs(target).max(axis=0)), formula


def check(formula):
    model = build(formula)
    assert_same_span(model.exog, theirs(formula), formula)
    rows = [40, 7, 90]
    close(model._sample.new_covariates(X.iloc[rows])[0], model.exog[rows])


@pytest.mark.parametrize("factor", FACTORS)
def test_each_factor_spans_what_patsys_does(factor):
    check(f"{factor} + {factor}:np.exp(b)" if len(factor) % 2 else f"{factor}:np.exp(b)")


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_span_what_patsys_do(seed):
    rng = np.random.default_rng(seed)
    pool = FACTORS[:26] if seed % 2 else FACTORS
    terms = [
        rng.choice([":", ":", "*", "/"]).join(rng.choice(pool, rng.integers(1, 4), replace=False))
        for _ in range(rng.integers(1, 3))
    ]
    check(" + ".join(terms) + rng.choice(["", "", " - 1", " + 0"]))


@pytest.mark.parametrize(
    "formula", ["a * Q('a')", "bs(a, 4).iloc[:, 1:]", "0 + g", "up:g - 1", "up + up:g", "up:hot"]
)
def test_codings_span_what_patsys_do(formula):
    check(formula)


@pytest.mark.parametrize("formula", ["I(a > 0):b", "up:b", "a + up:hot:b"])
def test_a_boolean_in_an_interaction_gives_a_slope_for_each_regime(formula):
    model, expected = build(formula), theirs(formula)
    assert model.exog_names == expected.design_info.column_names[1:]
    close(model.exog, expected[:, 1:])
    res = model.fit(**LS)
    close(res.predict(X[:1]), res.fittedvalues[:1])
    close(res.predict(X.astype({"up": int, "hot": float})), res.fittedvalues)


@pytest.mark.parametrize("dtype", [object, "boolean"])
def test_a_boolean_with_gaps_is_still_one(dtype):
    x = X.assign(up=X.up.astype(dtype).shift(1))
    for formula, given in (("up:b", x), ("up.shift(1):b", X)):
        with pytest.warns(afm.DroppedDataWarning, match="2000-01"):
            close(build(formula, given).exog, theirs("up:b", x[1:].astype({"up": bool}))[:, 1:])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("b + up", ["b", "up"]),
        ("b * up", ["b", "up", "b:up"]),
        ("up:b + I(~up):b", ["up:b", "I(~up):b"]),
        ("hot + up + up:b", ["up", "hot", "up[False]:b", "up[True]:b"]),
    ],
)
def test_a_boolean_keeps_its_name_where_one_column_serves(formula, names):
    assert build(formula).exog_names == names


def test_statistics_of_a_boolean_and_of_a_statistic():
    spread = (X.a - X.a.mean()).abs()
    close(build("center(up)").exog[:, 0], X.up - X.up.mean())
    close(build("standardize(up)").exog[:, 0], (X.up - X.up.mean()) / X.up.std(ddof=0))
    close(build("center(center(a).abs())").exog[:, 0], spread - spread.mean())


def test_integer_arithmetic_neither_overflows_nor_fails():
    volume = X.volume.astype(float)
    for formula, expected in {
        "I(volume**2)": volume**2,
        "np.log(volume * volume)": 2 * np.log(volume),
        "I(volume**-1)": 1 / volume,
        "I(volume**2 > 3e19)": volume**2 > 3e19,
    }.items():
        close(build(formula).exog[:, 0], expected)


def test_integers_are_integers_in_new_data_and_beside_gaps():
    res = build("a + I(k.astype(str) == '1')").fit(**LS)
    new = X.assign(k=X.k.where(X.up))
    close(res.predict(new), res.fittedvalues.where(X.up, axis=0))
    with pytest.warns(afm.DroppedDataWarning):
        model = build("I(k.astype(str) == '1')", new.astype({"k": "Int64"}))
    close(model.exog[:, 0], X.k[X.up] == 1)


def test_a_series_is_a_parameter_beside_numbered_rows_too():
    x, y = X.reset_index(drop=True), Y.reset_index(drop=True)
    close(build("I(table[k]) + k.map(table)", x, y).exog, NAMES["lookup"][X[["k", "k"]]])
    with pytest.raises(afm.InputError, match="lengths differ"):
        build("I(a * table)", x, y)


@pytest.mark.parametrize("term", ["d['w']", "d['w'].values", "d['array']", "f.w", "np.abs(w)"])
def test_the_callers_columns_follow_their_rows_wherever_they_are_held(term):
    w = X.b.abs()[::-1]
    names = {"w": w, "d": {"w": w, "array": w.to_numpy()}, "f": w.to_frame("w")}
    close(build(f"I(a * {term})", X[::-1], **names).exog[:, 0], X.a * X.b.abs())


def test_a_slice_of_the_callers_array_is_taken_by_position():
    close(build("I(a * long[::-1])").exog[:, 0], X.a * NAMES["long"][::-1])


def test_categories_may_be_any_labels():
    x = X.assign(era=pd.to_datetime(["2000", "2005"]).repeat(60))
    close(build("C(era)", x).exog[:, 0], np.arange(120) >= 60)


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize(
    "formula", ["a.shift(1) + b", "a + b.shift(-1)", "a.diff(2):up", "a + center(b).cumsum()"]
)
def test_lags_in_new_data_follow_the_dates(formula):
    res = build(formula, X[::-1]).fit(**LS)
    expected = res.fittedvalues.reindex(X.index)
    for order in (np.arange(120)[::-1], np.random.default_rng(0).permutation(120)):
        for new in (X.iloc[order], X.iloc[order].reset_index()):
            with pytest.warns(afm.AfmWarning, match="depends on other rows"):
                found = res.predict(new)
            assert found.index.equals(new.index)
            close(found, expected.iloc[order])
    with pytest.raises(afm.InputError, match="2000-01"):
        res.predict(X.iloc[[0, 0, 1]])


def test_scenarios_may_share_a_date():
    res = build("np.tanh(a) + b").fit(**LS)
    close(res.predict(X.iloc[[5, 5, 1]]), res.fittedvalues.iloc[[5, 5, 1]])


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("b + a(-1)", r"lag is written a\.shift\(1\)"),
        ("np.log(b(-12))", r"lag is written b\.shift\(12\)"),
        ("C(-1)", r"lag is written C\.shift\(1\)"),
        ("Q('a')(+2)", r"lead is written Q\('a'\)\.shift\(-2\)"),
        ("a(b)", r"lag is written a\.shift\(1\)"),
        ("L.a", r"lag is written x\.shift\(1\)"),
    ],
)
def test_a_lag_in_another_programs_notation(formula, advice):
    with pytest.raises(afm.InputError, match=advice):
        build(formula, X.assign(C=X.a))


@pytest.mark.parametrize(
    "formula",
    [
        *("bs(a, 600)", "bs(a, df=n)", "bs(a, degree=n)", "cr(a, 10**6)", "cc(a, df=len(a) * 9)"),
        *("spline(a, n)", "patsy.cr(a, df=n)", "cr(a, knots=np.linspace(-1, 1, 10**5))"),
        "bs(a, df=400):bs(b, df=400):bs(a*b, df=30)",
        "cr(a, 100):cr(b, 100):g",
        "te(cr(a, 200), cr(b, 200), cr(a * b, 200), constraints='center')",
        "C(k, Poly, levels=range(10**5))",
    ],
)
def test_sizes_past_the_limits_are_refused_at_once(formula):
    start = time.process_time()
    with pytest.raises(afm.InputError, match="above the limit"):
        build(formula)
    assert time.process_time() - start < 3


def test_another_functions_df_has_no_limit():
    close(build("f(a, df=1000)", f=lambda v, df: v / df).exog[:, 0], X.a / 1000)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize(
    "term",
    [
        *("I(a > {}.mean())", "I(a > np.round(np.median({}), 2))", "a.clip(upper={}.std() / 2)"),
        *("cr(a, knots={}.quantile([0.3, 0.6]))", "{}.expanding().mean()"),
    ],
)
def test_windows_take_statistics_of_the_callers_columns_from_their_own_rows(term):
    def forecasts(model):
        return model.rolling_forecast(Y.iloc[:, 0], 115, fit_kwds=LS).forecasts

    s = (X.b / 9 + np.linspace(-1, 1, 120)).rename("s")
    names = {"s": s, "f": s.to_frame(), "longer": s.combine_first(NAMES["history"])}
    inside = build(term.format("s"), X.assign(s=s))
    expected = forecasts(inside)
    for name in ("s", "f.s", "longer"):
        model = build(term.format(name), **names)
        if "expanding" in term:
            close(model.exog, inside.exog)
        else:  # The whole sample has patsy's value, which new data keeps.
            design = patsy.dmatrix(term.format(name), X, patsy.EvalEnvironment([names, NAMES]))
            assert_same_span(model.exog, design, term)
            close(model._sample.new_covariates(X[:2])[0], model.exog[:2])
        close(forecasts(pickle.loads(pickle.dumps(model))), expected)


def test_the_callers_series_of_other_dates():
    daily = pd.Series(np.arange(3653.0), pd.date_range("2000", "2009-12-31"))
    monthly = daily.groupby(daily.index.to_period("M")).mean()
    formula = "I(a * daily.std() - history[:'1999'].mean()) + daily.resample('MS').mean()"
    model = build(formula, daily=daily)
    close(model.exog, np.c_[X.a * daily.std() - NAMES["history"][:60].mean(), monthly])
    for held in (model, build("I(a - history['2000'].mean()) + I(b / history.loc['2000-03'])")):
        close(held._sample.design.learn(np.arange(9), slice(20, 29)).matrix.x, held.exog[20:29])
