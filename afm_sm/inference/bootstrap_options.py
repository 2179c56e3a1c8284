"""The check of the options of the loadings' bootstrap."""

from dataclasses import dataclass

from afm_sm import _checks
from afm_sm.base.fit_state import FitState
from afm_sm.core import resampling
from afm_sm.core.inference.bootstrap import SCHEMES
from afm_sm.exceptions import InputError

MIN_REPS = 2
"""The fewest draws that have a standard deviation."""


@dataclass(frozen=True)
class BootstrapOptions:
    """The checked options of a bootstrap."""

    reps: int
    scheme: str
    align: str
    block_length: int | None
    """The length of the blocks of dates, or None if the scheme has no blocks."""


def bootstrap_options(
    state: FitState, *, reps: int, scheme: str, align: str, block_length: int | None
) -> BootstrapOptions:
    """Check the arguments of `bootstrap` for the fit `state`, and fill in the block length."""
    nobs = len(state.tuned.q)
    reps = _checks.integer("reps", reps, MIN_REPS, _checks.MAX_REPS)
    cells = reps * state.displayed.loadings.size
    _checks.within_memory("The draws of the loadings", cells, "Lower reps.")
    _checks.choice("scheme", scheme, SCHEMES)
    _checks.choice("align", align, ("rotation", "sign"))
    block_length = _checks.optional_integer("block_length", block_length, 1, nobs // 2)
    if scheme in ("block", "stationary"):
        if block_length is None:
            block_length = resampling.default_block_length(nobs)
    elif block_length is not None:
        raise InputError('block_length applies to scheme="block" and scheme="stationary" only.')
    return BootstrapOptions(reps, scheme, align, block_length)
