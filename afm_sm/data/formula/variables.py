"""Evaluating a formula's variables, checking their values, and converting them for patsy."""

import ast
import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Rows
from afm_sm._checks import listing
from afm_sm.data import frames
from afm_sm.data.dates import show
from afm_sm.data.formula import comparisons, row_dates
from afm_sm.data.formula.expressions import Variable
from afm_sm.exceptions import InputError

MAX_LEVELS = 1000
"""A guard against a column of identifiers whose dummies would exhaust memory."""
ROUNDING_ERROR = 1e-9
"""Two evaluations of a term agree if their relative difference is at most this."""
_MAX_EXACT_INTEGER = 2**53
"""A float holds every integer up to this exactly."""
_LAGS = ("shift", "diff", "pct_change")
_MAX_NUMBERED_LEVELS = 12
"""A rule of thumb: up to this many whole numbers held as text may be labels, such as months."""


@dataclass(frozen=True)
class Values:
    """One variable at every row: numbers (one or more columns), categories, or a constant."""

    label: str
    data: Any
    kind: str = "numbers"
    """One of "numbers", "category", "boolean" (held as 0 and 1) or "constant" (such as knots)."""

    def missing(self) -> Flags:
        flags = np.asarray(pd.isna(self.data))
        return np.asarray(flags.reshape(len(flags), -1).any(axis=1))

    def levels(self, rows: Rows) -> list[Any] | None:
        """Return the categories that occur at `rows`, or None if the variable is not a category.

        Too many categories are refused, because their dummies would fit any data.
        """
        if self.kind != "category":
            return None
        seen = set(self.data[rows])
        limit = min(MAX_LEVELS, max(2, len(rows) // 2))
        if len(seen) > limit:
            advice = "Merge levels or leave it out."
            if frames.holds_dates(list(seen)):
                advice = frames.SECOND_DATES
            raise InputError(
                f"The category {self.label!r} has {len(seen)} levels on {len(rows)} dates. The "
                f"limit is half the dates, and {MAX_LEVELS} at most. {advice}"
            )
        if isinstance(self.data, pd.Categorical):
            return [level for level in self.data.categories if level in seen]
        return sorted(seen, key=lambda level: (isinstance(level, str), level))

    def for_patsy(self, rows: Rows, levels: list[Any] | None) -> Any:
        """Return the values at `rows`. Refuse a category that is not among `levels`."""
        if self.kind == "constant":
            return self.data
        if levels is None and self.kind != "category":
            return self.data[rows]
        values = np.asarray(self.data[rows], dtype=object)
        if levels is None:
            raise InputError(
                f"{self.label!r} was numeric in the fit, but holds {values[0]!r} here."
            )
        if unseen := set(values) - set(levels):
            raise InputError(
                f"{self.label!r} has the category {listing(sorted(map(repr, unseen)))}, which the "
                f"fit has not seen. Its levels are {listing(map(repr, levels))}."
            )
        positions = {level: i for i, level in enumerate(levels)}
        codes = [positions[value] for value in values]
        return pd.Categorical.from_codes(codes, pd.Index(levels, object))


def same_values(first: Any, second: Any) -> bool:
    """Say whether two columns agree, up to rounding error."""
    first = np.asarray(first)
    second = np.asarray(second)
    if first.dtype.kind == second.dtype.kind == "f" and first.shape == second.shape:
        return bool(np.allclose(first, second, rtol=ROUNDING_ERROR, atol=0, equal_nan=True))
    return pd.Series(first.ravel(), dtype=object).equals(pd.Series(second.ravel(), dtype=object))


def plain_frame(frame: pd.DataFrame, reference: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a copy of `frame` in standard dtypes.

    A numeric column becomes boolean or integer if the matching column of `reference` has that dtype
    and the conversion changes no value. Otherwise it becomes float.
    """
    if reference is None:
        reference = frame
    if all(dtype == np.float64 for dtype in (*frame.dtypes, *reference.dtypes)):
        return frame.copy()
    columns = []
    for (_, column), (_, other) in zip(frame.items(), reference.items(), strict=True):
        columns.append(_plain(column, other).reset_index(drop=True))
    joined = pd.concat(columns, axis=1)
    return joined.set_axis(frame.columns, axis=1).set_axis(frame.index)


def _plain(column: pd.Series, reference: pd.Series) -> pd.Series:
    """Return one column of `plain_frame`. Integers or booleans with NaN get a nullable dtype."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "Mc":
        return column.copy()
    if not frames.is_numeric(column):
        return pd.Series(column.to_numpy(object, na_value=None), dtype=object, copy=True)
    column = pd.Series(frames.to_floats(column), copy=True)
    seen = column.dropna()
    kind = _dtype_kind(reference)
    if kind == "b" and seen.isin([0, 1]).all():
        return column.astype("boolean" if column.hasnans else bool)
    if kind in "iu" and (seen.abs() <= _MAX_EXACT_INTEGER).all() and (seen % 1 == 0).all():
        return column.astype("Int64" if column.hasnans else np.int64)
    return column


def _dtype_kind(column: pd.Series) -> str:
    """Return the dtype's kind, such as "b" or "i". An object column is judged by its cells."""
    if column.dtype != object:
        return str(column.dtype.kind)
    inferred = pd.api.types.infer_dtype(column.dropna())
    return {"boolean": "b", "integer": "i"}.get(inferred, "O")


def evaluate(
    variable: Variable,
    frame: pd.DataFrame,
    names: Mapping[str, Any],
    sample_rows: Rows | None = None,
) -> Values:
    """Evaluate a variable on a frame that has the rewriter's columns, in the rewriter's order.

    The rows' dates are an Index, and a column of dates is a Series. Each takes the other type if
    the code needs that type's attributes, as df.index.dt.month does.

    A comparison with a missing value gives a missing value, except at `sample_rows`. These rows are
    already in a sample, and keep pandas' result so that a saved fit does not lose them.
    """
    used = _columns_of(variable, frame, names)
    try:
        return _evaluate_columns(variable, used, frame.index, names, sample_rows)
    except InputError as error:
        if isinstance(error.__cause__, AttributeError):
            used = {name: row_dates.in_other_type(c, frame.index) for name, c in used.items()}
            with contextlib.suppress(InputError):
                return _evaluate_columns(variable, used, frame.index, names, sample_rows)
        raise


def _columns_of(
    variable: Variable, frame: pd.DataFrame, names: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the columns and the rows' dates that a variable uses, by their names in its code."""
    used = {}
    for name in variable.columns:
        if name.startswith("_d"):
            used[name] = row_dates.dates_like(frame.index, names[name])
        else:
            used[name] = frame.iloc[:, int(name.removeprefix("_c"))]
    return used


def is_undefined(variable: Variable, frame: pd.DataFrame, names: Mapping[str, Any]) -> bool:
    """Say whether a step of a variable, other than a lag, makes observed values missing.

    For example, np.log(x) is undefined if x is negative at some row, but x.diff() is not.
    """
    used = _columns_of(variable, frame, names)

    def missing(node: ast.AST) -> Flags | None:
        """Flag the node's missing values. Return None unless it has a value for each row."""
        # A part of a lambda or of a comprehension cannot be evaluated alone.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            copies = {name: column.copy() for name, column in used.items()}
            value = eval(ast.unparse(node), {**names, **copies})
            if len(value) == len(frame):
                return Values("", value).missing()
        return None

    for node in ast.walk(ast.parse(variable.code)):
        if isinstance(node, ast.BinOp):
            operands = [node.left, node.right]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") not in _LAGS:
            operands = [getattr(node.func, "value", node.func), *node.args]
        else:
            continue
        before = [flags for flags in map(missing, operands) if flags is not None]
        after = missing(node)
        if before and after is not None and np.any(after & ~np.any(before, axis=0)):
            return True
    return False


def _evaluate_columns(
    variable: Variable,
    used: dict[str, Any],
    index: pd.Index,
    names: Mapping[str, Any],
    sample_rows: Rows | None,
) -> Values:
    """Evaluate a variable on the columns `used`, whose rows have the labels `index`.

    An integer column k stays integer, because lookup[k] and k.astype(str) need integers. It is
    converted to float if integer arithmetic fails, as in k**-1, or overflows, as in k**20.
    """
    integers = [name for name, c in used.items() if c.dtype.kind == "i" or c.dtype == "boolean"]

    def run_as(dtype: Any) -> Values:
        # The columns are copied, because a function in the formula may write to its argument.
        columns = {name: column.copy() for name, column in used.items()}
        if dtype is not None:
            for name in integers:
                column = used[name]
                columns[name] = column.astype(object).where(column.notna(), np.nan).astype(dtype)
        value = _run_code(variable, columns, index, names, sample_rows)
        return _as_values(variable, value, index)

    if not integers or variable.code in used:
        return run_as(None)
    try:
        given = run_as(None)
    except InputError:
        with contextlib.suppress(InputError):
            return run_as(float)
        raise
    floats = given
    # To detect overflow, compare with floats and with Python integers, which cannot overflow.
    with contextlib.suppress(InputError):
        floats = run_as(float)
        if same_values(given.data, floats.data) or same_values(given.data, run_as(object).data):
            return given
    return floats


def _run_code(
    variable: Variable,
    columns: dict[str, Any],
    index: pd.Index,
    names: Mapping[str, Any],
    sample_rows: Rows | None,
) -> Any:
    """Run a variable's code, and set to missing the rows at which it compares a missing value."""
    code = variable.code
    used = list(columns.values())
    try:
        with np.errstate(all="ignore"):
            value = eval(code, {**names, **columns})
        if variable.role == "setting" or np.shape(value) != used[0].shape:
            return value
    except Exception as error:
        raise InputError(
            f"The formula's {variable.label!r} cannot be evaluated: {error}"
        ) from error
    if isinstance(value, pd.Series) and not value.index.equals(index):
        # The index of lookup[k] holds the values of k, so it is replaced by the data's index.
        is_lookup = any(value.index.tolist() == column.tolist() for column in used)
        if is_lookup:
            value = value.set_axis(index)
    undefined = comparisons.missing_comparison_mask(code, columns, names)
    if sample_rows is not None:
        undefined[sample_rows] = False
    if not undefined.any():
        return value
    masked = pd.Series(np.asarray(value), index, object).mask(undefined)
    # The levels are named False and True, or 0 and 1 if the columns have missing values.
    is_flag = variable.role == "category" and np.asarray(value).dtype == bool
    if is_flag and not any(column.hasnans for column in used):
        return pd.Categorical(masked, [False, True])
    return masked


def _as_values(variable: Variable, value: Any, index: pd.Index) -> Values:
    """Check the result of a variable's code against the rows in `index`, and decide its kind."""
    label = variable.label
    is_category = variable.role == "category"
    if variable.role == "setting" or np.isscalar(value):
        return Values(label, value, "constant")
    if np.ndim(value) not in (1, 2) or len(value) != len(index):
        raise InputError(f"The formula's {label!r} must give one value for each row of data.")
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(index):
        raise InputError(
            f"The formula's {label!r} changes the rows' order or labels. If its values are in the "
            "order of the rows, add .values to it."
        )
    if np.ndim(value) == 2:
        table = pd.DataFrame(np.asarray(value), index).add_prefix(f"{label} ")
        return Values(label, frames.numeric_values(table, "the covariates"))
    column = pd.Series(value, index, name=label)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Values(label, column.array, "category")
    if frames.is_numeric(column):
        numbers = frames.numeric_values(column.to_frame(), "the formula")[:, 0]
        if not is_category:
            return Values(label, numbers, "boolean" if _dtype_kind(column) == "b" else "numbers")
        cast = bool if column.dtype == bool else int
        cells = [cast(n) if n.is_integer() else n for n in numbers.tolist()]
        return Values(label, np.array(cells, object), "category")
    if not is_category:
        if pd.api.types.infer_dtype(column.dropna()) != "string":
            raise frames.not_numeric(column, "the covariates")
        _refuse_numbers_as_text(column)
    return Values(label, column.astype(object).to_numpy(na_value=None), "category")


def _refuse_numbers_as_text(column: pd.Series) -> None:
    """Refuse a text column of mostly numbers, which would silently be treated as categories."""
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    numbers = frames.text_as_numbers(distinct).dropna()
    if len(numbers) <= len(distinct) / 2:
        return
    if len(numbers) > _MAX_NUMBERED_LEVELS or (numbers % 1).any():
        cells = column.dropna()
        raise InputError(
            f"{frames.not_numeric(column, 'the covariates')} Most of its cells are numbers held "
            f"as text, such as {cells.iloc[0]!r} at {show(cells.index[0])}; if they are labels, "
            'use C() or astype("category").'
        )
