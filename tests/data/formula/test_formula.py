import re

import numpy as np
import pandas as pd
import patsy
import pytest

import afm_sm as afm
from tests.data.formula.test_patsy import assert_same_span
from tests.helpers import FIXED, LS, close, dated, fit

build = afm.AugmentedFactorModel.from_formula


@pytest.fixture
def frame(data):
    return data[0].join(data[1])


def test_the_three_forms_agree(data, frame, res):
    y, x, _ = data
    for model in (
        build(" + ".join(y) + " ~ x1 + x2", frame, k_factors=2),
        build(". ~ x1 + x2", frame, k_factors=2),
        build(". - spare ~ 0 + x1 + x2", frame.assign(spare=1.0), k_factors=2),
        build("x1 + x2", x, endog=y, k_factors=2),
        build("~ x1 + x2", frame, endog=list(y), k_factors=2),
    ):
        assert model.fit(**FIXED).loadings.equals(res.loadings)


def test_a_left_side_of_5000_names():
    y, x, _ = dated(30, 5000)
    assert build(" + ".join(y) + " ~ x1 + x2", y.join(x)).endog_names == list(y)


def test_hostile_names(data, res):
    y, x, _ = data
    names = ["C", "BRK.B", "S&P 500", "a+b", "Q", "it's ~ (odd", 7, *y.columns[7:]]
    frame = y.set_axis(names, axis=1).assign(**{"Mkt-RF": x.x1, "I": x.x2, "g": 1})
    left = " + ".join(n if str(n).isidentifier() else f"Q({n!r})" for n in names)
    found = build(left + ' ~ Q("Mkt-RF") + I(I) + C(g)', frame, k_factors=2).fit(**FIXED)
    assert list(found.loadings.index) == names
    assert found.model.exog_names == ["Mkt-RF", "I(I)"]
    close(found.predict(frame), res.fittedvalues)


@pytest.mark.parametrize(
    "columns", [pd.RangeIndex(22), pd.MultiIndex.from_product([["a", "b"], range(11)])]
)
def test_integer_and_nested_columns(frame, res, columns):
    frame = frame.set_axis(columns, axis=1)
    first, second = columns.tolist()[20:]
    found = build(f". ~ Q({first}) + center(Q({second}))", frame, k_factors=2).fit(**FIXED)
    assert found.loadings.index.tolist() == columns.tolist()[:20]
    close(found.predict(frame), res.fittedvalues)
    close(found.transform(frame), res.factors)
    close(found.conf_int(), res.conf_int())
    assert "Loadings" in str(found)


def test_terms_agree_with_patsy_and_expanded_ones_pass_through(frame):
    frame["g"] = np.arange(120) % 3
    right = "C(g, Treatment(1)) + bs(x1, df=4) + np.exp(x2) + x1:x2"
    model = build(right, frame, endog=["y1", "y2", "y3"], k_factors=2)
    theirs = patsy.dmatrix(right, frame)
    assert model.exog_names == theirs.design_info.column_names[1:]
    close(model.exog, np.asarray(theirs)[:, 1:])
    res = model.fit(sieve_order=3)
    assert res.k_terms == 1 + 2 + 4 + 3 + 3
    close(res.predict(frame[7:9]), res.fittedvalues[7:9])
    assert np.isfinite(res.predict({"g": 0, "x1": 99.0, "x2": 0.0})).all().all()
    with pytest.raises(afm.InputError, match="'g' has the category 5"):
        res.predict({"g": 5, "x1": 0.0, "x2": 0.0})


def test_the_callers_names_are_found_and_then_kept(data, frame):
    C, knots, x2, outside = 0.2, [0.0], frame.x2, frame.x2[::-1]

    def twice(values):
        return 2 * values

    res = build(
        ". - x2 ~ cr(x1, knots=knots) + twice(outside) + C(x1 > 0)", frame, k_factors=2
    ).fit(**LS)
    close(res.model.exog[:, -1], twice(x2))
    knots[0] = 1.0
    close(res.predict(frame.assign(outside=outside)), res.fittedvalues)
    with pytest.raises(afm.InputError, match="no column 'outside'"):
        res.predict(frame)
    assert C == 0.2


