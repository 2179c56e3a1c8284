"""Tests of the loadings across series, and the panel's covariance matrix."""

import itertools
import warnings

import numpy as np
from sklearn.covariance import LedoitWolf

import afm_sm as afm
from afm_sm.core.estimation.estimators import ESTIMATORS
from tests.evidence import real_data
from tests.evidence.studies.common import LINEAR, quiet, with_error
from tests.helpers import least_squares, powers


def t4_panel(rng, nobs=240, k_endog=60):
    """A panel on three factors and t4 noise, whose first two series load alike; its variances."""
    x, loadings = rng.normal(size=(nobs, 3)), rng.normal(size=(k_endog, 3))
    loadings[1], scale = loadings[0], rng.uniform(1, 2, k_endog)
    f = x + 0.5 * rng.normal(size=x.shape)
    y = f @ loadings.T + rng.standard_t(4, (nobs, k_endog)) * scale
    return y, x, 1.25 * np.sum(loadings**2, axis=1) + 2 * scale**2


def draw(rng, method):
    y, x, variances = t4_panel(rng)
    with quiet():
        res = afm.AugmentedFactorModel(y, x, 3).fit(method, **LINEAR)
    equal = [f"y1:f{j} = y2:f{j}" for j in (1, 2, 3)]
    return {
        "one": res.t_test(equal[0]).pvalue.item() < 0.05,
        "all": res.wald_test(equal).pvalue < 0.05,
        "variance": np.median(np.diag(res.covariance()) / variances),
    }


def loadings(study):
    rows = []
    for method, cell in study.run(draw, {"method": list(ESTIMATORS)}, 500).groupby(
        "method", sort=False
    ):
        for name in ("one", "all") if method in ("spca", "pca", "joint") else ():
            study.expect(f"{method}: equal loadings, {name}", cell[name], 0.03, 0.08, 1)
        study.expect(f"{method}: variances", cell.variance, 0.9, 1.1)
        rows.append(
            {
                "method": f"`{method}`",
                "`t_test`": with_error(cell.one),
                "`wald_test`": with_error(cell["all"]),
                "variance over the truth": with_error(cell.variance),
            }
        )
    study.table("contrasts", rows)


COUNTS = (1, 2, 3, 5, 8, 12, 20, 40)
FITS = {"pca": {}, "spca": {"huber_t": 1.345}}


def joint_tests(rng, nobs, cov_type, method):
    """Test that the first m of 40 series without a factor have no loading, in each form."""
    x = rng.normal(size=(nobs, 2))
    f = x[:, :1] + 0.7 * rng.normal(size=(nobs, 1))
    y = f * np.r_[np.zeros(40), rng.normal(1, 0.5, 25)] + rng.normal(size=(nobs, 65))
    with quiet():
        model = afm.AugmentedFactorModel(y, x, 1)
        res = model.fit(method, cov_type=cov_type, **FITS[method], **LINEAR)
    res._effects = list(res._effects()).__iter__  # Compute them once for all the tests.
    holm = res.pvalues[:40, 0].min() < 0.05 / 40  # Holm's first step decides if any is rejected.
    rows = []
    for count, use_f in itertools.product(COUNTS, (False, True)):
        with warnings.catch_warnings():
            warnings.simplefilter("error", afm.AfmWarning)
            try:
                rejected = res.wald_test(np.eye(65)[:count], use_f=use_f).pvalue < 0.05
            except (afm.AfmWarning, afm.InputError):
                continue
        rows.append({"count": count, "use_f": use_f, "rejected": rejected, "holm": holm})
    return rows


