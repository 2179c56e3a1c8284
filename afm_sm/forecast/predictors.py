"""The predictors that a user gives to a fitted link."""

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


def read_predictors(state: ForecastState, exog: Any) -> tuple[Array, pd.Index | None]:
    """Return the constant and the predictors in use at new rows, and those rows' labels if any."""
    names = state.kept_names
    frame, labelled = frames.as_frame(_as_rows(exog, names), "exog", "column ")
    given = [str(label) for label in frame.columns]
    # A design's default labels 0, 1, ... are positions, even if the predictors have those names.
    is_design = list(frame.columns) == list(range(len(names) + 1)) and frame[0].eq(1).all()
    if is_design or not (labelled and all(given.count(name) == 1 for name in names)):
        given = _by_position(state, frame, labelled)
    places = [given.index(name) for name in ("const", *names) if name in given]
    design = frames.numeric_values(frame.iloc[:, places], "exog")
    if "const" not in given:
        design = np.column_stack([np.ones(len(design)), design])
    design = _clipped(state, design)
    is_foreign = labelled and not isinstance(exog, pd.DataFrame | pd.Series)
    index = frames.with_date_index(frame, "exog")[0].frame.index if is_foreign else frame.index
    return design, index.copy() if labelled else None


def _clipped(state: ForecastState, design: Array) -> Array:
    """Treat the lags and controls as in training. A row without the constant is a contrast."""
    if state.source is None or (fences := state.source.fences) is None:
        return design
    places = state.link.kept - (len(state.names) - len(fences.low))
    low, high = (
        np.append(free, np.append(side, free)[np.maximum(places, -1)])
        for side, free in ((fences.low, -np.inf), (fences.high, np.inf))
    )
    return np.where(design[:, :1] == 1, np.clip(design, low, high), design)


def _as_rows(exog: Any, names: list[str]) -> Any:
    """Turn a single row into a table. Other vectors are the column of a lone predictor."""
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
    return [exog] if is_vector and (len(names) > 1 or _is_design_row(exog)) else exog


def _is_design_row(values: Any) -> bool:
    return len(values) == 2 and _is_constant(np.asarray(values)[:1])


def _is_constant(column: Any) -> bool:
    """Tell whether a column can be the constant's: ones, or zeros in a contrast."""
    return bool(pd.Series(column).isin([0, 1]).all())


def _by_position(state: ForecastState, frame: pd.DataFrame, labelled: bool) -> list[str]:
    """Name the columns. Those with other names must be a whole design, as statsmodels takes."""
    names, width = state.kept_names, frame.shape[1]
    design, led = ["const", *names], _is_constant(frame.iloc[:, 0])
    own = [label for label in frame.columns if labelled and not isinstance(label, int)]
    named = any(label != "const" for label in own)
    # With its one collinear predictor, the list of predictors is as wide as the design.
    layouts = [design, names, state.names] if led else [names, state.names, design]
    found = next((layout for layout in layouts if len(layout) == width), None)
    # A label that we know must stand where we expect it.
    misplaced = found and any(
        name in own and label != name for name, label in zip(found, frame.columns, strict=True)
    )
    if found is None or misplaced or (own and not (found is design and led)):
        got = f"the columns {listing(map(repr, frame.columns))}" if own else f"{width} columns"
        raise InputError(
            f"exog has {got}, but the predictors are {listing(map(repr, names), 25)}. Give one "
            "column of each name, or an array in that order. The fit's transform() gives factors."
        )
    if named or (found is design and not led):
        warn(
            f"The columns of exog were taken by position, as {listing(design, 25)}. Check that, "
            "and give them those names.",
            AfmWarning,
        )
    return found
