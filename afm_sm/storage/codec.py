"""Convert objects to and from their saved form, which uses only Python's built-in types.

NumPy and pandas change their own pickles between versions, and the pickle of a class names the
module that defines it. To depend on neither, this module converts arrays, indexes and frames
itself, and saves each afm_sm class under its tag in `schema`, with its fields by name.
"""

import contextlib
import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.storage import offsets
from afm_sm.storage.schema import SCHEMA, tag_of

OBJECT = "object"
_OLD_ALIASES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
"""The names of frequencies before pandas 2.2, and the names that are saved in their place."""


def encode(value: Any) -> Any:
    """Return the saved form of `value`, in which every tuple is a record (kind, *parts)."""
    if tag := tag_of(value):
        return (OBJECT, tag, encode(SCHEMA[tag].fields_of(value)))
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    record = _to_record(value)
    if record is None:
        return value
    kind, *parts = record
    return (kind, *map(encode, parts))


def is_builtin(saved: Any) -> bool:
    """Tell whether `saved` holds only built-in types, so its pickle names no class or function."""
    if type(saved) is dict:
        return is_builtin(list(saved.items()))
    if type(saved) in (list, tuple):
        return all(map(is_builtin, saved))
    return saved is None or type(saved) in (bool, int, float, str, bytes)


def cautions(saved: Any) -> list[str]:
    """Collect the warnings for `save` from the `cautions` field of each object in a saved form."""
    if isinstance(saved, tuple) and saved[0] == OBJECT:
        _, _, fields = saved
        own = fields.get("cautions", ())
        return [*own, *cautions(fields)]
    if type(saved) not in (dict, list, tuple):
        return []
    parts = saved.values() if isinstance(saved, dict) else saved
    return [caution for part in parts for caution in cautions(part)]


def _to_record(value: Any) -> tuple[Any, ...] | None:
    """Return (kind, *parts) for a tuple, array, date or pandas object, and None for the rest."""
    if isinstance(value, tuple):
        return ("tuple", *value)
    if isinstance(value, np.ndarray):
        data = value.ravel().tolist() if value.dtype == object else value.tobytes()
        return ("array", value.dtype.str, list(value.shape), data)
    if isinstance(value, pd.DataFrame):
        columns = [pd.Index(column, tupleize_cols=False) for _, column in value.items()]
        return ("frame", value.index, value.columns, columns)
    if isinstance(value, pd.Series):
        return ("series", value.index, value.name, pd.Index(value, tupleize_cols=False))
    if isinstance(value, pd.Period):
        return ("first", pd.PeriodIndex([value]))
    if isinstance(value, pd.Interval):
        return ("first", pd.IntervalIndex([value]))
    if isinstance(value, pd.Timestamp):
        return ("first", pd.DatetimeIndex([value]))
    if type(value) is datetime.date:
        return ("day", value.toordinal())
    if type(value) is datetime.timezone:
        return ("zone", value.utcoffset(None).total_seconds())
    return _index_record(value) if isinstance(value, pd.Index) else None


def _index_record(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.MultiIndex):
        return ("multi", [index.get_level_values(i) for i in range(index.nlevels)])
    if isinstance(index, pd.RangeIndex):
        return ("range", index.name, index.start, index.stop, index.step)
    if isinstance(index, pd.PeriodIndex):
        freq = re.sub(r"(?<![A-Z-])[AHTSLUN]\b", lambda m: _OLD_ALIASES[m[0]], index.freqstr)
        return ("periods", index.name, freq, index.asi8)
    if isinstance(index, pd.DatetimeIndex):
        utc = index if index.tz is None else index.tz_convert(None)
        return ("dates", index.name, offsets.to_saved(index.freq), _zone(index), utc.to_numpy())
    if isinstance(index, pd.IntervalIndex):
        return ("intervals", index.left, index.right, index.closed, index.name)
    if isinstance(index, pd.CategoricalIndex):
        return ("categories", index.name, index.categories, index.ordered, index.codes)
    if isinstance(index.dtype, np.dtype):
        return ("labels", index.name, index.dtype.name, index.to_numpy())
    return ("labels", index.name, index.dtype.name, index.to_numpy(object, na_value=None))


