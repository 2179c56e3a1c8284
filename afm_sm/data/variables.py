"""The values of a formula's variables: checked, and typed for patsy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from afm_sm._checks import listing
from afm_sm.data import frames
from afm_sm.data.dates import show
from afm_sm.data.expressions import Variable
from afm_sm.exceptions import InputError

MAX_LEVELS = 1000


@dataclass(frozen=True)
class Values:
    """One variable at every row: numbers (one or more columns), categories, or one constant."""

    label: str
    data: Any
    is_category: bool = False

    @property
    def is_scalar(self) -> bool:
        """Whether the variable is a single number, such as x.std()."""
        return np.ndim(self.data) == 0

    def missing(self) -> NDArray[np.bool_] | bool:
        """Flag the rows without a value."""
        if self.is_scalar:
            return False
        flags = np.asarray(pd.isna(self.data))
        return np.asarray(flags.reshape(len(flags), -1).any(axis=1))

    def levels(self, rows: NDArray[np.int64]) -> list[Any] | None:
        """Return the categories among `rows`. Refuse so many that their dummies fit anything."""
        if not self.is_category:
            return None
        seen = set(self.data[rows])
        limit = min(MAX_LEVELS, max(2, len(rows) // 2))
        if len(seen) > limit:
            raise InputError(
                f"The category {self.label!r} has {len(seen)} levels on {len(rows)} dates. The "
                f"limit is half the dates, and {MAX_LEVELS} at most. Merge levels or leave it out;"
                " if it holds dates, move it to the index."
            )
        if isinstance(self.data, pd.Categorical):
            return [level for level in self.data.categories if level in seen]
        return sorted(seen, key=lambda level: (isinstance(level, str), level))

    def for_patsy(self, rows: NDArray[np.int64], levels: list[Any] | None) -> Any:
        """Return the values at `rows`. Refuse a category that is not among `levels`."""
        if self.is_scalar:
            return self.data
        if levels is None and not self.is_category:
            return self.data[rows]
        values = np.asarray(self.data[rows], dtype=object)
        unseen = set(values) - set(levels or ())
        if levels is None:
            raise InputError(
                f"{self.label!r} was numeric in the fit, but holds {values[0]!r} here."
            )
        if unseen:
            raise InputError(
                f"{self.label!r} has the category {listing(sorted(map(repr, unseen)))}, which the "
                f"fit has not seen. Its levels are {listing(map(repr, levels))}."
            )
        places = {level: i for i, level in enumerate(levels)}
        return pd.Categorical.from_codes([places[v] for v in values], pd.Index(levels, object))


def typed(variable: Variable, value: Any, index: pd.Index) -> Values:
    """Check what a variable evaluated to."""
    label = variable.label
    if np.isscalar(value):
        return Values(label, value)
    if np.ndim(value) not in (1, 2) or len(value) != len(index):
        raise InputError(f"The formula's {label!r} must give one value for each row of data.")
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(index):
        raise InputError(f"The formula's {label!r} changes the rows' order or labels.")
    if np.ndim(value) == 2:
        table = pd.DataFrame(np.asarray(value), index).add_prefix(f"{label} ")
        return Values(label, frames.numeric_values(table, "the covariates"))
    column = pd.Series(value).set_axis(index).rename(label)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Values(label, column.array, is_category=True)
    if frames.is_numeric(column):
        numbers = frames.numeric_values(column.to_frame(), "the covariates")[:, 0]
        if not variable.is_category:
            return Values(label, numbers)
        as_given = bool if column.dtype == bool else lambda n: int(n) if n.is_integer() else n
        return Values(label, np.array([as_given(n) for n in numbers.tolist()], object), True)
    if pd.api.types.infer_dtype(column.dropna()) != "string":
        raise frames.not_numeric(column, "the covariates")
    if not variable.is_category:
        _refuse_numbers_as_text(column)
    return Values(label, column.to_numpy(object, na_value=None), is_category=True)


def _refuse_numbers_as_text(column: pd.Series) -> None:
    distinct = pd.Series(column.dropna().unique(), dtype=object).str.replace(",", ".")
    numbers = pd.to_numeric(distinct, errors="coerce").dropna()
    if len(numbers) > len(distinct) / 2 and (len(numbers) > 12 or (numbers % 1).any()):
        first = column.dropna()
        raise InputError(
            f"{frames.not_numeric(column, 'the covariates')} Most of its cells are numbers held "
            f"as text, such as {first.iloc[0]!r} at {show(first.index[0])}; if they are labels, "
            'use C() or astype("category").'
        )
