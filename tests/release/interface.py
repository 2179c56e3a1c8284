"""The public names, with their members, arguments and defaults."""

import dataclasses
import inspect

import afm_sm as afm

MODULES = (afm, afm.datasets, afm.simulation)


def parameters(function):
    """Each parameter as [name, kind, default], with None for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("afm_sm")]
    names = {name for base in ours for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def describe():
    """Map each public name to its parameters, or to None if it is not called."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isfunction(value) or value is afm.AugmentedFactorModel
            found[path] = parameters(value) if is_called else None
            for member in _members(value) if inspect.isclass(value) else ():
                attribute = getattr(value, member, None)
                is_method = inspect.isfunction(attribute) or inspect.ismethod(attribute)
                found[f"{path}.{member}"] = parameters(attribute) if is_method else None
    return found
