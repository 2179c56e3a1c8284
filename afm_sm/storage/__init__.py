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
    """Rebuild a saved object. It is the one name of this package that a saved file refers to.

    Parameters
    ----------
    version : int
        The format in which `state` was written.
    state : object
        The saved state.

    Returns
    -------
    object
        The object as the current release holds it.
    """
    if version > FORMAT_VERSION:
        raise InputError(
            f"These results were saved in format {version}, by a newer afm_sm. This one reads "
            f"formats up to {FORMAT_VERSION}. Upgrade afm_sm to open them."
        )
    return codec.decode(migrations.upgrade(state, version))


def _or_fname(function: Function) -> Function:
    """Let `path` be given as `fname`, its name in statsmodels."""

    @functools.wraps(function)
    def either(*args: Any, **kwargs: Any) -> Any:
        if "fname" in kwargs:
            if "path" in kwargs:
                raise TypeError(f"{function.__name__}() takes path or fname, not both.")
            kwargs["path"] = kwargs.pop("fname")
        return function(*args, **kwargs)

    return cast(Function, either)


class _Reader(pickle.Unpickler):
    is_ours = False

    def find_class(self, module: str, name: str) -> Any:
        self.is_ours |= module.partition(".")[0] == "afm_sm"
        return super().find_class(module, name)


@_or_fname
def load(path: File) -> Any:
    """Open any saved results.

    .. warning:: The file is a pickle, and loading a pickle runs code. Open only files you trust.

    Parameters
    ----------
    path : path or binary file
        What ``save`` wrote. It may be given as ``fname``, as in statsmodels.

    Returns
    -------
    results
        The saved results, of whatever class.
    """
    if isinstance(path, str | os.PathLike):
        with open(path, "rb") as file:
            return load(file)
    reader, name = _Reader(path), getattr(path, "name", "The file")
    remedy = "load opens only what the results' save method wrote"
    try:
        found = reader.load()
    except Exception as error:  # Other files, read as pickles, fail in every way.
        is_damage = isinstance(error, pickle.UnpicklingError | EOFError)
        if isinstance(error, OSError) or (reader.is_ours and not is_damage):
            raise
        raise InputError(f"{name} is cut short or holds no saved results: {remedy}.") from error
    if not reader.is_ours:
        raise InputError(f"{name} holds no saved results, but a {type(found).__name__}: {remedy}.")
    return found


class Pickled:
    """Pickles and copies a class of the schema in the versioned format."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, codec.encode(self))


class Saveable(Pickled):
    """Gives results ``save``, ``load`` and ``remove_data``."""

    def remove_data(self) -> None:
        """Let go of the panel, where these results hold it."""

    @_or_fname
    def save(self, path: File, remove_data: bool = False) -> None:
        """Save the results. If that fails, a file already at `path` stays whole.

        Parameters
        ----------
        path : path or binary file
            Where to write. It may be given as ``fname``, as in statsmodels.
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
        final = Path(path).resolve()
        if not final.parent.is_dir():
            raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
        draft = final.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with open(draft, "xb") as file:
                if final.is_file():
                    draft.chmod(final.stat().st_mode)
                pickle.dump(self, file, protocol=4)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    @_or_fname
    def load(cls: type[Saved], path: File) -> Saved:
        """Open saved results. Loading a pickle runs code, so open only files you trust.

        Parameters
        ----------
        path : path or binary file
            What ``save`` wrote. It may be given as ``fname``, as in statsmodels.

        Returns
        -------
        results
            The saved results, which must be of this class.
        """
        found = load(path)
        if not isinstance(found, cls):
            raise InputError(f"The file holds {type(found).__name__}, not {cls.__name__}.")
        return found
