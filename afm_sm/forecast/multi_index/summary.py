"""The tables and notes in the summary of a multi-index link."""

from __future__ import annotations

import numpy as np

from afm_sm import _checks
from afm_sm.base.results import UnavailableError
from afm_sm.core.forecasting.local_linear import STRAIGHT
from afm_sm.forecast.multi_index.inference import IndexInference, count_of_indices
from afm_sm.forecast.multi_index.linearity import LEVEL
from afm_sm.report import tables

_EIGENVALUES_SHOWN = 8
"""The summary prints this many eigenvalues, to keep the table narrow, or one for each index."""
_REDUCTIONS = {
    "sir": "sliced inverse regression (Li 1991)",
    "dr": "directional regression (Li and Wang 2007)",
}

Part = tuple[tables.Table, list[str]]


def index_names(k_indices: int) -> list[str]:
    """Return the labels of the indices."""
    return [f"index{i + 1}" for i in range(k_indices)]


def contents(inference: IndexInference) -> tuple[list[tables.Table], list[str]]:
    """Return the tables that follow the header, and their notes.

    An error or a test that the link does not allow is replaced by a note that says why.
    """
    parts = [_directions(inference), _eigenvalues(inference)]
    notes = [_method_note(inference)]
    for make_part in (_standardized_directions, _dimension_test, _linearity_test):
        try:
            table, more = make_part(inference)
        except UnavailableError as reason:
            notes.append(str(reason))
        else:
            parts.append(table)
            notes += more
    return parts, list(dict.fromkeys(notes))


def _directions(inference: IndexInference) -> tables.Table:
    by_predictor = zip(inference.state.kept_names, inference.link.indices.directions, strict=True)
    rows = [[name, *map(tables.number, row)] for name, row in by_predictor]
    return tables.Table(rows, ["Directions", *index_names(inference.k_indices)])


def _eigenvalues(inference: IndexInference) -> tables.Table:
    k_shown = max(_EIGENVALUES_SHOWN, inference.k_indices)
    values = inference.link.indices.eigenvalues[:k_shown]
    row = ["Eigenvalue", *map(tables.fixed, values)]
    return tables.Table([row], ["Index", *range(1, len(values) + 1)])


def _method_note(inference: IndexInference) -> str:
    """Return the note on how the indices and the curves were fitted."""
    link_spec = inference.state.link_spec
    additive = inference.link.additive
    note = f"The indices come from {_REDUCTIONS[link_spec.reduction]}, and have variance one."
    if additive.is_straight:
        note += " Every curve is a straight line."
    else:
        shapes = [
            f"{name} is a straight line" if width >= STRAIGHT else f"{name} has bandwidth {width:g}"
            for name, width in zip(
                index_names(inference.k_indices), additive.bandwidths, strict=True
            )
        ]
        note += f" The curves are local-linear: {', '.join(shapes)}."
    if link_spec.shrinkage:
        note += f" The forecast is that of the linear link with shrinkage {link_spec.shrinkage:g}"
        note += "." if additive.is_straight else ", plus the curves' departure from straight lines."
    return note


def _standardized_directions(inference: IndexInference) -> Part:
    """Return each predictor's weights for a variance of one, their errors, and its test."""
    directions = inference.link.indices.directions
    names = np.array(inference.state.kept_names)
    k_indices = inference.k_indices
    title = "Directions for predictors of variance one"
    weights = directions * inference.scales[:, None]
    try:
        errors = inference.direction_errors
    except UnavailableError as reason:
        rows = [[name, *map(tables.fixed, row)] for name, row in zip(names, weights, strict=True)]
        return tables.Table(rows, ["", *index_names(k_indices)], title), [str(reason)]
    bse = errors.bse * inference.scales[:, None]
    statistics, pvalues, df_denom = errors.hotelling(directions)
    header = [""]
    columns = [list(names)]
    for i, name in enumerate(index_names(k_indices)):
        header += [name, "std err"]
        columns.append([tables.fixed(value) for value in weights[:, i]])
        columns.append([tables.fixed(value) for value in bse[:, i]])
    header += ["F", "p-value"]
    columns.append([tables.fixed(value) for value in statistics])
    columns.append([tables.pvalue(value) for value in pvalues])
    resampled = "the pairs"
    if errors.block_length > 1:
        resampled = f"blocks of {errors.block_length} pairs"
    distribution = f"F({k_indices}, {round(df_denom, 1):.10g})"
    note = (
        f"The standard errors come from {errors.reps} bootstrap draws of {resampled}, and treat "
        f"the estimated factors as data. {distribution} tests that a predictor has no weight. "
        "A predictor that moves only the target's variance can have a weight too."
    )
    if k_indices > 1:
        note += " The errors take the rotation of the indices as known; F does not depend on it."
    notes = [note, inference.ignored_dependence(errors.block_length), inference.too_many_indices()]
    if (is_rare := np.isnan(statistics)).any():
        notes.append(
            "These predictors vary at too few dates for a standard error: "
            f"{_checks.listing(names[is_rare])}."
        )
        if inference.state.link_spec.reduction == "dr":
            notes.append(
                "Directional regression tends to take a predictor that rarely varies for an index, "
                'whatever its effect. Use reduction="sir".'
            )
    return tables.Table(zip(*columns, strict=True), header, title), notes


def _dimension_test(inference: IndexInference) -> Part:
    """Return the tests of up to one more index than the link has."""
    eigenvalues = inference.link.indices.eigenvalues[: inference.k_indices + 2]
    rows = []
    for null, eigenvalue in enumerate(eigenvalues):
        statistic, pvalue = inference.default_dimension_row(null)
        cells = [tables.fixed(eigenvalue), tables.fixed(statistic), tables.pvalue(pvalue)]
        rows.append([count_of_indices(null), *cells])
    header = ["Null", "next eigenvalue", "statistic", "p-value"]
    found = inference.first_accepted(len(rows))
    finding = count_of_indices(found) if found else "no index"
    if found == len(rows):
        finding = f"at least {finding}"
    note = (
        f"At the {LEVEL:.0%} level, the test of the number of indices finds {finding}. Its "
        "statistic is the sum of the remaining eigenvalues (Cook and Yin 2001), and its p-values "
        f"come from {len(inference.default_dimension_test.shifts)} circular shifts."
    )
    if found > inference.k_indices:
        note += f" Try k_indices={found}."
    if found == 0 and inference.state.link_spec.reduction == "sir":
        note += ' To look for a symmetric dependence, such as on a square, try reduction="dr".'
    return tables.Table(rows, header, "Test of the number of indices"), [note]


def _linearity_test(inference: IndexInference) -> Part:
    test = inference.default_linearity_test
    notes = [test._finding()]
    if test.statistic > 0:
        notes.append(inference.ignored_dependence(test.block_length))
    if test.pvalue <= LEVEL:
        notes.append(inference.linearity_caution())
    return test._table("Test of linearity"), notes