def test_statistics_come_from_the_settled_sample(frame):
    frame["x2"] = frame.x2 + 2
    kept = frame[frame.x2 > 0]
    with pytest.warns(afm.DroppedDataWarning, match="a missing covariate"):
        model = build(". ~ center(x1) + standardize(np.log(x2))", frame)
    logs = np.log(kept.x2)
    close(
        model.exog,
        np.column_stack([kept.x1 - kept.x1.mean(), (logs - logs.mean()) / logs.std(ddof=0)]),
    )


def test_a_term_that_uses_other_rows_warns_at_prediction(frame):
    res = build(". ~ I(x1 - x1.mean()) + x2", frame, k_factors=2).fit(**LS)
    with pytest.warns(afm.AfmWarning, match="depends on other rows"):
        res.predict(frame[:5])


def test_subset_and_left_side_arithmetic(data, frame):
    y, x, _ = data
    for subset in (frame.index.year > 2001, slice("2002", None), frame.index[24:]):
        close(
            build("x1 + x2", x, subset, endog=y, k_factors=2).fit(**LS).factors,
            fit(y[24:], x, 2, LS).factors,
        )
    model = build("I(y1 - y3) + y2 ~ x1", frame[::-1])
    assert model.endog_names == ["I(y1 - y3)", "y2"]
    close(model.endog[:, 0], y.y1 - y.y3)


@pytest.mark.parametrize(
    ("column", "last"),
    [
        ({"Date": pd.period_range("2000-01", periods=120, freq="M").strftime("%Y%m")}, 200312),
        ({"Date": pd.date_range("2000-01-01", periods=120).strftime("%Y%m%d")}, 20000217),
        ({"Date": [f"{1990 + i // 4}{i % 4 + 1}" for i in range(120)]}, 20014),
        ({"year": range(1900, 2020)}, 1947),
    ],
)
def test_a_slice_of_numbers_runs_by_a_date_column(frame, column, last):
    table = frame.reset_index(drop=True).join(pd.DataFrame(column).astype(int))
    for rows, end in ((table, last), (table[::-1], last), (table, 47)):
        close(build(". ~ x1 + x2", rows, slice(None, end)).exog, frame[["x1", "x2"]][:48])


def test_a_slice_of_other_text_runs_in_the_order_of_the_rows(frame):
    table = frame.set_axis([f"t{i}" for i in range(120)])
    close(build(". ~ x1 + x2", table, slice("t10", "t90")).exog, frame[["x1", "x2"]][10:91])


def test_a_dot_names_the_columns_it_leaves_out(frame):
    with pytest.warns(afm.DroppedDataWarning, match="non-numeric columns note"):
        assert build(". ~ x1 + x2", frame.assign(note="a")).k_endog == 20


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (". ~ Mkt-RF + x1", r'Q\("Mkt-RF"\)'),
        ("y1 + Mkt-RF ~ x1", r'Q\("Mkt-RF"\)'),
        (". ~ x11", "Did you mean 'x1'"),
        ("y1 + zz ~ x1", "'zz', which is neither"),
        ("(y1 + y2) + y3 ~ x1", "To make it one series"),
        ("y1 + y2 ~ .", "A dot stands"),
        ("y1 - y2 ~ x1", "joined by"),
        ("y1 + y1 ~ x1", "more than one column"),
        ("y1 + standardize(y2) ~ x1", "look ahead"),
        ("y1 + I(y2 / y2.std()) ~ x1", "look ahead"),
        (". ~ x1 ~ x2", "more than one ~"),
        (". ~ np.log(x1", r"lacks a closing \)"),
        (". ~ 1", "no covariates"),
        ("x1 + x2", "Name the panel once"),
        (". ~ C(x1)", "120 levels on 120 dates"),
        (". ~ bs(x1, df=1000000)", "above the limit"),
        (". ~ I(1 / (x1 - x1))", "infinite at 2000-01"),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(afm.InputError, match=message):
        build(formula, frame.assign(**{"Mkt-RF": 1.0, "Mkt": 1.0, "RF": 1.0}))


FRAME = pd.concat(dated(30, 3)[:2], axis=1).assign(g=["a", "b"] * 15)
LEFT_SIDES = [".", ". - y3", "y1 + y2", "y3 + Q('y1') + y2", "I(y1 - y3) + y2", "y2 + np.abs(y1)"]
FACTORS = [
    *("x1", "x2", "g", "Q('x1')", "I(x1 * x2)", "I(x2 > 0)", "C(g)", "C(g, Sum)", "center(x1)"),
    *("np.exp(x2)", "np.log(x1 + 1)", "x2.shift(1)", "bs(x2, df=3)"),
]
DAMAGE = [*"~+-*/:.,()[]\"'0 1é\\\n#", "", "y1", "x2", "Q(", "I(", "bs(", "center(", ". ~ "]


