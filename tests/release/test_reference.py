"""Recorded figures on real data, and the publishers' files as they come.

The figures were recorded from NumPy prototypes of the methods, which are not in the repository.
They are not published results. They show that the package's numbers on real data have not moved.
"""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, MACRO, close, fit, read_stocks

REFERENCE = {
    ("portfolios", 1, np.inf): [639.3534, 47.6002, 23.4494, 5.0393, 23.8259, 4.0610, 5.9281],
    ("portfolios", 3, 0.2): [637.6517, 47.3666, 24.0057, 4.4272, 16.6741, 3.7655, 4.6394],
    ("stocks", 1, np.inf): [5511.0866, 739.5922, 231.3675, 9.1485, 47.8901, 9.0357, 26.3789],
    ("stocks", 3, 0.2): [5362.9487, 690.6885, 242.4306, 9.7698, 52.7292, 7.9964, 23.0631],
}
"""By panel, sieve order and Huber constant, with FF3 and K = 3: the three largest eigenvalues, then
S and z of the paper's test, then S and z of the corrected test."""
BONDS = {
    ("pca", "factors", 5): [-0.09, 1.98, 2.90, 3.57],
    ("pca", "factors", 8): [-4.69, -0.64, 1.57, 3.20],
    ("spca-ls", "factors", 5): [-5.32, -0.75, 1.80, 3.46],
    ("spca-ls", "factors", 8): [-4.13, -0.64, 1.75, 3.51],
    ("spca-ls", "explained", 5): [14.69, 15.70, 17.28, 18.69],
    ("spca-ls", "explained", 8): [-8.85, -3.43, 0.68, 3.62],
}
"""By method, predictors and K: the out-of-sample R2 in percent, for maturities of 2 to 5 years."""


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
@pytest.mark.parametrize(("panel", "order", "c"), REFERENCE)
def test_eigenvalues_and_both_tests(panel, order, c, request):
    if panel == "stocks":
        y, x = read_stocks(request.getfixturevalue("data_dir"))
    else:
        data = afm.datasets.load_portfolios()
        y, x = data.returns, data.factors
    res = fit(y, x.iloc[:, :3], 3, {"sieve_order": order, "huber_c": c})
    paper, ours = res.s_test("asymptotic"), res.s_test()
    found = [*res.eigenvalues.iloc[:3], paper.statistic, paper.zstat, ours.statistic, ours.zstat]
    assert np.round(found, 4).tolist() == REFERENCE[panel, order, c]


@pytest.mark.filterwarnings("ignore:The forecasts from 1 of 241 dates extrapolate.*2001-09")
@pytest.mark.parametrize(("method", "predictors", "k"), BONDS)
def test_bond_forecasts(fred, yields, method, predictors, k):
    panel = fred.loc["1964-01":"2003-12"].dropna(axis=1)
    x = afm.datasets.forward_rates(yields).join(fred[MACRO])
    model = afm.AugmentedFactorModel(panel, x, k, standardize=True)
    target, options = afm.datasets.bond_excess_returns(yields), {**LS, "method": method}
    run = model.rolling_forecast(target, 240, 12, predictors=predictors, fit_kwds=options)
    assert (panel.shape[1], len(run.forecasts)) == (122, 241)
    np.testing.assert_allclose(100 * run.oos_rsquared, BONDS[method, predictors, k], atol=0.005)


@pytest.mark.filterwarnings(
    "ignore::afm_sm.WeakCovariatesWarning", "ignore::afm_sm.InfluenceWarning"
)
@pytest.mark.parametrize("k", [3, 5])
def test_rolling_tests_of_fama_french_equal_fresh_fits(data_dir, k):
    y, x = read_stocks(data_dir)
    x = x.iloc[:, :k]
    run = afm.AugmentedFactorModel(y, x, k).rolling_s_test(60, fit_kwds=LS)
    assert len(run.zstat) == 305
    for first in (0, 150, 304):
        window = y.iloc[first : first + 60]
        close(run.zstat[window.index[-1]], fit(window, x, k, LS).s_test().zstat)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize("standardize", [False, True])
def test_the_whole_of_fred_md_fits(fred, standardize):
    res = afm.AugmentedFactorModel(fred, fred[MACRO], standardize=standardize).fit()
    assert res.converged
    assert res.k_endog == 126
    assert pd.Period("2020-04", "M") in res.factors.index
    assert "needs a complete panel" in " ".join(str(res.summary()).split())


def test_the_industries_are_stable_across_orders(data_dir):
    y = afm.datasets.read_french(data_dir / "french/49_Industry_Portfolios.csv")
    x = afm.datasets.read_french(data_dir / "french/F-F_Research_Data_Factors.csv")
    y, x = y.sub(x.RF, axis=0).loc[x.index], x.drop(columns="RF")
    first = [fit(y, x, 3, {**LS, "sieve_order": order}).eigenvalues[1] for order in (1, 3, 5)]
    assert max(first) < 1.05 * min(first)
    assert "1926-07" in str(afm.AugmentedFactorModel(y, x).fit().summary())
