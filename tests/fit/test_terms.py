"""A fit's tests of its terms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats

import afm_sm as afm
from afm_sm.core.estimation.estimators import ESTIMATORS
from afm_sm.core.inference import covariate_test
from afm_sm.core.linalg import orthonormalize
from afm_sm.fit import terms
from tests.helpers import LS, close, dated, fit, powers, reloaded, unwrapped, with_gaps

FORMATS = Path(__file__).parents[1] / "release/formats"
FOUR_LAGS = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}
NUMBERS = ["statistic", "df", "pvalue"]


def from_formula(formula, nobs=240, k=2):
    y, x, _ = dated(nobs)
    rng = np.random.default_rng(1)
    x = x.assign(
        a=rng.normal(size=nobs),
        g=rng.choice(["p[1]", "q[1]", "r"], nobs),
        up=rng.random(nobs) < 0.5,
        crash=np.arange(nobs) == 7,
        one=1.0,
    )
    return afm.AugmentedFactorModel.from_formula(formula, x, endog=y, k_factors=k)


def test_with_one_factor_and_no_lags_it_is_statsmodels_test_on_the_first_component():
    model = from_formula("x1 + x2 + C(g)", k=1)
    found = model.fit(**LS, cov_type="HAC", cov_kwds={"maxlags": 0}).wald_test_terms()
    component = sm.PCA(model.endog, 1, standardize=False).factors[:, 0]
    ols = sm.OLS(component, sm.add_constant(model.exog)).fit(cov_type="HC2")
    for name, rows in {"C(g)": [1, 2], "x1": [3], "x2": [4]}.items():
        wald = ols.wald_test(np.eye(5)[rows], scalar=True).statistic
        count = len(rows)
        free = ols.df_resid - count + 1
        pvalue = stats.f.sf(wald * free / ols.df_resid / count, count, free)
        close(found.loc[name, ["statistic", "df"]], [wald, count])
        close(found.pvalue[name], pvalue, 1e-6)


def test_each_term_is_tested_by_what_it_adds_to_the_sieve_of_the_others():
    model = from_formula("x1 + x2 + I(x1**2)")
    found = model.fit("spca-ls", sieve_order=2, **FOUR_LAGS).wald_test_terms()
    scores = model.fit("pca", sieve_order=1).factors.to_numpy()
    full, _ = orthonormalize(powers(model.exog, 2))
    for place, name in enumerate(found.index):
        reduced, _ = orthonormalize(powers(np.delete(model.exog, place, axis=1), 2))
        slow = covariate_test.run(scores, full, reduced, lags=4)
        close(found.statistic[name], slow.statistic)
        assert found.form[name] == slow.form
    assert found.df.tolist() == [2, 4, 2]  # The square of x1 belongs to two terms.


def test_the_lags_follow_andrews_rule_for_each_term():
    rng = np.random.default_rng(0)
    slow, gamma = signal.lfilter([1], [1, -0.8], rng.normal(size=(2, 400)))
    x = pd.DataFrame({"white": rng.normal(size=400), "slow": slow})
    y = np.outer(x.white + gamma, np.ones(10)) + rng.normal(size=(400, 10))
    res = fit(y, x, 1, {**LS, "method": "pca"})
    found = res.wald_test_terms().maxlags
    resid = sm.OLS(np.ravel(res.factors), sm.add_constant(x)).fit().resid
    for name in x:
        own = sm.OLS(x[name], sm.add_constant(x.drop(columns=name))).fit().resid
        r = sm.tsa.acf(own)[1] * sm.tsa.acf(resid)[1]
        assert found[name] == int(1.1447 * (4 * r**2 / (1 - r**2) ** 2 * 400) ** (1 / 3))
    assert found["white"] < found["slow"]
    y += np.outer(10 * rng.normal(size=400), np.arange(10) - 4.5)  # A larger, white factor.
    among_two = fit(y, x, 2, {**LS, "method": "pca"}).wald_test_terms().maxlags
    assert abs(among_two["slow"] - found["slow"]) <= 1


def test_a_spline_a_categorical_or_an_interaction_is_one_term():
    model = from_formula("x1 + bs(a, df=4) + g + up:x2 + g:x1")
    found = model.fit(**LS).wald_test_terms()
    assert found.df.to_dict() == {"g": 4, "x1": 2, "g:x1": 4, "bs(a, df=4)": 8, "up:x2": 4}
    assert found.pvalue["up:x2"] < 0.001


def test_the_users_own_brackets_keep_terms_apart(data):
    y, x, _ = data
    x["g"] = ["a", "b"] * 60
    model = afm.AugmentedFactorModel.from_formula("x['x1']:g + x['x2']:g", x, endog=y, k_factors=2)
    assert list(model.fit(**LS).wald_test_terms().index) == ["x['x1']:g", "x['x2']:g"]


@pytest.mark.filterwarnings("ignore::afm_sm.WeakCovariatesWarning")
@pytest.mark.parametrize("incomplete", [False, True])
def test_the_estimator_and_the_rotation_do_not_matter(data, incomplete):
    y = with_gaps(data[0]) if incomplete else data[0]
    model = afm.AugmentedFactorModel(y, data[1], 2)
    fits = [model.fit(method, sieve_order=1, **FOUR_LAGS) for method in ESTIMATORS]
    fits += [fits[0].rotate(method) for method in ("varimax", "covariates", "betas")]
    fits.append(fit(y.to_numpy(), data[1].to_numpy(), 2, {**LS, **FOUR_LAGS}))
    factors = model.fit("pca", sieve_order=1).factors.to_numpy()
    full, _ = orthonormalize(model.exog)
    reduced, _ = orthonormalize(model.exog[:, :1])
    slow = covariate_test.run(factors, full, reduced, lags=4)
    for res in fits:
        close(res.wald_test_terms().statistic["x2"], slow.statistic, 1e-4)


def test_a_sparse_panel_tells_a_useful_term_from_a_useless_one():
    y, x, _ = dated(150, 40)
    rng = np.random.default_rng(0)
    sparse = y.mask(rng.random(y.shape) < 0.6)
    found = fit(sparse, x.assign(a=rng.normal(size=150)), 2, LS).wald_test_terms()
    assert (found.pvalue < 0.01).tolist() == [True, True, False]


def test_a_term_that_cannot_be_tested_says_why():
    res = from_formula("x1 + x2 + I(2 * x2) + crash + one").fit(**LS)
    found = res.wald_test_terms()
    assert found.pvalue.notna().tolist() == [True, False, False, False, False]
    text = unwrapped(res.summary())
    assert "No test of x2, I(2 * x2): collinear with the other covariates." in text
    assert "No test of crash: its variation comes from about" in text
    assert "No test of one: constant in the sample." in text
    assert found.reason["one"] == "constant in the sample"


def test_covariates_that_fit_a_component_exactly_get_no_test(data):
    y, x, _ = data
    res = fit(y.iloc[:, :2], x.assign(own=y.y1), 2, {**LS, "method": "pca"})
    assert res.wald_test_terms().reason.str.contains("exactly").all()
    assert "Terms: H0" not in str(res.summary())


def test_the_table_is_the_last_of_the_summary(res):
    found = res.wald_test_terms()
    found["df"] = 99  # A copy.
    *_, loadings, table = res.summary().tables
    assert loadings.data[0][0].startswith("Loadings")
    x1 = found.loc["x1"]
    assert table.data[1] == ["x1", f"{x1.statistic:.2f}", "4", "<0.001", x1.form, f"{x1.maxlags}"]
    assert "the panel's first 2 principal components" in unwrapped(res.summary())


@pytest.mark.parametrize("limit", ["LARGE_PANEL", "MOST_TERMS"])
def test_the_summary_of_a_large_model_names_the_method_instead(res, monkeypatch, limit):
    monkeypatch.setattr(terms, limit, 1)
    assert len(res.summary().tables) == 4
    assert "Use wald_test_terms()" in unwrapped(res.summary())
    assert res._components is None
    assert len(res.summary(max_series=None).tables) == 5


def test_the_tests_outlive_the_panel(data, monkeypatch):
    small, asked, large = (fit(*data[:2]) for _ in range(3))
    expected = asked.wald_test_terms()
    small.remove_data()
    monkeypatch.setattr(terms, "LARGE_PANEL", 1)
    asked.remove_data()
    large.remove_data()
    for res in (small, asked):
        pd.testing.assert_frame_equal(reloaded(res).wald_test_terms(), expected)
    with pytest.raises(afm.InputError, match=r"before remove_data\(\)"):
        large.wald_test_terms()
    assert "The terms were not tested." in unwrapped(large.summary(max_series=None))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_fit_that_a_release_saved_has_the_tests(version):
    res = afm.load(FORMATS / f"format{version}.pkl")["results"]["fit"]
    anew = res.model.fit("spca-ls", sieve_order=res.sieve_order)
    close(res.wald_test_terms()[NUMBERS], anew.wald_test_terms()[NUMBERS])
    assert res.wald_test_terms().pvalue.notna().any()


@pytest.mark.parametrize("text", ["x2 = 0", ["x1 = 0", "x2 = 0"], "C(g) = 0", "2*x1 = x2"])
def test_restrictions_on_a_covariate_point_to_the_tests_of_the_terms(text):
    res = from_formula("x1 + x2 + C(g)").fit(**LS)
    for test in (res.t_test, res.wald_test):
        with pytest.raises(afm.InputError, match=r"is a covariate.*wald_test_terms\(\)"):
            test(text)


@pytest.mark.parametrize("text", ["y1:f(x1) = 0", "x1:f1 = 0", "x12 = 0"])
def test_a_mistyped_loading_is_not_taken_for_a_covariate(res, text):
    with pytest.raises(afm.InputError, match="r_matrix must be equations"):
        res.wald_test(text)
