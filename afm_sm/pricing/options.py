"""The checks of the arguments of risk premia and of the spanning test."""

from typing import Any

from afm_sm import _checks
from afm_sm.core.linalg import is_constant
from afm_sm.data.formula import CovariateMatrix
from afm_sm.exceptions import InputError


def _read_names(argument: str, given: Any, known: list[str]) -> list[str]:
    """Check a name or a list of names, and return them as a list."""
    names = _checks.listed(argument, given)
    return [_checks.choice(argument, str(name), known) for name in names]


def read_traded(traded: Any, matrix: CovariateMatrix) -> list[str] | None:
    """Return the names of the traded covariates, or None if the user did not say."""
    if traded is None:
        return None
    flags = zip(matrix.names, is_constant(matrix.x), strict=True)
    varying = [name for name, constant in flags if not constant]
    return list(dict.fromkeys(_read_names("traded", traded, varying)))


def read_covariates(covariates: Any, known: list[str], traded: list[str] | None) -> list[str]:
    """Return the names in `covariates`. None gives the `traded`, or else all the `known`."""
    if covariates is None:
        covariates = known if traded is None else traded
    if names := _read_names("covariates", covariates, known):
        return names
    raise InputError(
        f"covariates must be one of {_checks.listing(map(repr, known), most=25)}, or a list of "
        "them; got none. Name the excess returns."
    )


def check_assets(assets: object) -> str:
    """Return `assets` if it names the assets of a spanning test."""
    return _checks.choice("assets", assets, ("factors", "series"))
