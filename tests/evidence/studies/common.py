"""What the studies share: the seed, fitting without noise in the log, and checked tables."""

import contextlib
import warnings
from dataclasses import dataclass, field

import numpy as np

import afm_sm as afm
from afm_sm.simulation import canonical_correlations, monte_carlo, simulate
from tests.evidence.manual_tables import markdown

SEED = 20160323
LINEAR = {"sieve_order": 1}


@dataclass
class Study:
    """Runs cells, collects Markdown tables and counts the targets that are missed."""

    n_jobs: int
    fraction: float = 1.0
    tables: dict = field(default_factory=dict)
    missed: list = field(default_factory=list)

    def run(self, draw, cells, reps):
        reps = max(2, round(reps * self.fraction))
        return monte_carlo(draw, cells, reps, rng=SEED, n_jobs=self.n_jobs)

    def once(self, work, cells):
        """Run work on real data, which has no draws, in each cell."""
        return monte_carlo(work, cells, 1, rng=SEED, n_jobs=self.n_jobs)

    def expect(self, what, values, low=-np.inf, high=np.inf, slack=0.0):
        """Check a mean against its band, widened by `slack` Monte Carlo standard errors."""
        mean, error = np.mean(values), slack and slack * standard_error(values)
        if not low - error <= mean <= high + error:
            self.missed.append(f"{what}: {mean:.4f} is outside [{low}, {high}]")

    def table(self, name, rows):
        self.tables[name] = markdown(rows)
        print(f"\n{name}\n\n{self.tables[name]}", flush=True)


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def with_error(values, decimals=3):
    """Format a mean with its Monte Carlo standard error in units of the last digit."""
    return f"{np.mean(values):.{decimals}f} ({standard_error(values) * 10**decimals:.0f})"


def unit_noise(rng, n, t, k, **options):
    """Model I with D = I and noise of standard deviation about one."""
    return simulate(t, n, k, design="B", noise_scale=1.0, rng=rng, **options)


def fit(sim, method="spca", sieve="polynomial", endog=None, **options):
    """Fit with K given. The studies look at weak covariates and outliers on purpose."""
    endog = sim.endog if endog is None else endog
    model = afm.AugmentedFactorModel(endog, sim.exog, sim.factors.shape[1], sieve=sieve)
    with quiet():
        return model.fit(method, **options)


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", afm.AfmWarning)
        yield


def accuracy(res, sim):
    """The median canonical correlations of the loadings and of the factors, and the means."""
    found = {}
    for name in ("loadings", "factors"):
        values = canonical_correlations(getattr(res, name), getattr(sim, name))
        found |= {name: np.median(values), f"mean {name}": np.mean(values)}
    return found


def with_holes(rng, endog):
    """Lose a tenth of the cells, and start a fifth of the series up to half the sample late."""
    nobs, k_endog = endog.shape
    lost = rng.random(endog.shape) < 0.1
    late = k_endog // 5
    lost[:, :late] |= np.arange(nobs)[:, None] < rng.integers(nobs // 5, nobs // 2 + 1, late)
    return endog.mask(lost)
