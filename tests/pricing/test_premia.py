import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.sandwich_covariance import S_hac_simple

import afm_sm as afm
from tests.helpers import close, least_squares, powers, priced, reloaded, unwrapped, with_gaps

# The panel of these tests has only 40 series. test_checks.py tests this warning.
pytestmark = pytest.mark.filterwarnings("ignore:The series' noise biases these premia")
M = afm.AugmentedFactorModel
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}}
# A Bartlett variance has (residual degrees of freedom) / (this sum) degrees of freedom.
SQUARED_WEIGHTS = sum((1 - abs(lag) / 5) ** 2 for lag in range(-4, 5))


@pytest.fixture
def market():
    return priced(np.random.default_rng(0), 40, 200)[:2]


@pytest.mark.parametrize(
    ("k", "premia", "errors"),
    [
        (4, [0.7140, 0.1082, 0.0910, 0.6738], [0.161, 0.102, 0.101, 0.133]),
        (6, [0.6960, 0.1319, 0.1581, 0.7246], [0.161, 0.103, 0.102, 0.137]),
    ],
)
def test_the_portfolios_premia_keep_their_values(k, premia, errors):
    data = afm.datasets.load_portfolios()
    found = M(data.returns, data.factors[["MktRF", "SMB", "HML", "Mom"]]).risk_premia(k_factors=k)
    np.testing.assert_allclose(found.params, premia, atol=1e-4)
    np.testing.assert_allclose(found.bse, errors, rtol=0.03)


@pytest.mark.parametrize("incomplete", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"standardize": True, "outliers": "clip", "outlier_iqr": 1.5}]
)
def test_every_pass_against_statsmodels(market, incomplete, options):
    y, x = market
    y = with_gaps(y) if incomplete else y
    model = M(y, x, 4, **options)
    found = reloaded(model.risk_premia())
    res = model.fit("pca", sieve_order=1)
    # Any rotation of the loadings will do, and no return is clipped.
    loadings = res.rotate().loadings.to_numpy()
    scaled = y.to_numpy() / res._estimate.scale
    f = np.array([least_squares(loadings[~np.isnan(row)], row[~np.isnan(row)]) for row in scaled])
    close(f @ least_squares(f, found.factor_returns), found.factor_returns)
    pi = f.mean(axis=0)
    v = f - pi
    inverse = np.linalg.inv(np.cov(f.T, ddof=0))
    influence = []
    for name in x:
        ols = sm.OLS(x[name].to_numpy(), powers(v, 1)).fit(**HAC)
        eta = ols.params[1:]
        wald = ols.wald_test(np.eye(5)[1:], scalar=True).statistic
        influence.append(ols.resid * (v @ inverse @ pi) + v @ eta)
        df = 195 / SQUARED_WEIGHTS
        pvalue = stats.f.sf(wald * (df - 3) / df / 4, 4, df - 3)
        close([found.params[name], found.rsquared_factors[name]], [eta @ pi, ols.rsquared])
        close([found.weak_pvalues[name]], [pvalue], 1e-5)
    close(found.cov_params(), S_hac_simple(np.transpose(influence), 4) / 200**2)
    close([found.sharpe_ratio], [np.sqrt(pi @ inverse @ pi)])
    alphas = pd.DataFrame(index=y.columns, columns=["alpha", "bse", "pvalue"], dtype=float)
    for name in y:
        design = powers(f, 1) * y[[name]].notna().to_numpy()
        series = y[name].fillna(0).to_numpy()
        ols = sm.OLS(series, design).fit(**HAC)
        n = y[name].count()
        alpha = ols.params[0]
        error = ols.bse[0] * np.sqrt(195 / 200 * n / (n - 5))
        pvalue = 2 * stats.t.sf(abs(alpha) / error, (n - 5) / SQUARED_WEIGHTS)
        alphas.loc[name] = [alpha, error, pvalue]
    alphas["qvalue"] = multipletests(alphas.pvalue, method="fdr_bh")[1]
    for column in alphas:
        close(found.alphas[column], alphas[column])


def test_the_joint_method_weights_by_precision(market):
    y, x = market
    found = M(y, x, 4).risk_premia("joint")
    res = M(y, np.ones(200), 4).fit("joint", sieve_order=1)
    f = sm.WLS(y.T.to_numpy(), res.loadings.to_numpy(), res.noise_scale**-2).fit().params.T
    close(found.factor_returns, f, 1e-6)


@pytest.mark.parametrize("method", ["pca", "joint"])
def test_premia_depend_on_neither_demean_nor_other_covariates(market, method):
    y, x = market
    expected = M(y, x[["x2"]], 4).risk_premia(method)
    wide = x.join(pd.DataFrame(np.random.default_rng(0).normal(size=(200, 250)), x.index))
    models = [M(y, sm.add_constant(wide), 4), M(y, x, 4, demean=False)]
    for model in (*models, M.from_formula("x2 + np.abs(x1)", x, endog=y, k_factors=4)):
        found = model.risk_premia(method)
        close([found.params.x2, found.bse.x2], [*expected.params, *expected.bse])
    with pytest.raises(
        afm.InputError, match=r"too few to test 4 factors on 256 .* fewer covariates"
    ):
        models[0].risk_premia().spanning_test()


