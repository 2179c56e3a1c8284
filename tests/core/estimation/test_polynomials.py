"""The polynomial sieve's terms, which `sieve_basis` and `sieve_params` report."""

import numpy as np

from tests.helpers import close, fit, powers


def test_the_higher_terms_are_the_powers_made_orthonormal_on_the_data(data):
    y, x, _ = data
    basis = fit(y, x, 2, {"method": "spca-ls", "sieve_order": 4}).sieve_basis
    for name in x:
        q, r = np.linalg.qr(powers(x[name], 4))
        expected = q * np.sign(np.diag(r)) * np.sqrt(len(x))
        for degree in (2, 3, 4):
            close(basis[f"{name}[{degree}]"], expected[:, degree])
