"""patsy's splines, with limits on their size. B-splines extrapolate linearly, like the sieve."""

import inspect
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.mgcv_cubic_splines import CC, CR, TE
from patsy.splines import BS

from afm_sm._checks import MAX_ORDER, within_memory
from afm_sm.exceptions import InputError

MAX_COLUMNS = 5000
"""A guard against a mistyped term that would exhaust memory. It is not a statistical limit."""


def check_width(term: str, width: int, nobs: int) -> None:
    """Refuse a term of `width` columns and `nobs` rows if it is too large, before it is built."""
    remedy = "Use fewer categories, or a lower df."
    if width > max(MAX_COLUMNS, nobs):
        raise InputError(
            f"The formula's {term!r} would have {width:,} columns on {nobs} dates, above the limit "
            f"of {MAX_COLUMNS:,} or the number of dates. {remedy}"
        )
    within_memory(f"The formula's {term!r}", width * nobs, remedy)


class _Limited:
    """Checks a spline's df, degree and number of knots, whether passed by position or by name."""

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        memorize = super().memorize_chunk  # type: ignore[misc]
        given = inspect.signature(memorize).bind(*args, **kwargs).arguments
        sizes = {f"{name}={given.get(name)}": given.get(name) for name in ("df", "degree")}
        knots = np.size(given.get("knots", ()))
        sizes[f"The number of knots, {knots},"] = knots
        for what, size in sizes.items():
            if size is not None and size > MAX_ORDER:
                raise InputError(
                    f"{what} in the formula is above the limit, {MAX_ORDER}. Lower it."
                )
        self._training = np.ravel(given["x"]).astype(float)
        memorize(*args, **kwargs)


class _ExtrapolatingBS(_Limited, BS):
    """B-splines that extrapolate linearly outside the range of the training data.

    Each column starts from its boundary value, with its least-squares slope on the training x.
    """

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        values = np.ravel(x).astype(float)
        training = self._training
        inside = values.clip(training.min(), training.max())
        basis = super().transform(inside, *args, **kwargs)
        if not np.array_equal(inside, values):
            centred = training - training.mean()
            training_basis = super().transform(training, *args, **kwargs)
            slopes = centred @ training_basis / (centred @ centred)
            basis = basis + np.outer(values - inside, slopes)
        return pd.DataFrame(basis, x.index) if isinstance(x, pd.Series) else basis


class _LimitedTE(TE):
    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        widths = [np.size(basis) // len(basis) for basis in args]
        check_width("te()", math.prod(widths), nobs=len(args[0]))
        super().memorize_chunk(*args, **kwargs)


SPLINES = {
    "bs": patsy.stateful_transform(_ExtrapolatingBS),
    "cr": patsy.stateful_transform(type("CR", (_Limited, CR), {})),
    "cc": patsy.stateful_transform(type("CC", (_Limited, CC), {})),
    "te": patsy.stateful_transform(_LimitedTE),
}
