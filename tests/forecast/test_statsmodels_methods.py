"""The linear link's inherited methods give what statsmodels' OLS gives on the same data."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import ValueWarning

import afm_sm as afm
from tests.helpers import LS, close, dated, fit

SLOPES = np.eye(3)[1:]


@pytest.fixture(scope="module")
def long_fit():
    y, x, z = dated(240, var_root=0.8)
    return fit(y, x, 2, LS), z.iloc[:240]


@pytest.fixture(scope="module", params=[1, 6])
def pair(request, long_fit):
    """A link, and OLS on the same data. At h = 1 the link's quantiles are normal."""
    (res, z), h = long_fit, request.param
    ols = sm.OLS(z.to_numpy()[h:], sm.add_constant(res.factors.iloc[:-h])).fit(use_t=h > 1)
    return res.fit_forecast(z, h), ols


def assert_same_test(found, expected):
    assert found.distribution == expected.distribution
    assert getattr(found, "df_denom", None) == getattr(expected, "df_denom", None)
    close(found.statistic, expected.statistic)
    close(found.pvalue, expected.pvalue, 1e-6)


@pytest.mark.parametrize(
    "kind",
    ["HC0", "HC1", "HC2", "HC3", "fixed scale", "HAC", "cluster", "hac-panel", "hac-groupsum"],
)
def test_another_covariance_estimator(pair, kind):
    link, ols = pair
    before, rows = link.bse.copy(), np.arange(int(ols.nobs))
    options = {
        "HAC": {"maxlags": 4, "use_t": False},
        "cluster": {"groups": rows // 12},
        "hac-panel": {"groups": rows // 60, "maxlags": 2},
        "hac-groupsum": {"time": rows % 60, "maxlags": 2},
    }.get(kind, {})
    found, expected = (r.get_robustcov_results(kind, **options) for r in pair)
    close(found.cov_params(), expected.cov_params())
    close(found.conf_int(), expected.conf_int())
    assert_same_test(found.f_test(SLOPES), expected.f_test(SLOPES))
    close(link.bse, before)


@pytest.mark.parametrize(
    "call",
    [
        lambda r, v: r.wald_test(SLOPES, cov_p=v, scalar=True),
        lambda r, v: r.wald_test("f1 = 0, f2 = 0", v, None, True, scalar=True),
        lambda r, v: r.wald_test(SLOPES, v, use_f=False, scalar=True),
        lambda r, v: r.wald_test(SLOPES, None, np.linalg.inv(v[1:, 1:]), scalar=True),
        lambda r, v: r.f_test(SLOPES, v),
        lambda r, v: r.f_test(SLOPES, invcov=np.linalg.inv(v[1:, 1:])),
        lambda r, v: r.t_test(SLOPES, v),
        lambda r, v: r.t_test("f1 = f2", cov_p=v, use_t=True),
    ],
)
def test_the_users_own_covariance(pair, call):
    link, ols = pair
    assert_same_test(call(link, ols.cov_HC3), call(ols, ols.cov_HC3))


def test_the_tests_of_terms_use_the_links_covariance(pair):
    link = pair[0]
    table = link.wald_test_terms(combine_terms=["f"], scalar=True).table
    close(table.pvalue, [*link.pvalues, link.wald_test(SLOPES).pvalue])


def test_a_slim_summary_keeps_the_coefficients_and_notes(pair):
    link, ols = pair
    full, slim = link.summary(), link.summary(slim=True, yname="growth", title="Short")
    assert slim.tables[1].data == full.tables[1].data
    assert slim.extra_txt == full.extra_txt
    assert all(text in str(slim) for text in ("growth", "Short", f"{ols.rsquared:.3f}"))
    assert "Origin" in str(full)
    assert "Origin" not in str(slim)


@pytest.mark.parametrize("lags", [7, 10])
def test_too_many_restrictions_for_the_cosine_terms(long_fit, lags):
    res, z = long_fit
    link = res.fit_forecast(z, 12, lags=lags)
    slopes = np.eye(lags + 3)[1:]
    reason = rf"NaN: .*restrictions \({lags + 2}\).* give 9\..*maxlags"
    for statistic in (
        lambda: link.fvalue,
        lambda: link.f_pvalue,
        lambda: link.f_test(slopes).pvalue,
        lambda: link.wald_test(slopes).statistic,
        lambda: link.wald_test(slopes, use_f=False).pvalue,
    ):
        with pytest.warns(afm.AfmWarning, match=reason):
            assert np.isnan(statistic())
    with pytest.warns(afm.AfmWarning, match=reason):
        assert "maxlags" in str(link.summary2())
    assert "F statistic of all the slopes is NaN" in link.summary().extra_txt
    assert "maxlags" in link.summary().extra_txt
    assert 0 < link.f_test(slopes[:8]).pvalue < 1
    assert 0 < res.fit_forecast(z, 12, lags=lags, maxlags=18).f_pvalue < 1
    assert "NaN" not in res.fit_forecast(z, 12, lags=6).summary().extra_txt


def test_a_repeated_restriction_gets_statsmodels_warning(pair):
    link = pair[0]
    with pytest.warns(ValueWarning, match="full rank"):
        assert_same_test(link.wald_test(SLOPES[[0, 1, 1]]), link.wald_test(SLOPES))


def test_what_cannot_use_the_cosine_covariance_is_refused(long_fit):
    link = long_fit[0].fit_forecast(long_fit[1], 6)
    with pytest.raises(afm.InputError, match="maxlags"):
        link.compare_lm_test(sm.OLS(link.model.endog, link.model.exog[:, :2]).fit())
    with pytest.raises(afm.InputError, match="Omit use_self"):
        link.get_robustcov_results("HC1", use_self=True)
