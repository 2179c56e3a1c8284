"""The multi-index link's standard errors, tests, bands and summary, as a user meets them."""

import copy
import io
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.base.model import Results
from statsmodels.tsa.stattools import acf

import afm_sm as afm
from afm_sm.core.forecasting import index_tests
from tests.helpers import LS, close, dated, fit, reloaded, unwrapped

FORMATS = Path(__file__).parents[1] / "release" / "formats"
Y, X, _ = dated(120, 20, 3)
NOISE = pd.Series(np.random.default_rng(1).normal(size=120), Y.index, name="z")
STRAIGHT = {"bandwidth": 100}
"""With this option, a summary skips the slowest draws, those of the test of linearity."""


@pytest.fixture(scope="module")
def factors():
    return fit(Y, X, 3, LS)


def target(factors, horizon=1, link=lambda v: np.tanh(2 * v)):
    """A function of 0.8 f1 + 0.6 f2, standardised, `horizon` dates before."""
    f = factors.factors / factors.factors.std()
    return (link(f.iloc[:, :2] @ [0.8, 0.6]).shift(horizon) + 0.2 * NOISE).rename("z")


def link_of(factors, horizon=1, **options):
    return factors.fit_forecast(target(factors, horizon), horizon, link="sir", **options)


@pytest.fixture(scope="module")
def link(factors):
    """It has the default draws, which it keeps. Tests must not change it."""
    return link_of(factors, bandwidth=0.4)


def test_the_link_finds_the_truth(link):
    assert link.k_indices == 1
    close(link.standardized_directions.index1, [0.8, 0.6, 0], 0.15)
    assert list(link.wald_test_terms().pvalue < 0.05) == [True, True, False]
    assert list(link.dimension_test().pvalue <= 0.05) == [True, False, False]
    assert link.linearity_test().pvalue == 1 / 500


def test_the_statsmodels_attributes_agree(link, factors):
    assert isinstance(link, Results)
    w = factors.factors[:-1]
    assert link.params.equals(link.directions)
    close(link.model.exog, w)
    close(link.standardized_directions.index1, link.params.index1 * w.std(ddof=0))
    close(link.rsquared, 1 - np.mean(link.resid**2) / link.model.endog.var())
    close(link.tvalues, link.params / link.bse)
    close(link.pvalues, 2 * stats.t(118).sf(link.tvalues.abs()))
    limits = link.conf_int(0.1).xs("index1", level="index")
    close(limits.T, stats.t(118, link.params.index1, link.bse.index1).interval(0.9))
    terms = link.wald_test_terms()
    close(terms.statistic, link.tvalues.index1**2)
    close(terms.pvalue, link.pvalues.index1)
    assert terms.loc["f1", ["df_num", "df_denom"]].tolist() == [1, 118]
    with pytest.raises(afm.InputError, match="cannot be replaced"):
        link.initialize(link.model, link.params)


def test_the_summary_prints_the_public_numbers(link):
    summary = link.summary()
    directions, dimension, linearity = (table.data[1:] for table in summary.tables[3:6])
    terms = link.wald_test_terms()
    weights = link.standardized_directions.index1
    expected = np.column_stack([weights, weights / link.tvalues.index1, terms.statistic])
    assert [row[1:4] for row in directions] == [[f"{x:.3f}" for x in row] for row in expected]
    assert directions[2][4] == f"{terms.pvalue.f3:.3f}"
    expected = np.column_stack([link.eigenvalues, link.dimension_test()])
    assert [row[1:] for row in dimension] == [[f"{x:.3f}" for x in row] for row in expected]
    test = link.linearity_test()
    assert linearity[0][1:] == [f"{test.statistic:.3f}", "0.002"]
    for text in (summary, test.summary()):
        assert "The linear link is rejected at the 5% level" in unwrapped(text)
    for words in ("F(1, 118) tests", "indices finds 1 index.", "from 96 circular shifts"):
        assert words in unwrapped(summary)


def test_the_same_table_twice_without_the_panel_or_a_refit_of_the_factors(link, monkeypatch):
    expected = str(link.summary())
    file = io.BytesIO()
    copy.deepcopy(link).save(file, remove_data=True)  # A warning would be an error.
    opened = afm.load(io.BytesIO(file.getvalue()))
    monkeypatch.setattr("afm_sm.core.estimation.estimate.Problem.__init__", None)
    with pytest.raises(TypeError):
        link.get_forecast(reps=2)  # This does refit the factors.
    assert str(opened.summary()) == expected
    assert opened.bootstrap(19).curves().notna().all(axis=None)
    with pytest.raises(afm.InputError, match="needs the panel, which remove_data"):
        opened.get_forecast()