def many_restrictions(study):
    cells = {"nobs": [60, 120, 300, 600], "cov_type": ["HC", "HAC"], "method": list(FITS)}
    draws = study.run(joint_tests, cells, 400)
    rows = []
    for (nobs, cov_type), cell in draws.groupby(["nobs", "cov_type"], sort=False):
        row = {"T": nobs, "errors": cov_type}
        for use_f, name in ((False, "chi-square"), (True, "F")):
            silent = cell[cell.use_f == use_f]
            if silent.empty:
                row[f"{name}: most m, highest size"] = "none"
                continue
            by_test = silent.groupby(["method", "count"]).rejected
            for key, rejected in by_test:
                study.expect(f"{name}, {nobs}, {cov_type}, {key}", rejected, high=0.1, slack=1)
            sizes = by_test.mean()
            row[f"{name}: most m, highest size"] = f"{silent['count'].max()}, {sizes.max():.3f}"
        row["Holm, m = 40"] = f"{cell.groupby('method').holm.mean().max():.3f}"
        rows.append(row)
    study.table("many-restrictions", rows)


def quadratic_shrinkage(y):
    """The quadratic-inverse shrinkage of Ledoit and Wolf (2022), from their formulas."""
    n, p = len(y) - 1, y.shape[1]
    (values, vectors), c = np.linalg.eigh(np.cov(y.T)), p / n
    inverse, h = 1 / values[-min(p, n) :], min(c**2, c**-2) ** 0.35 / p**0.35
    gaps = inverse - inverse[:, None]
    kernel = inverse / (gaps**2 + (h * inverse) ** 2)
    theta, conjugate = np.mean(kernel * gaps, axis=1), np.mean(kernel * h * inverse, axis=1)
    amplitude = theta**2 + conjugate**2
    if p <= n:
        shrunk = 1 / (inverse * ((1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * amplitude))
    else:
        shrunk = np.append(
            np.full(p - n, 1 / ((c - 1) * inverse.mean())), 1 / (inverse * amplitude)
        )
    return vectors * shrunk @ vectors.T


def estimates(y, x):
    with quiet():
        joint = afm.AugmentedFactorModel(y, x, 5).fit("joint", **LINEAR)
    fitted = powers(x, 1) @ least_squares(powers(x, 1), y)
    return {
        "peer": quadratic_shrinkage(y),
        "scikit-learn's `LedoitWolf`": LedoitWolf().fit(y).covariance_,
        "FF5, diagonal": np.cov(fitted.T) + np.diag(np.var(y - fitted, axis=0, ddof=1)),
        "`joint`, diagonal": joint.covariance("diagonal"),
        "`joint`, shrunk": joint.covariance(),
    }


def portfolios(study):
    stocks, industries, rows = real_data.stocks()["1993-11":], real_data.industries()["1970":], []
    # Each row ends with reference values: the volatility of the minimum-variance portfolio over the
    # peer's, for the other four `estimates` in order. They were recorded from a NumPy prototype,
    # which is not in the repository.
    for name, panel, window, reference in [
        ("stocks from 1993-11", stocks.to_period("M"), 60, [1.01, 1.03, 0.96, 0.96]),
        ("stocks from 1993-11", stocks.to_period("M"), 120, [1.03, 1.12, 1.02, 1.01]),
        ("industries, 1970 to 2024", industries, 60, [0.99, 0.99, 0.99, 0.98]),
    ]:
        y, x, returns = panel.to_numpy(), real_data.factors().loc[panel.index].to_numpy()[:, :5], {}
        for end in range(window, len(y), 12):
            for label, matrix in estimates(y[end - window : end], x[end - window : end]).items():
                weights = np.linalg.solve(matrix, np.ones(len(matrix)))
                returns.setdefault(label, []).extend(y[end : end + 12] @ weights / weights.sum())
        peer = np.std(returns.pop("peer"))
        ratios = {label: np.std(values) / peer for label, values in returns.items()}
        study.expect(
            f"{name}, {window}", np.abs(np.subtract([*ratios.values()], reference)).max(), high=0.03
        )
        rows.append({"panel": name, "window": window, **{k: f"{v:.2f}" for k, v in ratios.items()}})
    study.table("minimum-variance", rows)


PARTS = [portfolios, loadings, many_restrictions]
