import numpy as np
import pytest
from statsmodels.multivariate.pca import PCA

import afm_sm as afm
from afm_sm.core.estimation import imputation, tuning
from afm_sm.core.estimation.cross_validation import folds, should_stop
from afm_sm.core.panel import prepare
from tests.helpers import close, dated, fit, least_squares, powers, slow_huber, with_gaps


@pytest.mark.parametrize("cv", [4, "forward", "interleaved"])
@pytest.mark.parametrize("gaps", [False, True])
def test_scores_against_a_loop(cv, gaps):
    frame, x, _ = dated(80, 9, noise="lognormal")
    frame = with_gaps(frame) if gaps else frame
    table = fit(frame, x, 2, {"sieve_order": 1, "huber_c": [0.2, np.inf], "cv": cv}).cv_table
    y, basis = (frame - frame.mean()).to_numpy(), powers(x, 1)
    blocks = np.array_split(np.arange(40, 80), 5) if cv == "forward" else np.split(np.arange(80), 4)
    blocks = np.arange(80).reshape(-1, 5).T if cv == "interleaved" else blocks
    errors = []
    for test in blocks:
        train = np.arange(test[0]) if cv == "forward" else np.delete(np.arange(80), test)
        for series in y.T:
            filled = np.nan_to_num(series[train])
            s = np.sqrt(np.mean((filled - basis[train] @ least_squares(basis[train], filled)) ** 2))
            resid = series - basis @ slow_huber(
                basis[train], filled, 0.2 * s * np.sqrt(80 / np.log(27))
            )
            errors += list((resid[test] - np.nanmean(resid[train])) ** 2 / np.nanvar(series))
    close(table.score.iloc[1], np.nanmean(errors), 3e-4)


@pytest.mark.parametrize(("limit", "k_used"), [(500, 12), (7, 7), (5, 6)])
def test_a_sparse_panel_is_scored_on_its_longest_series(monkeypatch, limit, k_used):
    """The series are in order of length. The fifth and sixth tie, so both are used or neither."""
    monkeypatch.setattr(tuning, "_SPARSE_SERIES", limit)
    frame, x, _ = dated(80, 12)
    rng = np.random.default_rng(0)
    for i, count in enumerate([56, 54, 52, 50, 48, 48, 44, 42, 40, 38, 36, 34]):
        frame.iloc[rng.permutation(80)[count:], i] = np.nan
    table = fit(frame, x, 2, {"method": "spca-ls", "sieve_order": [1, 2], "cv": 4}).cv_table

    longest = prepare(frame.to_numpy()[:, :k_used], demean=True)
    filled, _ = imputation.fill(longest, 2, demean=True)
    basis = powers(x, 1)
    errors = np.zeros_like(filled)
    for test in np.split(np.arange(80), 4):
        train = np.delete(np.arange(80), test)
        errors[test] = filled[test] - basis[test] @ least_squares(basis[train], filled[train])
    shares = errors**2 / filled.var(axis=0)
    close(table.score.iloc[0], shares[longest.observed].mean())


def test_interleaved_folds_suit_rows_sorted_by_their_covariate():
    y, x, _ = dated(150, 20, 3, model="II")
    rows = np.argsort(x.x1.to_numpy())
    y, x = y.to_numpy()[rows], x.to_numpy()[rows]
    res, blocked = (fit(y, x, 3, {"cv": cv, "method": "pca"}) for cv in ("interleaved", 5))
    assert res.explained_share.min() > 0.8 > 0.5 > blocked.explained_share.min()
    assert "interleaved CV" in str(res.summary())


def test_forward_folds_train_on_the_past():
    assert all(train.max() < test.start for train, test in folds(101, "forward"))


def test_the_default_grid_and_its_winner():
    y, x, _ = dated(300, 40, 3, model="II")
    res = fit(y, x, 3, {})
    table = res.cv_table
    assert table.sieve_order.min() == 3
    assert set(table.huber_t) == {0.5, 1, 2, 4, 8, np.inf}
    best = table.loc[table.score.idxmin()]
    assert (res.sieve_order, res.huber_c) == (best.sieve_order, best.huber_c)
    assert res.sieve_order >= 9
    close(
        fit(y, x, 3, {"sieve_order": res.sieve_order, "huber_c": res.huber_c}).loadings,
        res.loadings,
    )


