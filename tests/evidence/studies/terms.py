"""The size and power of a fit's tests of its terms."""

import numpy as np
import pandas as pd

import afm_sm as afm
from tests.evidence.studies.common import quiet, with_holes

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
    rejected = {kind: pvalues[term] < LEVEL for kind, term in TERMS.items()}
    return {**rejected, "untested": pvalues.isna().any()}


def size_and_power(study):
    rows = []
    designs = [(size, cells, 1) for size in PANELS for cells in ("complete", "missing")]
    for size, cells, order in [*designs, ((50, 300), "complete", "cv")]:
        grid = {"size": [size], "cells": [cells], "order": [order]}
        nulls = study.run(tested, {**grid, "k": [K - 1, K, K + 1], "effect": [0]}, 500)
        alternative = study.run(tested, {**grid, "k": [K], "effect": [0.2]}, 200)
        what = f"{size}, {cells}, order {order}"
        study.expect(f"untested, {what}", nulls.untested, high=0)
        row = {"(N, T)": size, "cells": cells, "sieve order": order}
        for k, cell in nulls.groupby("k"):
            for kind in TERMS:
                study.expect(f"size, {kind}, K = {k}, {what}", cell[kind], 0.02, 0.09)
            row[f"K = {k}"] = " / ".join(f"{cell[kind].mean():.3f}" for kind in TERMS)
        row["power"] = " / ".join(f"{alternative[kind].mean():.2f}" for kind in TERMS)
        rows.append(row)
    study.table("term-tests", rows)


PARTS = [size_and_power]
