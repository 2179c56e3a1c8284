"""Forecasts of FRED-MD and of bond returns, out of sample."""

import numpy as np
import pandas as pd

import afm_sm as afm
from tests.evidence import real_data
from tests.evidence.studies.common import quiet
from tests.helpers import LS, MACRO

TARGETS = {
    "INDPRO": "production",
    "PAYEMS": "employment",
    "UNRATE": "unemployment",
    "CPIAUCSL": "inflation",
}
HORIZONS, ENDS = [1, 3, 6, 12], ["2019", "2025"]
SHRUNK = {"shrinkage": 0.1, "moving_averages": (3, 12)}
LINKS = {
    "least squares": ({}, [1.00, 1.07], [23.3, -30.0, -8.6, -220.3]),
    "`shrinkage=0.1`": ({"shrinkage": 0.1}, [0.95, 0.98], [19.6, 2.5, 3.5, 12.8]),
    "`shrinkage=0.1, moving_averages=(3, 12)`": (SHRUNK, [0.91, 0.98], [12.1, 9.8, 1.9, 12.5]),
}
"""With each, a separate implementation's figures for FRED-MD and for the bonds."""


def macro_runs(fit_kwds, horizons=HORIZONS, targets=tuple(TARGETS), outliers="clip", **options):
    fred = real_data.fred().loc["1962":"2025-08"]
    model = afm.AugmentedFactorModel(
        fred.dropna(axis=1), fred[MACRO], 5, standardize=True, outliers=outliers
    )
    with quiet():
        runs = model.rolling_forecast(
            real_data.macro_targets()[list(targets)],
            240,
            horizons,
            cumulate="mean",
            lags=4,
            benchmark="ar",
            fit_kwds=fit_kwds,
            **options,
        )
    return {h: run.between("1983") for h, run in runs.items()}


def by_method(rng, method):
    runs, rows = macro_runs({"method": method}, **SHRUNK), []
    for end in ENDS:
        table = afm.compare_forecasts(
            {h: run.between(None, end) for h, run in runs.items()}, "relative-mse"
        )
        for (h, name), ratio in table.relative_mse.stack().items():
            rows.append(
                {
                    "end": end,
                    "h": h,
                    "target": name,
                    "ratio": ratio,
                    "p": table.pvalues.loc[h, name],
                }
            )
    return rows


def methods(study):
    found, rows = study.once(by_method, {"method": ["pca", "spca", "joint"]}), {}
    for row in found.sort_values("end", kind="stable").itertuples():
        line = rows.setdefault(
            (list(TARGETS).index(row.target), row.h),
            {"target": TARGETS[row.target], "h": str(row.h)},
        )
        line[f"`{row.method}`, to {row.end}"] = f"{row.ratio:.2f}" + "\\*" * int(row.p < 0.05)
    means = np.exp(np.log(found.ratio).groupby([found.end, found.method]).mean())
    last = {
        "target": "geometric mean",
        **{f"`{m}`, to {e}": f"{v:.2f}" for (e, m), v in means.items()},
    }
    study.table("macro", [*(rows[key] for key in sorted(rows)), last])


def by_link(rng, link):
    runs = macro_runs(LS, **LINKS[link][0]).values()
    macro = [
        np.exp(np.mean([np.log(run.between(None, end).relative_mse) for run in runs]))
        for end in ENDS
    ]
    y, x, returns = real_data.bonds()
    bonds = []
    for k in (5, 8):
        with quiet():
            model = afm.AugmentedFactorModel(y, x, k, standardize=True)
            run = model.rolling_forecast(
                returns.iloc[:, 0], 240, 12, predictors="explained", fit_kwds=LS, **LINKS[link][0]
            )
        bonds += [
            100 * run.between(*span).oos_rsquared for span in ((None, "2004"), ("2005", None))
        ]
    return {"macro": macro, "bonds": bonds}


def shrinkage(study):
    rows = []
    for link, macro, bonds in study.once(by_link, {"link": list(LINKS)})[
        ["link", "macro", "bonds"]
    ].to_numpy():
        if LINKS[link][0]:
            study.expect(
                f"FRED-MD, {link}", np.abs(np.subtract(macro, LINKS[link][1])).max(), high=0.02
            )
        study.expect(f"bonds, {link}", np.abs(np.subtract(bonds, LINKS[link][2])).max(), high=1)
        row = {
            "link": link,
            **{f"FRED-MD, to {e}": f"{v:.2f}" for e, v in zip(ENDS, macro, strict=True)},
        }
        names = [f"bonds, K = {k}, {span}" for k in (5, 8) for span in ("to 2004", "from 2005")]
        rows.append(row | {name: f"{value:.1f}" for name, value in zip(names, bonds, strict=True)})
    study.table("shrinkage", rows)


def outliers(study):
    kept, clipped = (macro_runs(LS, [1], ["INDPRO"], rule)[1] for rule in ("keep", "clip"))
    rows = []
    for name, forecasts in [
        ("factors, as they are", kept.forecasts),
        ("factors, clipped", clipped.forecasts),
        ("the autoregression, clipped", clipped.benchmark),
    ]:
        squares = pd.concat([forecasts - kept.actual, kept.benchmark - kept.actual], axis=1) ** 2
        ratios = [np.divide(*squares.loc[:end].sum()) for end in ENDS]
        row = {
            "forecast": name,
            **{f"to {e}": f"{r:.2f}" for e, r in zip(ENDS, ratios, strict=True)},
        }
        rows.append(
            row | {"for 2020-05, % a year": f"{1200 * forecasts.loc['2020-05'].item():.0f}"}
        )
    study.table("outlier-forecasts", rows)


PARTS = [outliers, shrinkage, methods]