def test_a_seed_decides_the_draws_for_any_number_of_workers(link):
    first = link.bootstrap(19, rng=1)
    with joblib.parallel_config(backend="threading"):
        second = link.bootstrap(19, rng=1, n_jobs=2)
    for same in (second, reloaded(first)):
        assert same.bse.equals(first.bse) and same.curves().equals(first.curves())
    assert first.params.equals(link.params)
    assert not first.bse.equals(link.bse)
    assert not first.bse.equals(link.bootstrap(19, rng=2).bse)
    assert link.dimension_test(19).equals(link.dimension_test(19))
    assert not link.dimension_test(19).equals(link.dimension_test(19, rng=1))


def test_the_linearity_pvalue_is_the_statistics_rank_among_the_draws(factors):
    found = factors.fit_forecast(factors.factors.f1.shift() + NOISE, link="sir", bandwidth=0.4)
    test = reloaded(found.linearity_test(19, block_length=3, rng=5))
    draw = index_tests.LinearityDraw(found._inference.pairs, found._state.link_spec, 3)
    draws = np.array(afm._parallel.Runner().draws(draw, 19, afm._parallel.entropy(5)))
    assert test.pvalue == (1 + np.sum(draws >= test.statistic)) / 20 > 0.05
    assert "no evidence against the linear link at the 5% level" in unwrapped(test)
    assert "19 wild bootstrap draws, in blocks of 3" in unwrapped(test)


def test_straight_lines_are_no_evidence_against_the_linear_link(factors):
    found = factors.fit_forecast(factors.factors.f1.shift(), link="sir")
    test = found.linearity_test()
    assert found.bandwidths.tolist() == [100] and (test.statistic, test.pvalue) == (0, 1)
    assert "no evidence against the linear link: the fitted curves are straight" in unwrapped(test)


def test_the_default_bands_surround_the_undersmoothed_fit_and_are_plotted(link, factors):
    table = link.curves(0.1).loc["index1"]
    grid = table.index.to_numpy()
    mean = link.model.endog.mean()
    step = np.linalg.pinv(link.params)[0]  # Adding it to the predictors raises the index by one.
    w = link.model.exog.mean(axis=0) + np.outer(grid, step)
    close(table.curve, link.predict(w) - mean)
    close((table.lower + table.upper) / 2, link_of(factors, bandwidth=0.2).predict(w) - mean)
    errors = link._inference.curve_errors
    close(errors.bse, link.bse)
    close(table.upper - table.lower, 2 * stats.t(118).ppf(0.95) * errors.curve_errors[0])
    (band,) = [c for c in link.plot(alpha=0.1).axes[0].collections if c.get_label() == "90% band"]
    close(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(table[["lower", "upper"]]))
    assert link.curves(None).curve.equals(link.curves().curve)
    assert link.curves(None).lower.isna().all()


def test_two_indices_are_labelled_and_tested_together(factors):
    f = factors.factors / factors.factors.std()
    z = (f.f1 + f.f2**2).shift() + 0.1 * NOISE
    found = factors.fit_forecast(z, link="sir", reduction="dr", k_indices=2, n_slices=4, **STRAIGHT)
    found = found.bootstrap(39, rng=0)
    close(found.conf_int().mean(axis=1).unstack(), found.params)
    assert list(found.wald_test_terms().pvalue < 0.01) == [True, True, False]
    assert found.curves().index.unique("index").tolist() == ["index1", "index2"]
    assert "F(2, 117)" in unwrapped(found) and "directional regression" in unwrapped(found)


def test_sir_misses_a_square_and_points_to_dr(factors):
    z = target(factors, link=np.square)
    found = factors.fit_forecast(z, link="sir", k_indices=1, **STRAIGHT).bootstrap(19, rng=0)
    with pytest.warns(afm.SpecificationWarning, match="target is unrelated to the predictors"):
        found.wald_test_terms()
    assert "finds no index" in unwrapped(found) and 'try reduction="dr"' in unwrapped(found)
    assert "reduction=" not in found.summary().as_latex()


def test_an_index_too_many_or_too_few_is_reported(factors):
    found = link_of(factors, k_indices=2, **STRAIGHT).bootstrap(19, rng=0)
    with pytest.warns(afm.SpecificationWarning, match="there is only one .* Use k_indices=1"):
        found.pvalues  # noqa: B018
    f = factors.factors / factors.factors.std()
    z = (f.f1 + f.f2**2).shift() + 0.1 * NOISE
    found = factors.fit_forecast(z, link="sir", reduction="dr", k_indices=1, n_slices=4, **STRAIGHT)
    assert "Try k_indices=2." in unwrapped(found.bootstrap(19, rng=0))


