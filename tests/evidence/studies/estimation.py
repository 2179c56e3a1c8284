"""Accuracy with the defaults, Huber scores and missing values; the weak-covariate warning."""

import warnings

import numpy as np

import afm_sm as afm
from afm_sm.simulation import canonical_correlations, simulate
from tests.evidence.studies.common import accuracy, fit, unit_noise, with_error, with_holes

INFLUENCE_DESIGNS = {
    "A": {},
    "B, unit noise": {"design": "B", "noise_scale": 1.0},
    "B": {"design": "B"},
}


def default_fit(rng, noise):
    if noise == "waves":
        sim = simulate(300, 40, 3, model="II", rng=rng)
    else:
        sim = simulate(design="B", noise=noise, rng=rng)
    return accuracy(fit(sim), sim)


def both_scores(rng, noise):
    sim = simulate(design="B", noise=noise, rng=rng)
    return {
        scores: canonical_correlations(fit(sim, scores=scores).factors, sim.factors).mean()
        for scores in ("ls", "huber")
    }


def warning(rng, noise, omega):
    return {"fires": fit(simulate(design="B", noise=noise, omega=omega, rng=rng)).weak_covariates}


def holes(rng):
    sim = unit_noise(rng, 60, 200, 3)
    endog = with_holes(rng, sim.endog)
    picks = afm.AugmentedFactorModel(endog, sim.exog).select_k_factors().k_factors
    smallest = canonical_correlations(fit(sim, endog=endog).loadings, sim.loadings).min()
    return {"smallest": smallest, **{name: picks[name] == 3 for name in ("er", "icp2", "ed")}}


def influence(rng, design, k_factors):
    sim = simulate(240, 100, 3, noise="t", rng=rng, **INFLUENCE_DESIGNS[design])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        afm.AugmentedFactorModel(sim.endog, sim.exog, k_factors).fit()
    said = [str(w.message) for w in caught if w.category is afm.InfluenceWarning]
    return {"fires": bool(said), "changed": any("K is" in text for text in said)}


def wild_cells(study):
    rows = {}
    cells = {"design": list(INFLUENCE_DESIGNS), "k_factors": [3, "er"]}
    for (design, k), cell in study.run(influence, cells, 500).groupby(list(cells), sort=False):
        row = rows.setdefault(design, {"design": design})
        row[f"warns, `k_factors={k!r}`"] = with_error(cell.fires)
        study.expect(f"influence, {design}, {k}", cell.fires & ~cell.changed, high=0.02, slack=1)
        if k == "er":
            row["because the cell changes K"] = with_error(cell.changed)
    study.table("influence", rows.values())


def defaults(study):
    targets = {"lognormal": 0.96, "normal": 0.87, "waves": 0.97}
    rows = []
    for noise, cell in study.run(default_fit, {"noise": list(targets)}, 100).groupby(
        "noise", sort=False
    ):
        study.expect(f"default fit, {noise}", cell.loadings, targets[noise])
        name = (
            "Model II, T = 300, K = 3, unit noise"
            if noise == "waves"
            else f"design B, {noise} noise"
        )
        rows.append({"data": name, "loadings": with_error(cell.loadings)})
    study.table("defaults", rows)


def huber_scores(study):
    rows = []
    for noise, cell in study.run(both_scores, {"noise": ["lognormal", "t", "normal"]}, 200).groupby(
        "noise", sort=False
    ):
        gain = cell.huber - cell.ls
        study.expect(f"Huber scores, {noise}", gain, 0.10 if noise == "lognormal" else -0.015)
        rows.append(
            {
                "noise": noise,
                "least squares": with_error(cell.ls),
                "Huber": with_error(cell.huber),
                "gain": with_error(gain),
            }
        )
    study.table("huber-scores", rows)


def weak_covariates(study):
    rows = {}
    draws = study.run(warning, {"noise": ["normal", "lognormal"], "omega": [10, 1, 0.1]}, 500)
    for (noise, omega), cell in draws.groupby(["noise", "omega"], sort=False):
        rows.setdefault(noise, {"noise": noise})[f"omega = {omega:g}"] = with_error(cell.fires, 2)
        if noise == "normal":
            band = {10: (0, 0.1), 1: (0, 1), 0.1: (0.8, 1)}[omega]
            study.expect(f"warning at omega = {omega}", cell.fires, *band)
    study.table("weak-covariates", rows.values())


def gaps(study):
    draws = study.run(holes, None, 300)
    study.expect("loadings with missing values", draws.smallest, 0.98)
    counts = {f"`{name}` picks 3": f"{np.mean(draws[name]):.2f}" for name in ("er", "icp2", "ed")}
    study.table(
        "gaps",
        [
            {
                "smallest canonical correlation of the loadings": with_error(draws.smallest, 4),
                **counts,
            }
        ],
    )


PARTS = [defaults, huber_scores, weak_covariates, gaps, wild_cells]
