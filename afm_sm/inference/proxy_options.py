"""The covariates of a model by name, and the check of the user's sets of proxies."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.core.linalg import is_constant
from afm_sm.data.formula import CovariateMatrix
from afm_sm.exceptions import InputError

Columns = dict[Any, list[int]]
"""Maps the name of a covariate, or of a set, to the indices of its columns in the covariate matrix.
"""

_SUFFIX = re.compile(r"\[[^\[]*\](?=:|$)")
"""The brackets with which patsy names a term's columns, as in "C(month)[T.2]" or "bs(x, 4)[0]"."""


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
            'sets must be a dict of lists of covariates, such as {"FF3": ["MktRF", "SMB", "HML"]}; '
            f"got {sets!r}."
        )
    known = {name: [place] for place, name in enumerate(matrix.names)}
    known.update(covariate_columns(matrix))
    found = {}
    for label, given in sets.items():
        members = given if pd.api.types.is_list_like(given) else [given]
        names = [str(name) for name in members]
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"The set {label!r} names {unknown[0]!r}, which is not a covariate of the model."
                f"{_checks.suggestion(unknown[0], known)} The covariates are "
                f"{_checks.listing(known, most=25)}."
            )
        if not names:
            raise InputError(f"The set {label!r} is empty. Name at least one covariate.")
        found[label] = sorted({place for name in names for place in known[name]})
    return found
