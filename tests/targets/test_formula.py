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
