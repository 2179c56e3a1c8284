"""How well a factor that is estimated from noisy series can be told from their noise.

Take the factors on their principal axes. For each one, let a be the share of its squared loadings
that is estimation error, and b the share of its variance that is error in its scores. Then

    reliability = sqrt((1 - a - b)^2 - 4 a b)

This follows from the spiked covariance model (Paul 2007; Benaych-Georges and Nadakuditi 2012). It
is one without noise, and zero for a factor that noise alone could give. A factor's part of a
three-pass premium is shrunk toward zero by about this factor.
"""

import numpy as np

from afm_sm.core.linalg import Array

MIN_NOISE_SHARE = 0.05
"""The floor on 1 - leverage, which is the share of the noise variance that stays in a residual."""


def reliability(loading_error: Array, score_error: Array) -> Array:
    """Return each factor's reliability from its shares a and b, or zero if it has no real one."""
    signal = 1 - loading_error - score_error
    square = signal**2 - 4 * loading_error * score_error
    return np.where(signal > 0, np.sqrt(np.maximum(square, 0.0)), 0.0)