def test_grs_is_the_textbook_formula(market):
    y, x = market
    traded = x[["f1", "f2"]].to_numpy()
    ols = sm.OLS(y.to_numpy(), powers(traded, 1)).fit()
    alpha = ols.params[0]
    mean = traded.mean(axis=0)
    quadratic = alpha @ np.linalg.solve(ols.resid.T @ ols.resid / 200, alpha)
    grs = 158 / 40 * quadratic / (1 + mean @ np.linalg.solve(np.cov(traded.T, ddof=0), mean))
    found = reloaded(M(y, x, 4).risk_premia().spanning_test(["f1", "f2"], "series"))
    close([found.statistic, found.pvalue], [grs, stats.f.sf(grs, 40, 158)], 1e-10)
    assert f"F(40, 158): {grs:.3f}" in unwrapped(found)
    y.iloc[:20, 3] = np.nan
    with pytest.warns(afm.DroppedDataWarning, match="leaves out 20 dates"):
        found = M(y, x, 4).risk_premia().spanning_test("f1", "series")
    later = M(y[20:], x, 4).risk_premia().spanning_test("f1", "series")
    close([found.statistic], [later.statistic])


def test_the_spanning_test_works_with_more_series_than_dates():
    y, x, _ = priced(np.random.default_rng(0), 300, 100)
    found = M(y, x, 4).risk_premia(maxlags=0)
    test = found.spanning_test(["f1", "f2", "f3"])
    design = powers(x[["f1", "f2", "f3"]], 1)
    ols = sm.OLS(found.factor_returns.to_numpy(), design).fit()
    effects = np.linalg.pinv(design)[0][:, None] * ols.resid
    wald = ols.params[0] @ np.linalg.solve(effects.T @ effects * 100 / 96, ols.params[0])
    statistic = wald * 93 / 96 / 4
    close([test.statistic, test.pvalue], [statistic, stats.f.sf(statistic, 4, 93)])
    with pytest.raises(afm.InputError, match=r'too few to test 300 series.*assets="factors"'):
        found.spanning_test("f1", "series")


def test_centred_data_get_a_warning(market):
    y, x = market
    for centred in (y - y.mean(), ((y - y.mean()) / y.std()).round(2)[1:]):
        with pytest.warns(afm.SpecificationWarning, match="mean of about zero"):
            assert "mean of about zero" in unwrapped(M(centred, x, 4).risk_premia())
    with pytest.warns(afm.SpecificationWarning, match="covariates are centred"):
        M(y, x - x.mean(), 4).risk_premia().spanning_test("f1")


def test_a_single_factor_chosen_by_a_criterion_gets_a_warning():
    data = afm.datasets.load_portfolios()
    with pytest.warns(afm.SpecificationWarning, match="A criterion chose K = 1"):
        M(data.returns, data.factors.Mom).risk_premia()


def test_a_date_with_too_few_series_is_left_out(market):
    y, x = market
    y.iloc[5, 2:] = np.nan
    with pytest.warns(afm.AfmWarning) as caught:
        assert M(y, x, 4).risk_premia().nobs == 199
    assert any("Left out 1 dates with too few series: 2000-06" in str(w.message) for w in caught)


def test_tables_tests_and_the_plot(market):
    runs = [M(*market).risk_premia(k_factors=k) for k in (4, 5, 6)]
    table = summary_col(runs).tables[0]
    found = runs[0]
    assert [name.strip() for name in table.columns] == ["K = 4", "K = 5", "K = 6"]
    assert list(table.loc["x1"]) == [f"{run.params.x1:.4f}" for run in runs]
    text = unwrapped(found)
    assert f"x1 {market[1].x1.mean():.4f} {found.params.x1:.4f} {found.bse.x1:.4f}" in text
    assert "noise (u)" in text and "x2 (u)" not in text
    one = found.t_test("x2 = 0")
    close([one.tvalue.item(), one.pvalue.item()], [found.tvalues.x2, found.pvalues.x2])
    close(one.conf_int(0.1)[0], found.conf_int(0.1).loc["x2"])
    both = found.params[:2] - 0.5
    wald = both @ np.linalg.solve(found.cov_params().iloc[:2, :2], both)
    for given in ("x1 = 0.5, x2 = 0.5", "x1 = 0.5, x2 = 0.5, x1 = x2", (np.eye(6)[:2], [0.5, 0.5])):
        test = found.wald_test(given)
        close([test.statistic, test.pvalue], [wald, stats.chi2.sf(wald, 2)])
    close(found.plot().axes[0].lines[0].get_xdata(), found.params)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.risk_premia("spca"), "method must be one of 'pca', 'joint'"),
        (lambda m: m.risk_premia(k_factors=41), "exceeds the rank"),
        (lambda m: m.risk_premia(maxlags=-1), "maxlags must be at least 0"),
        (lambda m: m.risk_premia().spanning_test(["f11"]), "Did you mean 'f1'"),
        (lambda m: m.risk_premia().spanning_test([]), "covariates must be one of"),
        (lambda m: m.risk_premia().spanning_test(["f1", "f1"]), "f1 is collinear"),
        (lambda m: m.risk_premia().t_test("x9 = 0"), "r_matrix must be equations in the names"),
        (lambda m: m.risk_premia().wald_test(np.eye(2)), "a column for each of these 6"),
        (lambda m: m.risk_premia().wald_test("x1 = 0, x1 = 1"), "contradict"),
    ],
)
def test_bad_input(market, call, message):
    with pytest.raises(afm.InputError, match=message):
        call(M(*market, 4))


def test_names_that_are_numbers_need_a_matrix(market):
    found = M(market[0], market[1].set_axis(range(6), axis=1), 4).risk_premia()
    with pytest.raises(afm.InputError, match="so pass a matrix"):
        found.t_test("1 = 0")


def test_a_covariate_among_the_series_has_no_grs_test(market):
    y, x = market
    with pytest.raises(afm.InputError, match="Leave out any series that is a covariate"):
        M(y.join(x.f1), x, 4).risk_premia().spanning_test("f1", "series")