@pytest.mark.filterwarnings("ignore::afm_sm.WeakCovariatesWarning")
def test_orders_stop_at_a_quarter_of_the_dates():
    y, x, _ = dated(24, model=lambda x: x**3)
    assert fit(y, x, 2, {}).cv_table.k_terms.max() == 5


def test_one_bad_order_does_not_stop_the_search():
    assert not should_stop([1.0, 1.5], [20, 40])
    assert not should_stop([1.0, 1.001, 1.002, 1.003], [2, 3, 4, 5])
    assert should_stop([1.0, 1.03, 1.06], [2, 3, 4])
    assert should_stop([1.0, 1.001, 1.002], [6, 11, 16])


def test_skewed_noise_picks_a_small_threshold():
    y, x, _ = dated(100, 40, 5, noise="lognormal", noise_scale=5)
    assert fit(y, x, 5, {}).huber_t <= 1


def test_a_common_scale_is_tuned_in_the_panels_units(data):
    y, x, _ = data
    small, large = (fit(unit * y, x, 2, {"huber_scale": "common"}) for unit in (1, 1000))
    close(large.cv_table.score, small.cv_table.score, 1e-6)


@pytest.mark.parametrize("shape", [(120, 40), (40, 120)])
def test_bai_ng_agrees_with_statsmodels(shape):
    y, x, _ = dated(*shape, k=3)
    table = afm.AugmentedFactorModel(y, x).select_k_factors(8).drop(columns="k_factors")
    theirs = PCA(y.to_numpy(), 8, standardize=False).ic
    close(table.loc[["icp1", "icp2", "icp3"]].T, theirs - np.log(y.size))


def test_the_other_criteria_against_their_definitions():
    y, x, _ = dated(150, 60, 3)
    table = afm.AugmentedFactorModel(y, x).select_k_factors(sieve_order=2)
    assert list(table.columns) == ["k_factors", *range(13)]
    assert (table.k_factors.drop("pcp3") == 3).all()
    mu = np.linalg.eigvalsh(np.cov(y.T, ddof=0))[::-1]
    rest, k = np.array([mu[j:].sum() for j in range(14)]), np.arange(1, 13)
    close(table.loc["er", k], mu[k - 1] / mu[k])
    close(table.loc["gr", k], np.log(rest[k - 1] / rest[k]) / np.log(rest[k] / rest[k + 1]))
    close(table.loc["pcp2", k], (rest[k] + k * rest[12] * 210 / 9000 * np.log(60)) / 60)
    assert table.loc["er-smoothed", k].notna().sum() == 5
    assert "3 (growth ratio)" in str(fit(y, x, "gr").summary())


def test_late_starts_do_not_look_like_factors():
    y, x, _ = dated(200, 60, 2)
    y.iloc[:100, :30] = np.nan
    picks = afm.AugmentedFactorModel(y, x).select_k_factors().k_factors
    assert (picks[["er", "gr", "icp2", "ed"]] == 2).all()


@pytest.mark.parametrize("gaps", [1, 12])
@pytest.mark.parametrize("noise", [1.0, 0.01])
def test_the_criteria_tend_to_the_complete_panels(gaps, noise):
    y, x, _ = dated(200, 40, 3, noise_scale=noise)
    whole = afm.AugmentedFactorModel(y, x).select_k_factors()
    for i in range(gaps):
        y.iloc[7 * i, i] = np.nan
    incomplete = afm.AugmentedFactorModel(y, x).select_k_factors()
    assert incomplete.k_factors.equals(whole.k_factors)
    np.testing.assert_allclose(
        *(t.drop(columns="k_factors").loc["er"] for t in (incomplete, whole)), rtol=0.02
    )


def test_a_panel_of_exactly_low_rank():
    _, x, _ = dated(k=3)
    y = x @ np.random.default_rng(0).normal(size=(3, 30))
    assert (afm.AugmentedFactorModel(y, x).select_k_factors().k_factors == 3).all()
    assert "undefined" in str(fit(y, x, 3).summary())
