"""The summaries of a fit and its tests stand on their own, and say when K hides proxies."""

import warnings

import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import LS, dated, fit, reloaded, unwrapped, with_gaps

HIDDEN = "does not validate all 3 covariates. Fan, Ke and Liao (2018) set K to the number"


@pytest.mark.parametrize("name", ["fit", "joint", "s_test", "rolling_s_test", "bootstrap"])
def test_a_summary_names_its_source_estimator_sample_and_covariates(results, name):
    result = reloaded(results[name])
    text = unwrapped(result.summary())
    estimator = "the joint likelihood" if name == "joint" else "smoothed PCA, on a Huber fit"
    assert "model of Fan, Ke and Liao (2018), with K = 2" in text
    assert f"Estimator: {estimator}" in text
    assert "8 series at 60 dates, 2000-01 to 2004-12" in text
    assert all(covariate in text for covariate in results["fit"].model.exog_names)
    assert "the paper" not in text.lower()
    assert result.summary(title="50% & more").tables[0].title == "50% & more"


def test_the_other_forms_of_the_test_name_what_they_used(res):
    assert "the paper" not in unwrapped(res.s_test("asymptotic").summary()).lower()
    rich = unwrapped(res.s_test(sieve_order="rich").summary())
    assert "on a least-squares fit" in rich
    assert "Sieve: spline." in rich


def test_every_covariate_is_named_on_request():
    y, x, _ = dated()
    x[[f"extra{i}" for i in range(35)]] = np.random.default_rng(0).normal(size=(120, 35))
    res = fit(y, x, 2, {**LS, "method": "pca"})
    assert "extra27 and 7 more." in unwrapped(res.summary())
    assert "extra33, extra34." in unwrapped(res.summary(max_series=None))


def test_no_note_has_nothing_to_report(data, res):
    draws = res.bootstrap(9, rng=0)
    assert draws.other_space_share == 0
    assert "another space" not in unwrapped(draws.summary())
    assert "nominal size" not in unwrapped(fit(with_gaps(data[0]), data[1]).summary())
    untestable = fit(with_gaps(data[0]), data[1].x1 > 0, 2, {**LS, "method": "pca"})
    assert "S test: H0" not in unwrapped(untestable.summary())


def portfolios(first, last, **options):
    data = afm.datasets.load_portfolios()
    return afm.AugmentedFactorModel.from_formula(
        "MktRF + SMB + HML", data.factors, slice(first, last), endog=data.returns, **options
    )


def test_a_criterion_that_hides_proxies_gets_a_warning_and_a_note():
    res = portfolios("1959", "1968").fit(**LS)
    assert HIDDEN in unwrapped(res.summary())  # And no warning.
    assert HIDDEN in unwrapped(afm.compare_fits([res]))
    with pytest.warns(afm.SpecificationWarning, match="only the one factor.*k_factors=3"):
        test = res.s_test()
    assert test.pvalue > 0.5
    assert HIDDEN in unwrapped(reloaded(test).summary())
    assert portfolios("1959", "1968", k_factors=3).fit(**LS).s_test().pvalue < 0.01


@pytest.mark.parametrize(("first", "last", "k"), [("1959", "1968", 1), ("1999", "2008", "er")])
def test_a_given_k_or_a_rejection_gets_neither(first, last, k):
    model = portfolios(first, last, k_factors=k)
    res = model.fit(**LS)
    assert res.k_factors == 1
    for result in (res, res.s_test(), model.rolling_s_test(120, fit_kwds=LS)):
        assert HIDDEN not in unwrapped(result.summary())


def test_a_rolling_test_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = portfolios("1959", "2008").rolling_s_test(120, 120, fit_kwds=LS)
    (warning,) = caught
    assert warning.category is afm.SpecificationWarning
    assert str(warning.message).startswith(f"{np.sum(run.pvalue > 0.05)} of 5 windows")
    assert HIDDEN in unwrapped(reloaded(run).summary())
