"""Seeded calls through the public interface. Each returns its numbers by name."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import afm_sm as afm
from tests.helpers import dynamic, priced

FIXED = {"sieve_order": 2, "huber_t": 1.345}
LS = {"method": "spca-ls", "sieve_order": 1}
METHODS = ["spca", "spca-ls", "pca", "pca-stacked", "interactive"]


def _data(gaps=False, horizon=1):
    options = {"design": "B", "noise": "t", "noise_scale": 1.0, "omega": 4, "k_groups": 4}
    sim = afm.simulation.simulate(96, 12, 2, horizon=horizon, rng=11, **options)
    months = pd.period_range("2000-01", periods=len(sim.target), freq="M")
    y, x = sim.endog.set_axis(months[:96]) + 0.5, sim.exog.set_axis(months[:96])
    if gaps:
        lost = np.random.default_rng(3).random(y.shape) < 0.05
        lost[:20, :2] = True
        y = y.mask(lost)
    return y, x, sim.target.set_axis(months)


def _model(gaps=False, k=2, **options):
    return afm.AugmentedFactorModel(*_data(gaps)[:2], k, **options)


def _fit_numbers(res, gaps=False):
    y, x, _ = _data(gaps)
    return {
        "tuning": [res.k_factors, res.sieve_order, res.k_terms, min(res.huber_c, 1e9)],
        "loadings": res.loadings,
        "bse": res.bse,
        "eigenvalues": res.eigenvalues[:2],
        "share": res.explained_share,
        "factors": res.factors[::24],
        "rsquared": res.rsquared[:4],
        "predict": res.predict(2 * x[:2]).iloc[:, :3],
        "transform": res.transform(y[-2:]),
    }


def fit(model=None, gaps=False, **options):
    res = _model(gaps, **(model or {})).fit(**options)
    scores = {} if res.cv_table is None else {"cv": res.cv_table.score}
    return {**_fit_numbers(res, gaps), **scores}


def formula(text):
    y, x, _ = _data()
    x = x.assign(up=x.x1 > 0, state=["a", "b", "c"] * 32)
    res = afm.AugmentedFactorModel.from_formula(text, x, endog=y, k_factors=2).fit(**FIXED)
    return {"loadings": res.loadings, "predict": res.predict(x[:3]), "terms": res.k_terms}


def rotation(method):
    return _fit_numbers(_model().fit(**FIXED).rotate(method))


def criteria(gaps):
    table = _model(gaps).select_k_factors(4, sieve_order=2)
    return {"choices": table.k_factors, **({} if gaps else {"values": table[[1, 2, 3]]})}


def s_test(method, gaps=False, **options):
    test = _model(gaps).fit(**LS).s_test(method, **options)
    return {name: getattr(test, name) for name in ("statistic", "zstat", "volatility")}


def null_s_test(**options):
    sim = afm.simulation.simulate(60, 20, 2, design="B", noise_scale=1, omega=np.inf, rng=2)
    res = afm.AugmentedFactorModel(sim.endog, sim.exog, 2).fit(**LS)
    return {"pvalue": res.s_test("bootstrap", reps=199, rng=5, **options).pvalue}


def bootstrap(scheme, method="spca", gaps=False, **options):
    res = _model(gaps).fit(method, **(FIXED if method == "spca" else {"sieve_order": 1}))
    boot = res.bootstrap(19, scheme=scheme, rng=4, **options)
    return {"bse": boot.bse, "limits": boot.conf_int(0.2)[:4], "shares": boot.share_conf_int(0.2)}


def forecast(horizon=1, intervals=(), **options):
    y, x, z = _data(horizon=horizon)
    found = afm.AugmentedFactorModel(y, x, 2).fit(**FIXED).fit_forecast(z, horizon, **options)
    numbers = {"forecast": found.forecast(), "fitted": found.fittedvalues[:4]}
    if "analytic" in intervals:
        numbers |= {"bse": found.bse, "analytic": found.get_forecast().summary_frame()}
    if "bootstrap" in intervals:
        numbers["bootstrap"] = found.get_forecast("bootstrap", reps=19, rng=6).summary_frame(0.2)
    return numbers


def rolling_s_test(gaps=False, **options):
    run = _model(gaps).rolling_s_test(60, 12, **options)
    return {"zstat": run.zstat, "volatility": run.volatility, "order": run.tuning.sieve_order}


def rolling_forecast(horizon=1, test_lags=None, **options):
    y, x, z = _data(horizon=horizon)
    model = afm.AugmentedFactorModel(y, x, 2, standardize=True)
    run = model.rolling_forecast(z, 78, horizon, **options)
    other = model.rolling_forecast(z, 78, horizon, fit_kwds={**LS, "method": "pca"})
    tests = run.clark_west(test_lags), run.diebold_mariano(other, test_lags)
    return {
        "forecasts": run.forecasts,
        "benchmark": run.benchmark[:3],
        "tests": [[test.statistic, test.pvalue] for test in tests],
        "table": afm.compare_forecasts({"a": run, "b": other}).oos_rsquared,
    }


def tune_forecast():
    return {"best": _model().tune_forecast(_data()[2])[["sieve_order", "k_factors", "score"]][:3]}


def proxies(gaps=False, **options):
    found = _model(gaps).assess_proxies({"one": ["x1"], "both": ["x1", "x2"]}, **options)
    return {
        "shares": found.missed_share,
        "limits": found.conf_int(),
        "difference": found.difference("one", "both"),
        "canonical": found.canonical_rsquared,
        "covariates": found.covariates,
    }


def selection():
    return {"table": _model().select_covariates()}


def newer_data(**options):
    y, x, z = _data()
    found = afm.AugmentedFactorModel(y[:-2], x[:-2], 2).fit(**FIXED).fit_forecast(z, **options)
    ragged = y[-2:].copy()
    ragged.iloc[-1, :4] = np.nan
    return {"outcome": found.get_forecast(endog=ragged).conf_int(obs=True)}


def nowcast():
    quarterly = _data()[2][2::3].to_timestamp().to_period("Q")
    return {"forecast": _model().fit(**FIXED).forecast(quarterly, 0, lags=1)}


def weighted_path():
    res, options = _model().fit(**FIXED), {"lags": 1, "weighting": "volatility"}
    return {"path": res.fit_forecast("y1 ~ x1", [1, 3], **options).get_forecast().summary_frame()}


def smoothed_nowcast():
    y, x, gdp = dynamic(np.random.default_rng(0), 120, 12)
    now = afm.AugmentedFactorModel(y[:-2], x[:-3], 2).fit(**FIXED).fit_nowcast(gdp)
    frame, news = now.get_nowcast().summary_frame(), now.news(y)
    return {"nowcasts": frame, "bse": now.bse, "impacts": news.impacts}


def rolling_nowcast():
    y, x, gdp = dynamic(np.random.default_rng(0), 120, 12)
    runs = afm.AugmentedFactorModel(y, x, 2).rolling_nowcast(
        gdp, 100, delays={"y1": 2}, fit_kwds=LS
    )
    return {f"month {month}": run.forecasts for month, run in runs.items()}


def risk_premia(method):
    found = afm.AugmentedFactorModel(*priced(np.random.default_rng(0), 12, 120)[:2], 4).risk_premia(
        method
    )
    tests = [found.spanning_test(["f1", "f2"], assets).pvalue for assets in ("factors", "series")]
    return {
        "limits": found.conf_int(),
        "weak": found.weak_pvalues,
        "alphas": found.alphas,
        "tests": tests,
    }


def rolling_proxies():
    found = _model().rolling_proxies(60, {"one": ["x1"]}, 20, bias_correction=False)
    return {"limits": found.conf_int()}


def covariances(method):
    res = _model().fit(method, sieve_order=1)
    return {"loadings": res.cov_params(["y1", "y2"]), "panel": res.covariance().iloc[:3]}


def horizons():
    model, options = _model(outliers="clip", outlier_iqr=2), {"lags": 2, "fit_kwds": LS, **SHRUNK}
    runs = model.rolling_forecast(_data()[2], 72, [1, 3], benchmark="ar", cumulate="sum", **options)
    return {
        "ratios": [run.relative_mse for run in runs.values()],
        "tests": [[runs[3].clark_west().pvalue, runs[3].diebold_mariano().pvalue]],
    }


def simulation(**options):
    sim = afm.simulation.simulate(30, 6, 2, rng=1, **options)
    return {"endog": sim.endog[-2:], "target": sim.target[-2:]}


BOTH, GROUPS = ("analytic", "bootstrap"), [0, 1, 2, 3] * 3
SHRUNK = {"shrinkage": 0.1, "moving_averages": (3,)}
CALLS = {
    **{f"fit {m}": partial(fit, method=m) for m in METHODS},
    **{f"fit {m}, gaps": partial(fit, gaps=True, method=m, sieve_order=2) for m in METHODS[1:]},
    "fit spca, gaps": partial(fit, gaps=True, **FIXED),
    "fit fourier, uncentred": partial(fit, {"sieve": "fourier", "demean": False}, huber_c=0.3),
    "fit spline, K chosen": partial(fit, {"sieve": "spline", "standardize": True, "k": "er"}),
    "fit common scale, forward": partial(fit, huber_scale="common", cv="forward"),
    "fit Huber scores, HAC": partial(fit, scores="huber", cov_type="HAC", **FIXED),
    "fit complete dates": partial(fit, {"missing": "drop"}, gaps=True, **FIXED),
    "fit joint": partial(fit, method="joint"),
    "fit joint, gaps": partial(fit, gaps=True, method="joint", sieve_order=1),
    "fit outliers missing": partial(fit, {"outliers": "missing", "outlier_iqr": 2}, **FIXED),
    "formula transforms": partial(formula, "center(x1) + np.tanh(x2) + x1:x2"),
    "formula categories": partial(formula, "x1 + x2 + C(state) + up"),
    "formula splines": partial(formula, "bs(x1, df=4) + cr(x2, df=3)"),
    **{f"rotate {m}": partial(rotation, m) for m in ("varimax", "covariates", "betas")},
    "criteria": partial(criteria, False),
    "criteria, gaps": partial(criteria, True),
    "test asymptotic": partial(s_test, "asymptotic", volatility_divisor=21),
    "test corrected": partial(s_test, "corrected"),
    "test corrected, gaps": partial(s_test, "corrected", gaps=True),
    "test groups": partial(s_test, "corrected", groups=GROUPS, maxlags=2, sieve_order=3),
    "test rich, groups learnt": partial(s_test, "corrected", groups="auto", sieve_order="rich"),
    "proxies": partial(proxies, bias_correction=False),
    "proxies, corrected": proxies,
    "proxies, gaps and groups": partial(proxies, True, groups=GROUPS, bias_correction=False),
    "selection": selection,
    "test bootstrap": null_s_test,
    "test bootstrap, blocks": partial(null_s_test, groups=[0, 1, 2, 3] * 5, block_length=3),
    **{f"bootstrap {s}": partial(bootstrap, s) for s in ("pairs", "wild", "block", "stationary")},
    "bootstrap pca, signs": partial(bootstrap, "wild", "pca", align="sign"),
    "bootstrap spca-ls, gaps": partial(bootstrap, "pairs", "spca-ls", gaps=True),
    "forecast linear": partial(forecast, intervals=BOTH, lags=2),
    "forecast explained": partial(forecast, intervals=BOTH, predictors=["explained", "factors"]),
    "forecast overlap": partial(forecast, 3),
    "forecast overlap, maxlags": partial(forecast, 3, BOTH, maxlags=4),
    "forecast multi-index": partial(forecast, intervals=["bootstrap"], link="multi-index"),
    "forecast overlap, cosines": partial(forecast, 3, BOTH),
    "forecast directional": partial(forecast, link="multi-index", reduction="dr"),
    "forecast newer data": newer_data,
    "forecast newer data, shrunk": partial(newer_data, **SHRUNK),
    "nowcast": nowcast,
    "rolling test": partial(rolling_s_test, retune=2),
    "rolling test, gaps": partial(rolling_s_test, gaps=True, fit_kwds=LS),
    "rolling test, bootstrap": partial(rolling_s_test, method="bootstrap", reps=19, rng=7),
    "rolling forecast": partial(rolling_forecast, lags=1),
    "rolling forecast, overlap": partial(rolling_forecast, 3, 2, expanding=True, fit_kwds=FIXED),
    "rolling forecast, multi-index": partial(rolling_forecast, link="multi-index", fit_kwds=LS),
    "rolling forecast, tuned": partial(rolling_forecast, tune="forecast", retune=20),
    "rolling forecast, horizons": horizons,
    "tune forecast": tune_forecast,
    "forecast path, weighted": weighted_path,
    "nowcast by smoothing": smoothed_nowcast,
    "rolling nowcast": rolling_nowcast,
    **{f"risk premia {m}": partial(risk_premia, m) for m in ("pca", "joint")},
    "rolling proxies": rolling_proxies,
    **{f"covariances {m}": partial(covariances, m) for m in ("spca", "joint")},
    "simulate": partial(simulation, noise="lognormal", var_root=0.5),
    "simulate waves": partial(simulation, model="II", k_groups=2, cross_correlation=0.3),
}


@cache
def numbers(name):
    """Run one call. Its values are flat lists, with None for NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", afm.AfmWarning)
        found = CALLS[name]()
    flat = {key: np.ravel(np.asarray(value, dtype=float)) for key, value in found.items()}
    return {k: [None if np.isnan(v) else float(f"{v:.10g}") for v in a] for k, a in flat.items()}