def random_formula(rng, n_damaged):
    """A valid formula, in which `n_damaged` tokens are then replaced or get a prefix."""
    first, *others = rng.choice(FACTORS, rng.integers(1, 4), replace=False)
    right = first + "".join(rng.choice([" + ", " + ", ":", " * "]) + f for f in others)
    tokens = re.findall(r"\w+|\W", f"{rng.choice(LEFT_SIDES)} ~ {right}")
    for place in rng.integers(len(tokens), size=n_damaged):
        tokens[place] = rng.choice(DAMAGE) + rng.choice(["", tokens[place]])
    return "".join(tokens)


@np.errstate(invalid="ignore")
def assert_agrees_with_patsy(model, formula):
    left, right = formula.replace("\n", " ").split("~")
    theirs = patsy.dmatrix(right, FRAME, return_type="dataframe")
    rows = theirs.index
    assert model._sample.index.equals(rows), formula
    if len(rows) < len(FRAME) and re.search("center|bs", right):
        # patsy takes means and knots from the dropped rows too, so it is given only the others.
        lagged = FRAME.assign(lag=FRAME.x2.shift(1)).loc[rows]
        theirs = patsy.dmatrix(right.replace("x2.shift(1)", "lag"), lagged)
    assert_same_span(model.exog, theirs, formula)
    if left.strip().startswith("."):
        others = [name for name in FRAME.columns.drop("g") if name not in right]
        left = left.replace(".", " + ".join(others), 1)
    close(model.endog, patsy.dmatrix(f"0 + {left}", FRAME)[FRAME.index.isin(rows)])


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_any_text_gives_a_model_or_our_error():
    rng, accepted = np.random.default_rng(0), []
    for n_damaged in [0, 0, 0, 1, 2] * 20:
        formula = random_formula(rng, n_damaged)
        try:
            model = build(formula, FRAME)
        except afm.InputError:
            assert n_damaged, formula
            accepted.append(False)
        else:
            assert_agrees_with_patsy(model, formula)
            accepted.append(True)
    # Three in five are valid. Some damage is harmless, but most is not.
    assert 0.6 < np.mean(accepted) < 0.8


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize("formula", [". ~ x1 + x2.shift(1)", "y1.diff() + y2 ~ x1"])
def test_a_lag_across_an_absent_date_warns(frame, formula):
    build(formula, frame)
    with pytest.warns(afm.AfmWarning, match="spans more than one period"):
        build(formula, frame.drop(frame.index[10]))


def test_a_comparison_keeps_a_missing_value_missing(frame):
    frame.iloc[3, -1] = np.nan
    with pytest.warns(afm.DroppedDataWarning, match="2000-04"):
        close(build(". ~ x1 + I(x2 > 0)", frame).exog[:, 1], frame.x2.dropna() > 0)
    assert build(". ~ x1 + I(x2.fillna(0) > 0)", frame).nobs == 120


@pytest.mark.parametrize(
    ("term", "operand"),
    [
        ("I(x2.shift(1) > 0)", lambda x: x.shift(1)),
        ("I((x2 > 0).shift(periods=2))", lambda x: x.shift(2)),
        ("I(x2.shift(1, fill_value=1) > 0)", lambda x: x.shift(1, fill_value=1)),
        ("C(x2.diff() > 0)", lambda x: x.diff()),
        ("np.where(x2.ffill().diff() > 0, 1, 0)", lambda x: x.ffill().diff()),
        ("I(np.sqrt(x2 + 1) - 1 > 0)", lambda x: x.where(x >= -1)),
        ("I((x2 > 0) & (x1.fillna(0) < 99))", lambda x: x),
        ("x2.gt(0)", lambda x: x),
        ("x2.rolling(2, min_periods=1).mean().gt(0)", lambda x: x.rolling(2, 1).mean()),
        ("x2.map(lambda v: v > 0)", lambda x: x),
    ],
)
@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_a_comparison_is_missing_where_its_operand_is(frame, term, operand):
    frame.iloc[3, -1] = np.nan
    expected = operand(frame.x2).dropna() > 0
    res = build(". - x1 ~ " + term, frame, k_factors=1).fit(**LS)
    assert res.factors.index.equals(expected.index)
    close(res.model.exog[:, 0], expected)
    close(res.predict(frame), res.fittedvalues.reindex(frame.index))


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize(
    "method", ["rolling(3).sum()", "rolling(2, min_periods=1).sum()", "diff()"]
)
def test_a_missing_comparison_reaches_the_rows_that_use_it(frame, method):
    frame.iloc[[3, 4], -1] = np.nan
    model = build(f". ~ x1 + I((x2 > 0).astype(float).{method})", frame)
    flags = (frame.x2 > 0).astype(float).mask(frame.x2.isna())
    expected = eval(f"flags.{method.replace(', min_periods=1', '')}", {"flags": flags})
    close(model.exog[-115 + expected[5:].isna().sum() :, 1], expected[5:].dropna())
    assert not model.fit(**LS).factors.index.isin(expected[3:].index[expected[3:].isna()]).any()


