"""The multi-index link's standard errors, tests and bands, with factors estimated from a panel.

Five factors drive 100 series. The true index is v = 0.8 f1 + 0.6 f2. The estimated factors are
rotated to the covariates, which are the true factors, so that f3 to f5 have no weight.
"""

import numpy as np
import pandas as pd
from scipy import signal

import afm_sm as afm
from tests.evidence.studies.common import quiet, with_error

PAIRS = 300
SERIES = 100
TRUE_WEIGHTS = np.array([0.8, 0.6, 0.0, 0.0, 0.0])
SAMPLES = 400
ERROR_DRAWS = 99
TEST_DRAWS = 19
"""A test at 5% has the same size with 19 draws as with 499, and less power."""

LINKS = {
    "v": lambda v: v,
    "0.4 v": lambda v: 0.4 * v,
    "1.3 tanh(2v)": lambda v: 1.3 * np.tanh(2 * v),
    "1.7 max(v, 0)": lambda v: 1.7 * np.maximum(v, 0),
    "v^2": lambda v: v**2,
    "none": lambda v: 0 * v,
}
TWO_INDICES = "2 tanh(2 f1) + exp(f2)"
DESIGNS = [
    ("v", "normal", 1),
    ("v", "t4", 1),
    ("v", "heteroskedastic", 1),
    ("v", "normal", 12),
    ("0.4 v", "normal", 12),
    ("1.3 tanh(2v)", "normal", 1),
    ("1.3 tanh(2v)", "t4", 1),
    ("1.3 tanh(2v)", "normal", 12),
    ("1.7 max(v, 0)", "normal", 12),
    ("none", "normal", 1),
    ("none", "normal", 12),
    (TWO_INDICES, "normal", 1),
]


def simulate(rng, link, noise, horizon, turbulent=False):
    """Return the fitted factor model, the target, and the true index at the training dates."""
    nobs = PAIRS + horizon
    burn = 50
    persistence = 0.8 if horizon > 1 else 0.0
    shocks = np.sqrt(1 - persistence**2) * rng.normal(size=(nobs + burn, 5))
    factors = signal.lfilter([1], [1, -persistence], shocks, axis=0)[burn:]
    volatility = np.ones(nobs)
    if turbulent:
        log_shocks = 0.5 * np.sqrt(1 - 0.95**2) * rng.normal(size=nobs + burn)
        volatility = np.exp(signal.lfilter([1], [1, -0.95], log_shocks)[burn:])
    factors *= volatility[:, None]
    noises = volatility[:, None] * rng.normal(size=(nobs, SERIES))
    panel = factors @ rng.normal(size=(5, SERIES)) + noises
    v = factors[:PAIRS] @ TRUE_WEIGHTS
    if noise == "t4":
        errors = rng.standard_t(4, nobs - 1) / np.sqrt(2)
    else:
        errors = rng.normal(size=nobs - 1)
    errors = np.convolve(errors * volatility[1:], np.ones(horizon), "valid") / np.sqrt(horizon)
    if noise == "heteroskedastic":
        errors *= np.sqrt(0.5 + 0.5 * v**2)
    if link == TWO_INDICES:
        z = 2 * np.tanh(2 * factors[:PAIRS, 0]) + np.exp(factors[:PAIRS, 1]) + 0.3 * errors
    else:
        z = LINKS[link](v) + 0.7 * errors
    months = pd.period_range("1990-01", periods=nobs, freq="M")
    covariates = pd.DataFrame(factors, months, [f"x{i + 1}" for i in range(5)])
    model = afm.AugmentedFactorModel(pd.DataFrame(panel, months), covariates, 5)
    res = model.fit("pca", sieve_order=1).rotate("betas")
    return res, pd.Series(z, months[horizon:]), v


