from functools import partial

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, close, fit, reloaded

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")


@pytest.fixture
def frame(data):
    _, x, z = data
    side = np.where(x.x2 > 0, "up", "down")
    return pd.DataFrame({"z": z[:120], "a": np.cos(x.x1), "b": np.exp(x.x2**3 / 9), "side": side})


def same(first, second):
    close(first.params, second.params)
    pd.testing.assert_frame_equal(*(f.get_forecast().summary_frame() for f in (first, second)))


def test_a_formula_gives_what_its_columns_give(res, frame):
    power = 2  # noqa: F841
    controls = frame[["a"]].assign(log=np.log(frame.b), change=frame.a.diff() ** 2)
    expected = res.fit_forecast(frame.z, 3, controls=controls, lags=1)
    for data in (frame, frame[::-1], frame.to_timestamp().reset_index()):
        found = res.fit_forecast("z ~ a + np.log(b) + I(a.diff() ** power)", 3, data=data, lags=1)
        close(found.params, expected.params)
        close(reloaded(found).forecast(), expected.forecast())
    assert "np.log(b)" in found.params.index and "z.L0" in found.params.index
    dummy = (frame.side == "up").astype(float)
    same(res.fit_forecast("z ~ side", data=frame), res.fit_forecast(frame.z, controls=dummy))
    growth = np.log(frame.b).diff()
    same(res.fit_forecast("np.log(b).diff()", data=frame), res.fit_forecast(growth))


def test_the_default_data_are_the_panel_and_the_covariates_as_given(data):
    y, x, _ = data
    y = y.rename(columns={"y2": "S&P 500"})
    y.iloc[50, :2], x.iloc[70] = 90, np.nan
    res = fit(y, x, 2, LS, outliers="clip", standardize=True)
    for text in ("S&P 500", 'Q("S&P 500") ~ 1'):
        same(res.fit_forecast(text, lags=2), res.fit_forecast(y["S&P 500"], lags=2))
    same(res.fit_forecast("y1 ~ y3 + x2"), res.fit_forecast(y.y1, controls=y[["y3"]].join(x.x2)))
    same(res.fit_forecast("y1", controls=y.y3), res.fit_forecast(y.y1, controls=y.y3))
    arrays = fit(y.to_numpy(), x.to_numpy(), 2, LS, outliers="clip", standardize=True)
    close(arrays.forecast("y1 ~ x2"), res.forecast("y1 ~ x2"))


def test_a_quarterly_target_by_name(res, frame):
    quarters = frame[["z"]][2::3].to_timestamp().to_period("Q")
    same(res.fit_forecast("z", data=quarters), res.fit_forecast(quarters.z))


@pytest.mark.parametrize("explicit", [False, True])
def test_new_data_supply_the_controls_and_the_lags(data, explicit):
    y, x, _ = data
    res, given = fit(y[:110], x[:110], 2, LS), {"data": y.join(x)[:110]} if explicit else {}
    found = reloaded(res.fit_forecast("y1 ~ center(y2) + y3.diff() + x1", lags=2, **given))
    controls = pd.concat([y.y2 - y.y2[:110].mean(), y.y3.diff()[1:], x.x1], axis=1)
    expected = res.fit_forecast(y.y1, controls=controls[:110], lags=2)
    for rows in (slice(110, 111), slice(110, None), slice(None)):
        close(found.forecast(y[rows], x[rows]), expected.forecast(y[rows], None, controls[rows]))
    with pytest.raises(afm.InputError, match="x1 has no value there"):
        found.forecast(y[110:])


def test_revisions_do_not_change_the_fitted_statistics(data):
    y, x, _ = data
    res, revised = fit(y[:110], x[:110], 2, LS), y.copy()
    revised.iloc[:100, 1] += 1
    plain, centred = (
        res.fit_forecast(text).forecast(revised) for text in ("y1 ~ y2", "y1 ~ center(y2)")
    )
    close(centred, plain)


def test_new_data_supply_the_lags_of_a_computed_or_outside_target(data, frame):
    y, x, _ = data
    res = fit(y[:110], x[:110], 2, LS)
    expected = res.fit_forecast(y.y1.diff(), lags=2).forecast(y[110:])
    close(res.fit_forecast("y1.diff()", lags=2).forecast(y[110:]), expected)
    expected = res.fit_forecast(frame.z, lags=2).forecast(y[110:])
    close(res.fit_forecast("z", data=frame[:110], lags=2).forecast(y[110:], None, frame), expected)


def test_a_panel_with_two_levels_of_names(data):
    y, x, _ = data
    res = fit(y.set_axis(pd.MultiIndex.from_product([list("ABCD"), range(5)]), axis=1), x, 2, LS)
    close(res.forecast("x1"), res.forecast(x.x1))
    close(res.t_test("('A', 1):f1 = 0").effect, res.loadings.iloc[1, :1])


