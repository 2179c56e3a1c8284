"""Reading the predictors that a user passes to `predict` or `get_prediction`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.core.linalg import Array
from afm_sm.data import frames
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.forecast.state import ForecastState

_NAMES_SHOWN = 25
"""A message lists up to this many predictors, more than usual, since the user needs their order."""


def read_predictors(state: ForecastState, exog: Any) -> tuple[Array, pd.Index | None]:
    """Return the design matrix [1, the link's predictors] from `exog`, and any row labels."""
    names = state.kept_names
    frame, labelled = frames.as_frame(_as_rows(exog, names), "exog", "column ")
    given = [str(label) for label in frame.columns]
    # A design matrix's default labels 0, 1, ... are positions, even if predictors have such names.
    is_design = list(frame.columns) == list(range(len(names) + 1)) and frame[0].eq(1).all()
    has_every_name = labelled and all(given.count(name) == 1 for name in names)
    if is_design or not has_every_name:
        given = _names_by_position(state, frame, labelled)
    positions = [given.index(name) for name in ("const", *names) if name in given]
    design = frames.numeric_values(frame.iloc[:, positions], "exog")
    if "const" not in given:
        design = np.column_stack([np.ones(len(design)), design])
    design = _clip_outliers(state, design)
    if not labelled:
        return design, None
    if not isinstance(exog, pd.DataFrame | pd.Series):
        frame = frames.with_date_index(frame, "exog")[0].frame
    return design, frame.index.copy()


def _clip_outliers(state: ForecastState, design: Array) -> Array:
    """Clip the lags and controls as in training, except in contrasts (rows whose constant is 0)."""
    fences = state.inputs.fences
    if fences is None:
        return design
    # The controls and lags are the last predictors. The constant and the others have no limits.
    unlimited = np.full(1 + len(state.names) - len(fences.low), np.inf)
    columns = np.append(0, 1 + state.link.kept)
    low = np.append(-unlimited, fences.low)[columns]
    high = np.append(unlimited, fences.high)[columns]
    has_constant = design[:, :1] == 1
    return np.where(has_constant, np.clip(design, low, high), design)


def _as_rows(exog: Any, names: list[str]) -> Any:
    """Return `exog` as a table with a row for each prediction. `names` are the link's predictors.

    A vector becomes one row. If there is only one predictor, a vector is read as a column instead,
    unless its labels or values show that it is a row, such as (constant, predictor).
    """
    if isinstance(exog, Mapping):
        return [exog] if all(np.ndim(value) == 0 for value in exog.values()) else exog
    if np.isscalar(exog):
        return [[exog]]
    if isinstance(exog, pd.Series):
        is_column = len(names) == 1 and names[0] not in exog.index.tolist()
        if is_column and (exog.name == names[0] or not _is_design_row(exog)):
            return exog.to_frame(names[0] if exog.name is None else exog.name)
        return exog.to_frame().T
    values = exog if isinstance(exog, list | tuple | np.ndarray) else ()
    is_vector = len(values) > 0 and np.isscalar(values[0])
    is_row = is_vector and (len(names) > 1 or _is_design_row(exog))
    return [exog] if is_row else exog


def _is_design_row(values: Any) -> bool:
    """Tell whether a vector reads as (constant, predictor), for a link with one predictor."""
    return len(values) == 2 and _could_be_constant(np.asarray(values)[:1])


def _could_be_constant(column: Any) -> bool:
    """Tell whether a column can be the constant: it holds only ones, or zeros for a contrast."""
    return bool(pd.Series(column).isin([0, 1]).all())


def _names_by_position(state: ForecastState, frame: pd.DataFrame, labelled: bool) -> list[str]:
    """Return a name for each column of `frame`, matching the predictors by position.

    Columns with unknown names are accepted only as a whole design matrix with the constant first,
    which is the form that statsmodels takes.
    """
    names = state.kept_names
    width = frame.shape[1]
    design = ["const", *names]
    has_const = _could_be_constant(frame.iloc[:, 0])
    labels = [label for label in frame.columns if labelled and not isinstance(label, int)]
    named = any(label != "const" for label in labels)
    # Take the first layout of the right width. If one predictor was left out as collinear,
    # `state.names` and `design` are equally wide, and the first column decides between them.
    layouts = [design, names, state.names] if has_const else [names, state.names, design]
    matched = next((layout for layout in layouts if len(layout) == width), None)
    # A column that has a predictor's name must be in that predictor's position.
    misplaced = matched and any(
        name in labels and label != name for name, label in zip(matched, frame.columns, strict=True)
    )
    is_whole_design = matched is design and has_const
    if matched is None or misplaced or (labels and not is_whole_design):
        got = f"the columns {listing(map(repr, frame.columns))}" if labels else f"{width} columns"
        expected = listing(map(repr, names), _NAMES_SHOWN)
        raise InputError(
            f"exog has {got}, but the predictors are {expected}. Give a column named after each "
            "predictor, or an array with its columns in that order. To estimate the factors at "
            "new dates, use the fit's transform()."
        )
    if named or (matched is design and not has_const):
        warn(
            f"The columns of exog were taken by position, as {listing(design, _NAMES_SHOWN)}. "
            "Check the order, and give the columns these names.",
            AfmWarning,
        )
    return matched
