"""Keywords that several methods share. Each is declared once, as a field of a dataclass."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from afm_sm import _checks

Method = TypeVar("Method", bound=Callable[..., Any])
Subclass = TypeVar("Subclass", bound="Keywords")


@dataclasses.dataclass(frozen=True)
class Keywords:
    """Base class. A subclass has a field for each keyword, described in its ``Parameters``."""

    @classmethod
    def read(cls: type[Subclass], caller: str, given: Mapping[str, Any]) -> Subclass:
        """Check the keywords given to the method named `caller`, and fill in the defaults."""
        _checks.keywords(caller, given, [field.name for field in dataclasses.fields(cls)])
        return cls(**given)

    def is_changed(self, name: str) -> bool:
        """Return whether the keyword `name` differs from its default."""
        return not np.array_equal(getattr(self, name), getattr(type(self), name))


def lists_options_of(
    source: Callable[..., Any], keep_options: bool = True
) -> Callable[[Method], Method]:
    """Return a decorator that lists the options of `source` in a signature, for ``**options``.

    The method still gets only the options that its caller passed, and not their defaults. With
    `keep_options`, the signature still ends in ``**options``.
    """

    def decorate(method: Any) -> Any:
        signature = inspect.signature(method)
        shared = inspect.signature(source).parameters.values()
        *own, options = signature.parameters.values()
        listed = [p.replace(kind=p.KEYWORD_ONLY) for p in shared if p.default is not p.empty]
        parameters = [*own, *listed]
        if keep_options:
            parameters.append(options)
        method.__signature__ = signature.replace(parameters=parameters)
        return method

    return decorate


def documents(keywords: type[Keywords], *, keep_options: bool = True) -> Callable[[Method], Method]:
    """Return a decorator that makes ``help()`` list the `keywords` that ``**options`` accepts.

    It applies `lists_options_of`, and replaces the docstring's line ``**options`` with the
    keywords' descriptions.
    """

    def decorate(method: Any) -> Any:
        class_docstring = inspect.cleandoc(keywords.__doc__ or "")
        _, _, descriptions = class_docstring.partition("----------\n")
        docstring = inspect.cleandoc(method.__doc__ or "")
        method.__doc__ = docstring.replace("\n**options\n", f"\n{descriptions}\n")
        return lists_options_of(keywords, keep_options)(method)

    return decorate
