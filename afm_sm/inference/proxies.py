"""Comparing sets of proxies on the same estimated factors, and selecting among covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.base import description
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.base.options import hac_lags
from afm_sm.core.estimation import influence, procedure, sieve, tuning
from afm_sm.core.inference import covariate_test, proxies, selection
from afm_sm.core.linalg import Array, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.data.dates import show, show_all
from afm_sm.data.groups import group_codes
from afm_sm.exceptions import (
    AfmWarning,
    DroppedDataWarning,
    InfluenceWarning,
    InputError,
    SpecificationWarning,
)
from afm_sm.inference import s_test
from afm_sm.inference.proxy_options import Columns, covariate_columns
from afm_sm.inference.proxy_options import read_sets as read_sets
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.inference.s_test_forms import STestOptions
from afm_sm.report import escaping

_HIGH_LEVERAGE = 0.5
"""The leverage above which Huber (1981, Robust Statistics) advises avoiding an observation."""
_LEVERAGE_MULTIPLE = 3
"""A high leverage must also exceed this multiple of the mean leverage, a common rule of thumb."""
_SELECTION_COPIES = 6
"""An allowance for the copies of the candidates' terms that forward selection holds at once."""
_MIN_SELECTION_DATES = 10
"""The fewest dates for forward selection, which gives each of its five folds two dates."""


@dataclass(frozen=True)
class Assessment:
    """A joint fit's factors without their shrinkage, against which sets of proxies are measured."""

    prepared: ScaledPanel
    tuned: procedure.TunedFit
    options: STestOptions
    """The options of the S tests, with the labels and groups of the fit's own series."""
    scores: proxies.NoisyFactors

    @classmethod
    def of(
        cls, prepared: ScaledPanel, tuned: procedure.TunedFit, options: STestOptions, kept: Array
    ) -> Assessment:
        """Compute the unshrunk factors. `kept` flags which of `options.series` the fit used."""
        fit = tuned.estimate
        options = options.take(kept)
        shift = (fit.mean - prepared.mean) / fit.scale
        panel = prepared.shifted(shift)
        groups = options.group_labels(panel, fit)
        codes = None if groups is None else group_codes(groups)
        scores = proxies.unshrunk_scores(panel, fit, codes)
        return cls(prepared, tuned, replace(options, groups=groups), scores)

    def problems(self, index: pd.Index) -> dict[str, type[Warning]]:
        """Return the text of each warning about the scores, with its category."""
        scores = self.scores
        groups = self.options.groups
        found: dict[str, type[Warning]] = {}
        lost = index.delete(scores.rows)
        if len(lost):
            message = f"Left out {len(lost)} dates with too few series: {show_all(lost)}."
            found[message] = DroppedDataWarning
        reliability = scores.reliability
        if count := np.count_nonzero(reliability < proxies.UNRELIABLE):
            message = (
                f"{count} of the {self.tuned.k} factors cannot be told from noise (lowest "
                f"reliability {reliability.min():.2f}). The missed shares are then too high, and "
                "the tests of the covariates reject too often. Use fewer factors, or more series "
                "or dates."
            )
            found[message] = SpecificationWarning
        if scores.dominance > proxies.DOMINANT:
            holder = _describe_group(self.options.series, groups, scores.dominant)
            remedy = "more series" if groups is None else "smaller groups"
            message = (
                f"{holder} holds {scores.dominance:.0%} of the information on one of the factors. "
                "Its noise cannot be distinguished from that factor, so the missed shares may be "
                f"too high. Use {remedy}, or fewer factors."
            )
            found[message] = AfmWarning
        return found

    @property
    def lags(self) -> int:
        """The number of lags in the tests of the covariates."""
        return hac_lags(self.options.maxlags, len(self.scores.rows))

    def sieve(self, columns: list[int]) -> Array:
        """Return the orthonormal sieve of the covariates' `columns`, at the scores' dates."""
        covariates = self.tuned.covariates.take(self.scores.rows).select_columns(columns)
        _, q = tuning.checked_sieve(covariates, self.tuned.options.family, self.tuned.order)
        return q

    def shares(self, sieves: list[Array], bias_correction: bool) -> tuple[proxies.Shares, int]:
        """Return the shares that the `sieves` miss, and the lags of their standard errors."""
        scores = self.scores
        if bias_correction:
            scores = proxies.without_loading_error(scores, self.tuned.estimate.factors)
        lags = None if self.options.maxlags is None else self.lags
        return proxies.missed_shares(scores, sieves, lags)

    def s_tests(self, sets: Columns) -> tuple[dict[Any, Any], list[str], list[procedure.TunedFit]]:
        """Return each set's S test or None, the reasons for any None, and the fits tested.

        A set is tested with K factors, or with J - 1 if its sieve has too few terms for K.
        """
        tuned = self.tuned
        panel = self.prepared
        every = np.ones(len(self.options.series), bool)
        tests: dict[Any, Any] = dict.fromkeys(sets)
        reasons = []
        fits = []
        family = tuned.options.family
        runner = _parallel.Runner(n_jobs=1, progress=False)
        for label, columns in sets.items():
            chosen = tuned.covariates.select_columns(columns)
            built, _ = sieve.build(chosen, family, tuned.order)
            k = min(tuned.k, built.rank - 1)
            base = replace(tuned.options, k_factors=k)
            try:
                fit = procedure.least_squares(panel, chosen, base, family, tuned.order, max(k, 1))
                test, _ = s_test.run_with_outcome(panel, fit, every, self.options, runner)
                tests[label] = test
                fits.append(fit)
            except InputError as reason:
                reasons.append(f"The S test of {label} could not be run. {reason}")
        return tests, reasons, fits


