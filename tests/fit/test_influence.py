import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import LS, MACRO, dated, fit, reloaded, two_factors, unwrapped

M = afm.AugmentedFactorModel
pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.WeakCovariatesWarning")


@pytest.mark.parametrize("method", ["spca", "pca"])
@pytest.mark.parametrize(("k", "effect"), [("er", "K is 1, but 2"), (2, "holds 9.% of the panel")])
def test_an_outlier_is_named_with_its_remedies(method, k, effect):
    y, x, _ = two_factors()
    y = y / 20
    y.loc["2003-05-01", "s4"] = -99
    with pytest.warns(afm.InfluenceWarning, match=f's4 at 2003-05-01 .*{effect}.*outliers="clip"'):
        res = M(y, x, k).fit(method)
    for same in (res, res.rotate(), reloaded(res)):
        assert "The cell of s4 at 2003-05-01" in unwrapped(same.summary())
    for outliers in ("clip", "missing"):
        mended = M(y, x, k, outliers=outliers).fit(method)
        assert mended.k_factors == 2
        assert mended.explained_share.min() > 0.8


def test_many_outliers_do_not_mask_each_other():
    y, x, _ = two_factors()
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.02, -99.99)
    y.iloc[:5, 0] = np.nan
    with pytest.warns(afm.InfluenceWarning, match="The cell of"):
        M(y, x, 2).fit()


def test_a_cell_that_drives_a_minor_factor():
    y, x, _ = dated(200, 60, 2, loading_mean=4.0)
    y.iloc[7, 3] = 150
    with pytest.warns(afm.InfluenceWarning, match=r"y4 at 2000-08 .* variance of f2"):
        fit(y, x, 2, {**LS, "method": "pca"})


@pytest.mark.parametrize("unit", [30, 1e6])
def test_a_series_in_large_units_is_named(unit):
    y, x, _ = dated(noise="t")
    y["y3"] *= unit
    with pytest.warns(afm.InfluenceWarning, match=r"series y3 has .* standardize=True"):
        fit(y, x)
    assert "series y3" not in str(fit(y, x, standardize=True).summary())


def test_a_rolling_run_warns_once():
    y, x, z = two_factors()
    y.loc["2000-03-01", "s4"] = -999
    message = "in 3 of 21 windows. In the first of them: The cell of s4 at 2000-03-01"
    with pytest.warns(afm.InfluenceWarning, match=message) as caught:
        M(y, x, 2).rolling_s_test(100, fit_kwds=LS)
    assert len(caught) == 1
    with pytest.warns(afm.InfluenceWarning, match="in 3 of 20 windows"):
        M(y, x, 2).rolling_forecast(z, 100, fit_kwds=LS)


@pytest.mark.parametrize("k", ["er", 3])
def test_the_stocks_have_an_outlier(stocks, k):
    y, x = stocks
    with pytest.warns(afm.InfluenceWarning, match="NVR at 1993-10"):
        M(y, x.iloc[:, :3], k).fit()


def test_fred_md_needs_standardising(fred):
    with pytest.warns(afm.InfluenceWarning, match=r"HWI has 99.*standardize=True"):
        M(fred.loc["1960":"2019"], fred[MACRO]).fit()


@pytest.mark.parametrize("k", ["er", 3])
def test_portfolios_and_industries_give_no_influence_warning(industries, k):
    data = afm.datasets.load_portfolios()
    for y in (data.returns, industries.loc[data.factors.index]):
        assert "outliers=" not in str(M(y, data.factors.iloc[:, :3], k).fit().summary())


@pytest.mark.parametrize(("nobs", "k_endog", "levels"), [(63, 2308, 4), (40, 500, 3)])
def test_explained_shares_due_to_noise_get_a_warning(nobs, k_endog, levels):
    y = np.random.default_rng(0).normal(size=(nobs, k_endog))
    x = np.array([f"class {i % levels}" for i in range(nobs)])
    with pytest.warns(afm.WeakCovariatesWarning, match="noise alone gives explained shares"):
        res = M(y, x, levels - 1).fit()
    stated = float(unwrapped(res.summary()).split("shares of about ")[1][:4])
    assert np.abs(res.explained_share - stated).max() < 0.02
    with pytest.warns(afm.SpecificationWarning, match="span another space"):
        boot = res.bootstrap(19, rng=0)
    assert "noise alone gives" in unwrapped(boot.summary())
    with pytest.warns(afm.WeakCovariatesWarning, match="start at zero"):
        assert not boot.share_conf_int()[:, 0].any()


def test_strong_factors_of_many_series_get_no_warning():
    res = fit(*dated(60, 1000)[:2], 2, LS)
    assert "noise alone" not in unwrapped(res.summary())
    assert res.bootstrap(19, rng=0).share_conf_int()["lower"].min() > 0.7
