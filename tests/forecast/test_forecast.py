import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import afm_sm as afm
from tests.helpers import FIXED, LS, close, dated, fit, powers


@pytest.mark.parametrize(("horizon", "lags"), [(1, 4), (12, 18)])
def test_linear_is_ols_on_the_known_pairs(data, res, horizon, lags):
    _, x, z = data
    z, control = z.fillna(0), np.cos(x.x1).rename("c")
    found = res.fit_forecast(
        z,
        horizon,
        predictors=["factors", "covariates"],
        controls=control,
        lags=2,
        maxlags=lags if horizon > 1 else None,
    )
    w = sm.add_constant(
        pd.concat([res.factors, x, control, z[:120], z[:120].shift(1)], axis=1).to_numpy()
    )
    robust = {"maxlags": lags, "use_correction": True}
    ols = sm.OLS(z.to_numpy()[1 + horizon : 120], w[1:-horizon]).fit(
        cov_type="HAC", cov_kwds=robust
    )
    assert list(found.params.index) == ["const", "f1", "f2", "x1", "x2", "c", "z.L0", "z.L1"]
    close(found.params, ols.params)
    close(found.bse, ols.bse)
    close(found.fittedvalues, ols.fittedvalues)
    assert found.fittedvalues.index.equals(z.index[1 + horizon : 120])
    close(
        found.wald_test("f1 = 0, f2 = 0").statistic,
        ols.wald_test(np.eye(8)[1:3], scalar=True).statistic,
    )
    close(found.t_test("f1 = 0").tvalue.ravel(), ols.tvalues[1:2])
    assert found.forecast().index[0] == pd.Period("2009-12", "M") + horizon
    close(found.forecast(), [w[-1] @ ols.params])
    loadings, b = res.loadings.to_numpy(), ols.params[1:3]
    noise = (res.idiosyncratic**2).mean().to_numpy() / (1 - np.sum(loadings**2, axis=1) / 20)
    factor_term = b @ (loadings.T * noise) @ loadings @ b / 400
    variance = w[-1] @ ols.cov_params() @ w[-1] + factor_term
    frame = found.get_forecast().summary_frame()
    assert list(frame) == list(ols.get_prediction().summary_frame())
    close(frame.mean_se, [np.sqrt(variance)])
    close(frame.obs_ci_upper - frame["mean"], [1.959964 * np.sqrt(variance + ols.scale)], 1e-6)


def test_explained_factors_add_only_the_sieves_error():
    y, x, z = dated(200, omega=1, target_noise=0.3)
    res = fit(y, x, 2, LS)
    found = res.fit_forecast(z, predictors="explained")
    last = np.append(1, res.explained_factors.iloc[-1])
    close(found.get_forecast().se_mean, [np.sqrt(last @ found.cov_params() @ last)])
    # At a high order the forecast is close to a regression of the target on the whole sieve.
    basis = powers(x, 5)
    whole = sm.OLS(z.to_numpy()[1:200], basis[:-1]).fit().get_prediction(basis[-1:]).se_mean
    found = fit(y, x, 2, {**LS, "sieve_order": 5}).fit_forecast(z, predictors="explained")
    close(found.get_forecast().se_mean, whole, 0.25)
    close(found.get_forecast("bootstrap", reps=199, rng=0).se_mean, whole, 0.25)


def test_a_ragged_last_date_widens_the_interval(data, res):
    y, x, z = data
    y.iloc[-1, 5:] = np.nan
    ragged = fit(y, x).fit_forecast(z)
    analytic = ragged.get_forecast().se_mean.iloc[0]
    assert analytic > 1.5 * res.fit_forecast(z).get_forecast().se_mean.iloc[0]
    close(ragged.get_forecast("bootstrap", reps=99, rng=0).se_mean, [analytic], 0.2)


@pytest.mark.parametrize("link", ["linear", "multi-index"])
def test_collinear_predictors_are_named_and_harmless(data, link):
    y, x, z = data
    res = fit(y, x, 2, LS)
    with pytest.warns(afm.DroppedDataWarning, match="x1, x2, which are collinear"):
        both = res.fit_forecast(z, predictors=["explained", "covariates"], link=link)
    close(both.forecast(), res.forecast(z, predictors="covariates", link=link), 1e-6)
    assert "collinear: x1, x2" in str(both)


def test_predictors_in_wildly_different_units(data, res):
    _, x, z = data
    plain = res.fit_forecast(z, controls=x**2)
    scaled = res.fit_forecast(z, controls=x**2 * [1e12, 1e-9])
    close(scaled.tvalues, plain.tvalues)
    close(scaled.get_forecast().summary_frame(), plain.get_forecast().summary_frame())


def test_linear_results_go_into_regression_tables(data, res):
    fits = [res.fit_forecast(data[2], h) for h in (1, 2)]
    assert f"{fits[1].params['f1']:.4f}" in summary_col(fits, stars=True).as_text()
    assert f"{fits[1].bse['f2']:.3f}" in Stargazer(fits).render_latex()


def test_missing_targets_are_counted_and_later_ones_ignored(data, res):
    z = data[2]
    assert res.forecast(z).equals(res.forecast(z[:120]))
    z.iloc[[10, 11, 50]] = np.nan
    found = res.fit_forecast(z)
    assert found.nobs == 116
    assert "Incomplete pairs dropped: 3" in " ".join(str(found).split())


def test_a_target_as_an_array(data, res):
    y, x, _ = data
    plain = fit(y.to_numpy(), x.to_numpy()).forecast(x.x1.to_numpy(), 3)
    assert plain.index.tolist() == [122]
    close(plain, res.forecast(x.x1.to_numpy(), 3))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda z: z.set_axis(z.index + 600), {}, "no dates in common"),
        (lambda z: z, {"horizon": 500}, "horizon=500 is too long"),
        (lambda z: z, {"horizon": 117}, "only 3 complete pairs"),
        (lambda z: z, {"horizon": -1}, "horizon must be at least 0"),
        (lambda z: z, {"link": "multi-index", "n_slices": 100}, "n_slices=100 needs"),
        (lambda z: z, {"link": "multi-index", "k_indices": 3}, "k_indices=3 is too many"),
        (lambda z: z, {"horizon": 6, "maxlags": 2}, "maxlags must be at least 5"),
        (lambda z: z, {"predictors": "factor"}, "Did you mean 'factors'"),
        (lambda z: z, {"controls": "x1"}, "not names"),
        (lambda z: 0 * z + 2, {}, "target is constant"),
        (lambda z: z.to_numpy()[:50], {}, "lengths differ"),
        (lambda z: pd.DataFrame({"a": z, "b": z}), {}, "2 columns"),
    ],
)
def test_bad_forecasts(data, res, change, options, message):
    with pytest.raises(afm.InputError, match=message):
        res.forecast(change(data[2]), **options)


def test_the_multi_index_link_finds_a_curve():
    y, x, z = dated(300, 80, 4, link=lambda v: 2 * np.tanh(2 * v), target_noise=0.3)
    res = fit(y, x, 4, FIXED)
    found = res.fit_forecast(z, link="multi-index")
    assert (found.k_indices, found.directions.shape, len(found.eigenvalues)) == (1, (4, 1), 4)
    assert found.resid.var() < 0.5 * res.fit_forecast(z).resid.var()
    row = found.get_forecast(reps=49, rng=0).summary_frame().iloc[0]
    assert row.obs_ci_lower < row.mean_ci_lower < row.mean_ci_upper < row.obs_ci_upper
    with pytest.raises(afm.InputError, match="no analytic"):
        found.get_forecast("analytic")