def _zone(index: pd.DatetimeIndex) -> Any:
    """Return the time zone by name if possible, because the zone's class varies with pandas."""
    return getattr(index.tz, "key", None) or getattr(index.tz, "zone", None) or index.tz


def decode(value: Any) -> Any:
    """Rebuild an object from the saved form that `encode` returned."""
    if isinstance(value, dict):
        return {key: decode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, tuple):
        kind, *parts = value
        return _BUILDERS[kind](*map(decode, parts))
    return value


def _build_array(dtype: str, shape: list[int], data: bytes | list[Any]) -> Any:
    if isinstance(data, list):
        return np.fromiter(data, object, len(data)).reshape(shape)
    return np.frombuffer(data, dtype).reshape(shape).copy()


def _build_frame(index: pd.Index, names: pd.Index, columns: list[pd.Index]) -> pd.DataFrame:
    frame = pd.DataFrame({i: pd.Series(c.array, dtype=c.dtype) for i, c in enumerate(columns)})
    frame = frame.reindex(range(len(index)))  # Without columns, the frame has no rows yet.
    return frame.set_axis(index).set_axis(names, axis=1)


def _build_multi(arrays: list[pd.Index]) -> pd.MultiIndex:
    """Rebuild a MultiIndex. A level whose labels are of several kinds is left unsorted."""
    if not any(
        array.inferred_type in ("mixed", "period") for array in arrays if array.dtype == "O"
    ):
        return pd.MultiIndex.from_arrays(arrays)
    codes, levels = zip(*(array.factorize() for array in arrays), strict=True)
    return pd.MultiIndex(levels, codes, names=[array.name for array in arrays])


def _build_periods(name: Any, freq: str, ordinals: Any) -> pd.PeriodIndex:
    try:
        dtype = pd.PeriodDtype(freq)
    except (TypeError, ValueError):  # Before pandas 2.2, the annual frequency is named "A".
        dtype = pd.PeriodDtype(freq.replace("Y-", "A-"))
    return pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=dtype), name=name)


def _build_dates(name: Any, freq: Any, tz: Any, values: Any) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(values, name=name)
    if tz is not None:
        index = index.tz_localize("UTC").tz_convert(tz)
    if not freq:
        return index
    # pandas sometimes renames its frequencies. If the saved name is unknown, infer the frequency.
    for attempt in (freq, "infer"):
        with contextlib.suppress(TypeError, ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return pd.DatetimeIndex(index, freq=offsets.from_saved(attempt))
    return index


def _build_labels(name: Any, dtype: str, values: Any) -> pd.Index:
    # "str" is pandas 3's default dtype for text. Earlier versions use object, so let pandas choose.
    return pd.Index(values, None if dtype == "str" else dtype, name=name, tupleize_cols=False)


_BUILDERS: dict[str, Any] = {
    OBJECT: lambda tag, fields: SCHEMA[tag].build(fields),
    "tuple": lambda *items: items,
    "array": _build_array,
    "frame": _build_frame,
    "series": lambda index, name, values: pd.Series(values.array, index, values.dtype, name),
    "first": lambda index: index[0],
    "day": datetime.date.fromordinal,
    "zone": lambda seconds: datetime.timezone(datetime.timedelta(seconds=seconds)),
    "multi": _build_multi,
    "range": lambda name, *bounds: pd.RangeIndex(*bounds, name=name),
    "periods": _build_periods,
    "intervals": pd.IntervalIndex.from_arrays,
    "dates": _build_dates,
    "categories": lambda name, categories, ordered, codes: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "labels": _build_labels,
}
