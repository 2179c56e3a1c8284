"""Forecasts of FRED-MD and of bond returns, out of sample."""

import itertools
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import signal
from scipy.stats import gmean

import afm_sm as afm
from afm_sm.core.forecasting.local_linear import STRAIGHT
from tests.evidence import real_data
from tests.evidence.studies.common import quiet, with_error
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
"""Each link's options, then two lists of reference values. The first is FRED-MD's squared error
over the autoregression's, up to each of ENDS. The second is the two-year bond's out-of-sample R2 in
percent, to 2004 and from 2005, at K = 5 and then at K = 8. They were recorded from a NumPy
prototype, which is not in the repository."""
BOND_ROWS = {
    "linear in f": (("linear", "factors"), "38.0 / 23.0"),
    "linear in f and x": (("linear", ["factors", "covariates"]), "37.7 / 23.9"),
    "multi-index in f": (("multi-index", "factors"), "44.6 / 30.1"),
    "linear in g(x)": (("linear", "explained"), ""),
}
"""With each, the R2 that the paper prints for SPCA and for PCA."""
RECOMMENDED = {**SHRUNK, "weighting": "volatility"}
INDEX_ROWS = {
    "multi-index": ({"link": "multi-index"}, {"link": "multi-index"}),
    "multi-index, weights only": ({"link": "multi-index", "weighting": "volatility"}, None),
    "multi-index, recommended": (
        {"link": "multi-index", **RECOMMENDED},
        {"link": "multi-index", "shrinkage": 0.1},
    ),
    "linear": ({}, {}),
    "linear, recommended": (RECOMMENDED, {"shrinkage": 0.1}),
}
"""Each row's options on FRED-MD, and on the bonds if it is run there."""
BOND_SPANS = {
    "to 2003": (None, "2004"),
    "2004 to 2018": ("2005", "2019"),
    "from 2019": ("2020", None),
}
"""Spans of origins, each with the first and last year in which its bonds are sold."""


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


def error_table(runs):
    """Each forecast's squared error and its benchmark's, with the date of its target."""
    parts = [
        pd.DataFrame({"h": h, "target": name, "link": link[name], "ar": ar[name]}).reset_index()
        for h, run in runs.items()
        for link, ar in [((run.forecasts - run.actual) ** 2, (run.benchmark - run.actual) ** 2)]
        for name in TARGETS
    ]
    return pd.concat(parts, ignore_index=True)


def error_ratios(errors, is_scored):
    """For each horizon and target, the link's squared error over the autoregression's."""
    scored = errors[is_scored].dropna()
    sums = scored.groupby(["h", "target"])[["link", "ar"]].sum()
    return sums.link / sums.ar


def squared_errors(rng, design):
    method, weighting = design
    runs = macro_runs({"method": method}, k=8, weighting=weighting, **SHRUNK)
    return {"errors": error_table(runs)}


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
    # Three rows have reference values: the squared error over the unweighted AR(4)'s in each span,
    # recorded from a NumPy prototype that is not in the repository. We miss its last span by up to
    # 0.07. We clip a target's mean over h months; clipping each month first gives its 0.92.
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
        both = plain.assign(link=errors)
        ratios = [gmean(error_ratios(both, span)) for span in spans.values()]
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


def straight_share(runs):
    """The share of the multi-index fits in which every curve is a straight line."""
    narrowest = pd.concat([run.bandwidths.T.groupby(level=1).min() for run in runs], axis=1)
    return f"{np.mean(narrowest.to_numpy() >= STRAIGHT):.2f}"


def index_errors(rng, row):
    options = INDEX_ROWS[row][0]
    runs = macro_runs({"method": "pca", "sieve_order": 1}, [1, 6, 12], k=8, **options)
    straight = straight_share(runs.values()) if "link" in options else ""
    return {"errors": error_table(runs), "straight": straight}


