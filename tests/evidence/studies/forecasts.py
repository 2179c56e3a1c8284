"""The accuracy of the two links, the coverage of their intervals, and the forecast tests' size."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import afm_sm as afm
from afm_sm.core.forecasting import evaluation as accuracy
from afm_sm.simulation import canonical_correlations
from tests.evidence.studies.common import LINEAR, fit, quiet, standard_error, unit_noise, with_error
from tests.helpers import LS, turbulent

LINKS = {"linear": lambda v: v, "2 tanh(2v)": lambda v: 2 * np.tanh(2 * v)}
SHAPES = {"v^2": np.square, "2 tanh(2v)": LINKS["2 tanh(2v)"]}
FIXED = {"huber_t": 1.345, **LINEAR}

WEIGHTINGS = {
    "not weighted": {},
    "weighted": {"weighting": "volatility"},
    "weighted and shrunk": {"weighting": "volatility", "shrinkage": 0.1},
}
INDEX_OPTIONS = {
    "shrunk": {"shrinkage": 0.1},
    "weighted": WEIGHTINGS["weighted"],
    "weighted and shrunk": WEIGHTINGS["weighted and shrunk"],
}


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
    draws = {"reps": 99, "rng": rng} if method == "bootstrap" else {}
    with quiet():
        row = forecast.get_forecast(method, **draws).summary_frame().iloc[0]
    return {
        "mean": row.mean_ci_lower <= sim.target_mean.iloc[-1] <= row.mean_ci_upper,
        "outcome": row.obs_ci_lower <= sim.target.iloc[-1] <= row.obs_ci_upper,
    }


def _rolling_line(x, z, horizon, window=120):
    """The 241 forecasts of z from one covariate, and the training means. Row s of z is z_s+h."""
    xs, zs = (sliding_window_view(v, window - horizon)[:241] for v in (x, z))
    centred, means = xs - xs.mean(axis=1, keepdims=True), zs.mean(axis=1)
    slopes = np.sum(centred * zs, axis=1) / np.sum(centred**2, axis=1)
    return means + slopes * (x[window - 1 :] - xs.mean(axis=1)), means


def equal_rivals(rng, horizon):
    """Clark-West with a useless covariate, and Diebold-Mariano with two equally useful ones."""
    sim = unit_noise(rng, 2, 360, 2, link=np.zeros_like, horizon=horizon, var_root=0.8)
    (x1, x2), noise = sim.exog.to_numpy().T, sim.target.to_numpy()[horizon:]
    z, rows = x1 + x2 + noise, []
    rivals = [_rolling_line(x, z, horizon)[0] for x in (x1, x2)]
    for lags in (None, horizon - 1):
        variance = accuracy.Variance(horizon, lags)
        nested = accuracy.clark_west(noise[119:], *_rolling_line(x1, noise, horizon), variance)
        rows.append(
            {
                "variance": "the default" if lags is None else f"`maxlags={lags}`",
                "Clark-West": nested[1] < 0.05,
                "Diebold-Mariano": accuracy.diebold_mariano(z[119:], *rivals, variance)[1] < 0.05,
            }
        )
    return rows


def symmetric(rng, truth):
    """Each reduction's R2 at 200 new dates, beside that of the true link."""
    sim = unit_noise(rng, 80, 500, 4, link=SHAPES[truth], target_noise=0.3)
    res = fit(replace(sim, endog=sim.endog[:300], exog=sim.exog[:300]), **FIXED)
    z, later = sim.target.to_numpy()[301:], res.transform(sim.endog[300:])
    found = {"true link": sim.target_mean.to_numpy()[301:]}
    for reduction in ("sir", "dr"):
        link = res.fit_forecast(sim.target, link="multi-index", reduction=reduction)
        found[reduction] = link.predict(later).to_numpy()
    return {name: 1 - np.mean((z - values) ** 2) / z.var() for name, values in found.items()}


def shrunk(rng, horizon):
    sim = unit_noise(rng, 50, 200, 3, horizon=horizon, target_noise=2.0, var_root=0.8)
    options = {"lags": 2, "shrinkage": 0.1, "moving_averages": (3, 12)}
    with quiet():
        prediction = fit(sim, **FIXED).fit_forecast(sim.target, horizon, **options).get_forecast()
    lower, upper = prediction.conf_int(obs=True).iloc[0]
    return {"covered": lower <= sim.target.iloc[-1] <= upper}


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
        for horizon in (1, 6, 12):
            cell = {"link": link, "method": method, "horizon": horizon, "truth": truth, **extra}
            draws = study.run(intervals, [cell], 1000 if method == "analytic" else 300)
            for what in ("mean", "outcome"):
                if horizon == 1:
                    band = (0.91, 0.98) if link == "linear" else (0.88, 1.0)
                    study.expect(f"coverage of the {what}, {cell}", draws[what], *band)
                elif what == "mean":
                    band = (0.92, 0.98) if link == "linear" else (0.90, 1.0)
                    study.expect(f"coverage of the mean, {cell}", draws[what], *band, slack=1)
            row[f"h = {horizon}"] = f"{draws['mean'].mean():.3f} / {draws.outcome.mean():.3f}"
        rows.append(row)
    study.table("forecast-coverage", rows)


