"""The whole procedure on one sample: choose the number of factors, tune, and estimate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from afm_sm import _threads
from afm_sm.core.estimation import factor_count, tuning
from afm_sm.core.estimation.estimate import Estimate, EstimatorSpec
from afm_sm.core.estimation.estimators import estimate
from afm_sm.core.estimation.sieve import Covariates, Sieve
from afm_sm.core.estimation.tuning import FitOptions
from afm_sm.core.linalg import Array
from afm_sm.core.panel import ScaledPanel
from afm_sm.exceptions import InputError

_DRAW_TOLERANCE = 1e-6
"""The Huber fit's tolerance in a bootstrap draw, far below the draws' own variation."""


@dataclass(frozen=True)
class TunedFit:
    """An estimate, with the sieve, its T x J orthonormal basis `q` and the tuning values used."""

    options: FitOptions
    covariates: Covariates
    sieve: Sieve
    q: Array
    order: int
    huber_c: float
    huber_t: float
    cv_table: Array | None
    estimate: Estimate

    @property
    def k(self) -> int:
        return int(self.estimate.loadings.shape[1])

    @property
    def spec(self) -> EstimatorSpec:
        """The settings that reproduce the estimate."""
        return self.options.spec(self.huber_t)

    @property
    def draw_spec(self) -> EstimatorSpec:
        """`spec` with a looser tolerance, which is accurate enough for a bootstrap draw."""
        return replace(self.spec, tolerance=_DRAW_TOLERANCE)

    def explain(self, x: Array) -> Array:
        """Return g(x) for each row of `x`, or NaN if the row has a missing covariate."""
        return explain(self.estimate, self.sieve, x)

    def fixed_options(self, order: int | None = None) -> FitOptions:
        """Return options fixed at this fit's threshold and order, or at `order` if given."""
        threshold = self.huber_c if self.options.thresholds_are_c else self.huber_t
        return replace(self.options, orders=(order or self.order,), thresholds=(threshold,))


def explain(fit: Estimate, sieve: Sieve, x: Array) -> Array:
    """Return a fit's g(x) for each row of `x`, or NaN if the row has a missing covariate."""
    incomplete = np.isnan(x).any(axis=1, keepdims=True)
    explained = fit.explain(sieve(x))
    return np.where(incomplete, np.nan, explained)


def count_factors(panel: ScaledPanel, k_factors: int | str, demean: bool) -> int:
    """Return K: check `k_factors` if it is a number, or apply the criterion that it names."""
    if isinstance(k_factors, int):
        varying = int(np.count_nonzero(panel.y.any(axis=0)))
        nobs = len(panel.y)
        free_dates = nobs - 1 if demean else nobs
        most = min(varying, free_dates)
        if k_factors > most:
            raise InputError(
                f"k_factors={k_factors} exceeds the rank of the panel: its {nobs} "
                f"dates and {varying} varying series allow at most {most}. Lower k_factors."
            )
        return k_factors
    spectrum = factor_count.raw_spectrum(panel, demean)
    k = factor_count.choose(spectrum, k_factors).k
    if not k:
        found = "needs at least 6 series and 7 dates" if k is None else "finds no factor"
        raise InputError(
            f"k_factors={k_factors!r} {found}. Give k_factors as a number, or compare the "
            "criteria with select_k_factors()."
        )
    return k


def solve(
    panel: ScaledPanel, covariates: Covariates, options: FitOptions, k: int | None = None
) -> TunedFit:
    """Tune and fit the model. `k` is the number of factors, if it has already been chosen."""
    k = k or count_factors(panel, options.k_factors, options.demean)
    with _threads.for_panel(panel.y.size):
        chosen, t, table = tuning.tune(panel, covariates, k, options)
    c = t / chosen.rate
    if options.thresholds and options.thresholds_are_c:
        # Report exactly the C that the user gave: t / rate can differ from it by rounding error.
        c = next(given for given in options.thresholds if given * chosen.rate == t)
    found = estimate(panel, chosen.q, covariates.x, k, options.spec(t))
    return TunedFit(options, covariates, chosen.sieve, chosen.q, chosen.order, c, t, table, found)


def least_squares(
    panel: ScaledPanel, covariates: Covariates, base: FitOptions, family: str, order: int, k: int
) -> TunedFit:
    """Fit smoothed PCA by least squares for the S test. The other options come from `base`."""
    options = replace(
        base,
        method="spca-ls",
        family=family,
        orders=(order,),
        thresholds=(math.inf,),
        huber_scores=False,
    )
    return solve(panel, covariates, options, k)
