import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kurtosis
from statsmodels.base.model import Model, Results
from statsmodels.multivariate.factor_rotation import rotate_factors
from statsmodels.multivariate.pca import PCA

import afm_sm as afm
from afm_sm.core.linalg import column_signs
from tests.helpers import (
    FIXED,
    LS,
    close,
    dated,
    fit,
    least_squares,
    powers,
    slow_huber,
    slow_loadings,
    with_gaps,
)

METHODS = ["spca", "spca-ls", "pca", "pca-stacked", "interactive", "joint"]


def test_classes_are_statsmodels(res):
    assert isinstance(res, Results)
    assert isinstance(res.model, Model)
    assert res.params is res.loadings


@pytest.mark.parametrize("demean", [True, False])
@pytest.mark.parametrize("standardize", [True, False])
def test_every_value_against_the_steps_written_out(demean, standardize):
    frame, x, _ = dated(k_endog=8, noise="lognormal")
    frame = frame * np.arange(1, 9) + 2
    res = fit(
        frame, x, 2, {"sieve_order": 2, "huber_c": 0.2}, demean=demean, standardize=standardize
    )
    raw, basis = frame.to_numpy(), powers(x, 2)
    mean, scale = raw.mean(axis=0) * demean, raw.std(axis=0) if standardize else 1
    y = (raw - mean) / scale
    s = np.sqrt(np.mean((y - basis @ least_squares(basis, y)) ** 2, axis=0))
    alpha = 0.2 * s * np.sqrt(120 / np.log(8 * 5))
    yhat = np.column_stack([basis @ slow_huber(basis, y[:, i], alpha[i]) for i in range(8)])
    yhat -= yhat.mean(axis=0) * demean
    loadings, values = slow_loadings(yhat, 2)
    f, g = y @ loadings / 8, yhat @ loadings / 8
    fitted, common = mean + scale * (g @ loadings.T), mean + scale * (f @ loadings.T)
    total = np.sum((raw - mean) ** 2, axis=0)
    expected = {
        "loadings": loadings,
        "eigenvalues": values[: 5 - demean],
        "factors": f,
        "explained_factors": g,
        "unexplained_factors": f - g,
        "explained_share": 1 - (f - g).var(axis=0) / f.var(axis=0),
        "smoothed": mean + scale * yhat,
        "fittedvalues": fitted,
        "resid": raw - fitted,
        "rsquared": 1 - np.sum((raw - fitted) ** 2, axis=0) / total,
        "common": common,
        "idiosyncratic": raw - common,
        "communality": 1 - np.sum((raw - common) ** 2, axis=0) / total,
        "huber_t": 0.2 * np.sqrt(120 / np.log(40)),
    }
    for name, value in expected.items():
        close(getattr(res, name), value, 1e-7)
    close(res.sieve_basis @ res.sieve_params, res.smoothed)
    close(res.predict(), fitted, 1e-7)
    close(res.predict(x), fitted, 1e-7)
    close(res.transform(frame), f, 1e-7)


def test_linear_sieve_params_are_the_betas(data):
    y, x, _ = data
    res = fit(y, x, 2, LS)
    assert list(res.sieve_params.index) == ["const", "x1", "x2"]
    close(res.sieve_params, least_squares(powers(x, 1), y))


@pytest.mark.parametrize("shape", [(120, 20), (30, 80)])
def test_pca_agrees_with_statsmodels(shape):
    y, x, _ = dated(*shape)
    res = fit(y, x, 2, {**LS, "method": "pca"})
    theirs = PCA(y.to_numpy(), 2, standardize=False, normalize=False)
    close(res.common, theirs.projection)
    close(res.eigenvalues[:2] * len(y), theirs.eigenvals)
    close(np.abs(res.loadings), np.abs(theirs.loadings) * np.sqrt(shape[1]))


def test_interactive_is_pca_of_the_sieve_residuals():
    y, x, _ = dated(omega=1)
    res, basis = fit(y, x, 2, {"method": "interactive", "sieve_order": 2}), powers(x, 2)
    loadings, values = slow_loadings(y.to_numpy() - basis @ least_squares(basis, y), 2)
    close(res.loadings, loadings)
    close(res.eigenvalues, values)
    close(res.factors, (y - y.mean()) @ loadings / 20)


