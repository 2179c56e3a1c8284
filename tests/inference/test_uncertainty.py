import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import afm_sm as afm
from afm_sm._parallel import entropy
from afm_sm.core import resampling
from afm_sm.core.linalg import nearest_rotation
from tests.helpers import FIXED, LS, close, dated, fit, powers, slow_huber, with_gaps


@pytest.mark.parametrize("method", ["spca-ls", "pca"])
@pytest.mark.parametrize("cov_type", ["HC", "HAC"])
def test_least_squares_errors_are_statsmodels_sandwich(data, method, cov_type):
    res = fit(*data[:2], 2, {**LS, "method": method, "cov_type": cov_type})
    drivers = sm.add_constant(res.factors if method == "pca" else res.explained_factors)
    robust = {
        "cov_type": "HAC",
        "cov_kwds": {"maxlags": 4 * (cov_type == "HAC"), "use_correction": True},
    }
    expected = [sm.OLS(u, drivers).fit(**robust).bse.iloc[1:] for _, u in res.idiosyncratic.items()]
    if method == "pca":
        values = res.eigenvalues.to_numpy()
        expected = np.array(expected) * values[:2] / (values[:2] - values[2:].mean())
    close(res.bse, expected)
    close(res.pvalues, 2 * stats.norm.sf(np.abs(res.loadings / res.bse)))
    close(
        res.conf_int(0.1).loc["y3", "upper"],
        (res.loadings + stats.norm.isf(0.05) * res.bse).loc["y3"],
    )


def test_huber_errors_against_each_cells_influence():
    y, x, _ = dated(k_endog=70, noise="t")
    res, basis = fit(y, x), powers(x, 2)
    g, loadings, effects = res.explained_factors.to_numpy(), res.loadings.to_numpy(), []
    for series in y.to_numpy().T:
        alpha = 1.345 * np.sqrt(sm.OLS(series, basis).fit().ssr / 120)
        resid = series - basis @ slow_huber(basis, series, alpha)
        inside = basis[np.abs(resid) <= alpha]
        effects.append(
            np.linalg.pinv(g)
            @ basis
            @ np.linalg.solve(inside.T @ inside, basis.T * resid.clip(-alpha, alpha))
        )
    effects = np.einsum("ij,jkt->ikt", np.eye(70) - loadings @ loadings.T / 70, effects)
    close(res.bse, np.sqrt(np.sum(effects**2, axis=2) * 120 / 115), 1e-6)


@pytest.fixture(scope="module", params=["spca", "pca", "pca-stacked", "interactive"])
def by_each_method(request):
    y, x, _ = dated(200, omega=1)
    return fit(y, x, 2, FIXED if request.param == "spca" else {**LS, "method": request.param})


@pytest.mark.parametrize("scheme", ["pairs", "wild", "block", "stationary"])
def test_bootstrap_errors_are_near_the_analytic_ones(by_each_method, scheme):
    res, boot = by_each_method, by_each_method.bootstrap(30, scheme=scheme, rng=0)
    assert np.mean(boot.bse / res.bse) == pytest.approx(1, abs=0.12)
    assert boot.conf_int().index.equals(res.conf_int().index)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_pairs_draw_is_a_fresh_fit_on_resampled_dates(data, gaps):
    y, x = with_gaps(data[0]) if gaps else data[0], data[1]
    res = fit(y, x)
    rows = resampling.dates(np.random.default_rng([1, entropy(3)]), 120)
    fresh = fit(y.to_numpy()[rows], x.to_numpy()[rows]).loadings
    close(
        res.bootstrap(2, rng=3).draws[1],
        fresh @ nearest_rotation(fresh, res.loadings.to_numpy()),
        1e-5,
    )
    close(np.abs(res.bootstrap(2, align="sign", rng=3).draws[1]), np.abs(fresh), 1e-5)


def test_signs_alone_leave_the_rotations_uncertainty_in():
    res = fit(*dated(k_endog=200)[:2])  # So many series make the two eigenvalues nearly equal.
    by_sign, by_rotation = (res.bootstrap(25, align=a, rng=0).bse for a in ("sign", "rotation"))
    assert np.mean(by_sign) > 1.2 * np.mean(by_rotation)


@pytest.mark.filterwarnings("ignore::afm_sm.SpecificationWarning")  # The covariates are weak.
def test_share_intervals_allow_for_the_bias():
    y, x, _ = dated(omega=0.2)
    res = fit(y, x, 2, {**LS, "sieve_order": 10})
    middle = res.bootstrap(99, scheme="wild", rng=0).share_conf_int().mean(axis=1)
    close(middle, 1 - (1 - res.explained_share) * 119 / 99, 0.2)
    assert (middle < res.explained_share - 0.08).all()


def test_blocks_are_runs_of_dates():
    rng = np.random.default_rng(0)
    assert (np.diff(resampling.dates(rng, 100, 5).reshape(20, 5)) % 100 == 1).all()
    steps = np.diff(resampling.stationary_dates(rng, 20000, 5)) % 20000
    assert np.mean(steps != 1) == pytest.approx(0.2, abs=0.01)


def test_draws_do_not_keep_their_panels():
    y, x, _ = dated(400, 50)
    res = fit(y, x, 2, LS)
    tracemalloc.start()
    res.bootstrap(50, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.to_numpy().nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 5_000_000}, "at most 100,000"),
        ({"scheme": "blocks"}, "Did you mean 'block'"),
        ({"block_length": 4}, "applies to"),
        ({"scheme": "block", "block_length": 120}, "at most 60"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
    ],
)
def test_bad_options(res, options, message):
    with pytest.raises(afm.InputError, match=message):
        res.bootstrap(**options)


def test_errors_do_not_vanish_with_the_threshold():
    y, x, _ = dated(400)
    median = fit(y, x, 2, {"sieve_order": 1, "huber_t": 1e-4}).bse
    assert np.mean(median / fit(y, x, 2, LS).bse) == pytest.approx(np.sqrt(np.pi / 2), abs=0.2)


def test_draws_that_miss_a_short_series_do_not_count_for_it():
    y, x, _ = dated(400, noise_scale=0.3, omega=100)
    y.iloc[:380, 3] = np.nan
    res = fit(y, x, 2, LS)
    with pytest.warns(afm.AfmWarning, match="too few dates of y4\\."):
        boot = res.bootstrap(60, scheme="stationary", rng=0)
    assert (boot.bse.loc["y4"] < 3 * res.bse.loc["y4"]).all()
    assert boot.conf_int().notna().all().all()


@pytest.mark.parametrize("method", ["pca", "joint"])
def test_draws_that_find_other_factors_are_counted(method):
    y, x, _ = dated(120, 30, 3, noise_scale=0.5)
    options = {"method": method, "sieve_order": 1}
    assert fit(y, x, 3, options).bootstrap(9, rng=0).other_space_share == 0
    # Three factors of equal strength, of which a draw may find any two.
    rng = np.random.default_rng(0)
    factors, loadings = (np.linalg.qr(rng.normal(size=(n, 3)))[0] for n in (120, 30))
    tied = pd.DataFrame(50 * factors @ loadings.T + rng.normal(size=(120, 30)), y.index)
    with pytest.warns(afm.SpecificationWarning, match="span another space"):
        boot = fit(tied, x, 2, options).bootstrap(19, rng=0)
    smallest = [afm.simulation.canonical_correlations(d, boot.params).min() for d in boot.draws]
    assert boot.other_space_share == pytest.approx(np.mean(np.array(smallest) < 0.7), abs=0.06)
    assert f"In {boot.other_space_share:.0%} of the draws" in " ".join(str(boot).split())