def _assess_and_warn(state: FitState, options: STestOptions) -> tuple[Assessment, list[str]]:
    """Return the assessment of the whole sample, and the text of the warnings issued about it."""
    alerts.warn_of_fit_problems(state)
    found = Assessment.of(state.prepared, state.tuned, options, state.sample.kept)
    problems = found.problems(state.sample.index)
    for message, category in problems.items():
        _checks.warn(message, category)
    return found, list(problems)


def _describe_group(series: pd.Index, groups: pd.Series | None, code: int) -> str:
    """Return the start of a sentence that names the series, or the group, with this `code`."""
    if groups is None:
        return f"The series {escaping.text(series[code])}"
    is_member = group_codes(groups) == code
    members = series[is_member]
    names = _checks.listing(map(escaping.text, members), most=4)
    if len(members) == 1:
        return f"The series {names}"
    label = escaping.text(groups[is_member].iloc[0])
    return f"The group {label} ({names})"


def _warn_of_leverage(covariates: sieve.Covariates, index: pd.Index) -> list[str]:
    """Warn if one date has very high leverage in the numeric covariates. Return any warning."""
    numeric = np.flatnonzero(covariates.max_terms > 1)
    q, _ = orthonormalize(covariates.x[:, numeric])
    nobs, terms = q.shape
    leverage = squares(q.T)
    limit = max(_HIGH_LEVERAGE, _LEVERAGE_MULTIPLE * terms / nobs)
    if leverage.max() <= limit:
        return []
    note = (
        f"The covariates at {show(index[np.argmax(leverage)])} have leverage {leverage.max():.2f}, "
        "so this one date can determine the results. Check them by fitting with "
        'outliers="missing", or without this date.'
    )
    _checks.warn(note, InfluenceWarning)
    return [note]


def _first_influence(
    panel: ScaledPanel, fits: list[procedure.TunedFit]
) -> influence.Influence | None:
    """Return the influential cell or series of the first of `fits` that has one."""
    for fit in fits:
        if found := influence.find(panel, fit):
            return found
    return None


def _s_test_note(state: FitState, columns: list[int], k: int) -> str:
    """Return the note on the least-squares fit behind one set's S test."""
    facts = description.facts(state.sample, "spca-ls", k)
    names = [escaping.text(state.sample.matrix.names[i]) for i in columns]
    return description.note(facts | {"Covariates": ", ".join(names)})


