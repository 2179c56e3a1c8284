"""`weighting`, `shrinkage` and `moving_averages` with the multi-index link."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from afm_sm.core.forecasting.multi_index import fit_multi_index
from afm_sm.core.forecasting.pairs import Pairs
from tests.helpers import LS, close, fit, reloaded, turbulent, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
Y, X, Z, _ = turbulent(np.random.default_rng(0), 100, 20)
WEIGHTED = {"weighting": "volatility"}
ALL = {"shrinkage": 0.1, "moving_averages": (3, 12), "lags": 1, **WEIGHTED}
CURVED = {"link": "sir", "bandwidth": 0.5}


@pytest.fixture(scope="module")
def factors():
    return fit(Y[:96], X, 2, LS)


def test_sir_is_another_name(factors):
    found = factors.fit_forecast(Z, link="sir")
    assert isinstance(found, afm.MultiIndexForecastResults)
    assert found.forecast().equals(factors.forecast(Z, link="multi-index"))


@pytest.mark.parametrize("reduction", ["sir", "dr"])
@pytest.mark.parametrize("options", [{"shrinkage": 0.1}, ALL])
def test_straight_curves_give_the_shrunk_linear_forecast(factors, reduction, options):
    straight = {"link": "sir", "bandwidth": 100, "k_indices": 2, "reduction": reduction}
    found = factors.fit_forecast(Z, [0, 1, 12], **straight, **options)
    linear = factors.fit_forecast(Z, [0, 1, 12], **options)
    close(found.forecast(), linear.forecast(), 1e-12)
    close(found.forecast(Y[96:]), linear.forecast(Y[96:]), 1e-12)
    close(found[1].fittedvalues, linear[1].fittedvalues, 1e-12)
    assert "the linear link with shrinkage 0.1." in unwrapped(found[1])


@pytest.mark.parametrize("options", [{}, {"reduction": "dr"}, {"shrinkage": 0.1, "lags": 1}])
def test_equal_volatility_gives_the_unweighted_fit(options):
    rng = np.random.default_rng(0)
    f = rng.normal(size=(40, 2))
    y = np.sign(f @ rng.normal(size=(2, 12)) + rng.normal(size=(40, 12)))
    res = fit(np.vstack([y, -y]), np.vstack([f, -f]), 2, LS)  # Every standardised value is 1 or -1.
    z = np.append(0, np.abs(res.factors)[:-1, 0] + 0.1 * rng.normal(size=79))
    plain = res.fit_forecast(z, link="sir", **options)
    weighted = res.fit_forecast(z, link="sir", **options, **WEIGHTED)
    close(weighted.params, plain.params)
    close(weighted.fittedvalues, plain.fittedvalues)
    assert weighted.bandwidths.equals(plain.bandwidths)


def test_the_link_gets_the_linear_links_predictors_weights_and_penalties(factors):
    found = factors.fit_forecast(Z, 3, **CURVED, **ALL)
    linear = factors.fit_forecast(Z, 3, **ALL)
    ridge = linear._state.link
    w = linear.model.exog
    pairs = Pairs(w, linear.model.endog, ridge.kept, ridge.penalties, ridge.weights)
    close(found.fittedvalues, fit_multi_index(pairs, found._state.link_spec)(w))
    assert found.params.index.equals(linear.params.index[1:])
    assert not np.allclose(found.fittedvalues, linear.fittedvalues, atol=0.01)


def test_shrinkage_from_slight_to_overwhelming(factors):
    close(factors.forecast(Z, shrinkage=1e-12, **CURVED), factors.forecast(Z, **CURVED), 0.2)
    close(*(factors.forecast(Z, shrinkage=s, **CURVED) for s in (1e20, 1e8)), 1e-5)


def test_shrinkage_allows_collinear_predictors_and_more_of_them_than_pairs():
    res = fit(Y[:20], X, 2, LS)
    blocks = ["factors", "explained", "covariates"]
    options = {"shrinkage": 0.1, "moving_averages": range(2, 6), "n_slices": 3, "k_indices": 2}
    found = res.fit_forecast(Z, predictors=blocks, **options, **CURVED)
    assert found.params.shape == (30, 2) and found.nobs == 19
    close(np.cov((found.model.exog @ found.params).T, ddof=0), np.eye(2))


def test_a_path_with_newer_data_after_saving(factors):
    path = reloaded(factors.fit_forecast(Z, [1, 3], **CURVED, **ALL))
    path.remove_data()
    f = pd.concat([factors.factors, factors.transform(Y[96:])])
    w = np.r_[f.iloc[-1], f[-3:].mean(), f[-12:].mean(), Z.iloc[-1]]
    expected = [factors.fit_forecast(Z, h, **CURVED, **ALL).predict(w)[0] for h in (1, 3)]
    close(path.forecast(Y[96:]), expected)


def test_a_shrunk_link_has_no_errors_tests_or_bands(factors):
    found = factors.fit_forecast(Z, **CURVED, **ALL)
    assert not any(hasattr(found, name) for name in ("bse", "tvalues", "pvalues"))
    for name in ("conf_int", "wald_test_terms", "dimension_test", "linearity_test", "bootstrap"):
        with pytest.raises(afm.InputError, match="shrunk link has no standard errors or tests"):
            getattr(found, name)()
    assert found.curves().isna().all().to_dict() == {"curve": False, "lower": True, "upper": True}
    assert "95% band" not in found.plot().axes[0].get_legend_handles_labels()[1]
    assert unwrapped(found).count("Ridge estimates are biased") == 1


def test_a_shrunk_links_interval_is_for_the_outcome_only(factors):
    path = factors.fit_forecast(Z, [1, 3], **CURVED, **ALL)
    found = reloaded(path.get_forecast(endog=Y[96:], reps=9, rng=0))
    frame = found.summary_frame()
    close(frame["mean"], path.forecast(Y[96:]))
    assert frame.filter(like="mean_").isna().all(axis=None)
    assert (frame.obs_ci_lower < frame.obs_ci_upper).all()
    assert "no interval for the mean" in unwrapped(found)
    with pytest.raises(afm.InputError, match="Use obs=True"):
        found.conf_int()


@pytest.mark.parametrize("options", [{}, {"shrinkage": 0.1}])
def test_the_weighted_interval_follows_the_volatility_at_the_origin(factors, options):
    link = factors.fit_forecast(Z, **CURVED, **options, **WEIGHTED)
    calm, wild = (
        link.get_forecast(endog=scale * Y[96:], reps=19, rng=0).se_obs.iloc[0] for scale in (1, 9)
    )
    assert wild > 3 * calm


def test_forward_validation_uses_every_option():
    model = afm.AugmentedFactorModel(Y, X, 2)

    def score(**options):
        return model.tune_forecast(Z, fit_kwds=LS, **options).score.iloc[0]

    close(score(link="sir", bandwidth=100, **ALL), score(**ALL))
    scores = [score(**CURVED), *(score(**CURVED, **{name: ALL[name]}) for name in ALL)]
    assert len(set(np.round(scores, 6))) == 5
