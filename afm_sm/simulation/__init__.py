"""The paper's simulation designs, and tools for Monte Carlo studies."""

from afm_sm.simulation._designs import SimulatedData, simulate, staggered
from afm_sm.simulation._study import canonical_correlations, monte_carlo

__all__ = ["SimulatedData", "canonical_correlations", "monte_carlo", "simulate", "staggered"]
