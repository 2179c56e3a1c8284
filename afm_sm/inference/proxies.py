"""Comparing sets of proxies on the same estimated factors, and selecting among covariates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks, _parallel
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.core import hac
from afm_sm.core.estimation import influence, procedure, sieve, tuning
from afm_sm.core.inference import covariate_test, proxies, selection
from afm_sm.core.linalg import Array, is_constant, orthonormalize, squares
from afm_sm.core.panel import ScaledPanel
from afm_sm.data.dates import show, show_all
from afm_sm.data.formula import CovariateMatrix
from afm_sm.data.groups import group_codes
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InfluenceWarning, InputError
from afm_sm.inference import s_test
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.inference.s_test_forms import STestOptions
from afm_sm.report import escaping

Columns = dict[Any, list[int]]
"""Maps the name of a covariate, or of a set, to the indices of its columns in the covariate matrix.
"""


def covariate_columns(matrix: CovariateMatrix) -> Columns:
    """Return the columns of each non-constant covariate.

    All the dummies of a categorical variable, or all the terms of a spline, count as one covariate.
    """
    found: Columns = {}
    for place in np.flatnonzero(~is_constant(matrix.x)).tolist():
        name = matrix.names[place]
        name = name if matrix.expand[place] else re.sub(r"\[[^\[]*\](?=:|$)", "", name)
        found.setdefault(name, []).append(place)
    return found


def read_sets(sets: Mapping[Any, Any] | None, matrix: CovariateMatrix) -> Columns:
    """Check the user's `sets` and return each set's columns. None gives one set of all columns."""
    if sets is None:
        return {"all": list(range(len(matrix.names)))}
    if not isinstance(sets, Mapping) or not sets:
        raise InputError(
            'sets must be a dict of lists of covariates, such as {"FF3": ["MktRF", "SMB", "HML"]}; '
            f"got {sets!r}."
        )
    known = {**{name: [i] for i, name in enumerate(matrix.names)}, **covariate_columns(matrix)}
    found = {}
    for label, given in sets.items():
        names = [str(name) for name in (given if pd.api.types.is_list_like(given) else [given])]
        for name in (name for name in names if name not in known):
            raise InputError(
                f"The set {label!r} names {name!r}, which is not a covariate of the model."
                f"{_checks.suggestion(name, known)} The covariates are "
                f"{_checks.listing(known, 25)}."
            )
        if not names:
            raise InputError(f"The set {label!r} is empty. Name at least one covariate.")
        found[label] = sorted({place for name in names for place in known[name]})
    return found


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
        panel = prepared.shifted((fit.mean - prepared.mean) / fit.scale)
        groups = options.group_labels(panel, fit)
        codes = None if groups is None else group_codes(groups)
        scores = proxies.unshrunk_scores(panel, fit, codes)
        return cls(prepared, tuned, replace(options, groups=groups), scores)

    def problems(self, index: pd.Index) -> dict[str, type[Warning]]:
        """Return the text of each warning about the scores, with its category."""
        scores = self.scores
        groups = self.options.groups
        found: dict[str, type[Warning]] = {}
        if len(lost := index.delete(scores.rows)):
            message = f"Left out {len(lost)} dates with too few series: {show_all(lost)}."
            found[message] = DroppedDataWarning
        if np.linalg.eigvalsh(scores.covariance() - scores.noise.mean(axis=0))[0] < 0:
            found[
                f"The weakest of the {self.tuned.k} factors varies less than the noise in its "
                "estimate, so the results may count noise as a factor. Try fewer factors."
            ] = AfmWarning
        if scores.dominance > proxies.DOMINANT:
            found[
                f"{_describe_group(self.options.series, groups, scores.dominant)} holds "
                f"{scores.dominance:.0%} of the information on one of the factors. Its noise "
                "cannot be distinguished from that factor, so the missed shares may be too high. "
                f"Use {'more series' if groups is None else 'smaller groups'}, or fewer factors."
            ] = AfmWarning
        return found

    @property
    def lags(self) -> int:
        """The number of lags in the HAC standard errors."""
        nobs = len(self.scores.rows)
        given = self.options.maxlags
        if given is None:
            return hac.default_lags(nobs)
        return _checks.integer("maxlags", given, 0, nobs // 2)

    def sieve(self, columns: list[int]) -> Array:
        """Return the orthonormal sieve of the covariates' `columns`, at the scores' dates."""
        covariates = self.tuned.covariates.take(self.scores.rows).select_columns(columns)
        return tuning.checked_sieve(covariates, self.tuned.options.family, self.tuned.order)[1]

    def shares(self, sets: Columns) -> proxies.Shares:
        return proxies.missed_shares(self.scores, list(map(self.sieve, sets.values())), self.lags)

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
        runner = _parallel.Runner(1, False)
        for label, columns in sets.items():
            chosen = tuned.covariates.select_columns(columns)
            k = min(tuned.k, sieve.build(chosen, family, tuned.order)[0].rank - 1)
            base = replace(tuned.options, k_factors=k)
            try:
                fit = procedure.least_squares(panel, chosen, base, family, tuned.order, max(k, 1))
                tests[label] = s_test.run_with_outcome(panel, fit, every, self.options, runner)[0]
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
    members = series[[code]] if groups is None else series[group_codes(groups) == code]
    names = _checks.listing(map(escaping.text, members), 4)
    if groups is None or len(members) == 1:
        return f"The series {names}"
    return f"The group {escaping.text(groups[group_codes(groups) == code].iloc[0])} ({names})"


def _warn_of_leverage(covariates: sieve.Covariates, index: pd.Index) -> list[str]:
    """Warn if one date has very high leverage in the numeric covariates. Return any warning."""
    numeric = np.flatnonzero(covariates.max_terms > 1)
    q = orthonormalize(covariates.x[:, numeric])[0]
    leverage = squares(q.T)
    if leverage.max() <= max(0.5, 3 * q.shape[1] / len(q)):
        return []
    note = (
        f"The covariates at {show(index[np.argmax(leverage)])} have leverage {leverage.max():.2f}, "
        "so this one date can determine the results. Check them by fitting with "
        'outliers="missing", or without this date.'
    )
    _checks.warn(note, InfluenceWarning)
    return [note]


def assess(state: FitState, sets: Columns, options: STestOptions) -> ProxyResults:
    """Measure what each set misses of the factors of `state`, a joint fit on all covariates."""
    sample = state.sample
    tuned = state.tuned
    found, notes = _assess_and_warn(state, options)
    scores = found.scores
    lags = found.lags
    covariates = tuned.covariates.take(found.scores.rows)
    everything = list(range(covariates.x.shape[1]))
    by_name = covariate_columns(sample.matrix)
    full = found.sieve(everything)
    rows = []
    untested: dict[str, list[str]] = {}
    forms = []
    with_all = proxies.missed_shares(scores, [full], 0).estimates[0]
    for name, columns in by_name.items():
        reduced = found.sieve([place for place in everything if place not in columns])
        without = proxies.missed_shares(scores, [reduced], 0).estimates[0]
        test = covariate_test.run(scores.values, full, reduced, lags)
        rsquared = proxies.rsquared_on_factors(scores, covariates.x[:, columns])
        rows.append([without - with_all, test.statistic, test.pvalue, rsquared])
        forms.append(test.form)
        if test.reason:
            untested.setdefault(test.reason, []).append(name)
    notes += [f"No test of {_checks.listing(names)}: {why}." for why, names in untested.items()]
    notes += _warn_of_leverage(covariates, sample.index[scores.rows])
    names = pd.Index(list(sets), name="set", tupleize_cols=False)
    tests, remarks, fits = found.s_tests(sets)
    influential = next(filter(None, (influence.find(state.prepared, fit) for fit in fits)), None)
    remark = " This affects the S tests, but not the missed shares."
    remarks.append(alerts.warn_of_influence(state, influential, remark))
    return ProxyResults(
        nobs=len(scores.rows),
        k_endog=len(sample.series),
        k_factors=tuned.k,
        sieve_order=tuned.order,
        maxlags=lags,
        sets={label: [sample.matrix.names[i] for i in columns] for label, columns in sets.items()},
        canonical_rsquared=pd.DataFrame(
            [proxies.canonical_rsquared(scores, found.sieve(c)) for c in sets.values()],
            names,
            range(1, tuned.k + 1),
        ),
        covariates=pd.DataFrame(
            rows,
            pd.Index(list(by_name), name="covariate"),
            ["gain", "statistic", "pvalue", "rsquared"],
        ),
        s_tests=tests,
        groups=found.options.groups,
        _shares=found.shares(sets),
        _span=state.span,
        _test_forms=forms,
        _notes=[note for note in (*notes, *remarks) if note],
    )


def select(state: FitState, options: STestOptions, order: int, max_covariates: int) -> pd.DataFrame:
    """Select covariates by forward selection. The factors come from a joint fit without any."""
    sample = state.sample
    scores = _assess_and_warn(state, options)[0].scores
    alerts.warn_of_influence(state)
    if cost := sample.describe_dates_lost_to_covariates():
        _checks.warn(
            f"The selection uses only {len(sample.index)} dates. {cost}", DroppedDataWarning
        )
    by_name = covariate_columns(sample.matrix)
    family = state.tuned.options.family
    covariates = sieve.Covariates(sample.matrix.x[scores.rows], sample.matrix.expand)
    cells = 6 * order * covariates.x.size
    _checks.within_memory("The candidates' terms", cells, "Lower sieve_order.")
    blocks = [
        tuning.checked_sieve(covariates.select_columns(c), family, order)[1][:, 1:]
        for c in by_name.values()
    ]
    if not blocks or len(scores.rows) < 10:
        raise InputError("Selection needs a covariate that varies, and at least 10 dates.")
    entered, shares, count = selection.forward(scores, blocks, max_covariates)
    index = pd.Index(list(by_name), name="covariate")[entered]
    used = [place for name in index for place in by_name[name]]
    _warn_of_leverage(covariates.select_columns(used), sample.index[scores.rows])
    return pd.DataFrame({"missed_share": shares, "chosen": np.arange(len(index)) < count}, index)
