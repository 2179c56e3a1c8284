"""The check of the arguments of the spanning test."""

from typing import Any

import pandas as pd

from afm_sm import _checks


def read_covariates(covariates: Any, known: list[str]) -> list[str]:
    """Check `covariates`, a name or a list, and return the names. None gives all the `known`."""
    if covariates is None:
        return known
    given = list(covariates) if pd.api.types.is_list_like(covariates) else [covariates]
    if not given:
        given = [None]  # An empty list gets the error that lists the valid names.
    return [_checks.choice("covariates", str(name), known) for name in given]


def check_assets(assets: object) -> str:
    """Return `assets` if it names the assets of a spanning test."""
    return _checks.choice("assets", assets, ("factors", "series"))
