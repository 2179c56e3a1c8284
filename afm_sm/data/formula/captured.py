"""The caller's names that a formula uses, in a form that outlives the caller's process."""

from __future__ import annotations

import copy
import importlib
import pickle
import sys
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

from afm_sm._checks import listing
from afm_sm._parallel import cloudpickle
from afm_sm.data.formula.pruning import Pruner, is_value
from afm_sm.exceptions import InputError

_PYTHON = "{}.{}".format(*sys.version_info)


@dataclass(frozen=True)
class Captured:
    """For each name, how it is kept and what is kept.

    Values are rebuilt only when the formula is next evaluated, so a saved fit still opens where
    one of its functions cannot be had.
    """

    entries: dict[str, tuple[str, Any]]
    cautions: list[str] = field(default_factory=list)
    """What ``save`` warns of."""
    live: dict[str, Any] = field(default_factory=dict)
    """The values that could not be kept. They serve this process, and are not saved."""

    def __getstate__(self) -> dict[str, Any]:
        return {"entries": self.entries, "cautions": self.cautions, "live": {}}

    @cached_property
    def values(self) -> dict[str, Any]:
        """The names' values."""
        return {
            name: self.live[name] if name in self.live else _rebuild(name, *entry)
            for name, entry in self.entries.items()
        }


def capture(names: dict[str, Any], lookups: Collection[str]) -> Captured:
    """Take a snapshot of `names`, so that changing them later does not change the model."""
    entries, cautions, live = {}, [], {}
    for name, value in names.items():
        pruner = Pruner()
        entries[name] = kind, kept = _entry(pruner.prune(name, value, name in lookups))
        if kind == "lost":
            live[name] = value
            cautions.append(
                f"The formula's {name!r} cannot be saved ({kept}), so the saved results cannot "
                "predict on new data. Compute that term as a column of data instead."
            )
        elif pruner.whole:
            cautions.append(
                f"The file holds all of {listing(map(repr, dict.fromkeys(pruner.whole)))}, with "
                f"anything private in it, since the formula's {name!r} may use any part. Give the "
                "formula only the values that it needs."
            )
    return Captured(entries, cautions, live)


def _entry(value: Any) -> tuple[str, Any]:
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if is_value(value):
        return "value", copy.deepcopy(value)
    try:
        data = cloudpickle.dumps(value, protocol=4)
        pickle.loads(data)
    except Exception as error:
        return "lost", str(error)
    # A function from a script or notebook goes in as bytecode, which only this Python can run.
    return "pickle", (_PYTHON if b"cloudpickle" in data else None, data)


def _rebuild(name: str, kind: str, kept: Any) -> Any:
    try:
        if kind == "lost":
            raise ValueError(f"it could not be pickled: {kept}")
        if kind == "pickle" and kept[0] not in (None, _PYTHON):
            raise ValueError(f"it was saved under Python {kept[0]}")
        if kind == "module":
            return sys.modules.get(kept) or importlib.import_module(kept)
        return kept if kind == "value" else pickle.loads(kept[1])
    except Exception as error:
        raise InputError(
            f"The formula uses {name!r}, which cannot be restored here ({error}). The estimates "
            "are whole. To evaluate the formula again, make that name available or refit."
        ) from None
