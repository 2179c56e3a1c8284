"""Copies of the caller's variables that a formula uses, in a form that can be saved to a file."""

from __future__ import annotations

import copy
import importlib
import io
import pickle
import sys
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

from afm_sm._checks import listing
from afm_sm._parallel import cloudpickle
from afm_sm.data.formula.pruning import Pruner, is_plain_data
from afm_sm.exceptions import InputError

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_PICKLE_PROTOCOL = 4
"""Fixed, so that what is saved does not change with Python's default protocol."""
_BUNDLED_CLOUDPICKLE = "joblib.externals.cloudpickle"
"""The copy of cloudpickle in joblib before 1.6. Files of afm_sm 0.3 and earlier may name it."""


@dataclass(frozen=True)
class Captured:
    """The caller's values that a formula uses. `entries` maps each name to (kind, stored form).

    Values are rebuilt only when the formula is next evaluated, so a saved fit still opens on a
    machine where one of its functions is not available.
    """

    entries: dict[str, tuple[str, Any]]
    cautions: list[str] = field(default_factory=list)
    """The warnings that ``save`` gives."""
    live: dict[str, Any] = field(default_factory=dict)
    """The values that cannot be pickled. They work in this process, but are not saved."""

    def __getstate__(self) -> dict[str, Any]:
        return {"entries": self.entries, "cautions": self.cautions, "live": {}}

    def __deepcopy__(self, memo: dict[int, Any]) -> Captured:
        return self  # It never changes, and `__getstate__` would lose the `live` values.

    @property
    def dates(self) -> list[str]:
        """The names, such as df.index, that stand for the dates of the rows."""
        return [name for name, (kind, _) in self.entries.items() if kind == "dates"]

    @cached_property
    def values(self) -> dict[str, Any]:
        return {
            name: self.live[name] if name in self.live else _rebuild(name, *entry)
            for name, entry in self.entries.items()
        }


def capture(names: dict[str, Any], lookups: Collection[str], dates: dict[str, Any]) -> Captured:
    """Copy `names` and `dates`, so that changing the values later does not change the model."""
    entries = {name: ("dates", index.copy(deep=True)) for name, index in dates.items()}
    cautions = []
    live = {}
    for name, value in names.items():
        pruner = Pruner()
        pruned = pruner.prune(name, value, is_lookup=name in lookups)
        kind, stored = _entry(pruned)
        entries[name] = (kind, stored)
        if kind == "lost":
            live[name] = value
            cautions.append(
                f"The formula's {name!r} cannot be saved ({stored}), so the saved results cannot "
                "predict on new data. Compute that term as a column of data instead."
            )
        elif pruner.saved_whole:
            cautions.append(
                f"The file holds all of {listing(map(repr, dict.fromkeys(pruner.saved_whole)))}, "
                f"including any private data, since the formula's {name!r} may use any part of "
                "it. Give the formula only the values that it needs."
            )
    return Captured(entries, cautions, live)


def _entry(value: Any) -> tuple[str, Any]:
    """Return the kind ("module", "value", "pickle" or "lost") and the stored form of a value."""
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if is_plain_data(value):
        return "value", copy.deepcopy(value)
    try:
        data = cloudpickle.dumps(value, protocol=_PICKLE_PROTOCOL)
        pickle.loads(data)
    except Exception as error:
        return "lost", str(error)
    # A function from a script or notebook is stored as bytecode, tied to this Python version.
    version = _PYTHON if b"cloudpickle" in data else None
    return "pickle", (version, data)


class _Reader(pickle.Unpickler):
    """An unpickler that uses cloudpickle itself wherever a pickle names joblib's copy of it."""

    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(module.replace(_BUNDLED_CLOUDPICKLE, "cloudpickle"), name)


def _rebuild(name: str, kind: str, stored: Any) -> Any:
    """Return the value for which `_entry` gave this kind and stored form."""
    try:
        if kind == "lost":
            raise ValueError(f"it could not be pickled: {stored}")
        if kind == "module":
            return sys.modules.get(stored) or importlib.import_module(stored)
        if kind in ("value", "dates"):
            return stored
        version, data = stored
        if version not in (None, _PYTHON):
            raise ValueError(f"it was saved under Python {version}")
        return _Reader(io.BytesIO(data)).load()
    except Exception as error:
        raise InputError(
            f"The formula uses {name!r}, which cannot be restored here ({error}). The estimates "
            "are intact. To evaluate the formula again, make that name available or refit."
        ) from None
