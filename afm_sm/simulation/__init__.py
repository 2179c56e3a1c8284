"""The paper's simulation designs, and what it takes to run a Monte Carlo study on them."""

from afm_sm.simulation._designs import SimulatedData, simulate, staggered
from afm_sm.simulation._study import canonical_correlations, monte_carlo

__all__ = ["SimulatedData", "canonical_correlations", "monte_carlo", "simulate", "staggered"]
