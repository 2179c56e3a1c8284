"""Convert the frequency of an index of timestamps to and from plain values.

Most frequencies are saved by name, such as "QS-OCT". But the name "C" of a custom business day says
nothing of its holidays or its working week, so such a frequency is saved with its arguments.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import holiday

_WITH_ARGUMENTS = (
    "BusinessHour",
    "CustomBusinessDay",
    "CustomBusinessHour",
    "CustomBusinessMonthBegin",
    "CustomBusinessMonthEnd",
    "DateOffset",
)
"""The classes of `pandas.offsets` that cannot be rebuilt from the frequency's name."""
_WEEKDAYS = (holiday.MO, holiday.TU, holiday.WE, holiday.TH, holiday.FR, holiday.SA, holiday.SU)


def to_saved(freq: Any) -> str | dict[str, Any] | None:
    """Return the name of `freq`, or a dict of its class and its arguments."""
    if freq is None:
        return None
    kinds = [cls.__name__ for cls in type(freq).__mro__ if cls.__name__ in _WITH_ARGUMENTS]
    if not kinds:
        return freq.freqstr
    arguments = {name: _to_plain(name, value) for name, value in freq.kwds.items()}
    return {"kind": kinds[0], "n": freq.n, "normalize": freq.normalize, **arguments}


def from_saved(saved: str | dict[str, Any]) -> Any:
    """Return the frequency, or its name, for which `to_saved` gave `saved`."""
    if isinstance(saved, str):
        return saved
    arguments = {name: _from_plain(name, value) for name, value in saved.items()}
    cls = getattr(pd.offsets, arguments.pop("kind"))
    return cls(**arguments)


def _to_plain(name: str, value: Any) -> Any:
    if name == "calendar":
        return {"weekmask": value.weekmask.tolist(), "holidays": value.holidays}
    if name == "holidays":
        return np.array(value, dtype="datetime64[D]")
    if name in ("start", "end"):
        return [time.strftime("%H:%M") for time in value]
    if name == "offset":
        return value.total_seconds()
    if name == "weekday" and hasattr(value, "n"):  # A weekday of dateutil, such as FR(3).
        return [value.weekday, value.n]
    return value


def _from_plain(name: str, value: Any) -> Any:
    if name == "calendar":
        return np.busdaycalendar(**value)
    if name == "holidays":
        return tuple(value)
    if name == "offset":
        return datetime.timedelta(seconds=value)
    if name == "weekday" and isinstance(value, list):
        day, number = value
        return _WEEKDAYS[day](number)
    return value