def test_a_year_ends_a_slice_beside_a_date_column(frame):
    table = frame.to_timestamp().reset_index()
    assert build(". ~ x1 + x2", table, subset=slice(None, 2002)).nobs == 36


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize("term", ["k.shift(1).isin([0, 1])", "I(up.shift(1) & hot)"])
def test_membership_and_logic_keep_a_value_missing(frame, term):
    frame = frame.assign(k=np.arange(120) % 3, up=frame.x1 > 0, hot=frame.x2 > 0)
    assert build(f"y1 + y2 + y3 ~ x1 + {term}", frame).fit(**LS).factors.index[0] == frame.index[1]


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize(
    ("operand", "lag", "level"), [("x2", 0, "True"), ("x2", 1, "1"), ("x2.diff()", 0, "True")]
)
def test_a_comparisons_levels_keep_their_released_names(frame, operand, lag, level):
    frame = frame.assign(x2=frame.x2.shift(lag))
    res = build(f". ~ C({operand} > 0) + x1", frame).fit(**LS)
    assert res.model.exog_names == [f"C({operand} > 0)[T.{level}]", "x1"]
    for rows in (slice(None), slice(5, 7)):
        close(res.predict(frame[rows])[1:], res.fittedvalues.loc[frame.index[rows][1:]])


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_rows_that_a_saved_fit_settled_keep_their_comparisons(frame):
    """Release 0.1.0 kept the first date, as False."""
    design = build(". ~ x1 + I(x2.shift(1) > 0)", frame)._sample.design
    close(design.learn(np.arange(120)).matrix.x[:, 1], frame.x2.shift(1) > 0)


def test_transformed_covariates_need_names_at_prediction(frame):
    res = build(". ~ np.exp(x1) + x2", frame, k_factors=2).fit(**LS)
    with pytest.raises(afm.InputError, match="exog must name them"):
        res.predict(res.model.exog)


@pytest.mark.parametrize(
    ("labels", "first", "last"),
    [
        (lambda p: 100 * p.year + p.month, 200201, 200312),
        (lambda p: 100 * p.year + p.month, 200200, 200399),
        (lambda p: 100 * p.year + p.month, 2002, 2003),
        (lambda p: 10000 * p.year + 100 * p.month + 28, 200201, 200312),
        (lambda p: pd.RangeIndex(1900, 2020), 1924, 1947),
        (lambda p: pd.RangeIndex(480, 600, name="mdate"), 504, 527),
        (lambda p: p.year + (p.month - 1) / 12, 2002, 2003.95),
        (lambda p: [p.year.rename("year"), p.month.rename("month")], (2002, 1), (2003, 12)),
        (lambda p: [p.year.rename("year"), p.month.rename("month")], 2002, 2003),
    ],
)
def test_a_slice_of_numbers_runs_by_date(data, labels, first, last):
    frame = data[0].join(data[1])
    frame = frame.set_axis(labels(frame.index))
    for table in (frame, frame.iloc[::-1]):
        for ends, rows in (((None, last), (0, 48)), ((first, None), (24, 120))):
            close(build(". ~ x1 + x2", table, slice(*ends)).endog, data[0][slice(*rows)])
        close(build(". ~ x1 + x2", table, slice(first, last)).endog, data[0][24:48])


def test_a_slice_of_numbers_may_follow_newest_first_rows(data):
    frame = data[0].join(data[1])
    frame = frame.set_axis(100 * frame.index.year + frame.index.month)[::-1]
    close(build(". ~ x1 + x2", frame, slice(200312, 200201)).endog, data[0][24:48])
