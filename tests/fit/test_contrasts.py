import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.covariance import LedoitWolf

import afm_sm as afm
from afm_sm.simulation import staggered
from tests.helpers import FIXED, LS, close, dated, fit, reloaded, unwrapped, with_gaps

METHODS = ["spca", "spca-ls", "pca", "pca-stacked", "interactive", "joint"]


@pytest.mark.filterwarnings("ignore::afm_sm.SpecificationWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("incomplete", "cov_type"), [(False, "HC"), (True, "HAC")])
def test_the_diagonal_of_cov_params_gives_bse(data, method, incomplete, cov_type):
    y = with_gaps(data[0]) if incomplete else data[0]
    plain = fit(y, data[1], 2, {"method": method, "sieve_order": 1, "cov_type": cov_type})
    for res in (plain, plain.rotate(), plain.rotate("betas", ["x2"])):
        covariance = res.cov_params()
        close(np.sqrt(np.diag(covariance)), res.bse.to_numpy().ravel())
        close(res.cov_params(["y7", "y2"]), covariance.loc[["y7", "y2"], ["y7", "y2"]])
        name = res.loadings.columns[1]
        close(res.t_test(f"y11:{name} = 0").tvalue.ravel(), [res.tvalues.loc["y11", name]])


@pytest.mark.parametrize(
    "cov",
    [{"cov_type": "HC1"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}}],
)
@pytest.mark.filterwarnings("ignore:With 3 restrictions on 120 dates")
def test_equal_betas_as_ols_on_the_difference(cov):
    data = afm.datasets.load_portfolios()
    y, x = data.returns[:120], data.factors[["MktRF", "SMB", "HML"]][:120]
    res = fit(y, x, 3, {**LS, "cov_type": cov["cov_type"].rstrip("1")}).rotate("betas")
    ols = sm.OLS(y.Durbl - y.NoDur, sm.add_constant(x)).fit(**cov)
    one = res.t_test("Durbl:f(SMB) = NoDur:f(SMB)")
    close([one.effect.item(), one.sd.item()], [ols.params.SMB, ols.bse.SMB])
    close([one.pvalue.item()], [ols.pvalues.SMB])
    found = res.wald_test([f"Durbl:f({name}) = NoDur:f({name})" for name in x])
    expected = ols.wald_test(np.eye(4)[1:], scalar=True)
    close([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])


def test_matrices_and_awkward_names(data, res):
    r = np.zeros((2, 40))
    r[0, [0, 38]], r[1, 3] = [1, -1], 2
    effect, covariance = (
        r @ res.params.to_numpy().ravel() - [0, 1],
        r @ res.cov_params().to_numpy() @ r.T,
    )
    wald = effect @ np.linalg.solve(covariance, effect)
    names = {"y1": "S&P 500", "y20": "BRK-B", "y2": 10107}
    arrays, named = (
        fit(data[0].to_numpy(), data[1].to_numpy()),
        fit(data[0].rename(columns=names), data[1]),
    )
    for found in (
        arrays.wald_test((r, [0, 1])),
        named.wald_test("S&P 500:f1 = BRK-B:f1, 2 * 10107:f2 = 1"),
    ):
        close([found.statistic], [wald])
    close([res.wald_test((r, [0, 1]), use_f=True).pvalue], [stats.f.sf(wald * 118 / 240, 2, 118)])
    close(arrays.cov_params([19, 0]), named.cov_params(["BRK-B", "S&P 500"]))


def test_a_wide_panel_needs_no_matrix_of_all_loadings():
    res = fit(*dated(60, 12000)[:2], 2, LS)
    with pytest.raises(afm.InputError, match="24,000 loadings, over the 2,000"):
        res.cov_params()
    difference = np.array([1, 0, -1, 0])
    variance = difference @ res.cov_params(["y3", "y11999"]) @ difference
    close(res.t_test("y3:f1 = y11999:f1").sd.ravel() ** 2, [variance])


def test_restrictions_that_cannot_be_tested(res):
    with pytest.raises(afm.InputError, match="Did you mean 'y1"):
        res.cov_params("y111")
    with pytest.warns(afm.AfmWarning, match="5 restrictions on 120 dates.*Pass use_f=True"):
        res.wald_test(np.eye(40)[:5])
    res.wald_test(np.eye(40)[:5], use_f=True)
    with pytest.warns(afm.AfmWarning, match="12 restrictions on 120 dates, the F test.*at most 5"):
        res.f_test(np.eye(40)[:12])
    with pytest.raises(afm.InputError, match="singular covariance"):
        res.wald_test(np.eye(40))
    res.remove_data()
    with pytest.raises(afm.InputError, match="remove_data"):
        res.t_test("y1:f1 = 0")