def check_inference(link, block_length):
    """Every procedure gives numbers, with the right blocks. Return the link with its draws."""
    drawn = link.bootstrap(19, rng=0)
    assert (drawn.bse > 0).all(axis=None)
    assert drawn._inference.direction_errors.df == link.nobs / block_length - 1
    bands = drawn.curves()
    assert (bands.lower < bands.upper).all()
    statistics = link.dimension_test(19).statistic
    close(statistics, link.eigenvalues[::-1].cumsum()[::-1])
    assert link.linearity_test(19).block_length == block_length
    return drawn


@pytest.mark.parametrize("reduction", ["sir", "dr"])
@pytest.mark.parametrize(("horizon", "block_length"), [(0, 1), (1, 1), (12, 24)])
def test_every_horizon_with_lags_and_controls(reduction, horizon, block_length):
    y, x, _ = dated(150)
    res = fit(y, x, 2, LS)
    noise = np.random.default_rng(1).normal(size=(2, 150))
    z = (np.tanh(res.factors.f1).shift(horizon) + 0.2 * noise[0]).rename("z")
    control = pd.Series(noise[1], y.index, name="c")
    options = {"reduction": reduction, "k_indices": 1, "bandwidth": 0.5, "lags": 1}
    found = res.fit_forecast(z, horizon, link="sir", controls=control, **options)
    terms = check_inference(found, block_length).wald_test_terms()
    assert terms.index.tolist() == ["f1", "f2", "c", "z.L1" if horizon == 0 else "z.L0"]
    assert terms.pvalue.idxmin() == "f1"


@pytest.mark.parametrize(("months", "block_length"), [(120, 1), (119, 4)])
def test_a_quarterly_targets_blocks_are_counted_in_quarters(factors, months, block_length):
    """From February, the target of the next quarter overlaps that of the quarter after."""
    z = target(factors, 3)[2::3]
    z.index = z.index.asfreq("Q")
    res = fit(Y[:months], X, 3, LS)
    found = res.fit_forecast(z, link="sir", n_slices=4, k_indices=1, bandwidth=0.5)
    assert found.nobs < 40
    check_inference(found, block_length)


def test_a_rotation_changes_no_test_of_the_link(factors, link):
    rotated = factors.rotate("betas").fit_forecast(target(factors), link="sir", bandwidth=0.4)
    close(rotated.dimension_test(), link.dimension_test())
    close(rotated.linearity_test(19).statistic, link.linearity_test().statistic)
    close(*(one.bootstrap(19, rng=0).curves() for one in (rotated, link)), 1e-6)
    close(rotated.model.exog, factors.rotate("betas").factors[:-1])


def test_a_joint_fit_with_weights(factors):
    joint = fit(Y, X, 3, {"method": "joint", "sieve_order": 1})
    found = joint.fit_forecast(target(factors), link="sir", bandwidth=0.5, weighting="volatility")
    check_inference(found, 1)
    covariance = np.cov(joint.factors[:-1].T, aweights=found._link.weights, ddof=0)
    close(found.standardized_directions, found.params.mul(np.sqrt(np.diag(covariance)), axis=0))


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.filterwarnings("ignore::afm_sm.SpecificationWarning")
def test_links_that_releases_saved(version):
    check_inference(afm.load(FORMATS / f"format{version}.pkl")["results"]["multi_index"], 1)


def test_a_binary_target_has_one_index_to_test(factors):
    z = (target(factors) > 0).astype(float)
    found = factors.fit_forecast(z, link="sir", bandwidth=0.5)
    assert list(check_inference(found, 1).pvalues.index1 < 0.01) == [True, True, False]
    assert found.dimension_test().index.tolist() == [0]


def test_a_rare_event_is_refused_with_the_reason(factors):
    z = pd.Series(0.0, Y.index, name="z")
    z.iloc[40] = 1
    with pytest.raises(afm.InputError, match=r"too few values to fit 1 index.* longer sample"):
        factors.fit_forecast(z, link="sir").bootstrap(19, rng=0)
    with pytest.raises(afm.InputError, match="without one block of dates"):
        factors.fit_forecast(z, link="sir", shrinkage=0.1).get_forecast(reps=2)


