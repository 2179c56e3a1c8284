"""The coverage of risk premia, and the size of the tests of spanning and of alphas."""

import numpy as np

import afm_sm as afm
from tests.evidence.studies.common import quiet, with_error
from tests.helpers import come_and_go, least_squares, powers, priced

NAMES, TRADED = ["x1", "x2", "noise"], ["f1", "f2", "f3"]
DESIGNS = [
    (100, 240, 4, "pca"),
    (200, 600, 4, "pca"),
    (1000, 120, 4, "pca"),
    (100, 240, 6, "pca"),
    (200, 600, 4, "pca, a third late"),
    (100, 240, 4, "joint"),
    (25, 600, 4, "pca"),
    (100, 240, 3, "pca"),
]


def draw(rng, design):
    (n, t, k, method), seed, found = design, rng.integers(2**63), []
    for fourth in (0.5, 0.0):
        y, x, premia = priced(np.random.default_rng(seed), n, t, fourth)
        if "late" in method:
            starts = np.random.default_rng(seed).integers(t // 5, 4 * t // 5, n) * (
                np.arange(n) % 3 == 0
            )
            y = y.mask(np.arange(t)[:, None] < starts)
        with quiet():
            found.append(
                (afm.AugmentedFactorModel(y, x, k).risk_premia(method.split(",")[0]), y, premia)
            )
    (res, y, premia), null = found[0], found[1][0]
    limits, y = res.conf_int().loc[NAMES], y.dropna(axis=1)
    betas = least_squares(powers(res._covariates[NAMES[:2]], 1), y)[1:]
    return {
        **dict((limits.lower < premia) & (premia < limits.upper)),
        "bias": res.params.x2 - premia[1],
        "two-pass": least_squares(betas.T, y.mean())[1] - premia[1],
        "size": null.spanning_test(TRADED).pvalue < 0.05,
        "power": res.spanning_test(TRADED).pvalue < 0.05,
        "alphas": np.mean(res.alphas.pvalue < 0.05),
        "unreliable": (res.reliability.drop("noise") < 0.8).any(),
        "flagged": res.mean_gaps.flagged[TRADED].any(),
        "weak": res.weak_pvalues.noise < 0.05,
    }


def premia(study):
    rows = []
    for n, t, k, method in DESIGNS:
        cell = study.run(draw, {"design": [(n, t, k, method)]}, 500)
        bands = dict.fromkeys(NAMES, (0.92, 0.98)) | {"size": (0.02, 0.08), "alphas": (0.03, 0.07)}
        bands |= dict.fromkeys(["unreliable", "flagged"], (0, 0.02))
        for name, band in bands.items() if n >= 100 and k >= 4 else ():
            study.expect(f"{name}, {n, t, k, method}", cell[name], *band, slack=1)
        rows.append(
            {
                "(N, T), K": f"({n}, {t}), {k}",
                "method": method,
                "coverage": ", ".join(f"{cell[name].mean():.3f}" for name in NAMES),
                "bias": with_error(cell.bias, 2),
                "two-pass bias": with_error(cell["two-pass"], 2),
                "spanning: size, power": f"{cell['size'].mean():.3f}, {cell.power.mean():.2f}",
                "alphas rejected": f"{cell.alphas.mean():.3f}",
                "noise called related": f"{cell.weak.mean():.3f}",
                "warned of noise": f"{cell.unreliable.mean():.3f}",
                "a mean flagged": f"{cell.flagged.mean():.3f}",
            }
        )
    study.table("risk-premia", rows)


def noisy_draw(rng, method):
    y, x, _ = priced(rng, 300, 240, stocks=True)
    if "come and go" in method:
        y = come_and_go(rng, y)
    with quiet():
        res = afm.AugmentedFactorModel(y, x, 4).risk_premia(method.split(",")[0])
    lower, upper = res.conf_int().loc["x2"]
    is_related = res.weak_pvalues < 0.05
    return {
        "premium": res.params.x2,
        "reliability": res.reliability.x2,
        "covered": lower < 0.26 < upper,
        "warned": (is_related & (res.reliability < 0.8)).any(),
    }


def noisy(study):
    rows = []
    for method in ("pca", "pca, series come and go", "joint"):
        cell = study.run(noisy_draw, {"method": [method]}, 300)
        study.expect(f"warning on noisy premia, {method}", cell.warned, 0.9, slack=1)
        names = {"premium": "premium (true 0.26)", "covered": "coverage"}
        means = cell[["premium", "reliability", "covered", "warned"]].mean().rename(names)
        rows.append({"method": method, **means.map("{:.2f}".format)})
    study.table("noisy-premia", rows)


def zero_beta_draw(rng, rate):
    y, x, premia = priced(rng, 100, 240)
    model = afm.AugmentedFactorModel(y + rate, x, 4)
    found = {}
    for name, zero_beta in (("coverage without a rate", False), ("with a rate", True)):
        with quiet():
            res = model.risk_premia(zero_beta=zero_beta)
        lower, upper = res.conf_int().loc["x1"]
        found[name] = lower < premia[0] < upper
    found["the rate's coverage"] = abs(res.zero_beta_rate - rate) < 1.96 * res.zero_beta_bse
    return found


def zero_beta(study):
    rows = []
    for rate in (0.0, 0.4):
        cell = study.run(zero_beta_draw, {"rate": [rate]}, 300).drop(columns=["rate", "rep"])
        study.expect(f"coverage with a rate of {rate}", cell["with a rate"], 0.91, 0.98, 1)
        rows.append({"true rate": rate, **cell.mean().map("{:.3f}".format)})
    study.table("zero-beta", rows)


PARTS = [premia, noisy, zero_beta]
