"""The M step, far from convergence, where it changes the basis of the factors the most."""

import numpy as np

from afm_sm.core import stacks
from afm_sm.core.estimation.joint import likelihood
from afm_sm.core.estimation.joint.start import set_up
from afm_sm.core.linalg import orthonormalize
from afm_sm.core.panel import prepare
from tests.helpers import close, dated, least_squares, powers


def test_omega_is_in_the_basis_of_the_new_factors():
    nobs = 60
    y, x, _ = dated(nobs, 15, 3)
    q = orthonormalize(x.to_numpy())[0]
    problem = set_up(prepare(y.to_numpy(), True), q, 3, True, np.inf)[0]
    likelihood.weigh_equally(problem.tiles)
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(nobs, 3)) @ rng.normal(size=(3, 3))
    roots = rng.normal(size=(nobs, 3, 3))
    covariances = stacks.pack(roots @ roots.transpose(0, 2, 1))
    reference = rng.normal(size=(nobs, 3))

    new = problem.maximize(factors, covariances, np.inf, reference)

    basis = powers(x, 1)
    gamma = new.factors - basis @ least_squares(basis, new.factors)
    spread = stacks.unpack(new.covariances, 3).sum(axis=0)
    close(new.omega, (gamma.T @ gamma + spread) / (nobs - basis.shape[1]))
    close((new.factors.T @ new.factors + spread) / nobs, np.eye(3))
