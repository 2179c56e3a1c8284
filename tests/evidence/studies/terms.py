"""A fit's tests of its terms, and the warning that a criterion's K hides proxies."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import afm_sm as afm
from tests.evidence import real_data
from tests.evidence.studies.common import quiet, with_holes
from tests.evidence.studies.proxies import autoregression
from tests.helpers import LS, MACRO

K = 3
LEVEL = 0.05
TERMS = {"numeric": "a", "spline": "bs(b, df=4)", "categorical": "C(c)"}
FORMULA = " + ".join(["x1", "x2", "x3", *TERMS.values()])
PANELS = {(50, 300): 1.5, (200, 150): 3.0}
"""The noise's standard deviation, by (N, T)."""


def sample(rng, size, effect):
    """Each of x1 to x3 explains 75% of a factor. a, b and c each add `effect` deviations to one."""
    k_endog, nobs = size
    x = pd.DataFrame(rng.normal(size=(nobs, K)), columns=["x1", "x2", "x3"])
    f = np.sqrt(0.75) * x.to_numpy() + 0.5 * rng.normal(size=(nobs, K))
    x["a"] = 0.5 * x.x1 + np.sqrt(0.75) * rng.normal(size=nobs)
    x["b"] = rng.normal(size=nobs)
    x["c"] = rng.integers(4, size=nobs)
    parts = np.column_stack([x.a, np.abs(x.b), x.c == 0])
    f += effect * parts / parts.std(axis=0)
    noise = PANELS[size] * rng.standard_t(3, (nobs, k_endog)) / np.sqrt(3)
    return pd.DataFrame(f @ rng.normal(size=(K, k_endog)) + noise), x


def tested(rng, size, k, cells, order, effect):
    y, x = sample(rng, size, effect)
    if cells == "missing":
        y = with_holes(rng, y)
    with quiet():
        model = afm.AugmentedFactorModel.from_formula(FORMULA, x, endog=y, k_factors=k)
        pvalues = model.fit("spca-ls", sieve_order=order).wald_test_terms().pvalue
    return {kind: pvalues[term] for kind, term in TERMS.items()}


def rejections(pvalues):
    """Flag the rejections among the samples in which the term could be tested."""
    return pvalues.dropna() < LEVEL


def size_and_power(study):
    rows = []
    designs = [(size, cells, 1) for size in PANELS for cells in ("complete", "missing")]
    for size, cells, order in [*designs, ((50, 300), "complete", "cv")]:
        grid = {"size": [size], "cells": [cells], "order": [order]}
        nulls = study.run(tested, {**grid, "k": [K - 1, K, K + 1], "effect": [0]}, 500)
        alternative = study.run(tested, {**grid, "k": [K], "effect": [0.2]}, 200)
        what = f"{size}, {cells}, order {order}"
        row = {"(N, T)": size, "cells": cells, "sieve order": order}
        for k, cell in nulls.groupby("k"):
            for kind in TERMS:
                study.expect(f"size, {kind}, K = {k}, {what}", rejections(cell[kind]), 0.02, 0.09)
            row[f"K = {k}"] = " / ".join(f"{rejections(cell[kind]).mean():.3f}" for kind in TERMS)
        row["power"] = " / ".join(f"{np.mean(alternative[kind] < LEVEL):.2f}" for kind in TERMS)
        row["no test"] = f"{nulls[list(TERMS)].isna().any(axis=1).mean():.3f}"
        rows.append(row)
    study.table("term-tests", rows)


def persistent_rejected(rng, roots):
    covariate_root, gamma_root = roots
    x = rng.normal(size=(240, K))
    f = x + 0.5 * autoregression(rng, gamma_root, x.shape)
    y = f @ rng.normal(size=(K, 100)) + rng.normal(size=(240, 100))
    model = afm.AugmentedFactorModel(y, np.c_[x, autoregression(rng, covariate_root, 240)], K)
    rules = {"automatic lags": None, "4 lags": 4, "no lags": 0}
    with quiet():
        fits = [model.fit(**LS, cov_type="HAC", cov_kwds={"maxlags": m}) for m in rules.values()]
    rejected = [res.wald_test_terms().pvalue.iloc[-1] < LEVEL for res in fits]
    return dict(zip(rules, rejected, strict=True))


