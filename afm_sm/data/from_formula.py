"""The three forms of formula, read into a panel and covariate columns."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags
from afm_sm._checks import listing, warn
from afm_sm.data import frames
from afm_sm.data.alignment import align
from afm_sm.data.dates import as_dates, counted_periods, date_fields
from afm_sm.data.foreign import to_pandas
from afm_sm.data.formula import design, splitter
from afm_sm.data.formula import terms as patsy_terms
from afm_sm.data.formula.caller import Caller
from afm_sm.data.formula.captured import capture
from afm_sm.data.formula.expressions import Rewriter, spellings
from afm_sm.data.formula.variables import evaluate, plain_frame, same_values
from afm_sm.data.frames import Table
from afm_sm.data.sample import Inputs
from afm_sm.exceptions import DroppedDataWarning, InputError


def read(formula: str, data: Any, subset: Any, endog: Any, scope: Mapping[str, Any]) -> Inputs:
    """Return the inputs that a formula names. `scope` holds the caller's variables."""
    left, right = splitter.sides(formula)
    if bool(left) == (endog is not None):
        raise InputError(
            "Name the panel once: on the formula's left side, as in 'a + b ~ x' or '. ~ x', or "
            "with endog= beside a right side alone."
        )
    given, labelled = frames.as_frame(data, "data", "x")
    if not labelled:
        raise InputError("data must be a DataFrame or a dict of columns, which a formula can name.")
    frames.check_unique(given.columns, "data")
    splitter.refuse_bare_names(formula, given.columns)
    table, date_columns = frames.with_date_index(given, "data")
    codes = [code for term in patsy_terms.codes_of(right, given.columns) for code in term]
    caller, rewriter, _ = _rewrite(codes, spellings(given.columns), scope, table)
    if left:
        panel = replace(
            table, frame=_left_side(left, table, [*rewriter.columns, *date_columns], scope)
        )
    elif _is_names(endog):
        panel = replace(table, frame=frames.select(table.frame, list(endog), "data"))
    else:
        panel = frames.table_of(endog, "endog", "y")
    frames.check_unique(panel.frame.columns, "The panel")
    exog = replace(table, frame=_columns(caller, rewriter, table))
    chosen = None if subset is None else _subset(given, table, subset)
    names = capture(caller.parameters | caller.statistics, caller.lookups)
    return Inputs(panel, exog, right, names, chosen)


def _rewrite(
    codes: list[str], known: dict[Any, Any], scope: Mapping[str, Any], table: Table
) -> tuple[Caller, Rewriter, list[tuple[str, str]]]:
    caller = Caller(codes, known, scope, table)
    rewriter = Rewriter(known | {text: text for text in caller.columns}, caller.parameters)
    return caller, rewriter, [rewriter.rewrite(code) for code in codes]


def _is_names(endog: Any) -> bool:
    is_text = isinstance(endog, np.ndarray) and endog.dtype.kind in "UO"
    is_list = is_text or isinstance(endog, list | tuple | pd.Index)
    return is_list and all(isinstance(name, Hashable) for name in endog)


