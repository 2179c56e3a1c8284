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
BOND_ROWS = {
    "linear in f": (("linear", "factors"), "38.0 / 23.0"),
    "linear in f and x": (("linear", ["factors", "covariates"]), "37.7 / 23.9"),
    "multi-index in f": (("multi-index", "factors"), "44.6 / 30.1"),
    "linear in g(x)": (("linear", "explained"), ""),
}
"""With each, the R2 that the paper prints for SPCA and for PCA."""


def macro_runs(
    fit_kwds, horizons=HORIZONS, targets=tuple(TARGETS), outliers="clip", k=5, **options
):
    fred = real_data.fred().loc["1962":"2025-08"]
    model = afm.AugmentedFactorModel(
        fred.dropna(axis=1), fred[MACRO], k, standardize=True, outliers=outliers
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


def squared_errors(rng, design):
    """Each forecast's squared error and its benchmark's, with the date of its target."""
    method, weighting = design
    runs = macro_runs({"method": method}, k=8, weighting=weighting, **SHRUNK)
    parts = [
        pd.DataFrame({"h": h, "target": name, "link": link[name], "ar": ar[name]}).reset_index()
        for h, run in runs.items()
        for link, ar in [((run.forecasts - run.actual) ** 2, (run.benchmark - run.actual) ** 2)]
        for name in TARGETS
    ]
    return {"errors": pd.concat(parts, ignore_index=True)}


def methods(study):
    designs = [("pca", None), *((method, "volatility") for method in ("pca", "spca", "joint"))]
    plain, pca, spca, joint = study.once(squared_errors, {"design": designs}).errors
    origin = plain.date - plain.h
    spans = {
        "to 2019": plain.date <= "2019-12",
        "to 2025": plain.h > 0,
        "without the onset": (origin >= "2020-04") | (plain.date < "2020-03"),
        "origins from 2021": origin >= "2021-01",
    }
    # With three of the rows, a separate implementation's figures. Its last column is missed by up
    # to 0.07. We clip a target's mean over h months; clipping each month first gives its 0.92.
    lines = {
        "AR(4), weighted": (pca.ar, [0.99, 0.96, 0.89, 0.92]),
        "`pca`, not weighted": (plain.link, [0.88, 0.95, 0.94, 1.14]),
        "**`pca`, weighted**": (pca.link, [0.90, 0.92, 0.84, 0.96]),
        **{f"- {label}": (pca.link[pca.target == name], None) for name, label in TARGETS.items()},
        "`spca`, weighted": (spca.link, None),
        "`joint`, weighted": (joint.link, None),
    }
    rows = []
    for name, (errors, reference) in lines.items():
        both = plain.assign(link=errors).dropna()
        sums = [
            both[span[both.index]].groupby(["h", "target"])[["link", "ar"]].sum()
            for span in spans.values()
        ]
        ratios = [np.exp(np.log(total.link / total.ar).mean()) for total in sums]
        if reference:
            study.expect(name, np.abs(np.subtract(ratios, reference)).max(), high=0.03)
        rows.append(
            {"forecast": name, **{s: f"{r:.2f}" for s, r in zip(spans, ratios, strict=True)}}
        )
    study.table("macro", rows)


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


def bond_rsquared(rng, row, timing, method):
    (_, x, returns), (link, predictors) = real_data.bonds(), BOND_ROWS[row][0]
    model = afm.AugmentedFactorModel(
        real_data.fred()["1964":"2003"].dropna(axis=1), x, 5, standardize=True
    )
    target, horizon = (returns[2], 12) if timing == "real time" else (returns[2].shift(-11), 1)
    options = {
        "link": link,
        "predictors": predictors,
        "fit_kwds": {"method": method, "sieve_order": 1},
    }
    with quiet():
        return {"r2": 100 * model.rolling_forecast(target, 240, horizon, **options).oos_rsquared}


def bond_table(study):
    cells = {
        "row": list(BOND_ROWS),
        "timing": ["the paper's timing", "real time"],
        "method": ["spca", "pca"],
    }
    found, rows = study.once(bond_rsquared, cells), []
    for name, (_, printed) in BOND_ROWS.items():
        ours = found[found.row == name].groupby("timing", sort=False).r2
        cells = {f"ours, {timing}": " / ".join(f"{v:.1f}" for v in r2) for timing, r2 in ours}
        rows.append({"link and predictors": name, "the paper": printed, **cells})
    study.table("bonds", rows)


PARTS = [methods, bond_table, outliers, shrinkage]
