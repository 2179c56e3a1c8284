"""Matching the rows of new data to each other, and to the sample's calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd

from afm_sm._arrays import Floats, Rows
from afm_sm.data import dates
from afm_sm.data.alignment import Calendar, align
from afm_sm.data.frames import Table, has_label
from afm_sm.exceptions import InputError


def align_to_rows(
    values: Floats, labels: pd.Index | None, nobs: int, index: pd.Index | None, name: str = "exog"
) -> Floats:
    """Return the row of `values` for each of the `nobs` rows of a new panel, or NaN if none.

    `labels` are the row labels of `values`, and `index` are the row labels of the new panel.
    """
    if len(values) == nobs and (labels is None or index is None or labels.equals(index)):
        return values
    panel = _placeholder_table(nobs, index)
    other = _placeholder_table(len(values), labels)
    calendar, matched, _ = align(panel, other, name)
    rows = matched[np.argsort(calendar.rows)]
    return np.where(rows[:, None] >= 0, values[rows], np.nan)


def _placeholder_table(nobs: int, index: pd.Index | None) -> Table:
    """Return a column of zeros with these row labels, since `align` takes tables."""
    frame = pd.DataFrame(np.zeros((nobs, 1)), index)
    return Table(frame, labelled=index is not None)


def has_own_dates(calendar: Calendar, index: pd.Index | None) -> bool:
    """Say whether the labels of new rows determine their positions on the sample's calendar."""
    if index is None:
        return False
    if calendar.source.is_dated:
        return not dates.is_default_index(index)
    return calendar.source.unit == "number" and calendar.labelled and index.dtype.kind in "iu"


def keys_of_new_rows(calendar: Calendar, index: pd.Index | None, nobs: int, name: str) -> Rows:
    """Return the keys of `nobs` new rows on the sample's calendar. `nobs` may be as low as 1."""
    panel = calendar.source
    given = None if index is None else _dates_of_new_rows(calendar, index, name)
    if index is not None and panel.is_dated and given is None and not dates.is_default_index(index):
        given = dates.integers_as_periods(index)
        if given is None:
            raise InputError(
                f"The sample has dates, but {name} has rows such as {index[0]!r}. Give it dates."
            )
    if given is not None and panel.is_dated:
        ordinals = calendar.ordinals_of(given, name)
    elif index is not None and has_own_dates(calendar, index):
        ordinals = index.to_numpy(np.int64)
    elif not panel.step:
        raise InputError(
            f"The sample's dates are not evenly spaced, so {name} needs its own dates."
        )
    elif given is not None and not given.is_monotonic_increasing:
        raise InputError(
            f"The panel has no dates, so {name} is matched by position. Sort it, oldest first."
        )
    else:
        return _keys_by_position(calendar, nobs, name)
    found = replace(panel, ordinals=ordinals).keys(calendar.origin)
    if len(np.unique(found)) < nobs:
        raise InputError(f"{name} has several rows in one period. Give it the panel's frequency.")
    return found


def _dates_of_new_rows(calendar: Calendar, index: pd.Index, name: str) -> dates.Dates | None:
    """Return `index` as dates, or None. Floats are decimal years if the sample used them too."""
    for own in (calendar.source, calendar.date_source):
        from_column = own.original_index is not None and own.index.name == index.name
        is_alike = index.dtype.kind == "f" and (from_column or own.index.dtype.kind == "f")
        if is_alike and own.is_dated and isinstance(own.dates, pd.DatetimeIndex):
            found = dates.from_decimal_years(index.to_numpy(float))
            if found is not None:
                return found
    months = None if index.nlevels > 1 else dates.written_months(index)
    if months is not None and calendar.source.unit == "month":
        return months.to_timestamp()  # 200503 stands for its quarter if the sample is quarterly.
    return dates.index_dates(index, name)


def skip_empty_rows(values: Floats, index: pd.Index | None) -> tuple[Floats, pd.Index | None]:
    """Return `values` and `index` without the rows that have no value and no label."""
    if index is None:
        return values, index
    keep = has_label(index) | ~np.isnan(values).all(axis=1)
    if not keep.any():
        return values, index
    return values[keep], index[keep]


def _keys_by_position(calendar: Calendar, nobs: int, name: str) -> Rows:
    """Return the keys of `nobs` new rows that have no dates.

    If there are at least as many new rows as the panel has, they start at the panel's first row. If
    there are fewer than the sample has, they start in the period after the sample's last date.
    """
    all_keys = calendar.source.keys(calendar.origin)
    keys = calendar.keys
    if nobs >= len(all_keys) and np.all(np.diff(all_keys) > 0):
        later_keys = all_keys[-1] + 1 + np.arange(nobs - len(all_keys))
        return np.append(all_keys, later_keys)
    if nobs < len(keys) and keys[-1] == all_keys[-1]:
        return keys[-1] + 1 + np.arange(nobs)
    raise InputError(
        f"{name} has no dates, and the model dropped or reordered rows of the panel, so the {nobs} "
        f"new rows cannot be placed. Give it dates, or all the panel's {len(all_keys)} rows, "
        "oldest first, with the newer ones after them."
    )
