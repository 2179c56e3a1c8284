"""Reducing the caller's objects to the parts that a formula reads, so that only these are saved."""

import dis
import functools
import inspect
import numbers
import pkgutil
from collections import defaultdict
from types import CellType, CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.storage import codec

Path = tuple[tuple[bool, Any], ...]
"""The steps of cfg.model["scale"]: for each, whether it is an attribute, and its name or key."""

_TABLES = (np.ndarray, pd.Series, pd.DataFrame)
_SCALARS = (np.number, np.bool_, np.str_, pd.Index, pd.Timestamp, pd.Period)
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "datetime", "decimal", "fractions", "re")
"""Objects from these libraries, such as a contrast or a distribution, hold no unrelated data."""


def is_plain_data(value: Any) -> bool:
    """Say whether a value is plain data, which a file can hold exactly as built-in types."""
    if type(value) is dict:
        return codec.is_builtin(list(value)) and all(map(is_plain_data, value.values()))
    if type(value) in (list, tuple):
        return all(map(is_plain_data, value))
    if type(value) in _TABLES or isinstance(value, _SCALARS):
        is_record = type(value) is np.ndarray and value.dtype.kind == "V"
        return not is_record and codec.is_builtin(codec.encode(value))
    return codec.is_builtin(value)


class Pruner:
    """Copies functions, keeping only the parts of their globals and closures that they read."""

    def __init__(self) -> None:
        self.saved_whole: list[str] = []
        """The names of objects that could not be reduced, and may hold more than is used."""
        self._copies: dict[Any, Any] = {}

    def prune(self, name: str, value: Any, is_lookup: bool = False) -> Any:
        """Return a reduced copy of `value`, or `value` itself if it cannot be reduced."""
        if type(value) in (list, tuple, set, frozenset):
            return type(value)(self.prune(name, item) for item in value)
        if type(value) is functools.partial:
            keywords = {key: self.prune(key, item) for key, item in value.keywords.items()}
            function, *args = self.prune(name, [value.func, *value.args])
            return functools.partial(function, *args, **keywords)
        if inspect.isfunction(value) and hasattr(value, "__patsy_stateful_transform__"):
            self.prune(name, value.__patsy_stateful_transform__)
        elif inspect.isfunction(value) and not _is_importable(value):
            return self._copies.get(value) or self._prune_function(value)
        elif not _is_safe_whole(value, is_lookup):
            self.saved_whole.append(name)
        return value

    def _prune_function(self, function: Any) -> FunctionType:
        """Return a copy of a function, with its globals, closure and defaults pruned."""
        code = function.__code__
        original = function.__globals__
        scope = {key: original[key] for key in ("__name__", "__package__") if key in original}
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, function.__name__, None, cells)
        self._copies[function] = copy  # Stored first, since the function may refer to itself.
        for name, paths in _paths_read(code, ("LOAD_GLOBAL", "LOAD_NAME")).items():
            if name in original:
                scope[name] = self._keep_paths(name, original[name], paths)
        reads = _paths_read(code, ("LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"))
        closure = function.__closure__ or ()
        for name, cell, old in zip(code.co_freevars, cells, closure, strict=True):
            if old != CellType():  # An empty cell has no contents to read.
                cell.cell_contents = self._keep_paths(name, old.cell_contents, reads[name])
        defaults = function.__defaults__ or ()
        names = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
        copy.__defaults__ = tuple(map(self.prune, names, defaults))
        keywords = function.__kwdefaults__ or {}
        copy.__kwdefaults__ = {k: self.prune(k, v) for k, v in keywords.items()}
        copy.__dict__ = {k: self.prune(k, v) for k, v in vars(function).items()}
        return copy

    def _keep_paths(self, name: str, value: Any, paths: list[Path]) -> Any:
        """Return a substitute for `value` that has only the items or the attributes on `paths`."""
        if not all(paths) or inspect.ismodule(value):  # An empty path uses the whole value.
            return self.prune(name, value)
        first_steps = [path[0] for path in paths]
        kinds = {is_attribute for is_attribute, _ in first_steps}
        if len(kinds) != 1:
            return self.prune(name, value)
        by_attribute = kinds.pop()
        keys = [key for _, key in first_steps]
        try:
            found = {key: getattr(value, key) if by_attribute else value[key] for key in keys}
        except Exception:
            return self.prune(name, value)
        if by_attribute:
            for key, item in found.items():
                is_bound = hasattr(item, "__self__") and item.__self__ is value
                needs_owner = is_bound or key.startswith("__")
                if needs_owner or (is_plain_data(value) and not is_plain_data(item)):
                    return self.prune(name, value)
        for key, item in found.items():
            label = f"{name}.{key}" if by_attribute else f"{name}[{key!r}]"
            onward = [path[1:] for path in paths if path[0] == (by_attribute, key)]
            found[key] = self._keep_paths(label, item, onward)
        return SimpleNamespace(**found) if by_attribute else found


def _paths_read(code: CodeType, loads: tuple[str, ...]) -> dict[str, list[Path]]:
    """Map each name that `code` reads with an opcode in `loads` to the `Path` of each use."""
    found = defaultdict(list)
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for start, step in enumerate(steps):
        if step.opname in loads:
            found[step.argval].append(_leading_path(steps[start + 1 :]))
    for inner in filter(inspect.iscode, code.co_consts):
        for name, paths in _paths_read(inner, loads).items():
            found[name] += paths
    return found


def _leading_path(steps: list[dis.Instruction]) -> Path:
    """Return the attributes and constant keys that the first of these instructions look up."""
    if len(steps) > 1 and steps[0].opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return ((True, steps[0].argval), *_leading_path(steps[1:]))
    is_key = len(steps) > 1 and steps[0].opname in ("LOAD_CONST", "LOAD_SMALL_INT")
    if is_key and (steps[1].opname == "BINARY_SUBSCR" or steps[1].argrepr == "[]"):
        return ((False, steps[0].argval), *_leading_path(steps[2:]))
    return ()


def _is_importable(value: Any) -> bool:
    """Say whether an object can be imported by its name, from a module other than the script."""
    try:
        found = pkgutil.resolve_name(f"{value.__module__}:{value.__qualname__}")
    except (AttributeError, ImportError, ValueError):
        return False
    return found is value and value.__module__ != "__main__"


def _is_safe_whole(value: Any, is_lookup: bool) -> bool:
    """Say whether an object can be saved whole without a warning that it may hold unrelated data.

    True for an importable function or a dict of numbers, and False for a dict of mixed settings.
    """
    if isinstance(value, dict) or (isinstance(value, pd.Series) and value.dtype == object):
        kinds = (numbers.Number, str) if is_lookup else (numbers.Number,)
        return any(all(isinstance(v, kind) for _, v in value.items()) for kind in kinds)
    if is_plain_data(value) or inspect.ismodule(value) or _is_importable(value):
        return True
    owner = getattr(value, "__self__", None)
    if owner is not None:
        return _is_safe_whole(owner, is_lookup)
    if isinstance(value, np.vectorize):  # It holds a function of the caller's.
        return _is_importable(value.pyfunc)
    if isinstance(value, range | slice):
        return True
    library = type(value).__module__.partition(".")[0]
    return library in _LIBRARIES
