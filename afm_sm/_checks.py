"""Checks of arguments, and helpers for writing errors and warnings.

A check such as `integer` returns the value if it is valid. Otherwise it raises an InputError that
refers to the argument by `name`.
"""

import contextlib
import contextvars
import difflib
import itertools
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from afm_sm.exceptions import AfmWarning, InputError

MAX_ORDER = 500
MAX_REPS = 100_000
"""The limits on the order of a sieve or a VAR, and on a number of draws. They are far above any
practical value, and turn a mistyped option into a quick error."""
MAX_ITEMS = 10_000
"""The limit on the length of a list of options, such as horizons. It too is far above any need."""
MAX_CELLS = 2**28
"""The limit on the elements (2 GiB of floats) of all the arrays whose size an option sets."""

_PACKAGE = os.path.dirname(__file__) + os.sep
_GIVEN = contextvars.ContextVar[set[str] | None]("warnings given", default=None)


def suggestion(value: object, options: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the option closest to `value`, or "" if none is close."""
    known = {str(option).lower(): option for option in options}
    near = difflib.get_close_matches(str(value).lower(), known, n=1)
    return f" Did you mean {known[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first `most` items with commas, and add "and n more" for the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    valid = ", ".join(map(repr, options))
    raise InputError(f"{name} must be one of {valid}; got {value!r}.{suggestion(value, options)}")


def integer(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return `value` if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer; got {value!r}.")
    number = int(value)
    if number < low:
        raise InputError(f"{name} must be at least {low}; got {number}.")
    if high is not None and number > high:
        raise InputError(f"{name} must be at most {high:,}, its limit; got {number:,}.")
    return number


def optional_integer(name: str, value: object, low: int = 1, high: int | None = None) -> int | None:
    return None if value is None else integer(name, value, low, high)


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """Return `value` if it is a positive number. Infinity is allowed only with `infinite`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number > 0 and (infinite or math.isfinite(number)):
            return number
    raise InputError(f"{name} must be a positive number; got {value!r}.")


def finite(name: str, value: object, low: float = -math.inf) -> float:
    """Return `value` if it is a finite number of at least `low`."""
    if isinstance(value, numbers.Real) and math.isfinite(value) and float(value) >= low:
        return float(value)
    limit = f" of at least {low:g}" if math.isfinite(low) else ""
    raise InputError(f"{name} must be a finite number{limit}; got {value!r}.")


def fraction(name: str, value: object, *, zero: bool = False) -> float:
    """Return `value` if it lies strictly between 0 and 1. With `zero`, 0 is allowed too."""
    if isinstance(value, numbers.Real) and (0 < float(value) < 1 or (zero and value == 0)):
        return float(value)
    raise InputError(f"{name} must be a number between 0 and 1; got {value!r}.")


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {value!r}.")


def optional_text(name: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise InputError(f"{name} must be text; got {value!r}.")


def listed(name: str, value: Any, most: int = MAX_ITEMS) -> list[Any]:
    """Return the items of `value`, or a list of `value` alone if it is text or a single value.

    It reads no further than the limit, so a huge range or an endless iterator is refused at once.
    """
    if isinstance(value, str | bytes) or not np.iterable(value):
        return [value]
    items = list(itertools.islice(value, most + 1))
    if len(items) > most:
        raise InputError(f"{name} holds more than {most:,} values, its limit. Give fewer.")
    return items


def keywords(where: str, given: Mapping[str, Any], known: Collection[str]) -> None:
    """Raise a TypeError if the function named `where` was given a keyword not in `known`."""
    for key in given:
        if key not in known:
            raise TypeError(f"{where} got an unexpected keyword {key!r}.{suggestion(key, known)}")


def warn_unused(when: str, **given: bool) -> None:
    """Warn that each option passed here as True has no effect in the case that `when` names."""
    for name, is_given in given.items():
        if is_given:
            warn(f"{name} has no effect {when}, and is not used.", AfmWarning)


def within_memory(what: str, cells: int, remedy: str) -> None:
    """Raise an InputError if `cells` exceeds MAX_CELLS. Count every array that is held at once."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{what} would hold {cells:,} numbers, above the limit of {MAX_CELLS:,}. {remedy}"
        )


def user_depth() -> int:
    """Return how many calls lie between this function's caller and the user's code."""
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth += 1
    return depth


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the line of the user's code that called the package."""
    if (given := _GIVEN.get()) is not None:
        if message in given:
            return
        given.add(message)
    warnings.warn(message, category, stacklevel=user_depth() + 1)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Inside the block, make `warn` skip any message that it has already given."""
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)
