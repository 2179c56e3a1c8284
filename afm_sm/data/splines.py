"""patsy's B-splines, continued outside their training range as the sieve is."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy
from patsy.splines import BS


class _ContinuedBS(BS):
    """Continues each column from its boundary value, along its best linear approximation."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(x, *args, **kwargs)
        self._training = np.ravel(x).astype(float)

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        x, training = np.ravel(x).astype(float), self._training
        inside = x.clip(training.min(), training.max())
        basis = super().transform(inside, *args, **kwargs)
        if np.array_equal(inside, x):
            return basis
        centred = training - training.mean()
        slopes = centred @ super().transform(training, *args, **kwargs) / (centred @ centred)
        return basis + np.outer(x - inside, slopes)


bs = patsy.stateful_transform(_ContinuedBS)
