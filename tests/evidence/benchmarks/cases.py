"""The benchmarks. Each yields rows: what was measured, its value, and the target's bounds."""

import cProfile
import math
import os
import pstats
import time
import tracemalloc
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

import afm_sm as afm
from afm_sm.core.estimation import estimators
from afm_sm.core.estimation.influence import find as find_influence
from afm_sm.core.forecasting.multi_index import fit_multi_index
from afm_sm.simulation import canonical_correlations, simulate, staggered
from tests.evidence import real_data
from tests.evidence.benchmarks import peers
from tests.evidence.studies import nowcasts as nowcast_study
from tests.helpers import LS, MACRO, dynamic

HUBER = {"huber_t": 1.345}


@dataclass
class Row:
    name: str
    ratio: float
    seconds: float | None = None
    low: float = 0.0
    high: float = math.inf


def timed(*calls, rounds=3, clock=time.perf_counter):
    """Run the calls in turn, and return each one's best time and its answer."""
    best, answers = [math.inf] * len(calls), [None] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            spent = 0.0
            while spent < 0.2:
                start = clock()
                answers[i] = call()
                took = clock() - start
                best[i], spent = min(best[i], took), spent + took
    return best, answers


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def panel(nobs, k_endog, d):
    sim = simulate(nobs, k_endog, d, design="B", noise="t", noise_scale=1.0, rng=0)
    return sim.endog, sim.exog


def check_agreement(ours, theirs, least=0.999):
    # The peers estimate their own robust scale, so the answers are close rather than equal.
    smallest = canonical_correlations(ours, theirs).min()
    if smallest < least:
        raise SystemExit(f"The loadings disagree with a peer's: canonical correlation {smallest}.")


def fits():
    for nobs, k_endog, d in [(480, 131, 8), (2265, 393, 5)]:
        yield from _fits(*panel(nobs, k_endog, d), d)


def _fits(y, x, k):
    q, values = np.linalg.qr(peers.basis(x, 3))[0], y.to_numpy().copy()
    (fixed, tuned, rlm, sklearn, floor), answers = timed(
        lambda: afm.AugmentedFactorModel(y, x, k).fit(sieve_order=3, **HUBER).loadings,
        lambda: afm.AugmentedFactorModel(y, x).fit(),
        lambda: peers.rlm(y, x, 3, k),
        lambda: peers.huber_regressor(y, x, 3, k),
        lambda: peers.floor(q, values),
        rounds=2,
    )
    for theirs in answers[2:4]:
        check_agreement(answers[0], theirs)
    size = f"({len(y)}, {y.shape[1]}, {q.shape[1]})"
    yield Row(f"{size}: RLM script over fixed fit", rlm / fixed, fixed, low=100)
    yield Row(f"{size}: scikit-learn script over fixed fit", sklearn / fixed, fixed, low=50)
    yield Row(f"{size}: RLM script over default fit", rlm / tuned, tuned, low=3)
    yield Row(f"{size}: fixed fit over least-squares floor", fixed / floor, fixed)


def bond_data():
    """The bond study's data, or a simulated panel of its shape where the files are not at hand."""
    if folder := os.environ.get("AFM_SM_DATA"):
        fred = real_data.fred()
        yields = afm.datasets.read_gsw_yields(
            Path(folder, "bonds/FED-SVENY.csv"), unfinished="drop"
        )
        y = fred.loc["1964-01":"2003-12"].dropna(axis=1)
        x = afm.datasets.forward_rates(yields).join(fred[MACRO]).loc[y.index]
        return "bonds", y, x, afm.datasets.bond_excess_returns(yields)
    targets = pd.DataFrame(np.random.default_rng(0).normal(size=(492, 4)))
    return "simulated bonds", *panel(480, 122, 12), targets


def bonds():
    name, y, x, targets = bond_data()
    options, first = {"sieve_order": 1, **HUBER}, y[:240]

    def model(y):
        return afm.AugmentedFactorModel(y, x.loc[y.index], 5, standardize=True)

    (rlm, rolling, boot), _ = timed(
        lambda: peers.rlm(first / first.std(), x[:240], 1, 5),
        lambda: model(y).rolling_forecast(targets, 240, 12, fit_kwds=options, progress=False),
        lambda: model(first).fit(**options).bootstrap(999, rng=0, progress=False),
        rounds=2,
    )
    yield Row(f"{name}: 241 windows, 4 targets, in RLM scripts", rolling / rlm, rolling, high=5)
    yield Row(f"{name}: 999 bootstrap refits, in RLM scripts", boot / rlm, boot, high=10)


