"""The size and power of the S test."""

import math

import numpy as np

from tests.evidence.studies.common import LINEAR, fit, unit_noise, with_error, with_holes

SIZES = [(40, 100, 5), (25, 600, 3), (50, 200, 3), (200, 240, 3)]
NOISE = {
    "normal": {},
    "log-normal": {"noise": "lognormal"},
    "t3": {"noise": "t"},
    "common volatility": {"volatility": 0.5},
    "AR(0.5)": {"noise_ar": 0.5},
    # Loadings of mean zero would cancel most of a sector's noise, and make this case too easy.
    "20 sectors, given": {"k_groups": 20, "cross_correlation": 0.3, "loading_mean": 1.0},
    "tanh(2x), spline of order 8": {"model": lambda x: np.tanh(2 * x)},
}


def _fit(rng, size, noise, omega=math.inf, order=8, holes=False):
    sim = unit_noise(rng, *size, omega=omega, unequal_variances=True, **NOISE[noise])
    if "tanh" in noise:
        return sim, fit(sim, "spca-ls", "spline", sieve_order=order)
    return sim, fit(sim, "spca-ls", endog=with_holes(rng, sim.endog) if holes else None, **LINEAR)


def both_forms(rng, size, noise, groups=True, **options):
    sim, res = _fit(rng, size, noise, **options)
    sectors = sim.groups if groups and "sectors" in noise else None
    return {
        "corrected": res.s_test(groups=sectors).pvalue < 0.05,
        "asymptotic": res.s_test("asymptotic").pvalue < 0.05,
    }


def with_bootstrap(rng, size, noise, holes=False):
    sim, res = _fit(rng, size, noise, holes=holes)
    sectors = sim.groups if "sectors" in noise else None
    return {
        "corrected": res.s_test(groups=sectors).pvalue < 0.05,
        "bootstrap": res.s_test("bootstrap", groups=sectors, reps=199, rng=rng).pvalue <= 0.05,
    }


def size(study):
    draws = study.run(both_forms, {"noise": list(NOISE), "size": SIZES}, 2000)
    rows = {noise: {"noise, for (N, T, K)": noise} for noise in NOISE}
    for (noise, shape), cell in draws.groupby(["noise", "size"], sort=False):
        study.expect(f"size, {noise}, {shape}", cell.corrected, 0.02, 0.10, slack=1)
        rows[noise][str(shape)] = f"{cell.corrected.mean():.3f} / {cell.asymptotic.mean():.3f}"
    study.table("size", rows.values())


def departures(study):
    cases = {
        "gamma with standard deviation 0.15": {"noise": "normal", "omega": 1 / 0.15**2 - 1},
        "gamma with standard deviation 0.075": {"noise": "normal", "omega": 1 / 0.075**2 - 1},
        "true null, sectors not given": {"noise": "20 sectors, given", "groups": False},
        "true null, tanh(2x), spline of order 3": {"noise": list(NOISE)[-1], "order": 3},
    }
    rows = []
    for name, case in cases.items():
        draws = study.run(both_forms, [{"size": (50, 200, 3), **case}], 1000)
        rows.append({"case": name, "corrected rejects": with_error(draws.corrected)})
        if "0.15" in name:
            study.expect("power", draws.corrected, 0.9, slack=1)
    study.table("departures", rows)


def short_samples(study):
    cells = [
        {"size": (200, 60, 3), "noise": noise}
        for noise in ("normal", "t3", "common volatility", "20 sectors, given")
    ]
    cells += [{"size": (200, 21, 3), "noise": "common volatility"}]
    cells += [{"size": (60, 200, 3), "noise": "normal", "holes": True}]
    rows = []
    for cell in cells:
        draws = study.run(with_bootstrap, [cell], 500)
        noise = cell["noise"] + (", with missing values" if "holes" in cell else "")
        rates = {form: with_error(draws[form]) for form in ("corrected", "bootstrap")}
        rows.append({"(N, T, K)": cell["size"], "noise": noise, **rates})
        if cell == {"size": (200, 60, 3), "noise": "common volatility"}:
            study.expect("bootstrap size", draws.bootstrap, high=0.11, slack=1)
        if "holes" in cell:
            study.expect("size with missing values", draws.corrected, 0.02, 0.09)
    study.table("short-samples", rows)


SHAPES = {
    "x": lambda x: x,
    "tanh(2x)": lambda x: np.tanh(2 * x),
    "abs(x)": np.abs,
    "x + 0.3 sin 2x": lambda x: x + 0.3 * np.sin(2 * x),
    "sign(x)": np.sign,
    "x + 0.5 x times the next covariate": lambda x: x + 0.5 * x * np.roll(x, 1, axis=1),
}
POWER = 1 / 0.2**2 - 1
SECTORS = {
    "independent": (100, 240, 0.0),
    "20 sectors, correlation 0.3": (100, 240, 0.3),
    "the same, N = 200, T = 120": (200, 120, 0.3),
    "correlation 0.15, N = 200": (200, 240, 0.15),
}


def curved(rng, shape, omega):
    sim = unit_noise(rng, 50, 200, 3, model=SHAPES[shape], omega=omega, unequal_variances=True)
    res = fit(sim, "spca-ls")
    return {
        "default": res.s_test().pvalue < 0.05,
        "new": res.s_test(sieve_order="rich").pvalue < 0.05,
    }


def unknown_sectors(rng, shape, omega):
    n, t, correlation = SECTORS[shape]
    sim = unit_noise(
        rng,
        n,
        t,
        3,
        omega=omega,
        k_groups=20,
        cross_correlation=correlation,
        loading_mean=1.0,
        unequal_variances=True,
    )
    res = fit(sim, "spca-ls", **LINEAR)
    return {"default": res.s_test().pvalue < 0.05, "new": res.s_test(groups="auto").pvalue < 0.05}


def _against_the_default(study, name, draw, shapes, in_range, option):
    rows = []
    for place, shape in enumerate(shapes):
        null, other = (
            study.run(draw, [{"shape": shape, "omega": w}], 500) for w in (math.inf, POWER)
        )
        if place < in_range:
            study.expect(f"size of {option}, {shape}", null.new, 0.02, 0.09, 1)
            study.expect(f"power of {option}, {shape}", other.new, 0.9, slack=1)
        rates = {"default": null.default, option: null.new, "its power": other.new}
        rows.append({"case": shape, **{column: f"{v.mean():.3f}" for column, v in rates.items()}})
    study.table(name, rows)


def rich(study):
    _against_the_default(study, "rich", curved, SHAPES, 4, '`sieve_order="rich"`')


def learnt_groups(study):
    _against_the_default(study, "learnt-groups", unknown_sectors, SECTORS, 2, '`groups="auto"`')


PARTS = [size, departures, short_samples, rich, learnt_groups]
