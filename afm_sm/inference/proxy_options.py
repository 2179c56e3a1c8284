"""The covariates of a model by name, and the check of the user's sets of proxies."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from afm_sm import _checks
from afm_sm._arrays import Flags
from afm_sm.core.linalg import is_constant
from afm_sm.data.formula import CovariateMatrix, term_labels
from afm_sm.exceptions import InputError

Columns = dict[Any, list[int]]
"""Maps the name of a covariate, or of a set, to the indices of its columns in the covariate matrix.
"""

_SUFFIX = re.compile(r"\[[^\[]*\](?=:|$)")
"""The brackets with which patsy names a term's columns, as in "C(month)[T.2]" or "bs(x, 4)[0]"."""
_ANY_LEVEL = r"(?:\[(?:(?!\]:).)*\])?"
"""The brackets, if any, after one factor in a column's name. They end at the next factor."""
_BOOLEAN_LEVEL = r"(?:\[(?:T\.)?(?:True|False)\])?"
"""The only brackets that patsy can add to the name of a column that the sieve expands."""


def covariate_columns(matrix: CovariateMatrix) -> Columns:
    """Return the columns of each non-constant covariate.

    All the dummies of a categorical variable, or all the terms of a spline, count as one covariate.
    """
    found: Columns = {}
    for place in np.flatnonzero(~is_constant(matrix.x)).tolist():
        name = matrix.names[place]
        if not matrix.expand[place]:
            name = _SUFFIX.sub("", name)
        found.setdefault(name, []).append(place)
    return found


def read_sets(sets: Mapping[Any, Any] | None, matrix: CovariateMatrix) -> Columns:
    """Check the user's `sets` and return each set's columns. None gives one set of all columns."""
    if sets is None:
        return {"all": list(range(len(matrix.names)))}
    if not isinstance(sets, Mapping) or not sets:
        raise InputError(
            "sets must be a dict of formulas or of lists of covariates, such as "
            f'{{"FF3": "MktRF + SMB + HML"}}; got {sets!r}.'
        )
    known = {name: [place] for place, name in enumerate(matrix.names)}
    known.update(covariate_columns(matrix))
    found = {}
    for label, given in sets.items():
        members = _checks.listed(f"The set {label!r}", given)
        names = [str(name) for name in members]
        if not names:
            raise InputError(f"The set {label!r} is empty. Name at least one covariate.")
        places = set()
        for name in names:
            places.update(known.get(name) or _formula_columns(label, name, matrix, known))
        found[label] = sorted(places)
    return found


def _formula_columns(label: Any, text: str, matrix: CovariateMatrix, known: Columns) -> list[int]:
    """Return the columns of the terms of a formula, `text`, in the set with this `label`."""

    def unknown(name: str, remark: str = "") -> InputError:
        return InputError(
            f"The set {label!r} names {name!r}, which is not a covariate of the model."
            f"{_checks.suggestion(name, known)}{remark} The covariates are "
            f"{_checks.listing(known, most=25)}."
        )

    try:
        terms = term_labels(text, known)
    except InputError as error:
        raise unknown(text, f" Nor can it be read as a formula. {error}") from None
    found = []
    for factors in terms:
        places = _term_columns(factors, matrix.names, matrix.expand)
        if not places:  # Without a formula, a name such as I(a+b) keeps the user's spacing.
            unspaced = [name.replace(" ", "") for name in matrix.names]
            places = _term_columns([f.replace(" ", "") for f in factors], unspaced, matrix.expand)
        if not places:
            raise unknown(":".join(factors))
        found += places
    return found


def _term_columns(factors: list[str], names: list[str], expand: Flags) -> list[int]:
    """Return the places of the `names` that join these `factors`, in any order and at any level."""
    any_factor = "|".join(map(re.escape, factors))
    places = []
    for place, name in enumerate(names):
        level = _BOOLEAN_LEVEL if expand[place] else _ANY_LEVEL
        pattern = ":".join([f"({any_factor}){level}"] * len(factors))
        match = re.fullmatch(pattern, name)
        if match and sorted(match.groups()) == sorted(factors):
            places.append(place)
    return places