def _subset(given: pd.DataFrame, table: Table, subset: Any) -> Flags:
    subset = to_pandas(subset(given) if callable(subset) else subset, "subset")
    ends = (subset.start, subset.stop) if isinstance(subset, slice) else ()
    if table.original_index is not None and ends:
        ends = _as_text_if_dates(ends, table.original_index, table.frame.index)
    by_date = any(not isinstance(end, int | np.integer | None) for end in ends)
    is_dated = isinstance(getattr(subset, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    index = table.frame.index if by_date or is_dated else given.index
    dates = as_dates(index, "The index of data") if by_date else None
    if dates is not None:
        start, stop = (_date(end, index, dates) for end in ends)
        subset, index = slice(start, stop, subset.step), dates
    numbers = pd.Series(np.arange(len(given)), index)
    # Other text has no order but that of its rows: "t100" sorts before "t20".
    has_order = by_date and (
        dates is not None or index.dtype.kind in "fium" or counted_periods(index) is not None
    )
    try:
        rows = (numbers.sort_index() if has_order else numbers).loc[subset]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise InputError(
            f"subset must be a boolean mask, a slice or labels of the rows of data: {error}"
        ) from None
    return np.isin(np.arange(len(given)), rows)


def _as_text_if_dates(ends: tuple[Any, ...], rows: pd.Index, dates: pd.Index) -> tuple[Any, ...]:
    """Return as text the whole numbers, such as 200312, that label no row and spell a date."""
    years = getattr(dates, "year", pd.Index([0, 0]))

    def is_date(end: Any) -> bool:
        if not isinstance(end, int | np.integer) or end in rows:
            return False
        is_year = int(end) >= 1700 and (years.is_unique or years.min() <= end <= years.max())
        return is_year or as_dates(pd.Index([end]), "subset") is not None

    return tuple(str(end) if is_date(end) else end for end in ends)


def _date(end: Any, labels: pd.Index, dates: pd.Index) -> Any:
    """Return the end of a slice as pandas reads it, however the labels spell their dates."""
    if labels is not dates and end in labels:
        return dates[labels == end][0]
    parts = date_fields(end) if isinstance(end, str) else None
    is_period = parts is not None and not parts.keys() & {"a", "d"}
    found = as_dates(pd.Index([end]), "subset") if is_period else None
    return end if found is None else str(found[0])


def _columns(caller: Caller, rewriter: Rewriter, table: Table) -> pd.DataFrame:
    """Return the columns that a rewriter met, in its order, the caller's own arrays among them."""
    data = table.frame
    if not caller.columns:
        return frames.select(data, rewriter.columns, "data")
    columns = []
    for label in rewriter.columns:
        value = caller.columns[label] if label in caller.columns else data[label]
        if label in caller.columns and isinstance(value, pd.Series):
            calendar, matched, _ = align(
                table, frames.table_of(value, repr(label), "x"), repr(label)
            )
            value = value.reset_index(drop=True).reindex(matched[np.argsort(calendar.rows)])
        columns.append(pd.Series(value).reset_index(drop=True))
    names = pd.Index(rewriter.columns, tupleize_cols=False)
    return pd.concat(columns, axis=1).set_axis(names, axis=1).set_axis(data.index)


def _left_side(left: str, table: Table, taken: list[Any], scope: Mapping[str, Any]) -> pd.DataFrame:
    data, pieces = table.frame, splitter.split(left, "+-")
    is_dot = pieces[0][1] == "."
    if any(not code or (sign == "-") != is_dot for sign, code in pieces[1:]) or not pieces[0][1]:
        raise InputError(
            "The formula's left side must be series joined by +, or a dot, less any columns as "
            "in '. - RF'. Put arithmetic in I(), as in I(a - RF), and unusual names in Q()."
        )
    known = spellings(data.columns)
    if is_dot:
        rewriter = _rewrite([code for _, code in pieces[1:]], known, scope, table)[1]
        return _other_numeric_columns(data, {*taken, *rewriter.columns})
    found = [_series(code, known, scope, table) for _, code in pieces]
    if not any(isinstance(item, pd.Series) for item in found):
        return frames.select(data, found, "data")
    columns = [item if isinstance(item, pd.Series) else data[item] for item in found]
    return pd.concat([c.reset_index(drop=True) for c in columns], axis=1).set_axis(data.index)


def _other_numeric_columns(data: pd.DataFrame, taken: set[Any]) -> pd.DataFrame:
    others = [label for label in data.columns if label not in taken]
    kinds = dict(zip(data.columns, data.dtypes, strict=True))
    skipped = [c for c in others if kinds[c].kind != "f" and not frames.is_numeric(data[c])]
    if skipped:
        warn(f"'.' leaves out the non-numeric columns {listing(skipped, 25)}.", DroppedDataWarning)
    if len(skipped) == len(others):
        raise InputError("'.' finds no numeric column of data beside the covariates.")
    return frames.select(data, [label for label in others if label not in skipped], "data")


def _series(code: str, known: dict[Any, Any], scope: Mapping[str, Any], table: Table) -> Any:
    """Return the label of the column that a left-side term names, or else the term's values."""
    caller, rewriter, ((label, rest),) = _rewrite([code], known, scope, table)
    if rest == "_v0" and rewriter.variables[0].code == "_c0" and not caller.columns:
        return rewriter.columns[0]
    if rest == "_v0" and isinstance(
        ast.parse(rewriter.variables[0].code, mode="eval").body, ast.BinOp
    ):
        raise InputError(
            f"The left side's {code!r} would be one series. If that is meant, put it in I()."
        )
    data, calendar = table.frame, align(table, table, "data")[0]
    order = calendar.rows
    frame = plain_frame(_columns(caller, rewriter, table).iloc[order])

    def values(rows: pd.DataFrame) -> Any:
        return evaluate(rewriter.variables[0], rows, rewriter.names).data

    whole: Any = values(frame) if rest == "_v0" else None
    half = (len(frame) + 1) // 2
    if np.ndim(whole) != 1 or not same_values(whole[:half], values(frame.iloc[:half])):
        raise InputError(
            f"The series {label!r} must be one column that uses no later dates, or rolling "
            "windows would look ahead. To centre or scale, use demean and standardize."
        )
    has_gaps = calendar.source.step and np.any(np.diff(calendar.keys) > 1)
    if has_gaps and not same_values(whole[half:], values(frame.iloc[half:])):
        design.warn_of_other_rows(label, design.ACROSS_ABSENT_DATES)
    return pd.Series(whole[np.argsort(order)], data.index, name=label)
