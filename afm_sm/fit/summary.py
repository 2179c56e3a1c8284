"""The contents of a fitted model's summary: its tables and notes."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm.base import warnings as alerts
from afm_sm.base.description import MOST_COVARIATES, SOURCE, describe
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import factor_count
from afm_sm.core.linalg import Array
from afm_sm.core.panel import SPARSE
from afm_sm.data.dates import show
from afm_sm.exceptions import InputError
from afm_sm.fit.inference import FitInference
from afm_sm.fit.terms import FitTerms
from afm_sm.inference import s_test
from afm_sm.inference.s_test import LEVEL, STestResults
from afm_sm.inference.s_test_forms import FORMS, RICH, form
from afm_sm.report import escaping, fit_tables, tables

_SHRINKAGE_NOTE = (
    "The factors are shrunk toward g(x). The standard deviations, shares and Vol(gamma) above are "
    "computed without this shrinkage, so they count the factors' estimation error as gamma."
)
_S_TEST_NOTE = (
    "S test: H0 is that the covariates, through the sieve, fully explain the factors. A small "
    "p-value means that they do not, or that the noise is correlated across series."
)
_ASYMPTOTIC_NOTE = (
    f"The asymptotic test, as {SOURCE} state it, does not have the nominal size. Use the corrected "
    "test."
)


@dataclass(frozen=True)
class SummaryInference:
    """The parts of a summary that need the panel. They are kept when the panel is removed."""

    errors: Array
    """The standard errors of the loadings, N x K."""
    tests: dict[str, STestResults | str]
    """The result of each form of the S test, or the reason why it cannot be run."""
    k_missing: int
    lightest: list[list[str]]
    """The rows that `_most_downweighted_cells` returns."""
    labels: dict[str, str] = field(default_factory=dict)
    """The labels of any tests that an earlier release saved under another name than today's."""


class FitSummary(FitInference, FitTerms, tables.Summarized):
    """A mixin of the fit's results."""

    _inference: SummaryInference | None
    _influence: str
    """The text of the fit's InfluenceWarning, or "" if there was none."""

    def _summary_inference(self) -> SummaryInference:
        """Compute the parts of the summary that need the panel, and keep them for later calls."""
        if self._inference is None:
            tests: dict[str, Any] = {}
            for method in FORMS:
                if not form(method).in_summary:
                    continue
                try:
                    tests[method] = self._s_test_without_warning(method=method)
                except InputError as reason:
                    tests[method] = str(reason)
            with contextlib.suppress(InputError):
                rich = self._s_test_without_warning(sieve_order=RICH)
                if rich.sieve_order > 1:
                    tests[RICH] = rich
            panel = self._state.panel
            k_missing = panel.y.size - int(panel.counts.sum())
            errors = self._standard_errors
            lightest = _most_downweighted_cells(self._state)
            self._inference = SummaryInference(errors, tests, k_missing, lightest)
        return self._inference

    def summary(self, *, max_series: int | None = 10, title: str | None = None) -> tables.Summary:
        """Return the summary, which has the methods ``as_text``, ``as_html`` and ``as_latex``.

        Parameters
        ----------
        max_series : int or None
            The number of series in the table of loadings. The table shows the first four factors,
            and the series with the largest sums of squared loadings on them. None shows every
            series, factor and covariate, and tests the terms however large the model is.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            The options, the factors, the S test, the loadings and the tests of the terms, with
            notes.
        """
        limit = _checks.optional_integer("max_series", max_series)
        state = self._state
        inference = self._summary_inference()
        loadings, omitted = fit_tables.loadings_table(
            state.by_series(state.displayed.loadings), state.by_series(inference.errors), limit
        )
        _, bias_note = alerts.upward_biased_shares(state, self._edge)
        most_covariates = None if limit is None else MOST_COVARIATES
        terms, term_notes = self._terms_in_summary(shows_all=limit is None)
        covariance = f"HAC, lags: {self._lags}" if self.cov_type == "HAC" else self.cov_type
        notes = [
            describe(state.sample, self.method, self.k_factors, most_covariates),
            *_sample_notes(state, inference.k_missing),
            _rotation_note(state, self.rotation),
            _SHRINKAGE_NOTE if self._estimate.posterior else "",
            self._influence,
            alerts.weak_covariates_message(state, self._edge),
            bias_note,
            *_test_notes(state, inference),
            f"Standard errors ({covariance}) {_rotation_caveat(state)}. {omitted}".strip(),
            _imputation_note(state, inference.k_missing),
            *term_notes,
        ]
        head = tables.facts("Augmented Factor Model Results", _header_items(state))
        parts = [head, _factor_table(state, self.rotation), _test_table(inference), loadings]
        if inference.lightest:
            header = ["Most downweighted", "date", "value", "weight"]
            parts.append(tables.Table(inference.lightest, header))
        return tables.Summary([*parts, *terms], notes, title)


