"""One entry in a table is all that a new estimator, test form or link needs."""

from dataclasses import replace

import numpy as np
import pytest

import afm_sm as afm
from afm_sm.core.estimation import estimators, sandwich
from afm_sm.core.estimation.components import loadings_of
from afm_sm.core.estimation.estimate import EstimatorSpec, from_loadings
from afm_sm.core.forecasting.linear import LinearLink
from afm_sm.core.forecasting.links import LINKS
from afm_sm.core.inference.s_test import Outcome
from afm_sm.inference.s_test_forms import FORMS, Form
from tests.helpers import LS, close, fit, reloaded, slow_loadings


def pca_of_differences(problem, k):
    y = problem.panel.y
    values, loadings = loadings_of(np.diff(y, axis=0), k, problem.sum_of_squares)
    factors = y @ loadings / y.shape[1]
    return from_loadings(problem, loadings, values / len(y), problem.regression, regressors=factors)


def test_a_new_estimator_is_a_full_member(data, monkeypatch):
    entry = estimators.Estimator("PCA of differences", pca_of_differences, sandwich.on_regressors)
    monkeypatch.setitem(estimators.ESTIMATORS, "differences", entry)
    y, x, z = data
    model, options = afm.AugmentedFactorModel(y, x, 2), {**LS, "method": "differences"}
    res = model.fit("differences")
    close(res.loadings, slow_loadings(y.diff()[1:].to_numpy(), 2)[0])
    assert "PCA of differences" in str(reloaded(res).summary())
    assert 0.5 < np.median(res.bootstrap(49, scheme="wild", rng=0).bse / res.bse) < 2
    first = afm.AugmentedFactorModel(y[:110], x, 2).fit(**options)
    close(model.rolling_forecast(z, 110, fit_kwds=options).forecasts[:1], first.forecast(z))
    close(model.rolling_s_test(110, fit_kwds=options).volatility.iloc[0], first.s_test().volatility)
    assert len(model.tune_forecast(z, fit_kwds=options)) == 2


def test_a_new_form_of_the_test(res, monkeypatch):
    def run(panel, tuned, options, runner):
        return Outcome(len(panel.y), 0.0, 0.5), {}

    monkeypatch.setitem(FORMS, "count", Form("a count", run, (), lambda _: "none", in_summary=True))
    assert "a count" in str(res.summary())
    assert set(res.model.rolling_s_test(115, method="count", fit_kwds=LS).statistic) == {115}
    with pytest.raises(afm.InputError, match='maxlags does not apply to method="count"'):
        res.s_test("count", maxlags=1)


def median(pairs, link_spec):
    return LinearLink(pairs.kept, np.append(np.median(pairs.z), np.zeros(len(pairs.kept))))


def test_a_new_link(data, res, monkeypatch):
    monkeypatch.setitem(LINKS, "median", replace(LINKS["linear"], label="median", fit=median))
    z = data[2]
    close(res.forecast(z, link="median"), [z[:120].median()])
    run = res.model.rolling_forecast(z, 119, link="median", fit_kwds=LS)
    close(run.forecasts.iloc[0], z[:119].median())


def test_a_new_link_keeps_its_fitter_when_a_quarterly_target_gets_new_data(data, monkeypatch):
    monkeypatch.setitem(LINKS, "median", replace(LINKS["linear"], label="median", fit=median))
    y, x, z = data
    quarterly = z[:120].groupby(y.index.asfreq("Q")).mean()
    link = fit(y[:117], x).fit_forecast(quarterly, link="median")
    # The new data end in another month of the quarter, so the link is trained again.
    close(link.forecast(y[117:118]), [quarterly[1:39].median()])


def test_a_name_without_an_entry_is_an_error(res):
    with pytest.raises(afm.InputError, match=r"method must be one of .* Did you mean 'pca'"):
        estimators.estimate(None, None, None, 1, EstimatorSpec("pcaa"))
    with pytest.raises(afm.InputError, match="method must be one of"):
        replace(res.s_test(), method="other").summary()
