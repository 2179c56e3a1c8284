import numpy as np
import pytest
from scipy import stats
from statsmodels.multivariate.cancorr import CanCorr

import afm_sm as afm
from afm_sm.simulation import canonical_correlations, monte_carlo, simulate
from tests.evidence.studies.command import MODULES
from tests.evidence.studies.common import Study
from tests.helpers import close, least_squares, powers


@pytest.mark.parametrize(("omega", "share"), [(0, 0), (1, 0.5), (10, 10 / 11), (np.inf, 1)])
def test_the_truth_adds_up(omega, share):
    sim = simulate(omega=omega, horizon=3, rng=0)
    close(sim.endog, sim.factors @ sim.loadings.T + sim.noise)
    close(sim.explained_factors.var(ddof=0), [share] * 5)
    close(sim.unexplained_factors.var(ddof=0), [1 - share] * 5)
    close(sim.target_mean[3:], sim.factors @ sim.beta)
    assert sim.endog.equals(simulate(omega=omega, horizon=3, rng=0).endog)


def test_the_models_shapes():
    a, b, waves = simulate(rng=0), simulate(design="B", rng=0), simulate(model="II", rng=0)
    mix = least_squares(powers(a.exog, 1), a.explained_factors)[1:]
    assert (mix.max(axis=0) < 2 * mix.min(axis=0)).all()
    close(b.explained_factors.corrwith(b.exog.set_axis(b.factors.columns, axis=1)), [1] * 5)
    angle = 2 * np.pi * 3 * waves.exog.x1
    close(
        canonical_correlations(waves.explained_factors.f3, np.c_[np.cos(angle), np.sin(angle)]), [1]
    )


@pytest.mark.parametrize(
    ("noise", "law"),
    [("normal", stats.norm()), ("lognormal", stats.lognorm(1.2)), ("t", stats.t(3))],
)
def test_the_noise_laws(noise, law):
    u = simulate(1000, 100, design="B", noise=noise, rng=0).noise.to_numpy().ravel()
    assert stats.kstest(law.mean() + law.std() * u / 5, law.cdf).statistic < 0.01


def test_dependence():
    sim = simulate(
        8000, 4, k_groups=2, cross_correlation=0.3, noise_ar=0.5, var_root=0.8, horizon=4, rng=0
    )
    close(sim.noise.corr().iloc[0], [1, 0.3, 0, 0], 0.05)
    close([sim.noise.y1.autocorr(), sim.noise.y1.std()], [0.5, 1], 0.05)
    x = sim.exog.to_numpy()
    close(np.abs(np.linalg.eigvals(least_squares(x[:-1], x[1:]))).max(), 0.8, 0.04)
    close((sim.target - sim.target_mean).autocorr(), 0.75, 0.04)
    loud = simulate(4000, 200, volatility=0.5, rng=0).noise
    close(np.log(loud.std(axis=1)).std(), 0.5, 0.1)
    assert simulate(4000, unequal_variances=True, rng=0).noise.std().std() > 0.2


def test_a_negative_loading_mean_and_a_large_volatility():
    shift = simulate(loading_mean=-1, rng=0).loadings - simulate(rng=0).loadings
    close(shift, np.tile([-1, 0, 0, 0, 0], (40, 1)))
    close(np.log(simulate(4000, 200, volatility=1.5, rng=0).noise.std(axis=1)).std(), 1.5, 0.1)
    for bad in ({"volatility": -1}, {"loading_mean": np.nan}):
        with pytest.raises(afm.InputError, match="must be a finite number"):
            simulate(**bad)


def test_canonical_correlations_agree_with_statsmodels():
    sim = simulate(rng=0)
    close(
        canonical_correlations(sim.factors, sim.endog.iloc[:, :3]),
        CanCorr(sim.factors, sim.endog.iloc[:, :3]).cancorr,
    )


def test_a_constant_column_is_not_scaled_up_from_its_rounding_error():
    a, b = np.random.default_rng(0).normal(size=(2, 100))
    found = canonical_correlations(np.c_[a, [0.1] * 100], np.c_[b, [0.7] * 100])
    close(found, [abs(np.corrcoef(a, b)[0, 1]), 0])
    close(canonical_correlations([0.1] * 100, [0.7] * 100), [0])
    with pytest.raises(afm.InputError, match="one is constant"):
        simulate(k_factors=2, model=lambda x: x * [1, 0] + 0.1)


def test_the_runner_is_tidy_and_cells_do_not_affect_each_other():
    def draw(rng, a, b):
        return [{"side": side, "value": side * rng.normal(a)} for side in (1, -1)]

    table = monte_carlo(draw, {"a": [0, 5], "b": ["u"]}, 3, rng=0)
    assert list(table) == ["a", "b", "rep", "side", "value"]
    assert table.value.is_unique
    close(monte_carlo(draw, [{"a": 5, "b": "u"}], 3, rng=0).value, table.value[6:], 0)


@pytest.mark.parametrize(
    "options", [{"noise": "log"}, {"var_root": 1.43}, {"df": 2}, {"omega": -1}, {"nobs": 10**9}]
)
def test_bad_designs(options):
    with pytest.raises(afm.InputError):
        simulate(**options)


def test_a_study_runs_and_can_miss_its_target():
    study = Study(n_jobs=1, fraction=0.02)
    MODULES["estimation"].defaults(study)
    assert "| design B, normal noise | 0." in study.tables["defaults"]
    study.missed.clear()
    study.expect("size", [0.2, 0.3], high=0.1, slack=1)
    assert len(study.missed) == 1