def _most_downweighted_cells(state: FitState, count: int = 5) -> list[list[str]]:
    """Return [series, date, value, weight] as text for the `count` cells of lowest weight.

    Missing cells and cells with a weight of 1 or more are left out.
    """
    sample = state.sample
    weights = state.tuned.estimate.weights(state.panel)
    if weights is None:
        return []
    weights[weights == 0] = np.inf
    places = np.argpartition(weights, count, axis=None)[:count]
    places = places[np.argsort(weights.flat[places])]
    rows, series = np.unravel_index(places, weights.shape)
    return [
        [
            escaping.text(sample.series[i]),
            show(sample.index[t]),
            tables.number(sample.panel[t, i]),
            tables.number(weights[t, i]),
        ]
        for t, i in zip(rows, series, strict=True)
        if weights[t, i] < 1
    ]


def _factor_table(state: FitState, rotation: str | None) -> tables.Table:
    """Return a table with a row for each factor. Rotated factors have no eigenvalues."""
    fit = state.displayed
    k = state.tuned.k
    factors = state.by_date(fit.scores)
    gamma = state.by_date(fit.scores - fit.explained)
    columns = {}
    if not rotation:
        columns["eigenvalue"] = map(tables.number, fit.eigenvalues[:k])
    columns["std. dev. of f"] = map(tables.number, factors.std(ddof=0))
    columns["std. dev. of gamma"] = map(tables.number, gamma.std(ddof=0))
    columns["explained share"] = map(tables.fixed, fit.explained_share)
    rows = zip(state.factor_names, *columns.values(), strict=True)
    return tables.Table(rows, ["Factor", *columns])


def _header_items(state: FitState) -> list[tuple[str, Any]]:
    tuned = state.tuned
    options = tuned.options
    how = factor_count.CRITERIA.get(str(options.k_factors), "given")
    folds = f"{options.cv} CV" if isinstance(options.cv, str) else f"{options.cv}-fold CV"
    scores = "Huber" if options.huber_scores else "least squares"
    units = []
    if options.demean:
        units.append("centred")
    if options.standardize:
        units.append("standardised")
    return [
        ("Method", options.method),
        ("Sample", state.span),
        ("Dates (T)", len(tuned.q)),
        ("Series (N)", len(state.sample.series)),
        ("Factors (K)", f"{tuned.k} ({how})"),
        ("Panel", ", ".join(units) or "as given"),
        ("Sieve", f"{options.family}, order {tuned.order}"),
        ("Terms (J)", tuned.sieve.rank),
        _robustness_item(state),
        ("Tuning", "given" if tuned.cv_table is None else folds),
        ("Scores", "posterior means" if tuned.estimate.posterior else scores),
        ("Converged", "yes" if tuned.estimate.converged else "NO"),
    ]


def _rotation_note(state: FitState, rotation: str | None) -> str:
    if state.basis is None:
        return f"The factors are rotated ({rotation})." if rotation else ""
    note = (
        "The factors are rotated so that each named factor moves one for one with its own "
        "covariate and not with the other covariates."
    )
    if state.missed_betas:
        return f"{note} {alerts.missed_betas_message(state)}"
    whose = " of the standardised series" if state.tuned.options.standardize else ""
    note += f" Its loadings are betas{whose}"
    if not state.shows_betas:
        note += (
            ", provided that the covariates act through the factors alone, which was not checked"
        )
    return f"{note}."


def _imputation_note(state: FitState, k_missing: int) -> str:
    """Return a caveat on the standard errors if they ignore the imputation of many values."""
    estimator = state.tuned.options.estimator
    cells = len(state.tuned.q) * len(state.sample.series)
    if estimator.smooths or estimator.has_likelihood or k_missing <= SPARSE * cells:
        return ""
    return (
        "The standard errors ignore the error from imputing the many missing values, and can be "
        'too small. method="joint" needs no imputation.'
    )


