"""Groups of series, such as sectors: a label and an integer code for each series."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm._arrays import Flags, Rows
from afm_sm._checks import listing
from afm_sm.data import foreign
from afm_sm.exceptions import InputError


def read_groups(groups: Any, series: pd.Index, kept: Flags) -> pd.Series:
    """Return the group label of each of `series`, or a missing value for a series in no group.

    `kept` flags the series that the model did not drop. `groups` is a mapping from series names to
    labels, or a list of labels. The list may cover all the series, or only the kept series.
    """
    converted = foreign.to_pandas(groups, "groups")
    if converted is not groups:
        is_list = isinstance(converted, pd.Series) and isinstance(converted.index, pd.RangeIndex)
        groups = converted.tolist() if is_list else converted
    if isinstance(groups, pd.Series | Mapping):
        by_name: dict[Any, Any] = {}
        for name, group in groups.items():
            first = by_name.setdefault(name, group)
            if first is not group and (first is pd.NA or group is pd.NA or first != group):
                raise InputError(f"groups puts {name!r} in two groups. Give each series one group.")
        if not any(name in by_name for name in series):
            raise InputError(
                f"groups is keyed by {listing(by_name, most=4)}, but the series are "
                f"{listing(series, most=4)}. Use series names as keys, or a list in series order."
            )
        labels = [by_name.get(name) for name in series]
    elif isinstance(groups, str | set | pd.DataFrame) or not isinstance(groups, Iterable):
        raise InputError(
            "groups must be a list with a label for each series, a Series or mapping keyed by "
            f'series name, or (for a test) "auto"; got {type(groups).__name__}.'
        )
    else:
        labels = _checks.listed("groups", groups, len(kept) + _checks.MAX_ITEMS)
        if len(labels) == kept.sum():
            given = iter(labels)
            labels = [next(given) if is_kept else None for is_kept in kept]
        if len(labels) != len(series):
            raise InputError(
                f"groups has {len(labels)} labels for {len(series)} series. Give one for each."
            )
    found = pd.Series(labels, index=series, dtype=object, name="group")
    try:
        codes = group_codes(found)
    except TypeError:
        raise InputError("groups must give each series one label, such as its sector.") from None
    if np.ptp(codes[kept]) == 0:
        raise InputError("groups puts every series in one group. Use at least two, or omit groups.")
    return found.infer_objects()


def group_codes(labels: pd.Series) -> Rows:
    """Number the groups from 0. A series without a group gets a number of its own."""
    codes = pd.factorize(labels)[0]
    unused_codes = len(codes) + np.arange(len(codes))
    codes = np.where(codes < 0, unused_codes, codes)
    return np.unique(codes, return_inverse=True)[1]