@pytest.mark.parametrize("options", [FIXED, {"method": "joint", "sieve_order": 1}])
def test_the_panels_covariance_against_scikit_learn(options):
    y, x, _ = dated(120, 30, cross_correlation=0.5, noise="t")
    y *= np.arange(1, 31)
    res = fit(y, x, 2, options, standardize=True)
    resid = sm.OLS(y, sm.add_constant(res.factors)).fit().resid
    common, spread = y - resid.to_numpy(), resid.std().to_numpy()
    if res.method == "joint":
        common, resid = res.common, res.idiosyncratic
        scale = res.noise_scale * res._estimate.scale
        spread = scale * stats.gmean(resid.std() / scale)
        resid = (resid - res._estimate.bias * res._estimate.scale) * np.sqrt(res.weights)
    correlation = LedoitWolf().fit(stats.zscore(resid)).covariance_
    close(res.covariance(), common.cov() + correlation * np.outer(spread, spread))
    close(res.covariance("diagonal"), common.cov() + np.diag(spread**2))


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("incomplete", [False, True])
def test_the_covariances_diagonal_holds_the_sample_variances(data, method, incomplete):
    y = with_gaps(data[0]) if incomplete else data[0]
    res = fit(y, data[1], 2, {"method": method, "sieve_order": 1})
    close(np.diag(res.covariance()), y.var())


def test_the_covariances_correlations_use_each_series_own_dates():
    y, x, _ = dated(120, 30)
    y.iloc[:60, 0] = np.nan
    y.iloc[-30:, 1] = np.nan
    res = fit(y, x, 2, LS)
    fits = [sm.OLS(y[name], sm.add_constant(res.factors), missing="drop").fit() for name in y]
    slopes = np.array([ols.params[1:] for ols in fits])
    plain = slopes @ res.factors.cov().to_numpy() @ slopes.T
    plain += np.diag([ols.resid.var() for ols in fits])
    rescaling = y.std().to_numpy() / np.sqrt(np.diag(plain))
    close(res.covariance("diagonal"), plain * np.outer(rescaling, rescaling))


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning", "ignore:.*did not converge")
def test_a_joint_fits_variances_when_a_block_with_its_own_factor_starts_late():
    rng = np.random.default_rng(0)
    f = rng.normal(size=(200, 2))
    f[:120, 0] *= 3
    loadings = np.column_stack([np.ones(30), np.arange(30) < 10])
    y = pd.DataFrame(f @ loadings.T + 0.5 * rng.normal(size=(200, 30)))
    y.iloc[:120, :10] = np.nan
    res = fit(y, f[:, :1] + rng.normal(size=(200, 1)), 2, {"method": "joint", "sieve_order": 1})
    np.testing.assert_allclose(np.diag(res.covariance()), y.var(), rtol=0.15)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize("method", ["spca", "pca", "joint"])
def test_the_covariance_is_positive_definite_with_series_that_come_and_go(method):
    sim = staggered(90, 200, rng=0)
    res = fit(sim.endog, sim.exog, 3, {"method": method, "sieve_order": 1})
    assert res.k_endog > res.nobs
    assert np.linalg.eigvalsh(res.covariance())[0] > 0


def test_several_fits_in_one_table(data, res):
    other = fit(data[0][:100], data[1], 1, {"method": "pca"})
    table = afm.compare_fits({"<b>": res, "50%": other})
    rows = pd.DataFrame(table.tables[0].data).set_index(0)
    assert list(rows.loc["Explained share, 2"]) == [f"{res.explained_share.f2:.3f}", ""]
    assert list(rows.loc["Mean R2"]) == [f"{r.rsquared.mean():.3f}" for r in (res, other)]
    assert list(rows.loc["S test, z"]) == [f"{r.s_test().zstat:.2f}" for r in (res, other)]
    assert "&lt;b&gt;" in table.as_html() and r"50\%" in table.as_latex()
    assert "different samples" in unwrapped(table)
    lean = reloaded(res)
    lean.remove_data()
    assert "(1) (2)" in unwrapped(afm.compare_fits([res, lean]))
    with pytest.raises(afm.InputError, match="dict or list"):
        afm.compare_fits(res)


@pytest.mark.parametrize("maxlags", [0, 9])
def test_cov_kwds_sets_the_lags_and_is_saved(data, maxlags):
    y, x, _ = data
    robust = {"cov_type": "HAC", "cov_kwds": {"maxlags": maxlags}}
    res = reloaded(fit(y, x, 2, {**LS, **robust})).rotate("betas")
    robust["cov_kwds"]["use_correction"] = True
    ols = sm.OLS(y.y3, sm.add_constant(x)).fit(**robust)
    close(res.bse.loc["y3"], ols.bse[1:])
    close(res.cov_params("y3"), ols.cov_params().iloc[1:, 1:])
    assert res.cov_kwds == {"maxlags": maxlags}
    assert f"(HAC, lags: {maxlags})" in str(res.summary())


@pytest.mark.parametrize("given", [6, {"lags": 6}, {"maxlags": -1}, {"maxlags": 61}])
def test_bad_cov_kwds_are_refused(data, given):
    with pytest.raises(afm.InputError, match="maxlags"):
        fit(*data[:2], 2, {**LS, "cov_type": "HAC", "cov_kwds": given})


def test_cov_kwds_without_an_effect_get_a_warning(data):
    model = afm.AugmentedFactorModel(*data[:2], 2)
    lags = {**LS, "cov_kwds": {"maxlags": 6}}
    with pytest.warns(afm.AfmWarning, match='cov_kwds has no effect without cov_type="HAC"'):
        assert model.fit(**lags).cov_kwds == {}
    with pytest.warns(afm.AfmWarning, match="no standard errors are kept") as caught:
        model.rolling_s_test(120, fit_kwds={**lags, "cov_type": "HAC"})
    assert [str(warning.message).split()[0] for warning in caught] == ["cov_type", "cov_kwds"]
