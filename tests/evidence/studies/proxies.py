"""The missed share, the tests and selection of covariates, and the coverage of betas."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

import afm_sm as afm
from tests.evidence import real_data
from tests.evidence.studies.common import LINEAR, fit, quiet, unit_noise, with_error
from tests.helpers import omitted_factors

K = 3
SECTORS = {"k_groups": 20, "cross_correlation": 0.3}
NOISE = {
    "normal": {},
    "t3": {"noise": "t"},
    "20 unknown sectors": SECTORS,
    '20 sectors, `groups="auto"`': SECTORS,
}
SIZES = [(20, 300), (100, 240), (1000, 60)]


def population(rng, n, t, share, useless=0, **options):
    """f = g + gamma with g = x. Unlike in simulate(), their sample variances are left to chance."""
    sim = unit_noise(rng, n, t, K, **options)
    x = pd.DataFrame(rng.normal(size=(t, K + useless))).rename(columns=lambda i: f"x{i + 1}")
    f = np.sqrt(1 - share) * x.iloc[:, :K].to_numpy() + np.sqrt(share) * rng.normal(size=(t, K))
    return replace(sim, endog=sim.noise + f @ sim.loadings.to_numpy().T, exog=x)


def assessed(rng, size, noise, share):
    sim = population(rng, *size, share, useless=1, **NOISE[noise])
    sets = {"true": ["x1", "x2", "x3"], "short": ["x1", "x2"]}
    with quiet():
        model = afm.AugmentedFactorModel(sim.endog, sim.exog, K)
        res = model.assess_proxies(sets, groups="auto" if "auto" in noise else None)
    sizes = np.sum(sim.loadings.to_numpy() ** 2, axis=0)
    limits, change = res.conf_int().loc["true"], res.difference("short", "true")
    return {
        "estimate": res.missed_share["true"],
        "covered": limits["lower"] <= share <= limits["upper"],
        "difference": change["lower"] <= (1 - share) * sizes[2] / sizes.sum() <= change["upper"],
        "useless": res.covariates.pvalue["x4"] < 0.05,
    }


def shares(study):
    cells = [(size, noise) for size in SIZES for noise in ("normal", "t3")]
    rows = []
    for size, noise in cells + [((100, 240), noise) for noise in list(NOISE)[2:]]:
        draws = study.run(assessed, {"size": [size], "noise": [noise], "share": [0, 0.2, 0.9]}, 500)
        row, what = {"(N, T)": size, "noise": noise}, f"{size}, {noise}"
        for share, cell in draws.groupby("share"):
            study.expect(f"share {share}, {what}", cell.estimate, share - 0.02, share + 0.02, 1)
            row[f"true {share:g}"] = f"{cell.estimate.mean():.3f} / {cell.covered.mean():.2f}"
        none, fifth = (draws[draws.share == share] for share in (0, 0.2))
        study.expect(f"coverage at 0, {what}", none.covered, 0.90, slack=1)
        for name in ("covered", "difference"):
            study.expect(f"{name} at 0.2, {what}", fifth[name], 0.92, 0.98, 1)
        study.expect(f"useless covariate, {what}", fifth.useless, 0.03, 0.08, 1)
        row["difference covered"] = f"{fifth.difference.mean():.2f}"
        rows.append({**row, "useless covariate rejected": f"{fifth.useless.mean():.3f}"})
    study.table("missed-share", rows)


def selected(rng, candidates):
    sim = population(rng, 100, 240, 0.2, useless=candidates - K)
    table = afm.AugmentedFactorModel(sim.endog, sim.exog, K).select_covariates()
    return {"exact": set(table.index[table.chosen]) == {"x1", "x2", "x3"}}


def selection(study):
    draws = study.run(selected, {"candidates": [50]}, 500)
    study.expect("selection", draws.exact, 0.9, slack=1)
    many = study.run(selected, {"candidates": [400]}, 100)
    study.table(
        "selection", [{"50 candidates": with_error(draws.exact), "400": with_error(many.exact)}]
    )


def betas_covered(rng, method, noise, named):
    sim = population(rng, 50, 200, 0.2, **NOISE[noise])
    res = fit(sim, method, **LINEAR, **({"huber_t": 1.345} if method == "spca" else {}))
    limits = res.rotate("betas", list(sim.exog)[:named]).conf_int().to_numpy().reshape(50, K, 2)
    truth = np.sqrt(0.8) * sim.loadings.to_numpy()
    return {"covered": np.mean(((limits[..., 0] <= truth) & (truth <= limits[..., 1]))[:, :named])}


def betas(study):
    cells = {
        "method": ["spca-ls", "spca", "pca", "joint"],
        "noise": ["normal", "t3"],
        "named": [3, 1],
    }
    rows = {}
    for (method, noise, named), cell in study.run(betas_covered, cells, 500).groupby(
        list(cells), sort=False
    ):
        study.expect(f"betas, {method}, {noise}, {named}", cell.covered, 0.92, 0.97, 1)
        row = rows.setdefault(method, {"fit": f"`{method}`"})
        row[f"{noise}, {named} named"] = with_error(cell.covered)
    study.table("betas-coverage", rows.values())


def betas_checked(rng, design):
    others, method, k, noise_df = design
    y, x, truth = omitted_factors(rng, others, noise_df)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = afm.AugmentedFactorModel(y, x, k).fit(method, **LINEAR).rotate("betas")
    limits = res.conf_int().to_numpy().reshape(50, k, 2)[:, :3]
    return {
        "warned": any(w.category is afm.SpecificationWarning for w in caught),
        "covered": np.mean((limits[..., 0] <= truth) & (truth <= limits[..., 1])),
    }


def omitted(study):
    designs = [(others, m, 3, None) for others in (0, 2) for m in ("joint", "pca", "spca")]
    designs += [(2, "joint", 5, None), (0, "joint", 3, 3), (2, "spca", 3, 3)]
    rows = []
    for design in designs:
        (others, method, k, noise_df), cell = (
            design,
            study.run(betas_checked, {"design": [design]}, 300),
        )
        is_wrong = others + 3 > k and method != "spca"
        study.expect(f"warning, {design}", cell.warned, *((0.95, 1) if is_wrong else (0, 0.05)), 1)
        rows.append(
            {
                "other factors": others,
                "noise": "t3" if noise_df else "normal",
                "fit": f"`{method}`, K = {k}",
                "coverage": with_error(cell.covered),
                "warned": f"{cell.warned.mean():.3f}",
            }
        )
    study.table("betas-omitted", rows)


def autoregression(rng, root, shape):
    """A stationary AR(1) of variance one."""
    shocks = rng.normal(size=shape) * np.sqrt(1 - root**2)
    shocks[0] /= np.sqrt(1 - root**2)
    return signal.lfilter([1], [1, -root], shocks, axis=0)


def covariate_pvalues(rng, x, f):
    y = f @ rng.normal(size=(f.shape[1], 100)) + f.std() * rng.normal(size=(len(f), 100))
    with quiet():
        return afm.AugmentedFactorModel(y, x, f.shape[1]).assess_proxies().covariates.pvalue


def momentum_rejected(rng, x, coefficient):
    f = x.to_numpy() * [1, 1, 1, 1, 1, coefficient] + 1.8 * rng.normal(size=x.shape)
    return {"rejected": covariate_pvalues(rng, x, f)["Mom"] < 0.05}


def useless_rejected(rng, nobs, gamma_root):
    x = pd.DataFrame(rng.normal(size=(nobs, K))).add_prefix("x")
    f = x.to_numpy() + 0.5 * autoregression(rng, gamma_root, (nobs, K))
    useless = {
        "normal": rng.normal(size=nobs),
        "t3": rng.standard_t(3, nobs),
        "AR(0.9)": autoregression(rng, 0.9, nobs),
        "AR(0.98)": autoregression(rng, 0.98, nobs),
        "dummy of 3 dates": np.isin(np.arange(nobs), [20, 21, 22]),
    }
    return dict(covariate_pvalues(rng, x.assign(**useless), f)[list(useless)] < 0.05)


def covariate_tests(study):
    x = real_data.factors().loc["1991-02":"2021-05"]
    draws = study.run(partial(momentum_rejected, x=x), {"coefficient": [0, 0.25]}, 500)
    null, alternative = (cell.rejected for _, cell in draws.groupby("coefficient"))
    study.expect("size for momentum", null, 0.01, 0.08, 1)
    study.expect("power for momentum", alternative, 0.9, slack=1)
    study.table("momentum-test", [{"size": with_error(null), "power": with_error(alternative)}])
    rows = []
    for nobs, root in ((60, 0), (240, 0), (600, 0), (240, 0.5)):
        cell = study.run(useless_rejected, {"nobs": [nobs], "gamma_root": [root]}, 500)
        names = cell.columns[-5:]
        for name in () if root else names:
            study.expect(f"size, {name}, T = {nobs}", cell[name], high=0.08, slack=1)
        row = {"T": nobs, "gamma": f"AR({root})" if root else "white"}
        rows.append(row | {name: f"{cell[name].mean():.3f}" for name in names})
    study.table("covariate-size", rows)


def real_shares(study):
    factors = real_data.factors()
    names = list(factors)
    sets = {"market": names[:1], "FF3": names[:3], "FF5": names[:5], "FF5 and momentum": names}
    panels = {
        "49 industries, 1963-07 to 2024-12": (real_data.industries(), [0.193, 0.126, 0.100, 0.098]),
        "266 stocks, 1991-02 to 2021-05": (real_data.stocks(), [0.371, 0.266, 0.237, 0.231]),
    }
    rows = []
    for name, (y, separately) in panels.items():
        with quiet():
            res = afm.AugmentedFactorModel(y, factors, 5).assess_proxies(sets)
        study.expect(f"real shares, {name}", np.abs(res.missed_share - separately).max(), high=0.02)
        rows.append(
            {"panel": name, **{s: f"{res.missed_share[s]:.3f} ({res.bse[s]:.3f})" for s in sets}}
        )
    study.table("real-shares", rows)


PARTS = [real_shares, shares, selection, betas, omitted, covariate_tests]