def persistence(study):
    rows = []
    for roots in [(0.9, 0), (0.9, 0.5), (0.9, 0.9)]:
        draws = study.run(partial(persistent_rejected, roots=roots), None, 400)
        shares = draws.drop(columns="rep").mean().map("{:.3f}".format)
        rows.append({"roots of the covariate and of gamma": roots, **shares})
    study.table("term-persistence", rows)


def placebo_rejected(rng, y, x, k, standardize):
    nobs = len(x)
    useless = {
        "normal": rng.normal(size=nobs),
        "AR(0.9)": autoregression(rng, 0.9, nobs),
        "12 levels": pd.Categorical(rng.integers(12, size=nobs)),
    }
    with quiet():
        model = afm.AugmentedFactorModel(y, x.assign(**useless), k, standardize=standardize)
        pvalues = model.fit(**LS).wald_test_terms().pvalue
    return dict(pvalues[list(useless)] < LEVEL)


def placebos(study):
    fred = real_data.fred()
    factors = real_data.factors()
    panels = {
        "49 industries, K = 5": (real_data.industries(), factors, 5, False),
        "266 stocks, K = 5": (real_data.stocks(), factors, 5, False),
        "FRED-MD to 2019, K = 8": (fred[:"2019"], fred[MACRO], 8, True),
        "FRED-MD to 2025, K = 8": (fred, fred[MACRO], 8, True),
    }
    rows = []
    for name, (y, x, k, standardize) in panels.items():
        draw = partial(placebo_rejected, y=y, x=x, k=k, standardize=standardize)
        shares = study.run(draw, None, 400).drop(columns="rep").mean()
        rows.append({"panel": name, **shares.map("{:.3f}".format)})
    study.table("term-placebos", rows)


def verdicts(y, x):
    """Whether the S test rejects and warns with the default K, and rejects with K = 3."""
    with quiet():
        chosen, given = (afm.AugmentedFactorModel(y, x, k).fit(**LS) for k in ("er", K))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rejects = chosen.s_test().pvalue <= LEVEL
    return {
        "rejects": rejects,
        "warns": any(warning.category is afm.SpecificationWarning for warning in caught),
        "rejects with K = 3": given.s_test().pvalue <= LEVEL,
    }


PROXIES = {
    "three equal factors; true null": ([1, 1, 1], 0),
    "one factor is dominant; the third is not its proxy": ([6, 1, 1], 0.3),
    "one factor is dominant; true null": ([6, 1, 1], 0),
    "only one factor; true null": ([1, 0, 0], 0),
}
"""The factors' standard deviations, and that of the third factor's gamma."""


def simulated_verdicts(rng, case):
    scales, gamma = PROXIES[case]
    x = rng.normal(size=(200, K))
    f = x * scales
    f[:, -1] += gamma * rng.normal(size=200)
    return verdicts(f @ rng.normal(size=(K, 50)) + rng.normal(size=(200, 50)), x)


def hidden_proxies(study):
    cases = {}
    for case in PROXIES:
        draws = study.run(partial(simulated_verdicts, case=case), None, 400)
        cases[case] = draws.drop(columns="rep")
    equal, dominant, *_ = cases.values()
    study.expect("warnings with three equal factors", equal.warns, high=0.01)
    study.expect("a false null is rejected or warned of", dominant.rejects | dominant.warns, 0.99)
    data = afm.datasets.load_portfolios()
    ff3 = data.factors[["MktRF", "SMB", "HML"]]
    decades = [slice(first, first + 120) for first in range(0, len(ff3) - 119, 12)]
    found = [verdicts(data.returns.iloc[rows], ff3.iloc[rows]) for rows in decades]
    cases[f"30 portfolios, {len(decades)} windows of ten years"] = pd.DataFrame(found)
    rows = []
    for case, draws in cases.items():
        draws["warns, and K = 3 rejects"] = draws.warns & draws["rejects with K = 3"]
        rows.append({"case": case, **draws.mean().map("{:.2f}".format)})
    study.table("hidden-proxies", rows)


PARTS = [size_and_power, persistence, placebos, hidden_proxies]
