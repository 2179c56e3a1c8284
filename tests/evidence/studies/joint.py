"""The joint estimator on real panels, and every method on panels whose series come and go."""

import numpy as np
from sklearn.decomposition import FactorAnalysis

import afm_sm as afm
from afm_sm.simulation import canonical_correlations, staggered
from tests.evidence import real_data
from tests.evidence.studies.common import fit, quiet, with_error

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


PARTS = [staggered_design, held_out]
