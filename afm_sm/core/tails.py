"""Chi-square tail probabilities and their normal quantiles, which stay finite far in the tails."""

from __future__ import annotations

import math

from scipy import special


def chi2_tail(value: float, df: float) -> tuple[float, float]:
    """Return p = P(chi2_df > value), and the z for which P(N(0, 1) > z) = p."""
    a, x = df / 2, max(value / 2, 1e-300)
    upper, lower = float(special.gammaincc(a, x)), float(special.gammainc(a, x))
    if min(upper, lower) > 1e-280:
        return upper, float(-special.ndtri(upper) if upper < lower else special.ndtri(lower))
    # The smaller tail probability underflows, or nearly, so work with its logarithm.
    log_front = a * math.log(x) - x - math.lgamma(a)
    if lower < upper:
        return upper, float(
            special.ndtri_exp(log_front + math.log(special.hyp1f1(1, a + 1, x) / a))
        )
    # Legendre's continued fraction for the incomplete gamma function converges quickly here.
    tail = 0.0
    for n in range(50, 0, -1):
        tail = n * (a - n) / (x - a + 2 * n + 1 + tail)
    return upper, float(-special.ndtri_exp(log_front - math.log(x - a + 1 + tail)))
