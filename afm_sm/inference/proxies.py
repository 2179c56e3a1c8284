"""Comparing sets of proxies on the same estimated factors, and selecting among covariates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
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
from afm_sm.data.dates import show, show_all
from afm_sm.data.formula import CovariateMatrix
from afm_sm.data.groups import group_codes
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InfluenceWarning, InputError
from afm_sm.inference import s_test
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.inference.s_test_forms import STestOptions, estimate_groups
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


def _checked_scores(
    state: FitState, groups: pd.Series | None
) -> tuple[proxies.NoisyFactors, list[str]]:
    """Return the joint fit's unshrunk scores, and the text of the warnings issued about them."""
    alerts.warn_of_fit_problems(state)
    sample, codes = state.sample, None if groups is None else group_codes(groups)
    scores, notes = proxies.unshrunk_scores(state.panel, state.tuned.estimate, codes), []
    if len(dropped := sample.index.delete(scores.rows)):
        notes.append(f"Left out {len(dropped)} dates with too few series: {show_all(dropped)}.")
        _checks.warn(notes[-1], DroppedDataWarning)
    if np.linalg.eigvalsh(scores.covariance() - scores.noise.mean(axis=0))[0] < 0:
        notes.append(
            f"The weakest of the {state.tuned.k} factors varies less than the noise in its "
            "estimate, so the results may count noise as a factor. Try fewer factors."
        )
        _checks.warn(notes[-1], AfmWarning)
    if scores.dominance > proxies.DOMINANT:
        notes.append(
            f"{_describe_group(sample.series, groups, scores.dominant)} holds "
            f"{scores.dominance:.0%} of the "
            "information on one of the factors. Its noise cannot be distinguished from that "
            "factor, so the missed shares may be too high. Use "
            f"{'more series' if groups is None else 'smaller groups'}, or fewer factors."
        )
        _checks.warn(notes[-1], AfmWarning)
    return scores, notes


def _describe_group(series: pd.Index, groups: pd.Series | None, code: int) -> str:
    """Return the start of a sentence that names the series, or the group, with this `code`."""
    members = series[[code]] if groups is None else series[group_codes(groups) == code]
    names = _checks.listing(map(escaping.text, members), 4)
    if groups is None or len(members) == 1:
        return f"The series {names}"
    return f"The group {escaping.text(groups[group_codes(groups) == code].iloc[0])} ({names})"


def _warn_of_leverage(covariates: sieve.Covariates, index: pd.Index) -> list[str]:
    """Warn if one date has very high leverage in the numeric covariates. Return any warning."""
    numeric = np.flatnonzero(covariates.max_terms() > 1)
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
    sample, tuned = state.sample, state.tuned
    groups = options.groups
    if isinstance(groups, str):
        groups = estimate_groups(state.panel, tuned.estimate, sample.series)
    elif groups is not None:
        groups = groups[sample.kept]
    scores, notes = _checked_scores(state, groups)
    nobs, covariates = len(scores.rows), tuned.covariates.take(scores.rows)
    lags = hac.default_lags(nobs) if options.maxlags is None else options.maxlags
    _checks.integer("maxlags", lags, 0, nobs // 2)

    def build_sieve(columns: list[int]) -> Array:
        return tuning.checked_sieve(
            covariates.select_columns(columns), tuned.options.family, tuned.order
        )[1]

    everything, by_name = list(range(covariates.x.shape[1])), covariate_columns(sample.matrix)
    full, rows = build_sieve(everything), []
    untested: dict[str, list[str]] = {}
    forms = []
    with_all = proxies.missed_shares(scores, [full], 0).estimates[0]
    for name, columns in by_name.items():
        reduced = build_sieve([place for place in everything if place not in columns])
        without = proxies.missed_shares(scores, [reduced], 0).estimates[0]
        test = covariate_test.run(scores.values, full, reduced, lags)
        rsquared = proxies.rsquared_on_factors(scores, covariates.x[:, columns])
        rows.append([without - with_all, test.statistic, test.pvalue, rsquared])
        forms.append(test.form)
        if test.reason:
            untested.setdefault(test.reason, []).append(name)
    notes += [f"No test of {_checks.listing(names)}: {why}." for why, names in untested.items()]
    notes += _warn_of_leverage(covariates, sample.index[scores.rows])
    sieves = [build_sieve(columns) for columns in sets.values()]
    names = pd.Index(list(sets), name="set", tupleize_cols=False)
    tests, remarks = _s_tests(state, sets, replace(options, series=sample.series, groups=groups))
    return ProxyResults(
        nobs=nobs,
        k_endog=len(sample.series),
        k_factors=tuned.k,
        sieve_order=tuned.order,
        maxlags=lags,
        sets={label: [sample.matrix.names[i] for i in columns] for label, columns in sets.items()},
        canonical_rsquared=pd.DataFrame(
            [proxies.canonical_rsquared(scores, q) for q in sieves], names, range(1, tuned.k + 1)
        ),
        covariates=pd.DataFrame(
            rows,
            pd.Index(list(by_name), name="covariate"),
            ["gain", "statistic", "pvalue", "rsquared"],
        ),
        s_tests=tests,
        groups=groups,
        _shares=proxies.missed_shares(scores, sieves, lags),
        _span=state.span,
        _test_forms=forms,
        _notes=[note for note in (*notes, *remarks) if note],
    )


def _s_tests(
    state: FitState, sets: Columns, options: STestOptions
) -> tuple[dict[Any, Any], list[str]]:
    """Return each set's S test (None if it cannot be run), and notes for the summary.

    A set is tested with K factors, or with J - 1 if its sieve has too few terms for K.
    """
    tuned, panel = state.tuned, state.prepared
    every = np.ones(len(state.sample.series), dtype=bool)
    tests: dict[Any, Any] = dict.fromkeys(sets)
    remarks, influential = [], None
    for label, columns in sets.items():
        covariates, family = tuned.covariates.select_columns(columns), tuned.options.family
        k = min(tuned.k, sieve.build(covariates, family, tuned.order)[0].rank - 1)
        try:
            fit = procedure.least_squares(
                panel,
                covariates,
                replace(tuned.options, k_factors=k),
                family,
                tuned.order,
                max(k, 1),
            )
            tests[label] = s_test.run(panel, fit, every, options, _parallel.Runner(1, False))
            influential = influential or influence.find(panel, fit)
        except InputError as reason:
            remarks.append(f"The S test of {label} could not be run. {reason}")
    remark = " This affects the S tests, but not the missed shares."
    remarks.append(alerts.warn_of_influence(state, influential, remark))
    return tests, remarks


def select(state: FitState, order: int, max_covariates: int) -> pd.DataFrame:
    """Select covariates by forward selection. The factors come from a joint fit without any."""
    sample, scores = state.sample, _checked_scores(state, None)[0]
    alerts.warn_of_influence(state)
    if cost := sample.describe_dates_lost_to_covariates():
        _checks.warn(
            f"The selection uses only {len(sample.index)} dates. {cost}", DroppedDataWarning
        )
    by_name, family = covariate_columns(sample.matrix), state.tuned.options.family
    covariates = sieve.Covariates(sample.matrix.x[scores.rows], sample.matrix.expand)
    _checks.within_memory(
        "The candidates' terms", 6 * order * covariates.x.size, "Lower sieve_order."
    )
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
