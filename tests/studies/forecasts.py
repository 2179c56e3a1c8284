"""The accuracy of the two links, the coverage of their intervals, and the forecast tests' size."""

import numpy as np

import afm_sm as afm
from afm_sm.simulation import canonical_correlations
from tests.studies.common import LINEAR, fit, standard_error, unit_noise, with_error

LINKS = {"linear": lambda v: v, "2 tanh(2v)": lambda v: 2 * np.tanh(2 * v)}
FIXED = {"huber_t": 1.345, **LINEAR}


def errors(rng, truth):
    sim = unit_noise(rng, 80, 300, 4, link=LINKS[truth], target_noise=0.3)
    res, mean = fit(sim, **FIXED), sim.target_mean.iloc[-1]
    # The expected squared error, given the sample: the target's own noise is integrated out.
    return {
        link: (res.forecast(sim.target, link=link).iloc[0] - mean) ** 2 + 0.3**2
        for link in ("linear", "multi-index")
    }


def two_indices(rng):
    sim = unit_noise(rng, 80, 300, 4)
    f = sim.factors.to_numpy()
    mean = 2 * np.tanh(2 * f[:, 0]) + np.exp(f[:, 1])
    target = np.append(np.nan, mean + 0.3 * rng.standard_normal(300))[:300]
    res = fit(sim, **FIXED)
    chosen = res.fit_forecast(target, link="multi-index").k_indices
    directions = res.fit_forecast(target, link="multi-index", k_indices=2).directions
    return {
        "two": chosen == 2,
        "smaller": canonical_correlations(res.factors @ directions, f[:, :2])[1],
    }


def intervals(rng, link, method, horizon, truth, scores="ls", noise="normal"):
    sim = unit_noise(
        rng,
        50,
        200,
        3,
        link=LINKS[truth],
        horizon=horizon,
        noise=noise,
        target_noise=0.5,
        var_root=0.0 if horizon == 1 else 0.8,
    )
    forecast = fit(sim, scores=scores, **FIXED).fit_forecast(sim.target, horizon, link=link)
    draws = {"reps": 199, "rng": rng} if method == "bootstrap" else {}
    row = forecast.get_forecast(method, **draws).summary_frame().iloc[0]
    return {
        "mean": row.mean_ci_lower <= sim.target_mean.iloc[-1] <= row.mean_ci_upper,
        "outcome": row.obs_ci_lower <= sim.target.iloc[-1] <= row.obs_ci_upper,
    }


def useless_predictors(rng, horizon):
    sim = unit_noise(rng, 20, 360, 2, link=np.zeros_like, horizon=horizon, var_root=0.8)
    runs = [
        afm.AugmentedFactorModel(sim.endog, sim.exog[name], 1).rolling_forecast(
            sim.target,
            120,
            horizon,
            predictors="covariates",
            fit_kwds={"method": "spca-ls", **LINEAR},
        )
        for name in sim.exog
    ]
    return [
        {
            "maxlags": lags,
            "Clark-West": runs[0].clark_west(lags).pvalue < 0.05,
            "Diebold-Mariano": runs[0].diebold_mariano(runs[1], lags).pvalue < 0.05,
        }
        for lags in sorted({horizon - 1, 2 * (horizon - 1)})
    ]


def links(study):
    rows = []
    for truth, cell in study.run(errors, {"truth": list(LINKS)}, 1000).groupby("truth", sort=False):
        ratio = cell["multi-index"].mean() / cell.linear.mean()
        error = standard_error(cell["multi-index"] - ratio * cell.linear) / cell.linear.mean()
        study.expect(f"error ratio, {truth}", ratio, high=1.15 if truth == "linear" else 0.6)
        means = {f"{link} link": with_error(cell[link]) for link in ("linear", "multi-index")}
        rows.append({"target": truth, **means, "ratio": f"{ratio:.3f} ({1000 * error:.0f})"})
    study.table("links", rows)
    draws = study.run(two_indices, None, 1000)
    study.expect("two indices", draws.smaller, 0.9)
    row = {
        "the ratio picks two": with_error(draws.two),
        "smaller canonical correlation with the true indices": with_error(draws.smaller),
    }
    study.table("two-indices", [row])


def coverage(study):
    rows = []
    for link, method, truth, extra in [
        ("linear", "analytic", "linear", {}),
        ("linear", "analytic", "linear", {"scores": "huber", "noise": "t"}),
        ("linear", "bootstrap", "linear", {}),
        ("multi-index", "bootstrap", "linear", {}),
        ("multi-index", "bootstrap", "2 tanh(2v)", {}),
    ]:
        row = {
            "link": link + (", Huber scores, t3" if extra else ""),
            "intervals": method,
            "target": truth,
        }
        for horizon in (1, 12):
            cell = {"link": link, "method": method, "horizon": horizon, "truth": truth, **extra}
            draws = study.run(intervals, [cell], 2000 if method == "analytic" else 500)
            for what in ("mean", "outcome"):
                row[f"{what}, h = {horizon}"] = with_error(draws[what])
                if horizon == 1:
                    band = (0.91, 0.98) if link == "linear" else (0.88, 1.0)
                    study.expect(f"coverage of the {what}, {cell}", draws[what], *band)
        rows.append(row)
    study.table("forecast-coverage", rows)


def evaluation(study):
    draws = study.run(useless_predictors, {"horizon": [1, 12]}, 300)
    rows = [
        {
            "horizon": h,
            "maxlags": lags,
            **{t: with_error(cell[t]) for t in ("Clark-West", "Diebold-Mariano")},
        }
        for (h, lags), cell in draws.groupby(["horizon", "maxlags"])
    ]
    study.table("forecast-tests", rows)


PARTS = [links, coverage, evaluation]
