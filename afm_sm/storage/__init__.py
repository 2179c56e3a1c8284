"""Saving and loading of results."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from copy import _reconstruct  # type: ignore[attr-defined]
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from afm_sm._checks import listing, warn
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.storage import codec, migrations
from afm_sm.storage.schema import SCHEMA, tag_of

__all__ = ["FORMAT_VERSION", "load", "restore"]

FORMAT_VERSION = len(migrations.STEPS) + 1
"""The version of the format that this release writes."""
_PICKLE_PROTOCOL = 4
"""Fixed, so that a file does not depend on the default of the Python version that saved it."""

File = str | os.PathLike[str] | IO[bytes]
Saved = TypeVar("Saved", bound="Saveable")
Function = TypeVar("Function", bound=Callable[..., Any])


def restore(version: int, state: Any) -> Any:
    """Rebuild the object whose `state` was saved in format `version`, with this release's classes.

    Saved files refer to no other name in this package.
    """
    if version > FORMAT_VERSION:
        raise InputError(
            f"These results were saved in format {version}, by a newer afm_sm. This version "
            f"reads formats up to {FORMAT_VERSION}. Upgrade afm_sm to open them."
        )
    for older in range(version, len(migrations.STEPS) + 1):
        state = migrations.STEPS[older](state)
    return codec.decode(state)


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
        package, _, _ = module.partition(".")
        if package == "afm_sm":
            self.uses_afm_sm = True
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
    reader = _Reader(path)
    name = getattr(path, "name", "The file")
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
    """A base class whose pickles use the versioned format of `schema`. Copies keep everything."""

    def __reduce__(self) -> tuple[Any, ...]:
        added, lost = _additions(self)
        kept = {name: value for name, value in added.items() if codec.is_builtin(value)}
        lost += [f"the attribute {name!r}" for name in added if name not in kept]
        if lost:
            warn(
                f"Saving or pickling leaves out {listing(lost)}, so that the file opens without "
                "your code. It keeps an attribute that you added only if it is on the saved object "
                "itself and of a built-in type, such as str or dict. Save the rest separately.",
                AfmWarning,
            )
        return restore, (FORMAT_VERSION, codec.encode(self)), kept or None

    def __copy__(self) -> Any:
        return self.__deepcopy__(None)

    def __deepcopy__(self, memo: dict[int, Any] | None) -> Any:
        """Make Python's default copy, bypassing `__reduce__`. It is shallow without `memo`."""
        state = self.__getstate__() if hasattr(self, "__getstate__") else vars(self)
        return _reconstruct(self, memo, object.__new__, (type(self),), state)


def _additions(value: Pickled) -> tuple[dict[str, Any], list[str]]:
    """Return the attributes that the user added to `value`, and name what else its fields omit."""
    cls = type(value)
    entry = SCHEMA[cast(str, tag_of(value))]
    fields = entry.fields_of(value)
    own = vars(entry.build(fields))
    added = {
        name: item
        for name, item in vars(value).items()
        if name not in own and not isinstance(getattr(cls, name, None), functools.cached_property)
    }
    lost = [] if cls is entry.cls else [f"the subclass {cls.__name__}"]
    for field, item in fields.items():
        if isinstance(item, Pickled):
            attributes, others = _additions(item)
            lost += others
            lost += [f"the attribute '{field}.{name}'" for name in attributes]
    return added, lost


def _opened(path: File) -> contextlib.AbstractContextManager[IO[bytes]]:
    """Return a context manager that gives the file to which `save` writes."""
    if not isinstance(path, str | os.PathLike):
        return contextlib.nullcontext(path)
    if os.path.exists(path) and not os.path.isfile(path):
        return open(path, "wb")  # A pipe or a device must not be replaced by a file.
    return _replacing(path)


@contextlib.contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a temporary file, which takes the place of `path` if the block succeeds."""
    destination = Path(path).resolve()
    if not destination.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    exists = destination.is_file()
    if exists:
        # Replacing a file needs only the right to write to its folder, so test the file's own.
        os.close(os.open(path, os.O_WRONLY))
    temporary = destination.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            if exists:
                temporary.chmod(destination.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(destination)
    finally:
        temporary.unlink(missing_ok=True)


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
        with _opened(path) as file:
            if remove_data:
                self.remove_data()
            cautions = codec.cautions(codec.encode(self))
            for caution in dict.fromkeys(cautions):
                warn(caution, AfmWarning)
            pickle.dump(self, file, protocol=_PICKLE_PROTOCOL)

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
