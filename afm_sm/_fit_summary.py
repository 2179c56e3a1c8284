"""What a fitted model's summary says."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from afm_sm._checks import listing
from afm_sm._fitted import Fitted
from afm_sm.core import factor_count
from afm_sm.core.estimator import explained_share
from afm_sm.core.linalg import Array
from afm_sm.inference import s_test
from afm_sm.report import escaping, fit_tables, tables


@dataclass(frozen=True)
class Inference:
    """The parts of a summary that need the panel."""

    errors: Array
    tests: dict[str, s_test.STestResults | str]
    """Each form of the test, or why it cannot be run."""
    k_missing: int


def weak_covariates(fitted: Fitted, edge: float | None) -> str:
    """Return the warning for a K-th eigenvalue that noise could have given, or nothing."""
    k = fitted.solution.k
    value = fitted.solution.estimate.eigenvalues[k - 1]
    if edge is None or value > edge:
        return ""
    return (
        f"Weak covariates: eigenvalue {k} of Sigma, {value:.4g}, is no larger than noise alone "
        f'would give, {edge:.4g}. Plain PCA (method="pca") or fewer factors may serve better.'
    )


def summarize(
    fitted: Fitted,
    inference: Inference,
    cov_type: str,
    rotation: str | None,
    edge: float | None,
    max_series: int | None,
) -> tables.Summary:
    """Assemble the summary."""
    fit = fitted.solution.estimate
    factors = fit_tables.factor_table(
        fitted.by_date(fit.factors),
        fitted.by_date(fit.unexplained),
        pd.Series(explained_share(fit.factors, fit.unexplained), fitted.factor_names),
        None if rotation else pd.Series(fit.eigenvalues),
    )
    loadings, cut = fit_tables.loadings_table(
        fitted.by_series(fit.loadings), fitted.by_series(inference.errors), max_series
    )
    notes = [
        f"Covariates: {listing(fitted.sample.matrix.names)}.",
        *_sample_notes(fitted, inference.k_missing),
        f"The factors are rotated ({rotation})." if rotation else "",
        weak_covariates(fitted, edge),
        *_test_notes(inference, len(fit.factors)),
        f"Standard errors ({cov_type}) take the rotation as given. {cut}".strip(),
    ]
    head = tables.facts("Augmented Factor Model Results", _facts(fitted))
    return tables.Summary(
        [head, factors, _test_table(inference), loadings], [n for n in notes if n]
    )


def _facts(fitted: Fitted) -> list[tuple[str, Any]]:
    solution, options = fitted.solution, fitted.solution.options
    how = (
        "given" if isinstance(options.k_factors, int) else factor_count.CRITERIA[options.k_factors]
    )
    folds = "forward CV" if options.cv == "forward" else f"{options.cv}-fold CV"
    units = [("centred", options.demean), ("standardised", options.standardize)]
    return [
        ("Method", options.method),
        ("Sample", fitted.span),
        ("Dates (T)", len(solution.q)),
        ("Series (N)", len(fitted.sample.series)),
        ("Factors (K)", f"{solution.k} ({how})"),
        ("Panel", ", ".join(word for word, used in units if used) or "as given"),
        ("Sieve", f"{options.family}, order {solution.order}"),
        ("Terms (J)", solution.sieve.rank),
        ("Huber", fitted.threshold + (", common" if options.common_scale else "")),
        ("Tuning", "given" if solution.cv_table is None else folds),
        ("Scores", "Huber" if options.huber_scores else "least squares"),
        ("Converged", "yes" if solution.estimate.converged else "NO"),
    ]


def _sample_notes(fitted: Fitted, k_missing: int) -> list[str]:
    sample, solution = fitted.sample, fitted.solution
    lost = sample.all_series[~sample.kept]
    collinear = solution.covariates.count_terms(solution.order) - solution.sieve.rank
    cells = len(sample.index) * len(sample.series)
    parts = [
        (len(sample.dropped_dates), f"Dates dropped: {len(sample.dropped_dates)}."),
        (len(lost), f"Series dropped: {len(lost)} ({listing(map(escaping.text, lost), 4)})."),
        (k_missing, f"Cells missing: {k_missing} ({k_missing / cells:.1%})."),
        (collinear, f"Collinear sieve terms left out: {collinear}."),
    ]
    return [" ".join(text for count, text in parts if count)]


def _test_table(inference: Inference) -> tables.Table:
    rows = []
    for method, test in inference.tests.items():
        name = method + (" (the paper's)" if method == "asymptotic" else "")
        if isinstance(test, str):
            rows.append([name, *["n/a"] * 4])
        else:
            numbers = tables.fixed(test.statistic, 4), tables.fixed(test.zstat, 4)
            rows.append(
                [name, *numbers, tables.pvalue(test.pvalue), tables.number(test.volatility)]
            )
    return tables.Table(rows, ["S test", "S", "z", "p-value", "Vol(gamma)"])


def _test_notes(inference: Inference, nobs: int) -> list[str]:
    reading = (
        "S test: H0 is that the factors lie in the sieve's span. A small p-value says that the "
        "covariates miss part of the factors, or that the noise is correlated across series. Read "
        "the corrected form; the paper's does not hold its size."
    )
    reasons = dict.fromkeys(test for test in inference.tests.values() if isinstance(test, str))
    return [reading, *s_test.caution("corrected", nobs), *reasons]