def test_stacked_is_pca_beside_the_standardised_covariates(data):
    y, x, _ = data
    res = fit(y, 50 * x, 2, {**LS, "method": "pca-stacked"})
    joint, values = slow_loadings(np.hstack([y - y.mean(), (x - x.mean()) / x.std(ddof=0)]), 2)
    close(res.eigenvalues, values)
    close(res.loadings.T @ res.loadings / 20, np.eye(2))
    close(res.loadings @ least_squares(res.loadings, joint[:20]), joint[:20])


def test_huber_scores_solve_each_date_and_resist_an_outlier(data):
    y, x, _ = data
    res = fit(y, x, 2, {**FIXED, "scores": "huber"})
    plain = fit(y, x).idiosyncratic.to_numpy()
    alpha = 1.345 * np.median(np.abs(plain - np.median(plain))) / 0.6744897501960817
    slow = np.array(
        [slow_huber(res.loadings.to_numpy(), row, alpha) for row in (y - y.mean()).to_numpy()]
    )
    close(res.factors, slow - slow.mean(axis=0), 1e-7)
    close(res.transform(y[:5]), res.factors[:5])
    contaminated = y[:1] + 1000 * np.eye(20)[0]
    assert np.abs(res.transform(contaminated) - res.factors[:1]).max().max() < 1


def test_a_tied_sum_is_signed_by_the_largest_entry():
    assert column_signs(np.array([[1, 1, -1], [1, -3, 1], [-2, 1, 0.0]])).tolist() == [-1, -1, -1]


