"""The coverage of 95% intervals for the loadings and the explained shares."""

from dataclasses import replace

import numpy as np

from tests.evidence.studies.common import LINEAR, fit, unit_noise, with_error, with_holes

N, T, K, OMEGA = 50, 200, 2, 4.0
DATA = {
    "normal": {},
    "t3": {"noise": "t"},
    "normal, with missing values": {},
    "AR(0.5)": {"noise_ar": 0.5, "var_root": 0.5},
}
INDEPENDENT = ["normal", "t3"]
FITS = {
    "spca": {"method": "spca", "huber_t": 1.345, **LINEAR},
    "spca, order 4": {"method": "spca", "huber_t": 1.345, "sieve_order": 4},
    "spca, tuned": {"method": "spca"},
    "spca-ls": {"method": "spca-ls", **LINEAR},
    "pca": {"method": "pca", **LINEAR},
    "joint": {"method": "joint", **LINEAR},
}


def covered(res, sim, intervals):
    """The share of intervals that hold the true loadings, in the basis of the estimated factors."""
    truth = sim.loadings.to_numpy()
    truth = (truth @ np.linalg.lstsq(truth, res.loadings, rcond=None)[0]).ravel()
    return np.mean((intervals["lower"] <= truth) & (truth <= intervals["upper"]))


def true_share(res, sim):
    """The population share of each estimated factor Lambda'y / N, whose noise counts as gamma."""
    weights = res.loadings.to_numpy() / N
    signal = np.sum((sim.loadings.to_numpy().T @ weights) ** 2, axis=0)
    return signal * OMEGA / (1 + OMEGA) / (signal + np.sum(weights**2, axis=0))


def _fit(rng, data, estimator, **options):
    sim = unit_noise(rng, N, T, K, omega=OMEGA, **DATA[data])
    endog = with_holes(rng, sim.endog) if "missing" in data else None
    return sim, fit(sim, endog=endog, **FITS[estimator], **options)


def analytic(rng, data, estimator, how):
    sim, res = _fit(rng, data, estimator, cov_type=how)
    return {"loadings": covered(res, sim, res.conf_int())}


def bootstrapped(rng, data, estimator, how):
    sim, res = _fit(rng, data, estimator)
    boot = res.bootstrap(199, scheme=how, rng=rng)
    return {"loadings": covered(res, sim, boot.conf_int())}


def shares(rng, estimator, how):
    # simulate() scales g and gamma to exact sample variances. A stretch of a far longer sample
    # has the sampling error in them that real data has.
    sim = unit_noise(rng, N, 25 * T, K, omega=OMEGA)
    sim = replace(sim, endog=sim.endog[:T], exog=sim.exog[:T])
    res = fit(sim, **FITS[estimator])
    limits, truth = res.bootstrap(199, scheme=how, rng=rng).share_conf_int(), true_share(res, sim)
    return {
        "covered": np.mean((limits["lower"] <= truth) & (truth <= limits["upper"])),
        "bias": np.mean(res.explained_share - truth),
    }


def sandwiches(study):
    plans = [
        (analytic, 1000, {"estimator": list(FITS), "how": ["HC"], "data": list(DATA)}),
        (analytic, 1000, {"estimator": ["spca", "joint"], "how": ["HAC"], "data": list(DATA)}),
    ]
    _tabulate(study, "loadings-coverage", plans)


def bootstraps(study):
    plans = [
        {"estimator": ["spca", "pca"], "how": ["pairs", "wild"], "data": INDEPENDENT},
        {"estimator": ["spca"], "how": ["block", "stationary"], "data": ["AR(0.5)"]},
    ]
    _tabulate(study, "bootstrap-coverage", [(bootstrapped, 300, cells) for cells in plans])


def joint_bootstraps(study):
    cells = {"estimator": ["joint"], "how": ["pairs", "wild"], "data": ["t3"]}
    _tabulate(study, "joint-bootstrap-coverage", [(bootstrapped, 40, cells)])


def _tabulate(study, name, plans):
    rows = {}
    for draw, reps, cells in plans:
        for (estimator, how, data), cell in study.run(draw, cells, reps).groupby(
            list(cells), sort=False
        ):
            row = rows.setdefault((estimator, how), {"fit": estimator, "intervals": how})
            row[data] = with_error(cell.loadings)
            if data in INDEPENDENT:
                study.expect(f"coverage, {estimator}, {how}, {data}", cell.loadings, 0.92, 0.97, 1)
            elif how in ("block", "stationary"):
                study.expect(f"coverage, {how}", cell.loadings, 0.90, slack=1)
    study.table(name, rows.values())


def explained_shares(study):
    cells = {"estimator": ["spca-ls", "spca, order 4"], "how": ["pairs", "wild"]}
    rows = [
        {
            "fit": estimator,
            "scheme": how,
            "bias of the share": with_error(cell.bias, 4),
            "coverage": with_error(cell.covered),
        }
        for (estimator, how), cell in study.run(shares, cells, 300).groupby(list(cells), sort=False)
    ]
    study.table("share-coverage", rows)


PARTS = [sandwiches, bootstraps, joint_bootstraps, explained_shares]
