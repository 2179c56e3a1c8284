"""Saving and loading of results."""

from __future__ import annotations

import functools
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from afm_sm._checks import warn
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.storage import codec, migrations

__all__ = ["FORMAT_VERSION", "load", "restore"]

FORMAT_VERSION = len(migrations.STEPS) + 1
"""The version of the format that this release writes."""

File = str | os.PathLike[str] | IO[bytes]
Saved = TypeVar("Saved", bound="Saveable")
Function = TypeVar("Function", bound=Callable[..., Any])


def restore(version: int, state: Any) -> Any:
    """Rebuild a saved object. Saved files refer to no other name in this package.

    Parameters
    ----------
    version : int
        The format in which `state` was written.
    state : object
        The saved state.

    Returns
    -------
    object
        The object, upgraded to the classes of the current release.
    """
    if version > FORMAT_VERSION:
        raise InputError(
            f"These results were saved in format {version}, by a newer afm_sm. This version "
            f"reads formats up to {FORMAT_VERSION}. Upgrade afm_sm to open them."
        )
    return codec.decode(migrations.upgrade(state, version))


def _accept_fname(function: Function) -> Function:
    """Let a function's `path` argument also be passed as `fname`, as in statsmodels."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if "fname" in kwargs:
            if "path" in kwargs:
                raise TypeError(f"{function.__name__}() takes path or fname, not both.")
            kwargs["path"] = kwargs.pop("fname")
        return function(*args, **kwargs)

    return cast(Function, wrapper)


class _Reader(pickle.Unpickler):
    """An unpickler that records whether the file refers to afm_sm."""

    uses_afm_sm = False

    def find_class(self, module: str, name: str) -> Any:
        self.uses_afm_sm |= module.partition(".")[0] == "afm_sm"
        return super().find_class(module, name)


@_accept_fname
def load(path: File) -> Any:
    """Open saved results of any class.

    .. warning:: The file is a pickle, and loading a pickle runs code. Open only files you trust.

    Parameters
    ----------
    path : path or binary file
        A file that ``save`` wrote. It may also be passed as ``fname``, as in statsmodels.

    Returns
    -------
    results
        The saved results.
    """
    if isinstance(path, str | os.PathLike):
        with open(path, "rb") as file:
            return load(file)
    reader, name = _Reader(path), getattr(path, "name", "The file")
    remedy = "load opens only files written by the save method of results"
    try:
        found = reader.load()
    except Exception as error:  # Unpickling a file of another kind can raise any exception.
        is_damage = isinstance(error, pickle.UnpicklingError | EOFError)
        if isinstance(error, OSError) or (reader.uses_afm_sm and not is_damage):
            raise
        raise InputError(f"{name} is cut short or holds no saved results: {remedy}.") from error
    if not reader.uses_afm_sm:
        raise InputError(f"{name} holds no saved results, but a {type(found).__name__}: {remedy}.")
    return found


class Pickled:
    """A base class that makes pickle and copy use the versioned format of `schema`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, codec.encode(self))


class Saveable(Pickled):
    """A base class that gives results the methods ``save``, ``load`` and ``remove_data``."""

    def remove_data(self) -> None:
        """Remove the panel from these results, if they hold it."""

    @_accept_fname
    def save(self, path: File, remove_data: bool = False) -> None:
        """Save the results. If saving fails, any existing file at `path` is left unchanged.

        Parameters
        ----------
        path : path or binary file
            Where to write. It may also be passed as ``fname``, as in statsmodels.
        remove_data : bool
            Call ``remove_data`` on these results first.
        """
        if remove_data:
            self.remove_data()
        for caution in dict.fromkeys(codec.cautions(codec.encode(self))):
            warn(caution, AfmWarning)
        if not isinstance(path, str | os.PathLike):
            pickle.dump(self, path, protocol=4)
            return
        destination = Path(path).resolve()
        if not destination.parent.is_dir():
            raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
        temporary = destination.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with open(temporary, "xb") as file:
                if destination.is_file():
                    temporary.chmod(destination.stat().st_mode)
                pickle.dump(self, file, protocol=4)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(destination)
        finally:
            temporary.unlink(missing_ok=True)

    @classmethod
    @_accept_fname
    def load(cls: type[Saved], path: File) -> Saved:
        """Open saved results. Loading a pickle runs code, so open only files you trust.

        Parameters
        ----------
        path : path or binary file
            A file that ``save`` wrote. It may also be passed as ``fname``, as in statsmodels.

        Returns
        -------
        results
            The saved results, which must be of this class.
        """
        found = load(path)
        if not isinstance(found, cls):
            raise InputError(f"The file holds {type(found).__name__}, not {cls.__name__}.")
        return found