def evaluation(study):
    draws, rows = study.run(equal_rivals, {"horizon": [12]}, 2000), []
    for variance, cell in draws.groupby("variance", sort=False):
        rows.append(
            {
                "variance": variance,
                **{t: with_error(cell[t]) for t in ("Clark-West", "Diebold-Mariano")},
            }
        )
        if variance == "the default":
            study.expect("size of Diebold-Mariano", cell["Diebold-Mariano"], 0.03, 0.07, 1)
    study.table("forecast-tests", rows)


def reductions(study):
    rows = []
    for truth, cell in study.run(symmetric, {"truth": list(SHAPES)}, 1000).groupby(
        "truth", sort=False
    ):
        study.expect(f"dr, {truth}", cell.dr - 0.8 * cell["true link"], 0, slack=1)
        study.expect(f"dr against sir, {truth}", cell.dr - cell.sir, -0.03, slack=1)
        rows.append(
            {
                "target": truth,
                **{name: with_error(cell[name]) for name in ("true link", "sir", "dr")},
            }
        )
    study.table("reductions", rows)


def shrunk_coverage(study):
    draws = study.run(shrunk, {"horizon": [1, 12]}, 1000)
    study.expect("shrunk link", draws.covered[draws.horizon == 1], 0.92, 0.98, 1)
    study.table(
        "shrunk-coverage",
        [{f"h = {h}": with_error(c.covered) for h, c in draws.groupby("horizon")}],
    )


def outcome_covered(rng, horizon):
    y, x, z, volatility = turbulent(rng, 240 + horizon)
    found = {"volatility": volatility[239]}
    with quiet():
        res = afm.AugmentedFactorModel(y[:240], x, 2).fit(**LS)
        for name, options in WEIGHTINGS.items():
            limits = res.fit_forecast(z, horizon, **options).get_forecast().conf_int(obs=True)
            found[name] = limits.lower.iloc[0] < z.iloc[-1] < limits.upper.iloc[0]
    return found


def by_volatility(draws):
    """Flag all the draws, and the thirds with the lowest and highest volatility at the origin."""
    rank = draws.volatility.rank(pct=True)
    return {"all": rank > 0, "calmest third": rank <= 1 / 3, "most volatile third": rank > 2 / 3}


def weighting(study):
    rows = []
    for horizon, cell in study.run(outcome_covered, {"horizon": [1, 6]}, 1500).groupby("horizon"):
        origins = by_volatility(cell)
        for name in WEIGHTINGS:
            for label, chosen in origins.items() if name != "not weighted" else ():
                study.expect(f"{name}, h = {horizon}, {label}", cell[name][chosen], 0.92, 0.98, 1)
            cells = {label: with_error(cell[name][chosen]) for label, chosen in origins.items()}
            rows.append({"h": horizon, "link": name, **cells})
    study.table("weighted-coverage", rows)


def index_outcome_covered(rng):
    """Whether the multi-index link's bootstrap interval covers a curved, heteroskedastic target."""
    y, x, _, volatility = turbulent(rng, 201, k_endog=30)
    mean = LINKS["2 tanh(2v)"](x.x1.shift() / 2)
    z = mean + volatility * rng.normal(size=201)
    found = {"volatility": volatility[199]}
    with quiet():
        res = afm.AugmentedFactorModel(y[:200], x, 2).fit("pca", **LINEAR)
        for name, options in INDEX_OPTIONS.items():
            link = res.fit_forecast(z, link="multi-index", **options)
            lower, upper = link.get_forecast(reps=99, rng=rng).conf_int(obs=True).iloc[0]
            found[name] = lower < z.iloc[-1] < upper
    return found


def index_coverage(study):
    draws = study.run(index_outcome_covered, None, 300)
    origins = by_volatility(draws)
    rows = []
    for name in INDEX_OPTIONS:
        study.expect(f"multi-index link, {name}", draws[name], 0.92, 0.98, 1)
        cells = {label: with_error(draws[name][chosen]) for label, chosen in origins.items()}
        rows.append({"link": name, **cells})
    study.table("multi-index-outcome", rows)


def shrunk_errors(rng, truth, target_noise):
    """Each link's mean squared error at 200 new dates, with the target's noise integrated out."""
    sim = unit_noise(rng, 80, 500, 4, link=LINKS[truth], target_noise=target_noise)
    res = fit(replace(sim, endog=sim.endog[:300], exog=sim.exog[:300]), "pca", **LINEAR)
    later = res.transform(sim.endog[300:])
    mean = sim.target_mean.to_numpy()[301:]
    found = {}
    for link in ("multi-index", "linear"):
        for name, shrinkage in {link: 0.0, f"{link}, shrunk": 0.1}.items():
            with quiet():
                forecasts = res.fit_forecast(sim.target, link=link, shrinkage=shrinkage).predict(
                    later
                )
            found[name] = np.mean((forecasts.to_numpy() - mean) ** 2) + target_noise**2
    return found


def shrinkage_cost(study):
    cells = {"truth": list(LINKS), "target_noise": [0.3, 2.0]}
    draws = study.run(shrunk_errors, cells, 300)
    names = ["multi-index", "multi-index, shrunk", "linear", "linear, shrunk"]
    rows = []
    for (truth, noise), cell in draws.groupby(list(cells), sort=False):
        means = {name: with_error(cell[name]) for name in names}
        rows.append({"target": truth, "noise": f"{noise:g}", **means})
    study.table("multi-index-shrinkage", rows)


PARTS = [
    weighting,
    links,
    coverage,
    evaluation,
    reductions,
    shrunk_coverage,
    index_coverage,
    shrinkage_cost,
]
