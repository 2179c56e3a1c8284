"""The dates of the rows, for which df.index stands in a term such as C(df.index.month)."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.data import dates
from afm_sm.data.dates import Dates
from afm_sm.exceptions import InputError

DATES = (pd.DatetimeIndex, pd.PeriodIndex)


def dates_like(labels: pd.Index, reference: Dates) -> Dates:
    """Return the row `labels` in the form of `reference`: its periods, or timestamps like its own.

    The form matters: a quarter's month is 3 as a period or as a last day, but 1 as a first day.
    """
    given = dates.index_dates(labels, "the data")
    if given is None:
        given = dates.integers_as_periods(labels)
    if given is None or given.hasnans:
        raise InputError(
            "The formula uses the dates of the rows, so every row of the new data needs a date. "
            "Pass a DataFrame with dates as its index."
        )
    if isinstance(reference, pd.PeriodIndex):
        if isinstance(given, pd.PeriodIndex):
            return given.asfreq(reference.freq)
        return given.tz_localize(None).to_period(reference.freq)
    if given.dtype != reference.dtype or not given.isin(reference).all():
        given = _timestamps_like(given, reference)
    with contextlib.suppress(ValueError):  # shift() needs the frequency, if the rows follow it.
        given = pd.DatetimeIndex(given, freq=reference.freq)
    return given


def _timestamps_like(given: Dates, reference: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the timestamp that `reference` has, or would have, for each of the `given` dates."""
    own = dates.infer_frequency(reference)
    if isinstance(given, pd.PeriodIndex):
        given = given.to_timestamp(how="end" if own.step else "start")
    if given.tz is not None:
        given = dates.match_zone(given, reference, "M" if own.unit == "month" else "D", "the data")
    if not own.step:
        is_zoned = given.tz is not None and reference.tz is not None
        if is_zoned:
            return given.tz_convert(reference.tz)
        return given.tz_localize(None).tz_localize(reference.tz)
    origin = own.default_origin if own.origin is None else own.origin
    own_keys = own.keys(origin)
    keys = replace(own, ordinals=dates.ordinals_in(own.unit, given)).keys(origin)
    by_key = dict(zip(own_keys, reference, strict=True))
    for key in np.setdiff1d(keys, own_keys):
        by_key[key] = dates.date_after(own, 0, int(key - own_keys[0]))
    return pd.DatetimeIndex([by_key[key] for key in keys])


def in_other_type(column: pd.Series | Dates, index: pd.Index) -> pd.Series | Dates:
    """Return an Index of dates as a Series, a Series of dates as an Index, and others unchanged."""
    if isinstance(column, DATES):
        return pd.Series(column, index)
    values = pd.Index(column).infer_objects()
    return values if isinstance(values, DATES) else column


def widened(field: Any) -> Any:
    """Return a field of dates in 64 bits. pandas uses 32, in which year**3 overflows."""
    return field.astype(np.int64) if getattr(field, "dtype", None) == np.int32 else field