def test_a_column_in_other_units_is_not_taken_from_the_new_panel(data):
    y, x, _ = data
    res = fit(y[:110], x[:110], 2, LS)
    found = res.fit_forecast("y1 ~ y2", data=100 * y[:110])
    with pytest.raises(afm.InputError, match="Give controls"):
        found.forecast(y[110:])
    expected = res.fit_forecast(100 * y.y1, controls=100 * y.y2).forecast(y[110:])
    close(found.forecast(y[110:], controls=100 * y[110:]), expected)
    close(res.fit_forecast("y1 ~ y2", data=100 * y).forecast(y[110:]), expected)


def test_a_statistic_that_new_data_change_is_named(data):
    y, x, _ = data
    mine = y.y2 + np.arange(120)  # noqa: F841
    for text in ("y1 ~ I(y2 - y2.mean())", "y1 ~ I(mine > mine.mean())"):
        found = fit(y[:110], x[:110], 2, LS).fit_forecast(text, data=y)
        with pytest.warns(afm.AfmWarning, match="changes with the new data"):
            found.forecast(y[110:])


def test_each_window_has_its_own_statistics(data, frame):
    y, x, _ = data
    model = afm.AugmentedFactorModel(y, x, 2)
    run = model.rolling_forecast("z ~ I(a > a.median()) + b.diff()", 112, data=frame, fit_kwds=LS)
    for first in (0, 7):
        a = frame.a[first : first + 112]
        controls = pd.concat([(a > a.median()).astype(float), frame.b.diff()], axis=1)
        res = fit(y[first : first + 112], x, 2, LS)
        close(run.forecasts[first : first + 1], res.forecast(frame.z, controls=controls))
    several = model.rolling_forecast(["y1", "y2"], 116, fit_kwds=LS).forecasts
    assert several.equals(model.rolling_forecast(y[["y1", "y2"]], 116, fit_kwds=LS).forecasts)
    by_frames = model.tune_forecast(frame.z, controls=frame.a, fit_kwds=LS)
    assert model.tune_forecast("z ~ a", data=frame, fit_kwds=LS).equals(by_frames)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y1 ~ y2", {"controls": np.ones(120)}, "Omit controls"),
        ("y21", {}, "y21"),
        ("y1 ~ nothing", {}, "nothing"),
        ("y1 + y2 ~ x1", {}, "2 columns"),
        ("center(y1) ~ x1", {}, "uses no later dates"),
        ("y1 ~ I(y2 * np.nan)", {}, "missing at every date"),
    ],
)
def test_bad_formulas(res, text, options, message):
    with pytest.raises(afm.InputError, match=message):
        res.fit_forecast(text, **options)


def test_ambiguous_names_and_unused_data(data, res):
    y, x, z = data
    with pytest.raises(afm.InputError, match="'y1' differs between the panel and the covariates"):
        fit(y, x.rename(columns={"x1": "y1"})).fit_forecast("y1")
    with pytest.warns(afm.AfmWarning, match="data has no effect"):
        res.fit_forecast(z, data=x)


@pytest.mark.parametrize("right", ["0 + y2", "y2 - 1", "-1 + C(x1 > 0)", "y2 + 0", "0", "-1"])
def test_the_constant_cannot_be_removed(res, right):
    model, text = res.model, f"y1 ~ {right}"
    for call in (res.fit_forecast, model.tune_forecast, lambda t: model.rolling_forecast(t, 110)):
        with pytest.raises(afm.InputError, match="always has a constant"):
            call(text)
    with pytest.raises(afm.InputError, match="not a formula"):
        res.fit_nowcast(text)


def test_a_one_inside_a_term_is_not_the_constant(res):
    close(res.forecast("y1 ~ 1 + I(y2 - 1)"), res.forecast("y1 ~ y2"))


@pytest.mark.parametrize("term", ["I(f1**3)", "y2:f2", "g(f1)", "Q('g(f1)')", "bs(PC1, 4)"])
def test_factors_cannot_be_named(res, term):
    with pytest.raises(afm.InputError, match=r'cannot name the estimated factors.*"multi-index"'):
        res.fit_forecast(f"y1 ~ {term}")


