"""The joint estimator on real panels, and every method on panels whose series come and go."""

from unittest import mock

import numpy as np
from scipy import linalg
from sklearn.decomposition import FactorAnalysis

import afm_sm as afm
from afm_sm.core.estimation.estimators import joint as estimator
from afm_sm.core.estimation.joint import likelihood
from afm_sm.simulation import canonical_correlations, staggered
from tests.evidence import real_data
from tests.evidence.studies.common import SEED, fit, quiet, with_error
from tests.helpers import MACRO

METHODS = ["spca", "spca-ls", "pca", "pca-stacked", "interactive", "joint"]
RIVALS = ["SPCA", "PCA", "`FactorAnalysis`"]
K = 5


def come_and_go(rng):
    sim = staggered(360, 500, rng=rng)
    picks = afm.AugmentedFactorModel(sim.endog, sim.exog).select_k_factors().k_factors
    rows = []
    for method in METHODS:
        res = fit(sim, method)
        smallest = canonical_correlations(res.loadings, sim.loadings).min()
        rows.append({"method": method, "smallest": smallest, "converged": res.converged, **picks})
    return rows


def staggered_design(study):
    draws, rows = study.run(come_and_go, None, 40), []
    for method, cell in draws.groupby("method", sort=False):
        study.expect(f"staggered, {method} converges", cell.converged, 1)
        accuracy = {"smallest canonical correlation of the loadings": with_error(cell.smallest)}
        rows.append(
            {"method": f"`{method}`", "converged": f"{cell.converged.mean():.0%}", **accuracy}
        )
    study.table("staggered", rows)
    study.expect("staggered, joint loadings", cell.smallest, 0.95, slack=1)
    study.expect("staggered, er", cell.er == K, 0.95, slack=1)
    names = ("er", "gr", "ed", "icp2")
    study.table("staggered-count", [{f"`{n}`": f"{np.mean(cell[n] == K):.0%}" for n in names}])


def _loadings(y, x):
    """Each method's loadings, and the scale of the series in which it takes its scores."""
    ones, spread, found = np.ones(y.shape[1]), y.std(ddof=0).to_numpy(), {}
    for name, method, scale in [
        ("SPCA", "spca", ones),
        ("PCA", "pca", ones),
        ("PCA, standardised", "pca", spread),
        ("joint", "joint", ones),
    ]:
        with quiet():
            res = afm.AugmentedFactorModel(y / scale, x, K).fit(method)
        found[name] = res.loadings.to_numpy() * scale[:, None], scale
    analysis = FactorAnalysis(K, svd_method="lapack").fit(y.to_numpy())
    found["`FactorAnalysis`"] = analysis.components_.T, ones
    found["joint"] = found.pop("joint")
    return found


def window(rng, panel, first):
    """Predict each fifth of the series at later dates from least-squares scores on the rest."""
    y, x, length, later, is_standardised = real_data.held_out_panel(panel)
    y = y.iloc[first : first + length + later].dropna(axis=1)
    y = (y - y[:length].mean()) / (y[:length].std(ddof=0) if is_standardised else 1)
    ahead, fold, rows = y[length:].to_numpy(), np.arange(y.shape[1]) % 5, []
    for name, (loadings, scale) in _loadings(y[:length], x).items():
        errors = np.empty(y.shape[1])
        for held in (fold == i for i in range(5)):
            weighted = (loadings / scale[:, None])[~held], (ahead / scale)[:, ~held].T
            scores = np.linalg.lstsq(*weighted, rcond=None)[0]
            errors[held] = np.sum((ahead[:, held] - (loadings[held] @ scores).T) ** 2, axis=0)
        totals = np.sum(ahead**2, axis=0)
        by_series = np.maximum(1 - errors / totals, -1).mean()
        rows.append({"method": name, "mean": by_series, "pooled": 1 - errors.sum() / totals.sum()})
    return rows


def held_out(study):
    rows = []
    for panel in real_data.HELD_OUT:
        y, _, length, later, _ = real_data.held_out_panel(panel)
        cells = {"panel": [panel], "first": range(0, len(y) - length - later + 1, later)}
        means = study.once(window, cells).groupby("method", sort=False)[["mean", "pooled"]].mean()
        study.expect(f"held out, {panel}", means["mean"]["joint"] > means["mean"][RIVALS], 1)
        figures = {m: f"{100 * a:.1f} ({100 * b:.1f})" for m, a, b in means.itertuples()}
        rows.append({"panel; window, later dates": f"{panel}; {length}, {later}", **figures})
    study.table("held-out", rows)


def intervals_by_tolerance(model, reps, rng):
    """Return the loadings' 90% intervals from the same draws, stopped early and converged."""
    found = []
    with quiet():
        res = model.fit("joint", sieve_order=1)
        for tolerance in (estimator._DRAW_TOLERANCE, likelihood.TOLERANCE):
            with mock.patch.object(estimator, "_DRAW_TOLERANCE", tolerance):
                boot = res.bootstrap(reps, rng=rng, progress=False)
            found.append(np.asarray(boot.conf_int(0.1)).reshape(*res.loadings.shape, 2))
    return np.asarray(res.loadings), found


def tolerance_draw(rng):
    """The third factor is weak, so that the draws converge slowly."""
    sim = afm.simulation.simulate(150, 30, 3, design="B", noise="t", noise_scale=1.0, rng=rng)
    truth = sim.loadings.to_numpy() * [1, 1, 0.4]
    y = sim.factors.to_numpy() @ truth.T + sim.noise.to_numpy()
    model = afm.AugmentedFactorModel(y, sim.exog.to_numpy(), 3)
    loadings, (early, converged) = intervals_by_tolerance(model, 19, int(rng.integers(2**31)))
    basis = np.linalg.qr(truth)[0] * np.sqrt(30)
    target = basis @ linalg.orthogonal_procrustes(basis, loadings)[0]
    return {
        "early": np.mean((early[..., 0] < target) & (target < early[..., 1])),
        "converged": np.mean((converged[..., 0] < target) & (target < converged[..., 1])),
        **limit_changes(early, converged),
    }


def limit_changes(early, converged):
    widths = converged[..., 1] - converged[..., 0]
    moves = np.abs(early - converged).max(axis=-1) / widths
    ratios = (early[..., 1] - early[..., 0]) / widths
    return {"width": ratios.mean(), "median": np.median(moves), "top": np.quantile(moves, 0.99)}


def draw_tolerance(study):
    cell = study.run(tolerance_draw, None, 100).mean()
    study.expect("the change in coverage", cell.early - cell.converged, -0.01, 0.01)
    y = real_data.fred()[:"2024"]
    with quiet():
        model = afm.AugmentedFactorModel(y, y[MACRO], 8, standardize=True, outliers="clip")
    real = limit_changes(*intervals_by_tolerance(model, 19, SEED)[1])
    rows = []
    for name, found in (("simulated", cell), ("FRED-MD, K = 8", real)):
        coverage = f"{cell.early:.3f}, {cell.converged:.3f}" if name == "simulated" else ""
        rows.append(
            {
                "panel": name,
                "coverage: default, converged": coverage,
                "width over the converged": f"{found['width']:.3f}",
                "move: median, 99th percentile": f"{found['median']:.3f}, {found['top']:.3f}",
            }
        )
    study.table("joint-draw-tolerance", rows)


PARTS = [draw_tolerance, staggered_design, held_out]