@pytest.mark.parametrize("reduction", ["sir", "dr"])
def test_a_rare_dummy_has_no_standard_error(factors, reduction):
    dummy = pd.Series(0.0, Y.index, name="crash")
    dummy.iloc[50] = 1
    found = link_of(factors, controls=dummy, reduction=reduction, **STRAIGHT).bootstrap(19, rng=0)
    assert list(found.bse.index1.isna()) == [False, False, False, True]
    text = unwrapped(found)
    assert "too few dates for a standard error: crash." in text
    assert ("rarely varies for an index" in text) == (reduction == "dr")


def test_one_predictor_has_bands_and_tests_but_no_standard_error(factors):
    found = link_of(factors, predictors=[], controls=factors.factors.f1, **STRAIGHT)
    assert not hasattr(found, "bse")
    assert found.bootstrap(19).curves().notna().all(axis=None)
    text = unwrapped(found)
    assert "no direction is left to estimate" in text and "Lower k_indices" not in text
    assert "finds at least 1 index" in text and "forces straight lines" in text


def test_a_tiny_sample_cannot_give_a_tiny_pvalue(factors):
    found = fit(Y[:13], X, 2, LS).fit_forecast(target(factors), link="sir", n_slices=2, **STRAIGHT)
    assert found.dimension_test().pvalue[0] >= 1 / 10  # Twelve pairs have nine shifts.
    assert "p-values may be too small" in unwrapped(found.bootstrap(19, rng=0))


def test_too_few_blocks_leave_the_curves_and_a_choice_of_shorter_blocks(factors):
    found = link_of(factors, 24, **STRAIGHT)
    assert "96 pairs make fewer than 4 blocks of 48" in unwrapped(found)
    for refused in (found.conf_int, found.curves, found.dimension_test, found.linearity_test):
        with pytest.raises(afm.InputError, match="fewer than 4 blocks"):
            refused()
    assert found.curves(None).curve.notna().all()
    assert "95% band" not in found.plot().axes[0].get_legend_handles_labels()[1]
    shorter = found.bootstrap(19, block_length=8, rng=0)
    assert shorter.pvalues.index1.f1 < 0.01 and "blocks of 8 pairs" in unwrapped(shorter)


def test_five_blocks_are_too_few_for_the_test_of_linearity(link):
    with pytest.raises(afm.InputError, match="only 5 blocks, too few for the test of linearity"):
        link.linearity_test(block_length=24)


def test_no_shift_aligns_a_lag_with_the_target(factors):
    found = link_of(factors, lags=14, k_indices=1, **STRAIGHT)
    shifts = found._inference.default_dimension_test.shifts
    pairs = found._inference.pairs
    matches = [
        np.sum(pairs.z == np.roll(pairs.w, shift, axis=0).T, axis=1).max() for shift in shifts
    ]
    assert max(matches) < found.nobs / 2


def test_autocorrelated_residuals_are_reported_until_the_draws_use_blocks(factors):
    z = 3 * factors.factors.f1.shift() + signal.lfilter([1], [1, -0.9], NOISE)
    found = factors.fit_forecast(z, link="sir", bandwidth=0.5)
    drawn = found.bootstrap(19, rng=0)
    message = "residuals have a first autocorrelation of"
    for method in (drawn.conf_int, drawn.wald_test_terms, drawn.curves):
        with pytest.warns(afm.SpecificationWarning, match=message):
            method()
    with pytest.warns(afm.SpecificationWarning, match=message):
        drawn.linearity_test(19)
    straight = factors.fit_forecast(z, link="sir", **STRAIGHT)
    autocorrelation = acf(straight.resid, nlags=1)[1]
    assert f"{message} {autocorrelation:.2f}," in unwrapped(straight.bootstrap(19, rng=0))
    in_blocks = reloaded(found.bootstrap(19, block_length=10, rng=0))
    assert in_blocks.wald_test_terms().df_denom.f1 == pytest.approx(10.9)
    assert in_blocks.linearity_test(19).block_length == 10


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("bootstrap", {"reps": 5}, "reps must be at least 19"),
        ("linearity_test", {"reps": 0}, "reps must be at least 19"),
        ("dimension_test", {"reps": 19.5}, "reps"),
        ("bootstrap", {"block_length": 30}, "block_length must be at most 29"),
        ("dimension_test", {"block_length": 0}, "block_length"),
        ("linearity_test", {"rng": "a"}, "rng"),
        ("bootstrap", {"n_jobs": 0}, "n_jobs"),
        ("conf_int", {"alpha": 5}, "alpha"),
        ("curves", {"alpha": 0}, "alpha"),
        ("plot", {"alpha": 95}, "alpha"),
    ],
)
def test_bad_arguments(link, method, options, message):
    with pytest.raises(afm.InputError, match=message):
        getattr(link, method)(**options)
