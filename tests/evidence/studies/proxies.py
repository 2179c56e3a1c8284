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
from tests.helpers import come_and_go, omitted_factors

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
        draws = study.run(assessed, {"size": [size], "noise": [noise], "share": [0, 0.2, 0.9]}, 300)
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


def noisy_assessed(rng, design):
    """The four factors of the premia's study, with the first three as proxies."""
    (n, t), k, noise, root = design
    spreads = np.array([4.5, 3, 2.5, 2])
    f = autoregression(rng, root, (t, 4)) * spreads
    loadings = rng.normal([1, 0.3, 0.2, 0], [0.3, 0.6, 0.6, 0.6], (n, 4))
    limits = (1, 2.5) if noise == "portfolios" else (6, 14)
    errors = rng.standard_t(5, (t, n)) * np.sqrt(3 / 5) * rng.uniform(*limits, n)
    y = pd.DataFrame(f @ loadings.T + errors)
    if "come and go" in noise:
        y = come_and_go(rng, y)
    parts = np.sum(loadings**2, axis=0) * spreads**2
    share = parts[3] / parts.sum()
    model = afm.AugmentedFactorModel(y, f[:, :3], k)
    released = {"bias_correction": False, "maxlags": int(4 * (t / 100) ** (2 / 9))}
    found = {}
    for name, options in (("plain", released), ("default", {})):
        with quiet():
            res = model.assess_proxies(**options)
        lower, upper = res.conf_int().iloc[0]
        found[f"{name} bias"] = res.missed_share.iloc[0] - share
        found[f"{name} covered"] = lower <= share <= upper
    return {**found, "warned": res.reliability.min() < 0.3}


def noisy_shares(study):
    designs = [
        ((100, 240), 4, "portfolios", 0),
        ((100, 240), 4, "stocks", 0),
        ((300, 120), 4, "stocks", 0),
        ((300, 120), 4, "stocks that come and go", 0),
        ((100, 240), 4, "portfolios", 0.9),
        ((100, 240), 6, "stocks", 0),
    ]
    rows = []
    for design in designs:
        size, k, noise, root = design
        cell = study.run(noisy_assessed, {"design": [design]}, 300)
        if k > 4:
            study.expect(f"warning, {design}", cell.warned, 0.95, slack=1)
        elif root:
            study.expect(f"coverage, {design}", cell["default covered"], 0.88, slack=1)
        else:
            study.expect(f"bias, {design}", cell["default bias"], -0.006, 0.006, 1)
            study.expect(f"coverage, {design}", cell["default covered"], 0.91, slack=1)
        if noise == "portfolios":
            study.expect(f"false alarms, {design}", cell.warned, high=0.05, slack=1)
        row = {"(N, T), K": f"{size}, {k}", "noise": noise}
        row["factors"] = f"AR({root})" if root else "white"
        for name, title in (("plain", "uncorrected"), ("default", "default")):
            bias, covered = cell[f"{name} bias"].mean(), cell[f"{name} covered"].mean()
            row[f"{title}: bias, coverage"] = f"{bias:.3f}, {covered:.2f}"
        rows.append({**row, "warned": f"{cell.warned.mean():.2f}"})
    study.table("noisy-shares", rows)


def spare_factor_tested(rng, size, spread, k):
    """Three factors have a covariate each. x4 and x5 are useless."""
    n, t = size
    x = pd.DataFrame(rng.normal(size=(t, 5)), columns=[f"x{i + 1}" for i in range(5)])
    f = np.sqrt(0.75) * x.to_numpy()[:, :K] + 0.5 * rng.normal(size=(t, K))
    y = f @ rng.normal(size=(K, n)) + spread * rng.standard_t(3, (t, n)) / np.sqrt(3)
    with quiet():
        res = afm.AugmentedFactorModel(y, x, k).assess_proxies()
    rejected = np.mean(res.covariates.pvalue.iloc[K:] < 0.05)
    warned = res.reliability.min() < 0.3
    return {"rejected": rejected, "warned": warned, "silently": 0.0 if warned else rejected}


def spare_factor(study):
    rows = []
    for size, spread in (((50, 300), 1.5), ((200, 150), 3.0)):
        for k in (K, K + 1):
            cell = study.run(spare_factor_tested, [{"size": size, "spread": spread, "k": k}], 300)
            study.expect(f"silent rejections, {size}, K = {k}", cell.silently, high=0.09, slack=1)
            rates = {
                "useless covariate rejected": cell.rejected,
                "warned": cell.warned,
                "rejected without a warning": cell.silently,
            }
            row = {"(N, T)": size, "K fitted": k}
            rows.append(row | {name: f"{values.mean():.3f}" for name, values in rates.items()})
    study.table("spare-factor", rows)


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
    # With each panel, reference values: the missed shares of the four sets at K = 5. They were
    # recorded from a NumPy prototype, which is not in the repository.
    panels = {
        "49 industries, 1963-07 to 2024-12": (real_data.industries(), [0.193, 0.126, 0.100, 0.098]),
        "266 stocks, 1991-02 to 2021-05": (real_data.stocks(), [0.371, 0.266, 0.237, 0.231]),
    }
    rows = []
    for name, (y, reference) in panels.items():
        with quiet():
            res = afm.AugmentedFactorModel(y, factors, 5).assess_proxies(sets)
        study.expect(f"real shares, {name}", np.abs(res.missed_share - reference).max(), high=0.02)
        rows.append(
            {"panel": name, **{s: f"{res.missed_share[s]:.3f} ({res.bse[s]:.3f})" for s in sets}}
        )
    study.table("real-shares", rows)


PARTS = [
    real_shares,
    shares,
    noisy_shares,
    spare_factor,
    selection,
    betas,
    omitted,
    covariate_tests,
]
