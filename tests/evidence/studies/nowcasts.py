"""Nowcasts of GDP with publication delays, and the coverage of their intervals."""

import itertools
import warnings
from functools import cache

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import afm_sm as afm
from tests.evidence import real_data
from tests.evidence.studies.common import LINEAR, quiet, with_error
from tests.helpers import MACRO, dynamic, published

MONTHS = [1, 2, 3, 4]
QUARTERS = pd.period_range("2000Q1", "2025Q2", freq="Q")
EARLY = {"1985 to 1993": ("1985", "1993"), "1994 to 1999": ("1994", "1999")}
SPANS = {"2000 to 2019": ("2000", "2019"), "2020": ("2020", "2020"), "from 2021": ("2021", None)}
OPTIONS = {"standardize": True, "outliers": "clip"}


@cache
def gdp_data():
    """FRED-MD's complete series, each one's publication delay, and GDP growth."""
    y = real_data.fred().loc["1962":"2025-08"].dropna(axis=1)
    prompt = "FEDFUNDS TB3MS TB6MS GS1 GS5 GS10 AAA BAA OILPRICEx EXSZUSx EXJPUSx EXUSUKx EXCAUSx"
    slow = "CMRMTSPLx HWI HWIURATIO BUSINVx ISRATIOx NONREVSL CONSPI DTCOLNVHFNM DTCTHFNM"
    delays = dict.fromkeys([*prompt.split(), "S&P 500", *y.filter(regex="FFM$")], 0)
    delays |= dict.fromkeys(slow.split(), 2) | {"S&P PE ratio": 3, "S&P div yield": 4}
    gdp = 400 * afm.datasets.read_fred_md(real_data.folder() / "fred/2026-02-QD.csv").GDPC1
    return y, {name: delays.get(name, 1) for name in y}, gdp


def known_at(start):
    """The window of the panel, and GDP, as published at the end of a quarter's first month."""
    y, delays, gdp = gdp_data()
    return published(y, delays, start)[start - 241 :], gdp[: start.asfreq("Q") - 2]


def ours(method, panel, gdp):
    """Fit, and return the function that nowcasts a quarter from a vintage."""
    model = afm.AugmentedFactorModel(panel, panel[MACRO], 5, **OPTIONS)
    if method == "direct":
        link = model.fit(**LINEAR).fit_forecast(gdp, 0)
        return lambda new, quarter: link.forecast(new[: quarter.asfreq("M")][-8:]).iloc[0]
    now = model.fit(method, **LINEAR).fit_nowcast(gdp)
    return lambda new, quarter: now.nowcast(new)[quarter]


def peer(factors, panel, gdp):
    """The same for statsmodels' DynamicFactorMQ, which also uses GDP as it is published."""
    first, all_gdp = panel.index[0], gdp_data()[2]
    model = DynamicFactorMQ(
        panel,
        endog_quarterly=gdp[first.asfreq("Q") + 1 :].to_frame(),
        factors=1,
        factor_multiplicities=factors,
        factor_orders=2,
        idiosyncratic_ar1=False,
    )
    fitted = model.fit(disp=False)

    def nowcast(new, quarter):
        known = all_gdp[first.asfreq("Q") + 1 : (new.index[-1] - 4).asfreq("Q")].to_frame()
        end = quarter.asfreq("M")
        updated = fitted.apply(new[first:], endog_quarterly=known, retain_standardization=True)
        return updated.predict(end, end).GDPC1.iloc[0]

    return nowcast


def refitted(rng, design):
    """Nowcast every quarter, with a new fit once in so many quarters."""
    (method, every), (y, delays, gdp), rows = design, gdp_data(), []
    for i, quarter in enumerate(QUARTERS):
        start = quarter.asfreq("M", "start")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if i % every == 0:
                panel, known = known_at(start)
                mean = known[panel.index[0].asfreq("Q") + 1 :].mean()
                if method != "mean":
                    nowcast = (peer if isinstance(method, int) else ours)(method, panel, known)
            for month in MONTHS:
                new = published(y, delays, start + month - 1)
                value = mean if method == "mean" else nowcast(new, quarter)
                rows.append({"quarter": quarter, "month": month, "error": value - gdp[quarter]})
    return rows


def rmse_by_span(errors, spans=SPANS):
    """The RMSE at each month, for each span. `errors` is quarters x months."""
    return {name: np.sqrt((errors[slice(*span)] ** 2).mean()) for name, span in spans.items()}


def formatted(rmse):
    return {
        name: ", ".join(f"{v:.{1 if name == '2020' else 2}f}" for v in values)
        for name, values in rmse.items()
    }


def errors_by_design(study, designs):
    found = study.once(refitted, {"design": designs})
    for design in designs:
        rows = found[[d == design for d in found.design]]
        yield design[0], rows.pivot(index="quarter", columns="month", values="error")