def horizons():
    sim = simulate(300, 122, 5, design="B", noise="t", noise_scale=1.0, rng=0)
    run = partial(
        afm.AugmentedFactorModel(sim.endog, sim.exog, 5).rolling_forecast,
        sim.target,
        240,
        lags=4,
        benchmark="ar",
        cumulate="mean",
        progress=False,
    )
    (four, one), _ = timed(lambda: run(horizon=[1, 3, 6, 12]), lambda: run(horizon=1), rounds=2)
    yield Row(
        "rolling forecasts with the default fit: four horizons over one", four / one, four, high=1.5
    )


def multi_index():
    """The link is curved, since a straight one needs no draws for its test of linearity."""
    sim = simulate(300, 100, 5, design="B", noise_scale=1.0, link=curved, target_noise=0.7, rng=0)
    res = afm.AugmentedFactorModel(sim.endog, sim.exog, 5).fit()
    fit_link = partial(res.fit_forecast, sim.target, link="multi-index")
    link = fit_link()
    if link.linearity_test(19).statistic == 0:
        raise SystemExit("The fitted link is straight, so its summary would skip the draws.")

    (summary, one), _ = timed(
        lambda: str(fit_link().summary()),  # A link keeps its draws, so each call needs a new one.
        partial(fit_multi_index, link._inference.pairs, link._state.link_spec),
        clock=time.process_time,
    )
    yield Row("multi-index link: summary, in fits of the link", summary / one, summary, high=1000)
    refits = calls_into_estimators(fit_link().summary)
    if not calls_into_estimators(partial(link.get_forecast, reps=2, rng=0)):
        raise SystemExit("The count of refits misses those of the forecast's bootstrap.")
    yield Row("multi-index link: the summary's calls of a factor estimator", refits, high=0)


def curved(v):
    return 1.3 * np.tanh(2 * v)


def calls_into_estimators(call):
    """Count the calls of functions that the factors' estimators define."""
    profile = cProfile.Profile()
    profile.runcall(call)
    folder = Path(estimators.__file__).parent
    functions = pstats.Stats(profile).stats
    return sum(
        calls for (file, *_), (calls, *_) in functions.items() if Path(file).parent == folder
    )


def bootstrap_test():
    y, x = panel(60, 266, 3)
    res = afm.AugmentedFactorModel(y, x, 3).fit("spca-ls", sieve_order=1)
    (bootstrap, corrected), _ = timed(
        partial(res.s_test, "bootstrap", rng=0, progress=False), res.s_test
    )
    yield Row(
        "(60, 266, 4): 999 draws of the S test, in corrected tests",
        bootstrap / corrected,
        bootstrap,
    )


def rolling_tests():
    y, x = panel(2265, 393, 5)
    model, options = afm.AugmentedFactorModel(y, x, 5), {"method": "spca-ls", "sieve_order": 1}
    (rlm, rolling), _ = timed(
        lambda: peers.rlm(y[:126], x[:126], 1, 5),
        lambda: model.rolling_s_test(126, fit_kwds=options, progress=False),
        rounds=2,
    )
    yield Row("2,140 rolling tests, in RLM scripts", rolling / rlm, rolling, high=10)


def scaling():
    def job(nobs, k_endog):
        y, x = panel(nobs, k_endog, 3)
        return lambda: str(afm.AugmentedFactorModel(y, x, 3).fit(sieve_order=3, **HUBER).summary())

    for name, shapes in {
        "N": [(500, 2000), (500, 20000)],
        "T": [(2000, 500), (20000, 500)],
    }.items():
        small, large = (job(*shape) for shape in shapes)
        (short, long), _ = timed(small, large)
        yield Row(f"fit and summary, {name} = 20,000 over 2,000: time", long / short, long, high=13)
        peak = max(peak_memory(small) / 8e6, peak_memory(large) / 8e7)
        yield Row(f"fit and summary, {name} up to 20,000: peak memory, in panels", peak, high=5)


def workers():
    y, x = panel(2265, 393, 5)
    model = afm.AugmentedFactorModel(y, x, 5)
    res = afm.AugmentedFactorModel(*panel(480, 131, 8), 8).fit(sieve_order=3, **HUBER)
    options = {"sieve_order": 1, **HUBER}
    jobs = {
        "4,999 bootstrap refits": lambda n: (
            res.bootstrap(4999, rng=0, n_jobs=n, progress=False).bse
        ),
        "2,014 rolling tests": lambda n: (
            model.rolling_s_test(252, fit_kwds=options, n_jobs=n, progress=False).zstat
        ),
    }
    for name, job in jobs.items():
        (one, two), answers = timed(lambda job=job: job(1), lambda job=job: job(2), rounds=2)
        np.testing.assert_allclose(*answers, rtol=1e-9)
        yield Row(f"{name}: one worker over two", one / two, two, low=1.5)