@pytest.fixture
def signed(frame):
    """The column `v` is negative at three dates, and missing at none."""
    return frame.assign(v=frame.b.mask(np.isin(np.arange(120), [10, 50, 90]), -frame.b))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "np.log(v)",
            r"3 dates with a missing target \('np.log\(v\)'\): 2000-11, 2004-03, 2007-07",
        ),
        ("np.log(v).diff() ~ a", "7 dates with a missing target"),
        (
            "z ~ a.diff() + np.log(v)",
            r"3 dates with a missing covariate \('np.log\(v\)'\): 2000-11",
        ),
        ("z ~ center(v**0.5):side", "3 dates with a missing covariate"),
        ("z ~ I(np.sqrt(v) > 1)", "3 dates with a missing covariate"),
        ("z ~ v.apply(np.log).shift(1)", "4 dates with a missing covariate"),
    ],
)
def test_values_outside_a_functions_domain_give_one_warning(res, signed, text, message):
    for call in (
        lambda: res.fit_forecast(text, [1, 2], data=signed[::-1]),
        lambda: res.model.rolling_forecast(text, 117, data=signed, fit_kwds=LS),
    ):
        with pytest.warns(afm.DroppedDataWarning, match=message) as caught:
            call()
        assert len(caught) == 1


def test_several_or_quarterly_targets_and_the_panel_warn_too(res, signed):
    with pytest.warns(afm.DroppedDataWarning, match="3 dates with a missing target"):
        res.model.rolling_forecast("np.log(v) + z", 117, data=signed, fit_kwds=LS)
    quarters = signed[2::3].to_timestamp().to_period("Q")
    with pytest.warns(afm.DroppedDataWarning, match="1 dates with a missing target.*2004Q1"):
        res.fit_forecast("np.log(v)", data=quarters)
    with pytest.warns(afm.DroppedDataWarning, match=r"'np.log\(v\)' \(missing at 2 dates\)"):
        afm.AugmentedFactorModel.from_formula("np.log(v) + z ~ a", signed, slice("2002", None))


@pytest.mark.filterwarnings("error::afm_sm.DroppedDataWarning")
def test_gaps_lags_and_dates_outside_the_sample_give_no_warning(data, res, signed):
    y, x, _ = data
    gaps = signed.assign(v=signed.v.where(signed.v > 0))
    text = "np.log(v).diff() ~ np.log(v).shift(12) + v.rolling(3).mean() + I(v / v.shift(2))"
    assert res.fit_forecast(text, data=gaps).nobs < 105
    assert fit(y[91:], x, 2, LS).fit_forecast("np.log(v) ~ np.log(v)", data=signed).nobs == 28


@pytest.mark.parametrize(
    ("right", "blamed"),
    [
        ("x1 + y2", "y2 has"),
        ("C(x1 > 0) * center(y2) + y4", "y2 has"),
        ("y2.shift(1) + y3 + x1 + np.exp(y2)", r"y3, np.exp\(y2\) have"),
    ],
)
def test_only_what_is_missing_at_the_origin_is_named(data, right, blamed):
    y, x, _ = data
    y.iloc[-1, 1:3] = np.nan
    with pytest.raises(afm.InputError, match=f"last date: {blamed} no value there. Leave"):
        fit(y, x, 2, LS).forecast(f"y1 ~ {right}")
    earlier = reloaded(fit(y[:110], x, 2, LS).fit_forecast(f"y1 ~ {right}"))
    with pytest.raises(afm.InputError, match=f"last date: {blamed} no value there. Give"):
        earlier.forecast(y[110:], x[110:])


def test_a_new_category_at_the_origin_is_named(data):
    y, x, _ = data
    found = fit(y[:108], x, 2, LS).fit_forecast("y1 ~ y2 + C(y.index.year)")
    with pytest.raises(afm.InputError, match=r"'y.index.year' has the category 2009"):
        found.forecast(y[108:])


@pytest.mark.parametrize("timestamps", [False, True])
@pytest.mark.parametrize("name", ["past", "y", "y2"])
def test_controls_from_the_dates(data, name, timestamps):
    y, x, _ = (table.to_timestamp() if timestamps else table for table in data)
    past = y[:105]
    res = fit(past, x, 2, LS)
    controls = pd.DataFrame({"end": y.index.month == 12, "late": y.index >= "2005"}, y.index)
    text = f"y1 ~ C({name}.index.month == 12) + I({name}.index >= '2005')"
    found, expected = reloaded(res.fit_forecast(text)), res.fit_forecast(y.y1, controls=controls)
    close(found.params, expected.params)
    for new in (y[105:107], y[105:108], y[105:108].to_numpy(), data[0][105:108]):
        close(found.forecast(new), expected.forecast(new, controls=controls[105 : 105 + len(new)]))
    rolling = partial(res.model.rolling_forecast, window=102, fit_kwds=LS)
    close(rolling(text).forecasts, rolling(past.y1, controls=controls).forecasts)


def test_a_lag_across_dates_that_the_new_data_skip_gives_a_warning(data):
    y, x, _ = data
    found = fit(y[:110], x, 2, LS).fit_forecast("y1 ~ y3.diff()")
    with pytest.warns(afm.AfmWarning, match="spans more than one period"):
        found.forecast(y[115:116])