def each_quarter(study):
    (y, delays, gdp), rows = gdp_data(), []
    model = afm.AugmentedFactorModel(y, y[MACRO], 5, **OPTIONS)
    for method in ("spca", "pca", "joint"):
        with quiet():
            runs = model.rolling_nowcast(
                gdp, 240, delays=delays, fit_kwds={"method": method, **LINEAR}, retune=1
            )
        errors = pd.DataFrame({m: run.forecasts - run.actual for m, run in runs.items()})["1985":]
        se = pd.DataFrame({m: run.tuning.se_obs for m, run in runs.items()})["1985":]
        rmse = rmse_by_span(errors, EARLY | SPANS)
        covered = (errors.abs() < 1.96 * se)[errors.index.year != 2020]
        june = runs[3].forecasts["2020Q2"]
        if method == "spca":
            study.expect("the nowcast's RMSE", rmse["2000 to 2019"].max(), high=1.8)
            study.expect("its RMSE to 1993", rmse["1985 to 1993"].max(), high=2.7)
            study.expect("the nowcast of 2020Q2", june, high=-20)
            for month in MONTHS:
                study.expect(f"coverage in month {month}", covered[month], 0.90, 0.98)
        coverage = ", ".join(f"{v:.2f}" for v in covered.mean())
        rows.append(
            {
                "method": f"`{method}`",
                **formatted(rmse),
                "2020Q2": f"{june:.1f}",
                "coverage": coverage,
            }
        )
    for method, errors in errors_by_design(study, [("direct", 1), ("mean", 1)]):
        rmse, june = rmse_by_span(errors), errors.loc["2020Q2", 3] + gdp["2020Q2"]
        if method == "direct":
            study.expect("the direct forecast's RMSE", rmse["2000 to 2019"].max(), high=2.15)
        name = "`fit_forecast(gdp, 0)`" if method == "direct" else "the mean"
        rows.append({"method": name, **formatted(rmse), "2020Q2": f"{june:.1f}"})
    study.table("nowcast-quarterly", rows)


def targets():
    """Each quarterly target, and how it relates to the months."""
    levels = afm.datasets.read_fred_md(real_data.folder() / "fred/2026-02-QD.csv", transform=False)
    growth = 400 * np.log(levels[["GDPC1", "PCECC96", "PAYEMS", "PCEPILFE"]]).diff()
    growth.columns = ["GDP", "consumption", "payrolls", "core PCE inflation"]
    return {"growth": growth, "mean": levels.UNRATE.to_frame("unemployment rate")}


def other_targets(study):
    y, delays, _ = gdp_data()
    model = afm.AugmentedFactorModel(y["1964-10":], y[MACRO], 5, **OPTIONS)
    spans = {"1985 to 2019": slice("1985", "2019"), "from 2021": slice("2021", None)}
    rows, coverages, scores = [], {}, {}
    for (aggregate, frame), lags in itertools.product(targets().items(), (0, 1)):
        found = target_runs(model, frame, delays=delays, aggregate=aggregate, lags=lags)
        for name, (table, warned) in found.items():
            row = {"target": name, "lags": lags, "warned": "yes" if warned else "no"}
            for span, dates in spans.items():
                part = table.loc[dates]
                rmse = np.sqrt((part[["error", "ar", "mean"]] ** 2).mean())
                covered = np.mean(part.error.abs() < 1.96 * part.se)
                row[span] = ", ".join(f"{value:.2f}" for value in rmse)
                row[f"coverage, {span}"] = f"{covered:.2f}"
                coverages.setdefault((span, lags), []).append(covered)
                scores[name, lags, span] = rmse
            rows.append(row)
            if not lags and name in ("GDP", "unemployment rate", "core PCE inflation"):
                expected = name != "GDP"
                study.expect(f"the advice of a lag for {name}", warned, expected, expected)
    for (span, lags), values in coverages.items():
        study.expect(f"mean coverage, {span}, {lags} lags", values, 0.90, 0.98)
    rmse = scores["unemployment rate", 1, "1985 to 2019"]
    study.expect("unemployment with a lag, over the AR(1)", rmse.error / rmse.ar, high=1)
    study.table("nowcast-targets", sorted(rows, key=lambda row: row["target"]))


def target_runs(model, frame, **options):
    """Return each target's errors by quarter and month, and whether it was advised to use a lag."""
    found = {}
    for name, target in frame.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            runs = model.rolling_nowcast(
                target, 240, benchmark="ar", fit_kwds=LINEAR, retune=4, **options
            )
        # The mean is over the 20 years that were published at the quarter's start.
        mean = target.rolling(80, min_periods=1).mean().shift(2)
        parts = [
            pd.DataFrame(
                {
                    "error": run.forecasts - run.actual,
                    "ar": run.benchmark - run.actual,
                    "mean": mean[run.actual.index] - run.actual,
                    "se": run.tuning.se_obs,
                }
            )
            for run in runs.values()
        ]
        warned = any("Use lags" in str(warning.message) for warning in caught)
        found[name] = pd.concat(parts).sort_index(), warned
    return found


def peers(study):
    names = {"mean": "the mean", **{k: f"`DynamicFactorMQ`, {k} factors" for k in (2, 5)}}
    designs = [(method, 16) for method in ("spca", "pca", "joint", 2, 5, "mean")]
    rows = [
        {"method": names.get(method, f"`{method}`"), **formatted(rmse_by_span(errors))}
        for method, errors in errors_by_design(study, designs)
    ]
    study.table("nowcast-peers", rows)


def covered(rng, k):
    y, x, gdp = dynamic(rng, 243)
    delays, start = {name: i % 3 for i, name in enumerate([*y, *x])}, y.index[-3]
    with quiet():
        res = afm.AugmentedFactorModel(*(published(v, delays, start) for v in (y, x)), k).fit("pca")
        now = res.fit_nowcast(gdp[:-2])
        limits = [
            now.get_nowcast(published(y, delays, start + m - 1)).conf_int() for m in (1, 2, 3)
        ]
    quarter = gdp.index[-1]
    return {m: a.lower[quarter] < gdp[quarter] < a.upper[quarter] for m, a in enumerate(limits, 1)}


def coverage(study):
    found, rows = study.run(covered, {"k": [2, 1, 4]}, 1000), []
    for k, cell in found.groupby("k", sort=False):
        for month in (1, 2, 3) if k == 2 else ():
            study.expect(f"nowcast coverage, month {month}", cell[month], 0.92, 0.97, slack=1)
        rows.append({"K fitted": k, **{f"month {m}": with_error(cell[m]) for m in (1, 2, 3)}})
    study.table("nowcast-coverage", rows)


PARTS = [coverage, each_quarter, other_targets, peers]