def _rotation_caveat(state: FitState) -> str:
    """Return the end of the sentence that says how the standard errors treat the rotation."""
    if state.basis is None:
        return "treat the rotation as known"
    caveat = "include the estimation error in the change of basis"
    k_unnamed = state.tuned.k - len(state.basis.columns)
    if k_unnamed > 1:
        caveat += ", but treat the rotation of the unnamed factors as known"
    return caveat


def _robustness_item(state: FitState) -> tuple[str, str]:
    """Return the (name, value) pair for the Huber threshold or the distribution of the noise."""
    options = state.tuned.options
    posterior = state.tuned.estimate.posterior
    if posterior is None:
        c = state.tuned.huber_c
        t = state.tuned.huber_t
        threshold = "none (LS)" if math.isinf(t) else f"C={c:.4g}, t={t:.4g}"
        if options.common_scale:
            threshold += ", common"
        return "Huber", threshold
    if math.isinf(posterior.df):
        return "Noise", "normal"
    how = "ML" if options.noise_df is None else "given"
    return "Noise", f"t, nu={posterior.df:.3g} ({how})"


def _sample_notes(state: FitState, k_missing: int) -> list[str]:
    """Return the notes on dropped data, missing values, collinear sieve terms and outliers."""
    sample = state.sample
    tuned = state.tuned
    dropped = list(map(escaping.text, sample.all_series[~sample.kept]))
    collinear = tuned.covariates.count_terms(tuned.order) - tuned.sieve.rank
    cells = len(sample.index) * len(sample.series)
    sentences = []
    if len(sample.dropped_dates):
        sentences.append(f"Dates dropped: {len(sample.dropped_dates)}.")
    if dropped:
        sentences.append(f"Series dropped: {len(dropped)} ({_checks.listing(dropped, 4)}).")
    if k_missing:
        sentences.append(f"Cells missing: {k_missing} ({k_missing / cells:.1%}).")
    if collinear:
        sentences.append(f"Collinear sieve terms left out: {collinear}.")
    notes = [" ".join(sentences)]
    if treatment := sample.treatment:
        done = "clipped" if treatment.action == "clip" else "made missing"
        notes.append(
            f"Outliers: {treatment.k_cells} cells of the panel {done}, and "
            f"{treatment.k_covariate_cells} of the covariates clipped."
        )
    return notes


def _test_table(inference: SummaryInference) -> tables.Table:
    rows = []
    for method, test in inference.tests.items():
        order = getattr(test, "sieve_order", None)
        name = f"rich (spline, order {order})" if method == RICH else form(method).label
        name = inference.labels.get(method, name)
        if isinstance(test, str):
            rows.append([name, "n/a", "n/a", "n/a", "n/a"])
        else:
            statistic = tables.fixed(test.statistic, 4)
            z = tables.fixed(test.zstat, 4)
            pvalue = tables.pvalue(test.pvalue)
            volatility = tables.number(test.volatility)
            rows.append([name, statistic, z, pvalue, volatility])
    return tables.Table(rows, ["S test", "S", "z", "p-value", "Vol(gamma)"])


def _test_notes(state: FitState, inference: SummaryInference) -> list[str]:
    """Return the notes on the S tests that ran, and each reason why another did not."""
    tests = inference.tests
    ran = {method: test for method, test in tests.items() if isinstance(test, STestResults)}
    notes = []
    if "asymptotic" in ran:
        notes.append(f"{_S_TEST_NOTE} {_ASYMPTOTIC_NOTE}")
    elif ran:
        notes.append(_S_TEST_NOTE)
    if corrected := ran.get("corrected"):
        notes.append(s_test.caution(state, corrected))
        notes.append(_disagreement_note(corrected, ran.get(RICH)))
        notes.append(form("corrected").caution(corrected.nobs))
    reasons = [test for test in tests.values() if isinstance(test, str)]
    return [*notes, *dict.fromkeys(reasons)]


def _disagreement_note(fitted: STestResults, rich: STestResults | None) -> str:
    """Return a note if the S tests on the fitted sieve and on the rich sieve disagree at 5%."""
    if rich is None:
        return ""
    if fitted.pvalue < LEVEL <= rich.pvalue:
        return (
            f"At {LEVEL:.0%} the corrected test rejects with the fitted sieve, but not with the "
            "rich sieve. The factors may be a function of the covariates that the fitted sieve "
            "cannot match."
        )
    if rich.pvalue < LEVEL <= fitted.pvalue:
        return (
            f"At {LEVEL:.0%} the corrected test rejects only with the rich sieve. A richer sieve "
            "fits more closely, so the functional form is not the cause. Treat the evidence as "
            "borderline."
        )
    return ""