def joint():
    y, x = panel(480, 131, 8)
    (ours, rlm), answers = timed(
        lambda: afm.AugmentedFactorModel(y, x, 8).fit("joint", sieve_order=1).loadings,
        lambda: peers.rlm(y, x, 1, 8),
    )
    check_agreement(*answers, least=0.99)
    yield Row("(480, 131, 9): RLM script over joint fit", rlm / ours, ours, low=30)
    if os.environ.get("AFM_SM_DATA"):
        fred, options = real_data.fred(), {"method": "joint", "sieve_order": 1}
        model = afm.AugmentedFactorModel(fred, fred[MACRO], 5, standardize=True)
        recent = afm.AugmentedFactorModel(fred["1997":"2019"], fred[MACRO], 5, standardize=True)
        (one, draws, windows), _ = timed(
            partial(model.fit, **options),
            partial(model.fit(**options).bootstrap, 20, rng=0, progress=False),
            partial(recent.rolling_forecast, "INDPRO", 240, fit_kwds=options, progress=False),
            rounds=2,
        )
        yield Row("FRED-MD: 20 joint bootstrap draws, in joint fits", draws / one, draws)
        yield Row("FRED-MD: 36 rolling joint fits, in joint fits", windows / one, windows)


def nowcasts():
    if os.environ.get("AFM_SM_DATA"):
        known, quarter = nowcast_study.known_at(pd.Period("2019-10")), pd.Period("2019Q4")
        (ours, theirs), _ = timed(
            lambda: nowcast_study.ours("spca", *known)(known[0], quarter),
            lambda: nowcast_study.peer(5, *known)(known[0], quarter),
            rounds=1,
        )
        yield Row("FRED-MD: DynamicFactorMQ over fit and nowcast", theirs / ours, ours, low=100)

    def job(nobs, k_endog):
        y, x, gdp = dynamic(np.random.default_rng(0), nobs, k_endog)
        y.iloc[-1, ::2] = np.nan
        return lambda: afm.AugmentedFactorModel(y, x, 2).fit(**LS).fit_nowcast(gdp[:-1]).nowcast()

    small = job(240, 120)
    for name, large in {"N": job(240, 1200), "T": job(2400, 120)}.items():
        (short, long), _ = timed(small, large)
        yield Row(f"fit and nowcast, ten times the {name}: time", long / short, long, high=13)
        ratio = peak_memory(large) / peak_memory(small)
        yield Row(f"fit and nowcast, ten times the {name}: peak memory", ratio, high=13)


def risk_premia():
    y, x = panel(600, 200, 6)
    x = x.join(pd.DataFrame(np.random.default_rng(0).normal(size=(600, 144))))
    (premia, pca), _ = timed(
        lambda: afm.AugmentedFactorModel(y, x, 6).risk_premia(),
        lambda: afm.AugmentedFactorModel(y, x, 6).fit("pca", sieve_order=1),
    )
    yield Row(
        "(600, 200), 150 covariates: risk premia over a PCA fit", premia / pca, premia, high=2
    )


def come_and_go():
    sim = staggered(720, 5000, rng=0)
    y, x = sim.endog, sim.exog
    jobs = {
        "default fit, K chosen": lambda: afm.AugmentedFactorModel(y, x).fit(),
        "PCA": lambda: afm.AugmentedFactorModel(y, x, 5).fit("pca"),
        "joint fit": lambda: afm.AugmentedFactorModel(y, x, 5).fit("joint"),
    }
    (rlm, *ours), _ = timed(lambda: peers.rlm_with_gaps(y, x, 1, 5), *jobs.values(), rounds=1)
    for (name, job), seconds in zip(jobs.items(), ours, strict=True):
        yield Row(f"staggered, 720 x 5,000: RLM script over {name}", rlm / seconds, seconds, low=4)
        panels = peak_memory(job) / (8 * y.size)
        yield Row(f"staggered, {name}: peak memory, in panels", panels, high=10)


def gaps():
    whole, x = panel(480, 131, 8)
    gapped = whole.copy()
    gapped.iloc[200, 50] = np.nan
    models = [afm.AugmentedFactorModel(y, x) for y in (gapped, whole)]
    (slow, quick), _ = timed(*(model.select_k_factors for model in models))
    yield Row("counting the factors: one missing value over none", slow / quick, slow, high=3)
    if os.environ.get("AFM_SM_DATA"):
        fred = real_data.fred().loc["1985":"2014"]
        model = afm.AugmentedFactorModel(fred, fred[MACRO], 5, standardize=True)
        (pca, spca), _ = timed(
            *(
                partial(
                    model.rolling_forecast,
                    fred.INDPRO,
                    240,
                    fit_kwds={"method": method},
                    progress=False,
                )
                for method in ("pca", "spca")
            ),
            rounds=1,
        )
        yield Row(
            "FRED-MD with its missing values, 120 windows: PCA over SPCA", pca / spca, pca, high=3
        )


