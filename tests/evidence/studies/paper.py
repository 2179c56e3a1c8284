"""The four simulation tables of Fan, Ke and Liao under designs A and B, and the finite-N case."""

import itertools

import numpy as np

import afm_sm as afm
from afm_sm.simulation import canonical_correlations, simulate
from tests.evidence.studies.common import accuracy, fit, quiet, unit_noise, with_error

REPS = 200
CASES = list(itertools.product(["normal", "lognormal"], [10, 1, 0.1]))
THREE = ["spca", "spca-ls", "pca"]

# The paper's figures, in hundredths. A line is one of CASES; Model I, then Model II.
PRINTED = {
    ("small", "loadings"): """91 91 82 90 90 75 / 88 89 82 84 84 75 / 83 83 82 77 79 75 /
        81 50 36 77 48 31 / 77 45 36 73 42 31 / 72 41 36 70 39 31""",
    ("small", "factors"): """90 90 74 90 90 72 / 82 83 74 81 82 72 / 75 76 74 74 74 72 /
        83 54 31 81 57 26 / 80 53 31 77 50 26 / 75 48 31 74 46 26""",
    ("large", "loadings"): """95 95 88 82 93 93 85 78 / 92 92 88 83 88 88 85 79 /
        85 86 88 86 84 84 85 83 / 86 59 44 38 84 55 41 34 / 83 55 44 40 80 52 41 36 /
        79 48 44 43 75 44 41 39""",
    ("large", "factors"): """94 94 83 75 91 91 81 74 / 86 86 83 78 83 83 81 76 /
        81 82 83 82 79 79 81 79 / 85 66 40 33 84 64 37 30 / 81 60 40 35 80 61 37 32 /
        77 54 40 38 75 56 37 35""",
    ("serial", "loadings"): """89 90 78 87 87 73 / 84 84 78 82 82 73 / 80 81 78 76 77 73 /
        75 47 25 73 45 22 / 69 41 25 69 39 22 / 64 38 25 62 35 22""",
    ("serial", "factors"): """88 89 71 88 88 68 / 81 82 71 80 81 68 / 73 74 71 72 72 68 /
        80 59 24 78 55 19 / 74 51 24 72 49 19 / 70 45 24 69 40 19""",
    ("forecast", "ratio"): """86 85 88 87 / 91 91 92 92 / 101 101 102 101 / 45 60 49 64 /
        52 62 51 66 / 55 65 56 70""",
}
SAMPLES = {
    "small": {"nobs": 100, "k_endog": 40},
    "large": {"nobs": 150, "k_endog": 60},
    "serial": {"nobs": 100, "k_endog": 40, "var_root": 0.8},
}


def estimation(rng, sample, **cell):
    sim = simulate(**SAMPLES[sample], **cell, rng=rng)
    methods = [*THREE, *{"small": ["joint"], "large": ["interactive"], "serial": []}[sample]]
    # The order does not matter to PCA's loadings or factors, so it is not cross-validated.
    return [
        {"method": m, **accuracy(fit(sim, m, sieve_order=1 if m == "pca" else "cv"), sim)}
        for m in methods
    ]


def forecast(rng, **cell):
    sim = simulate(149, **cell, rng=rng)
    model, errors = afm.AugmentedFactorModel(sim.endog, sim.exog, 5), {}
    for method in THREE:
        options = {"method": method, "sieve_order": 1 if method == "pca" else "cv"}
        with quiet():
            run = model.rolling_forecast(sim.target, 100, fit_kwds=options, retune=50)
        errors[method] = np.sum((run.forecasts - run.actual) ** 2)
    return [{"method": m, "ratio": errors[m] / errors["pca"]} for m in THREE[:2]]


def few_series(rng, nobs):
    sim = unit_noise(rng, 10, nobs, 5, unequal_variances=True)
    results = {m: fit(sim, m, sieve_order=1) for m in [*THREE, "pca-stacked", "joint"]}
    found = {m: canonical_correlations(r.loadings, sim.loadings) for m, r in results.items()}
    return [{"method": m, "median": np.median(c), "smallest": c.min()} for m, c in found.items()]


def _tabulate(study, draws, sample, measure):
    printed = [line.split() for line in PRINTED[sample, measure].split("/")]
    printed = np.array(printed, dtype=float).reshape(len(CASES), 2, -1) / 100
    methods, rows = list(draws.method.unique()), []
    cells = draws.groupby(["model", "noise", "omega", "design", "method"])[measure]
    for (m, model), (c, (noise, omega)) in itertools.product(
        enumerate(["I", "II"]), enumerate(CASES)
    ):
        row = {"model": model, "noise": noise, "omega": f"{omega:g}"}
        row["paper"] = ", ".join(f"{value:.2f}" for value in printed[c, m])
        for design in "AB":
            found = (cells.get_group((model, noise, omega, design, method)) for method in methods)
            row[f"design {design}"] = ", ".join(map(with_error, found))
        rows.append(row)
    study.table(f"paper-{sample}-{measure}", rows)


def _cells(**more):
    return [
        {"design": design, "model": model, "noise": noise, "omega": omega, **more}
        for design, model, (noise, omega) in itertools.product("AB", ["I", "II"], CASES)
    ]


def _estimation_tables(study, sample):
    draws = study.run(estimation, _cells(sample=sample), REPS)
    for measure in ("loadings", "factors"):
        _tabulate(study, draws, sample, measure)
    return draws


def small(study):
    """The first table, and the joint estimator against the better of its rivals in each cell."""
    draws, rows = _estimation_tables(study, "small"), []
    for measure in ("loadings", "factors"):
        table = draws.pivot(
            index=["design", "model", "noise", "omega", "rep"],
            columns="method",
            values=f"mean {measure}",
        )
        gains = {}
        for key, cell in table.groupby(["design", "model", "noise", "omega"]):
            gains[key] = cell.joint - cell[cell[["spca", "pca"]].mean().idxmax()]
            study.expect(f"joint {measure} against the better, {key}", gains[key], -0.015, slack=1)
            if key[:3] == ("B", "I", "lognormal"):
                least = {"loadings": 0.97, "factors": 0.95}[measure]
                study.expect(f"joint {measure}, {key}", cell.joint, least, slack=1)
        ordered = sorted(gains, key=lambda key: gains[key].mean())
        row = {"measure": measure}
        for name, key in (("worst cell", ordered[0]), ("best cell", ordered[-1])):
            row[name] = "{}: design {}, Model {}, {}, omega {:g}".format(
                with_error(gains[key]), *key
            )
        rows.append(row)
    study.table("joint-gain", rows)


def large(study):
    _estimation_tables(study, "large")


def serial(study):
    _estimation_tables(study, "serial")


def forecast_table(study):
    _tabulate(study, study.run(forecast, _cells(), REPS), "forecast", "ratio")


def finite_n(study):
    rows = {}
    draws = study.run(few_series, {"nobs": [200, 2000]}, REPS)
    for (nobs, method), cell in draws.groupby(["nobs", "method"], sort=False):
        for which in ("median", "smallest"):
            row = rows.setdefault((nobs, which), {"T": nobs, "canonical correlation": which})
            row[method] = with_error(cell[which], 4)
    study.table("finite-n", rows.values())


PARTS = [small, large, serial, forecast_table, finite_n]