def assess(
    state: FitState, sets: Columns, options: STestOptions, bias_correction: bool
) -> ProxyResults:
    """Measure what each set misses of the factors of `state`, a joint fit on all covariates."""
    sample = state.sample
    tuned = state.tuned
    found, notes = _assess_and_warn(state, options)
    scores = found.scores
    lags = found.lags
    covariates = tuned.covariates.take(scores.rows)
    everything = list(range(covariates.x.shape[1]))
    by_name = covariate_columns(sample.matrix)
    full = found.sieve(everything)
    rows = []
    untested: dict[str, list[str]] = {}
    forms = []
    with_all = found.shares([full], bias_correction)[0].estimates[0]
    for name, columns in by_name.items():
        reduced = found.sieve([place for place in everything if place not in columns])
        without = found.shares([reduced], bias_correction)[0].estimates[0]
        test = covariate_test.run(scores.values, full, reduced, lags)
        rsquared = proxies.rsquared_on_factors(scores, covariates.x[:, columns])
        rows.append([without - with_all, test.statistic, test.pvalue, rsquared])
        forms.append(test.form)
        if test.reason:
            untested.setdefault(test.reason, []).append(name)
    for reason, names in untested.items():
        notes.append(f"No test of {_checks.listing(names)}: {reason}.")
    notes += _warn_of_leverage(covariates, sample.index[scores.rows])

    tests, reasons, fits = found.s_tests(sets)
    notes += reasons
    for label, columns in sets.items():
        if tests[label] is not None:
            note = _s_test_note(state, columns, tests[label].k_factors)
            tests[label] = replace(tests[label], _model_note=note)
    influential = _first_influence(state.prepared, fits)
    remark = " This affects the S tests, but not the missed shares."
    if note := alerts.warn_of_influence(state, influential, remark):
        notes.append(note)

    set_index = pd.Index(list(sets), name="set", tupleize_cols=False)
    sieves = [found.sieve(columns) for columns in sets.values()]
    canonical = [proxies.canonical_rsquared(scores, q) for q in sieves]
    shares, share_lags = found.shares(sieves, bias_correction)
    if share_lags > lags:
        notes.append(
            "The shares' errors are persistent, so their standard errors use more lags. The "
            f"tests of the covariates use {lags} lags."
        )
    if not bias_correction:
        notes.append("The missed shares are not corrected for the error in the loadings.")
    covariate_index = pd.Index(list(by_name), name="covariate")
    return ProxyResults(
        nobs=len(scores.rows),
        k_endog=len(sample.series),
        k_factors=tuned.k,
        sieve_order=tuned.order,
        maxlags=share_lags,
        sets={label: [sample.matrix.names[i] for i in columns] for label, columns in sets.items()},
        canonical_rsquared=pd.DataFrame(canonical, set_index, range(1, tuned.k + 1)),
        covariates=pd.DataFrame(rows, covariate_index, ["gain", "statistic", "pvalue", "rsquared"]),
        s_tests=tests,
        groups=found.options.groups,
        _shares=shares,
        _reliability=pd.Series(scores.reliability, state.factor_names, name="reliability"),
        _span=state.span,
        _test_forms=forms,
        _notes=notes,
        _model_note=description.describe(sample, tuned.options.method, tuned.k),
    )


def select(state: FitState, options: STestOptions, order: int, max_covariates: int) -> pd.DataFrame:
    """Select covariates by forward selection. The factors come from a joint fit without any."""
    sample = state.sample
    assessment, _ = _assess_and_warn(state, options)
    scores = assessment.scores
    alerts.warn_of_influence(state)
    if cost := sample.describe_dates_lost_to_covariates():
        _checks.warn(
            f"The selection uses only {len(sample.index)} dates. {cost}", DroppedDataWarning
        )
    by_name = covariate_columns(sample.matrix)
    family = state.tuned.options.family
    covariates = sieve.Covariates(sample.matrix.x[scores.rows], sample.matrix.expand)
    cells = _SELECTION_COPIES * order * covariates.x.size
    _checks.within_memory("The candidates' terms", cells, "Lower sieve_order.")
    blocks = []
    for columns in by_name.values():
        _, q = tuning.checked_sieve(covariates.select_columns(columns), family, order)
        blocks.append(q[:, 1:])  # Without the constant.
    if not blocks or len(scores.rows) < _MIN_SELECTION_DATES:
        raise InputError(
            f"Selection needs a covariate that varies, and at least {_MIN_SELECTION_DATES} dates."
        )
    entered, shares, count = selection.forward(scores, blocks, max_covariates)
    index = pd.Index(list(by_name), name="covariate")[entered]
    used = [place for name in index for place in by_name[name]]
    _warn_of_leverage(covariates.select_columns(used), sample.index[scores.rows])
    chosen = np.arange(len(index)) < count
    return pd.DataFrame({"missed_share": shares, "chosen": chosen}, index)