def influence():
    for shape in [(480, 131, 8), (240, 100, 3)]:
        y, x = panel(*shape)
        y.iloc[5, 5] = 1000  # An outlier makes it count the factors again.
        state = afm.AugmentedFactorModel(y, x).fit()._state
        (check, fit), _ = timed(
            partial(find_influence, state.prepared, state.tuned),
            lambda y=y, x=x: afm.AugmentedFactorModel(y, x).fit(),
        )
        yield Row(f"{shape[:2]}: influence check over default fit", check / fit, check, high=0.1)


def summary_terms():
    model = afm.AugmentedFactorModel(*panel(480, 131, 8), 8)

    def summary(with_terms):
        res = model.fit(sieve_order=3, **HUBER)
        if not with_terms:
            res._terms_in_summary = lambda shows_all: ([], [])
        start = time.perf_counter()
        str(res.summary())
        return time.perf_counter() - start

    times = [[summary(with_terms) for with_terms in (True, False)] for _ in range(9)]
    whole, without = np.min(times, axis=0)
    yield Row("(480, 131): summary over one without the terms", whole / without, whole, high=1.5)


def slowest_defaults():
    """The calls that users wait for, on FRED-MD with its gaps. Long ones are timed on a part."""
    if not os.environ.get("AFM_SM_DATA"):
        return
    fred = real_data.fred()
    y = fred[:"2024"]
    model = afm.AugmentedFactorModel(y, y[MACRO], 8, standardize=True, outliers="clip")
    (fit,), (res,) = timed(model.fit)
    path = res.fit_forecast(fred.INDPRO, range(1, 13), lags=2)
    newer = fred[:"2025-10"]
    (twelve, one), _ = timed(partial(path.forecast, newer), partial(path[1].forecast, newer))
    yield Row("FRED-MD: 12 horizons from new data, over one", twelve / one, twelve, high=3)

    curved = res.fit_forecast(fred.INDPRO, range(1, 13), link="multi-index", lags=2)
    curved.get_forecast(reps=2, rng=0)  # The held-out errors are computed only once.
    joint = model.fit("joint", sieve_order=1)
    windows = len(y) - 240
    jobs = {
        "999 bootstrap draws": (partial(res.bootstrap, 50, rng=0), 999 / 50),
        "999 joint bootstrap draws": (partial(joint.bootstrap, 10, rng=0), 999 / 10),
        "intervals of 12 multi-index horizons": (
            partial(curved.get_forecast, reps=30, rng=0),
            999 / 30,
        ),
        "S tests in every window of 240": (partial(model.rolling_s_test, 240, 25), 25),
        "forecasts from every window of 240": (
            partial(model.rolling_forecast, fred.INDPRO[: y.index[300]], 240),
            windows / 60,
        ),
    }
    for name, (job, share) in jobs.items():
        (seconds,), _ = timed(job, rounds=1)
        yield Row(f"FRED-MD: {name}, in default fits", share * seconds / fit, share * seconds)


def threads():
    """Each job runs on all cores and on one in turn, since the machine's speed drifts."""
    y, x = panel(480, 131, 8)
    gapped, gdp = y.mask(np.eye(*y.shape, dtype=bool)), y.iloc[:-2, 0]
    whole, holed = (afm.AugmentedFactorModel(values, x, 8) for values in (y, gapped))
    joint_fit, pca = whole.fit("joint", sieve_order=1), {"method": "pca", "sieve_order": 1}
    rolling = partial(holed.rolling_forecast, "y1", 470, progress=False)
    jobs = {
        "default fit": whole.fit,
        "joint fit": partial(whole.fit, "joint", sieve_order=1),
        "joint bootstrap": partial(joint_fit.bootstrap, 5, rng=0, progress=False),
        "rolling joint fits": partial(rolling, fit_kwds={**pca, "method": "joint"}),
        "rolling PCA with missing values": partial(rolling, fit_kwds=pca),
        "counting the factors with missing values": holed.select_k_factors,
        "fit and nowcast": lambda: holed.fit(sieve_order=1).fit_nowcast(gdp).nowcast(),
    }
    pools = ThreadpoolController()
    for name, job in jobs.items():

        def on(count, job=job):
            with pools.limit(limits=count):
                return job()

        (every, one), _ = timed(partial(on, os.cpu_count()), partial(on, 1), rounds=6)
        yield Row(f"(480, 131), {name}: time on all cores over one", every / one, one, high=1.15)


def run(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", afm.AfmWarning)
        return list(case())


CASES = {
    case.__name__: case
    for case in (
        fits,
        joint,
        nowcasts,
        risk_premia,
        come_and_go,
        gaps,
        influence,
        bonds,
        horizons,
        multi_index,
        summary_terms,
        slowest_defaults,
        bootstrap_test,
        rolling_tests,
        scaling,
        workers,
        threads,
    )
}