def index_fred(study):
    found = study.once(index_errors, {"row": list(INDEX_ROWS)})
    plain = found.errors[0]  # Its autoregression is not weighted.
    origin = plain.date - plain.h
    to_2019 = plain.date <= "2019-12"
    spans = {
        "to 2019": to_2019,
        "to 2019, every third origin": to_2019 & (origin.dt.month % 3 == 0),
        "to 2019, h = 12": to_2019 & (plain.h == 12),
        "origins from 2021": origin >= "2021-01",
    }
    limits = {"to 2019": 0.95, "to 2019, every third origin": 0.95, "origins from 2021": 1.0}
    rows = []
    for name, errors, straight in found[["row", "errors", "straight"]].to_numpy():
        both = plain.assign(link=errors.link)
        row = {"link": name}
        for label, span in spans.items():
            ratio = gmean(error_ratios(both, span))
            row[label] = f"{ratio:.2f}"
            if name == "multi-index, recommended" and label in limits:
                study.expect(f"{name}, FRED-MD, {label}", ratio, high=limits[label])
        worst = error_ratios(both, spans["origins from 2021"]).max()
        rows.append({**row, "the worst of those": f"{worst:.2f}", "straight": straight})
    study.table("multi-index-fred", rows)


def index_bond_rsquared(rng, row, k):
    y, x, returns = real_data.bonds()
    options = INDEX_ROWS[row][1]
    with quiet():
        model = afm.AugmentedFactorModel(y, x, k, standardize=True)
        run = model.rolling_forecast(
            returns[[2]], 240, 12, predictors="explained", fit_kwds=LS, **options
        )
    found = {label: 100 * run.between(*span).oos_rsquared[2] for label, span in BOND_SPANS.items()}
    return {**found, "straight": straight_share([run]) if "link" in options else ""}


def index_bonds(study):
    names = [name for name, (_, options) in INDEX_ROWS.items() if options is not None]
    cells = [{"row": name, "k": k} for k in (5, 8) for name in names]
    rows = []
    for cell in study.once(index_bond_rsquared, cells).to_dict("records"):
        if cell["row"] == "multi-index, recommended":
            for label in ("to 2003", "2004 to 2018"):
                study.expect(f"multi-index, bonds, K = {cell['k']}, {label}", cell[label], low=-5)
        by_span = {label: f"{cell[label]:.1f}" for label in BOND_SPANS}
        rows.append({"K": cell["k"], "link": cell["row"], **by_span, "straight": cell["straight"]})
    study.table("multi-index-bonds", rows)


@cache
def factors_to_2019():
    fred = real_data.fred().loc["1962":"2025-08"]
    panel = fred.dropna(axis=1).loc[:"2019"]
    with quiet():
        model = afm.AugmentedFactorModel(panel, fred[MACRO], 8, standardize=True, outliers="clip")
        return model.fit("pca", sieve_order=1)


def index_in_sample(study):
    """One fit for each target and horizon, with the default test of linearity."""
    res = factors_to_2019()
    rows = []
    for horizon, (name, label) in itertools.product((1, 12), TARGETS.items()):
        target = real_data.macro_targets()[name]
        fit_link = partial(res.fit_forecast, target, horizon, lags=4, cumulate="mean")
        with quiet():
            linear = fit_link()
            sliced = fit_link(link="multi-index")
            directional = fit_link(link="multi-index", reduction="dr")
        rows.append(
            {
                "target": label,
                "h": horizon,
                "linear: R2": f"{linear.rsquared:.2f}",
                "sir: R2": f"{sliced.rsquared:.2f}",
                "sir: indices": sliced.k_indices,
                "sir: p-value of linearity": f"{sliced.linearity_test().pvalue:.3f}",
                "dr: R2": f"{directional.rsquared:.2f}",
                "dr: indices": directional.k_indices,
            }
        )
    study.table("multi-index-in-sample", rows)


def placebo_rejected(rng, horizon):
    """Test linearity on the real factors, for a persistent linear target unrelated to them."""
    res = factors_to_2019()
    dates = res.factors.index
    burn = 200
    shocks = rng.normal(size=burn + len(dates))
    target = pd.Series(signal.lfilter([1, -0.65], [1, -0.97], shocks)[burn:], dates)
    with quiet():
        link = res.fit_forecast(target, horizon, link="multi-index", lags=4, cumulate="mean")
        return {"rejected": link.linearity_test(19, rng=rng).pvalue <= 0.05}


def index_placebo(study):
    draws = study.run(placebo_rejected, {"horizon": [1, 12]}, 400)
    row = {f"h = {h}": with_error(cell.rejected) for h, cell in draws.groupby("horizon")}
    study.table("multi-index-placebo", [row])


PARTS = [
    methods,
    bond_table,
    outliers,
    shrinkage,
    index_fred,
    index_bonds,
    index_in_sample,
    index_placebo,
]
