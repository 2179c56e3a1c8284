"""Saving and loading of results."""

from __future__ import annotations

import os
import pickle
import uuid
from pathlib import Path
from typing import IO, Any, TypeVar

from afm_sm.exceptions import InputError
from afm_sm.storage import codec, migrations

__all__ = ["FORMAT_VERSION", "load", "restore"]

FORMAT_VERSION = len(migrations.STEPS) + 1
"""The version of the format that this release writes."""

File = str | os.PathLike[str] | IO[bytes]
Saved = TypeVar("Saved", bound="Saveable")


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


def load(path: File) -> Any:
    """Open any saved results.

    .. warning:: The file is a pickle, and loading a pickle runs code. Open only files you trust.

    Parameters
    ----------
    path : path or binary file
        What ``save`` wrote.

    Returns
    -------
    results
        The saved results, of whatever class.
    """
    if isinstance(path, str | os.PathLike):
        with open(path, "rb") as file:
            return load(file)
    try:
        return pickle.load(path)
    except (pickle.UnpicklingError, EOFError) as error:
        name = getattr(path, "name", "The file")
        raise InputError(f"{name} is cut short or holds no saved results: {error}.") from None


class Pickled:
    """Pickles and copies a class of the schema in the versioned format."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, codec.encode(self))


class Saveable(Pickled):
    """Gives results ``save``, ``load`` and ``remove_data``."""

    def remove_data(self) -> None:
        """Let go of the panel, where these results hold it."""

    def save(self, path: File, remove_data: bool = False) -> None:
        """Save the results. If that fails, a file already at `path` stays whole.

        Parameters
        ----------
        path : path or binary file
            Where to write.
        remove_data : bool
            Call ``remove_data`` on these results first.
        """
        if remove_data:
            self.remove_data()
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
                self.save(file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls: type[Saved], path: File) -> Saved:
        """Open saved results. Loading a pickle runs code, so open only files you trust.

        Parameters
        ----------
        path : path or binary file
            What ``save`` wrote.

        Returns
        -------
        results
            The saved results, which must be of this class.
        """
        found = load(path)
        if not isinstance(found, cls):
            raise InputError(f"The file holds {type(found).__name__}, not {cls.__name__}.")
        return found