def draw(rng, design, reduction, weighting=None):
    """Return one sample's coverages and rejections, for those that its design allows."""
    link, noise, horizon = design
    with quiet():
        res, target, v = simulate(rng, link, noise, horizon, turbulent=bool(weighting))
        options = {"link": "sir", "reduction": reduction, "weighting": weighting}
        chosen = res.fit_forecast(target, horizon, **options)
        true_count = {"none": 0, TWO_INDICES: 2}.get(link, 1)
        rejects = chosen.dimension_test(TEST_DRAWS, rng=rng).pvalue <= 0.05
        found = {"number": rejects[true_count]}
        if true_count == 0:
            return found
        found["fewer"] = rejects[true_count - 1]
        fitted = chosen
        if chosen.k_indices != true_count:
            fitted = res.fit_forecast(target, horizon, k_indices=true_count, **options)
        if true_count == 2:  # The curves have no true values, so only the directions are drawn.
            found["predictor"] = np.mean(fitted.wald_test_terms().pvalue.iloc[2:] < 0.05)
            return found
        fitted = fitted.bootstrap(ERROR_DRAWS, rng=rng)
        found |= coverages(fitted, v, LINKS[link])
        found["linearity"] = chosen.linearity_test(TEST_DRAWS, rng=rng).pvalue <= 0.05
    return found


def coverages(fitted, v, link):
    """Compare a link with the truth, which is scaled as the estimate is: to variance one."""
    weights = fitted._link.weights
    mean = np.average(v, weights=weights)
    scale = np.sqrt(np.average((v - mean) ** 2, weights=weights))
    sign = np.sign(fitted.params.to_numpy()[:, 0] @ TRUE_WEIGHTS)
    truth = sign * TRUE_WEIGHTS / scale
    lower, upper = fitted.conf_int().to_numpy().T
    covers = (lower <= truth) & (truth <= upper)
    band = fitted.curves().loc["index1"]
    curve = link(mean + sign * scale * band.index.to_numpy())
    curve -= np.average(fitted.model.endog, weights=weights)
    return {
        "directions": np.mean(covers),
        "predictor": np.mean(~covers[2:]),  # With one index, F is the square of t.
        "bands": np.mean((band.lower <= curve) & (curve <= band.upper)),
    }


COLUMNS = {
    "directions": "directions' coverage",
    "predictor": "a predictor's test: size",
    "number": "number of indices: size",
    "fewer": "one index fewer rejected",
    "linearity": "linearity rejected",
    "bands": "bands' coverage",
}


def report(study, name, reduction, designs, weighting=None):
    cells = [{"design": one, "reduction": reduction, "weighting": weighting} for one in designs]
    rows = []
    for cell in cells:
        found = study.run(draw, [cell], SAMPLES)
        link, noise, horizon = cell["design"]
        row = {"link": link, "noise": noise, "h": horizon}
        for key, title in COLUMNS.items():
            row[title] = with_error(found[key].astype(float)) if key in found else ""
        rows.append(row)
        print(row, flush=True)
        check(study, f"{name}, {link}, {noise}, h = {horizon}", found, link, horizon)
    study.table(name, rows)


def check(study, what, found, link, horizon):
    bands = {"directions": (0.91, 0.98), "predictor": (0.02, 0.09), "number": (0.02, 0.09)}
    if horizon == 1:
        bands["bands"] = (0.91, 0.98)
    bands["linearity"] = (0.02, 0.09) if link in ("v", "0.4 v") else (0.9, 1.0)
    for key, (low, high) in bands.items():
        if key in found:
            study.expect(f"{what}: {key}", found[key].astype(float), low, high, slack=1)


def sliced_inverse(study):
    report(study, "multi-index-sir", "sir", DESIGNS)


def directional(study):
    report(study, "multi-index-dr", "dr", [*DESIGNS, ("v^2", "normal", 1), ("v^2", "normal", 12)])


def weighted(study):
    """The factors, the panel's noise and the target's share a persistent volatility."""
    designs = [("v", "normal", 1), ("1.3 tanh(2v)", "normal", 1)]
    report(study, "multi-index-weighted", "sir", designs, "volatility")


PARTS = [sliced_inverse, directional, weighted]
