import numpy as np
import pytest
import statsmodels.api as sm

import afm_sm as afm
from tests.helpers import (
    FIXED,
    LS,
    close,
    dated,
    fit,
    least_squares,
    omitted_factors,
    powers,
    reloaded,
    unwrapped,
    with_gaps,
)

FITS = [LS, FIXED, {**FIXED, "scores": "huber"}, {**LS, "method": "pca"}, {**LS, "method": "joint"}]


def correlated(nobs=120):
    y, x, z = dated(nobs, k=3, omega=3)
    return y, x.assign(x2=10 * (x.x2 + x.x1)), z


@pytest.mark.parametrize("cov_type", ["HC", "HAC"])
def test_with_as_many_factors_as_covariates_the_betas_are_ols(cov_type):
    y, x, _ = correlated()
    res = fit(y, x, 3, {**LS, "cov_type": cov_type}).rotate("betas")
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4 * (cov_type == "HAC")}}
    theirs = [sm.OLS(y[name], sm.add_constant(x)).fit(**options) for name in y]
    assert list(res.loadings) == ["f(x1)", "f(x2)", "f(x3)"]
    close(res.loadings, [ols.params[1:] for ols in theirs], 1e-10)
    close(res.bse, np.sqrt(120 / 116) * np.array([ols.bse[1:] for ols in theirs]))
    close(res.conf_int().mean(axis=1), np.ravel(res.loadings))
    close(res.tvalues, res.loadings / res.bse)


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("incomplete", [False, True])
def test_only_the_basis_changes(options, incomplete):
    y, x, z = correlated()
    y = with_gaps(y) if incomplete else y
    res = fit(y, x, 3, options)
    betas = reloaded(res.rotate("varimax").rotate("betas", ["x2"]))
    f, exog = betas.factors, (x,) * (res.method == "joint")
    close(least_squares(powers(x.x2, 1), f)[1], [1, 0, 0])
    close(f.corr(), np.eye(3))
    close(f @ betas.loadings.T, res.factors @ res.loadings.T)
    close(betas.explained_factors + betas.unexplained_factors, f)
    close(betas.transform(y, *exog), f, 1e-3)
    close(betas.predict(x), res.predict(x))
    rotated_test, plain_test = betas.s_test(), res.s_test()
    close(rotated_test.zstat, plain_test.zstat)
    close(rotated_test.volatility, plain_test.volatility)
    close(betas.rotate("covariates").loadings, res.rotate("covariates").loadings)
    ours, plain = (r.fit_forecast(z, predictors=["factors", "explained"]) for r in (betas, res))
    close(ours.get_forecast().summary_frame(), plain.get_forecast().summary_frame())
    linear = betas.fit_forecast(z)
    close(linear.params, least_squares(powers(f[:-1], 1), z[1:120]))
    # The forecast first fills the last date's missing cells.
    close(linear.predict(f[-1:]), linear.forecast(), 0.01 if incomplete else 1e-8)
    draws = (
        r.get_forecast("bootstrap", reps=3, rng=0).se_mean for r in (linear, res.fit_forecast(z))
    )
    close(*draws, 1e-3)
    close(betas.plot_loadings().axes[0].lines[0].get_ydata(), betas.loadings["f(x2)"])
    assert f"{betas.loadings.iloc[0, 0]:.3f} (" in str(betas.summary(max_series=None))


@pytest.mark.parametrize("scheme", ["pairs", "wild"])
@pytest.mark.parametrize("named", [["x1", "x2", "x3"], ["x1", "x2"], ["x2"]])
def test_the_bootstrap_agrees_with_the_sandwich(scheme, named):
    res = fit(*correlated(400)[:2], 3, LS).rotate("betas", named)
    boot = res.bootstrap(149, scheme=scheme, rng=0)
    close(boot.params, res.loadings)
    np.testing.assert_allclose((boot.bse / res.bse).median(), 1, atol=0.15)
    limits = boot.share_conf_int()
    assert ((limits.lower < res.explained_share) & (res.explained_share < limits.upper)).all()


def test_a_covariate_that_is_unrelated_to_the_factors_is_refused(data):
    y, x, _ = data
    basis, noise = powers(y, 1), np.random.default_rng(0).normal(size=120)
    x["apart"] = noise - basis @ least_squares(basis, noise)
    with pytest.raises(afm.InputError, match="unrelated to the factors"):
        fit(y, x, 2, LS).rotate("betas", ["x1", "apart"])


@pytest.mark.parametrize("method", ["joint", "pca"])
@pytest.mark.parametrize("incomplete", [False, True])
def test_loadings_that_are_not_betas_get_a_warning(method, incomplete):
    y, x, _ = omitted_factors(np.random.default_rng(0), 2)
    res = fit(with_gaps(y) if incomplete else y, x, 3, {**LS, "method": method})
    with pytest.warns(
        afm.SpecificationWarning, match=r'x[23] \(\d+\)\. Use method="spca", or more'
    ):
        rotated = res.rotate("betas")
    rotated.remove_data()
    for twin in (rotated, reloaded(rotated)):
        assert "These loadings are not betas" in unwrapped(twin)
        assert "loadings are betas" not in unwrapped(twin)


@pytest.mark.parametrize(
    ("method", "k", "others"), [("joint", 3, 0), ("pca", 3, 0), ("spca", 3, 2), ("joint", 5, 2)]
)
def test_betas_that_pass_the_check_are_right(method, k, others):
    y, x, truth = omitted_factors(np.random.default_rng(0), others)
    res = fit(y, x, k, {**LS, "method": method}).rotate("betas")
    assert (
        np.mean(np.abs((res.loadings.iloc[:, :3] - truth) / res.bse.iloc[:, :3]).values < 2) > 0.85
    )
    assert "Its loadings are betas." in unwrapped(res)


def test_the_check_of_the_betas_against_a_loop():
    y, x, _ = omitted_factors(np.random.default_rng(1), 2)
    with pytest.warns(afm.SpecificationWarning):
        res = fit(with_gaps(y), x, 3, {**LS, "method": "joint"}).rotate("betas")
    design, resid = sm.add_constant(x), res.idiosyncratic.fillna(0)
    slopes = [sm.WLS(resid[name], design, res.weights[name]).fit().params[1:] for name in y]
    close(res._state.basis.misses, (np.abs(slopes) > 1.96 * res.bse).sum())


def test_the_betas_of_the_industries(data_dir, industries):
    factors = afm.datasets.read_french(data_dir / "french/F-F_Research_Data_Factors.csv")
    y, x = industries.sub(factors.RF, axis=0).loc["1970":"2024"], factors.drop(columns="RF")
    with pytest.warns(afm.SpecificationWarning, match="SMB"):
        fit(y, x, 3, {**LS, "method": "joint"}).rotate("betas")
    betas = fit(y, x, 3, {"sieve_order": 1}).rotate("betas").loadings
    close(betas.loc["RlEst"], least_squares(powers(x.loc[y.index], 1), y.RlEst)[1:], 0.07)


def test_a_shrunk_forecast_depends_on_the_rotation_as_documented():
    y, x, z = correlated()
    res = fit(y, x, 3)
    plain, rotated = (r.forecast(z, shrinkage=0.1).iloc[0] for r in (res, res.rotate("varimax")))
    assert plain != pytest.approx(rotated, abs=1e-4)
    assert "shrinkage" in res.rotate.__doc__
    assert "depends on their rotation" in res.fit_forecast.__doc__