@pytest.mark.filterwarnings(
    "ignore::afm_sm.WeakCovariatesWarning", "ignore::afm_sm.InfluenceWarning"
)
@settings(max_examples=8)
@given(
    st.integers(0, 1000),
    st.sampled_from(["polynomial", "fourier", "spline"]),
    st.floats(-1e3, 1e3),
    st.floats(-6, 6),
    st.floats(-6, 6),
    st.sampled_from([-1, 1]),
)
def test_the_default_fit_ignores_order_and_units(seed, sieve, shift, exponent, x_exponent, sign):
    y, x, _ = dated(80, 12, seed=seed, noise="t", model=np.tanh)
    base, unit = fit(y, x, "er", {}, sieve=sieve), 10**exponent
    order = np.random.default_rng(seed).permutation(y.columns)
    x["x1"] = sign * 10**x_exponent * (x.x1 + shift)
    other = fit(unit * y[order], x, "er", {}, sieve=sieve)
    assert (other.sieve_order, other.huber_t) == (base.sieve_order, base.huber_t)
    close(other.loadings.loc[y.columns], base.loadings, 1e-6)
    close(other.factors, unit * base.factors, 1e-6)
    close(other.eigenvalues, unit**2 * base.eigenvalues, 1e-6)
    close(other.bse.loc[y.columns], base.bse, 1e-5)
    close(other.s_test().zstat, base.s_test().zstat, 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("incomplete", [False, True])
def test_degenerate_series_and_covariates_break_nothing(method, standardize, incomplete):
    y, x, _ = dated(omega=2)
    y = (with_gaps(y) if incomplete else y).assign(flat=0.1, exact=2 * x.x1 - 1)
    res = fit(
        y, x.assign(twin=x.x1 - x.x2, one=1.0), 2, {"method": method}, standardize=standardize
    )
    assert res.converged
    assert np.isfinite([res.s_test().zstat, *res.explained_share, *np.ravel(res.bse)]).all()
    assert np.abs(res.loadings.loc["flat"]).max() < 1e-12
    assert np.isnan(res.rsquared["flat"])
    assert "Collinear" in str(res.summary())


def test_a_constant_covariate_changes_nothing(data, res):
    y, x, _ = data
    other = fit(y, x.assign(const=1.0))
    close(other.loadings, res.loadings)
    close(other.predict(x), res.predict())


def test_arrays_give_arrays_and_the_input_is_left_alone(data, res):
    y, x = (frame.to_numpy().copy() for frame in data[:2])
    model = afm.AugmentedFactorModel(y, x, 2)
    close(y, data[0], 0)
    y[:], x[:] = 0, 0
    plain = model.fit(**FIXED)
    for name in ("loadings", "factors", "eigenvalues", "bse", "pvalues", "resid", "rsquared"):
        assert type(getattr(plain, name)) is np.ndarray
        close(getattr(plain, name), getattr(res, name))
    close(plain.conf_int().reshape(-1, 2), res.conf_int())


def test_editing_a_result_changes_no_other(res):
    before = res.predict()
    res.loadings.iloc[:] = 0
    res.factors.iloc[:] = res.fittedvalues.iloc[:] = 0
    close(res.predict(), before, 0)
    assert res.rsquared.min() > -0.1


@pytest.mark.parametrize("method", ["varimax", "covariates"])
@pytest.mark.parametrize("scores", ["ls", "huber"])
def test_rotation_changes_only_the_basis(method, scores):
    y, x, z = dated(k=3)
    res = fit(y, x, 3, {**FIXED, "scores": scores})
    turned = res.rotate(method)
    assert np.abs(turned.loadings.to_numpy() - res.loadings.to_numpy()).max() > 0.1
    close(turned.loadings.T @ turned.loadings / 20, np.eye(3))
    close(turned.common, res.common)
    close(turned.predict(x), res.predict(x))
    close(turned.transform(y), turned.factors)
    close(np.sum(turned.bse**2, axis=1), np.sum(res.bse**2, axis=1))
    for form in ("corrected", "asymptotic"):
        close(turned.s_test(form).zstat, res.s_test(form).zstat)
    close(turned.forecast(z, link="multi-index"), res.forecast(z, link="multi-index"))
    frames = [r.fit_forecast(z).get_forecast().summary_frame() for r in (turned, res)]
    close(*frames)
    assert f"rotated ({method})" in str(turned.summary())


def test_rotations_maximise_varimax_or_match_the_covariates():
    y, x, _ = dated(300, k=3)
    res = fit(y, x, 3)
    theirs = rotate_factors(res.loadings.to_numpy(), "varimax", algorithm="gpa_der_free")[0]
    close(np.sum(res.rotate().loadings.to_numpy() ** 4), np.sum(theirs**4), 1e-6)
    named = res.rotate("covariates", ["x3", "x1"]).factors
    assert list(named) == ["f(x3)", "f(x1)", "r3"]
    assert min(named["f(x3)"].corr(x.x3), named["f(x1)"].corr(x.x1)) > 0.85
    with pytest.raises(afm.InputError, match="at most 2 covariates"):
        fit(y, x, 2).rotate("covariates")


def test_the_weak_covariates_warning_gives_the_eigenvalue_of_pure_noise():
    y, x, _ = dated(100, 40, 5, noise_scale=5, omega=0.1)
    basis = powers(x, 1)
    variance = np.mean(np.sum((y - basis @ least_squares(basis, y)) ** 2, axis=0) / (100 - 6))
    edge = variance * (np.sqrt(36) + 1) ** 2 / 100
    with pytest.warns(afm.WeakCovariatesWarning, match=f'would give, {edge:.4g}. method="joint'):
        res = fit(y, x, 5, LS)
    assert res.weak_covariates
    assert "Weak covariates" in str(res.summary())
    assert not fit(y, x, 5, {**LS, "method": "pca"}).weak_covariates


def test_kurtosis_agrees_with_scipy(res, data):
    close(
        res.excess_kurtosis(), pd.DataFrame({"a": kurtosis(data[0]), "b": kurtosis(res.smoothed)})
    )


def test_a_series_seen_in_one_regime_is_named(data):
    _, x, _ = data
    x["regime"] = np.arange(120) >= 60
    rng = np.random.default_rng(0)
    y = x[["x1", "regime"]].astype(float) @ rng.normal(size=(2, 20)) + 0.01 * rng.normal(
        size=(120, 20)
    )
    y.iloc[:60, 4] = np.nan
    with pytest.warns(afm.AfmWarning, match="series 4 are unreliable: a factor hardly varies"):
        fit(y, x, 2, LS)
