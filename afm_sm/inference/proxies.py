"""Judging sets of proxies against one set of factors, and selecting among covariates."""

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
from afm_sm.core.inference import proxies, selection
from afm_sm.core.linalg import Array, is_constant, orthonormalize, squares
from afm_sm.data.dates import show, show_all
from afm_sm.data.formula import CovariateMatrix
from afm_sm.data.groups import group_codes
from afm_sm.exceptions import AfmWarning, DroppedDataWarning, InfluenceWarning, InputError
from afm_sm.inference import s_test
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.inference.s_test_forms import STestOptions, learn_groups

Columns = dict[Any, list[int]]


def covariate_columns(matrix: CovariateMatrix) -> Columns:
    """Return the columns of each covariate that varies. A category or a spline is one covariate."""
    found: Columns = {}
    for place in np.flatnonzero(~is_constant(matrix.x)).tolist():
        name = matrix.names[place]
        name = name if matrix.expand[place] else re.sub(r"\[[^\[]*\](?=:|$)", "", name)
        found.setdefault(name, []).append(place)
    return found


def read_sets(sets: Mapping[Any, Any] | None, matrix: CovariateMatrix) -> Columns:
    """Return the columns of each set."""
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
                f"The set {label!r} names {name!r}, which is no covariate of the model."
                f"{_checks.suggestion(name, known)} It has {_checks.listing(known, 25)}."
            )
        if not names:
            raise InputError(f"The set {label!r} is empty. Name at least one covariate.")
        found[label] = sorted({place for name in names for place in known[name]})
    return found


def _scores(state: FitState, groups: pd.Series | None) -> tuple[proxies.NoisyFactors, list[str]]:
    """Return the joint fit's unshrunk scores, and what there is to warn of."""
    alerts.warn_of_fit_problems(state)
    sample, codes = state.sample, None if groups is None else group_codes(groups)
    scores, notes = proxies.unshrunk_scores(state.panel, state.tuned.estimate, codes), []
    if len(thin := sample.index.delete(scores.rows)):
        notes.append(f"Left out {len(thin)} dates with too few series: {show_all(thin)}.")
        _checks.warn(notes[-1], DroppedDataWarning)
    if np.linalg.eigvalsh(scores.covariance() - scores.noise.mean(axis=0))[0] < 0:
        notes.append(
            f"The weakest of the {state.tuned.k} factors varies less than the noise in its "
            "estimate, so the results may count noise as a factor. Try fewer factors."
        )
        _checks.warn(notes[-1], AfmWarning)
    if scores.dominance > proxies.DOMINANT:
        notes.append(
            f"One {'series' if groups is None else 'group'} holds {scores.dominance:.0%} of what "
            "is known of some factor, so its noise cannot be told from that factor, and the shares "
            f"may be too high. Use {'more series' if groups is None else 'smaller groups'}, or "
            "fewer factors."
        )
        _checks.warn(notes[-1], AfmWarning)
    return scores, notes


def _leverage(covariates: sieve.Covariates, index: pd.Index) -> list[str]:
    """Warn of a date at which the numeric covariates lie so far out that it decides their fit."""
    numeric = np.flatnonzero(covariates.capacity() > 1)
    q = orthonormalize(covariates.x[:, numeric])[0]
    leverage = squares(q.T)
    if leverage.max() <= max(0.5, 3 * q.shape[1] / len(q)):
        return []
    note = (
        f"The covariates at {show(index[np.argmax(leverage)])} have leverage {leverage.max():.2f}, "
        'so that one date can decide the results. Compare with outliers="missing", or without it.'
    )
    _checks.warn(note, InfluenceWarning)
    return [note]


def assess(state: FitState, sets: Columns, options: STestOptions) -> ProxyResults:
    """Judge each set against the factors of a joint fit on all the covariates."""
    sample, tuned = state.sample, state.tuned
    groups = options.groups
    if isinstance(groups, str):
        groups = learn_groups(state.panel, tuned.estimate, sample.series)
    elif groups is not None:
        groups = groups[sample.kept]
    scores, notes = _scores(state, groups)
    nobs, covariates = len(scores.rows), tuned.covariates.take(scores.rows)
    lags = hac.default_lags(nobs) if options.maxlags is None else options.maxlags
    _checks.integer("maxlags", lags, 0, nobs // 2)

    def sieve_of(columns: list[int]) -> Array:
        return tuning.checked_sieve(covariates.only(columns), tuned.options.family, tuned.order)[1]

    everything, by_name = list(range(covariates.x.shape[1])), covariate_columns(sample.matrix)
    full, rows = sieve_of(everything), []
    within = proxies.missed_shares(scores, [full], 0).estimates[0]
    for columns in by_name.values():
        reduced = sieve_of([place for place in everything if place not in columns])
        without = proxies.missed_shares(scores, [reduced], 0).estimates[0]
        test = proxies.wald_test(scores, full, reduced, lags)
        rows.append(
            [without - within, *test, proxies.rsquared_on_factors(scores, covariates.x[:, columns])]
        )
    notes += _leverage(covariates, sample.index[scores.rows])
    sieves = [sieve_of(columns) for columns in sets.values()]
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
        _notes=[note for note in (*notes, *remarks) if note],
    )


def _s_tests(
    state: FitState, sets: Columns, options: STestOptions
) -> tuple[dict[Any, Any], list[str]]:
    """Test each set at K, or at the most factors that its sieve carries. Also return remarks."""
    tuned, panel = state.tuned, state.prepared
    every = np.ones(len(state.sample.series), dtype=bool)
    tests: dict[Any, Any] = dict.fromkeys(sets)
    remarks, driven = [], None
    for label, columns in sets.items():
        covariates, family = tuned.covariates.only(columns), tuned.options.family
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
            driven = driven or influence.find(panel, fit)
        except InputError as reason:
            remarks.append(f"No S test of {label}: {reason}")
    remarks.append(
        alerts.warn_of_influence(state, driven, " It sways the S tests, but not the shares.")
    )
    return tests, remarks


def select(state: FitState, order: int, most: int) -> pd.DataFrame:
    """Select among the sample's covariates, on the factors of a joint fit without any."""
    sample, scores = state.sample, _scores(state, None)[0]
    alerts.warn_of_influence(state)
    by_name, family = covariate_columns(sample.matrix), state.tuned.options.family
    covariates = sieve.Covariates(sample.matrix.x[scores.rows], sample.matrix.expand)
    _checks.within_memory(
        "The candidates' terms", 6 * order * covariates.x.size, "Lower sieve_order."
    )
    blocks = [
        tuning.checked_sieve(covariates.only(c), family, order)[1][:, 1:] for c in by_name.values()
    ]
    if not blocks or len(scores.rows) < 10:
        raise InputError("Selection needs a covariate that varies, and at least 10 dates.")
    entered, shares, count = selection.forward(scores, blocks, most)
    index = pd.Index(list(by_name), name="covariate")[entered]
    used = [place for name in index for place in by_name[name]]
    _leverage(covariates.only(used), sample.index[scores.rows])
    return pd.DataFrame({"missed_share": shares, "chosen": np.arange(len(index)) < count}, index)
