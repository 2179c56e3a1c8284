import numpy as np
import pytest

import afm_sm as afm
from afm_sm.core.outliers import fences
from tests.helpers import FIXED, close, dated, fit, reloaded, unwrapped


@pytest.fixture
def contaminated():
    y, x, z = dated()
    y.iloc[[5, 70, 110], [2, 3]] += 200
    y.iloc[9, 2], x.iloc[30, 0] = np.nan, -80
    return y.assign(stale=np.where(np.arange(120) % 9, 0.0, 1.0)), x, z


def limits(frame, iqr=10):
    reach = iqr * (frame.quantile(0.75) - frame.quantile(0.25)).replace(0, np.inf)
    return frame.median() - reach, frame.median() + reach


def treated(frame, like, action, iqr=10):
    clipped = frame.clip(*limits(like, iqr), axis=1)
    return clipped if action == "clip" else frame.where(frame == clipped)


@pytest.mark.parametrize("iqr", [10, 2.5])
def test_outlier_limits_agree_with_pandas(contaminated, iqr):
    found = fences(contaminated[0].to_numpy(), iqr)
    np.testing.assert_allclose([found.low, found.high], limits(contaminated[0], iqr))


@pytest.mark.parametrize("action", ["clip", "missing"])
def test_outliers_are_treated_as_by_hand_in_the_sample_and_in_new_data(contaminated, action):
    y, x, _ = contaminated
    before = y.copy()
    res = fit(y, x, outliers=action)
    by_hand = fit(treated(y, y, action), treated(x, x, "clip"))
    assert y.equals(before)
    close(res.loadings, by_hand.loadings)
    close(res.s_test().zstat, by_hand.s_test().zstat)
    close(res.bootstrap(5, rng=0).draws, by_hand.bootstrap(5, rng=0).draws, 1e-6)
    done = "clipped" if action == "clip" else "made missing"
    assert f"6 cells of the panel {done}, and 1 of the covariates" in unwrapped(res.summary())
    stripped = reloaded(res)
    stripped.remove_data()
    for same in (res, reloaded(stripped)):
        close(same.transform(y[4:7]), res.factors[4:7])
        close(same.predict(50 * x[:3]), by_hand.predict(treated(50 * x[:3], x, "clip")))


@pytest.mark.parametrize("action", ["clip", "missing"])
def test_each_window_has_its_own_outlier_limits(contaminated, action):
    y, x, _ = contaminated
    options = {"k_factors": 2, "outliers": action, "outlier_iqr": 3}

    def model(rows):
        return afm.AugmentedFactorModel.from_formula(
            "center(x1) + x2", x[rows], endog=y[rows], **options
        )

    run = model(slice(None)).rolling_s_test(60, 20, fit_kwds=FIXED)
    for i, first in enumerate(range(0, 61, 20)):
        close(run.zstat.iloc[i], model(slice(first, first + 60)).fit(**FIXED).s_test().zstat)


@pytest.mark.parametrize(
    "formula", ["bs(x1, df=8) + rare", "np.maximum(x1 - 0.5, 0)", "I(x2 > 0):x1"]
)
def test_dummies_splines_and_terms_that_are_often_zero_are_left_alone(data, formula):
    y, x, _ = data
    x["rare"] = np.arange(120) % 20 == 0
    plain, clipped = (
        afm.AugmentedFactorModel.from_formula(formula, x, endog=y, outliers=action)
        for action in ("keep", "clip")
    )
    close(clipped.exog, plain.exog, 0)


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_clipping_removes_one_outliers_effect_on_the_stocks_test(stocks):
    y, x = stocks
    corrected = y.copy()
    corrected.loc["1993-10-01", "NVR"] = 0
    for action, is_close in (("keep", False), ("clip", True)):
        a, b = (
            fit(p, x.iloc[:, :3], 3, {}, outliers=action).s_test().zstat for p in (y, corrected)
        )
        assert (abs(a / b - 1) < 0.05) == is_close


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outliers": "clipp"}, "Did you mean 'clip'"),
        ({"outliers": "clip", "outlier_iqr": 0}, "outlier_iqr must"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(afm.InputError, match=message):
        fit(*data[:2], **options)
