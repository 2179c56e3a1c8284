import numpy as np
import patsy
import pytest

from afm_sm.core.estimation import sieve
from tests.helpers import close, least_squares, powers

X = np.random.default_rng(0).standard_t(5, (200, 2))


def build(x, family, order, expand=True):
    return sieve.build(sieve.Covariates(x, np.full(x.shape[1], expand)), family, order)


def textbook(x, family, order):
    columns = [np.ones(len(x))]
    for v in x.T:
        z = (v - v.min()) / np.ptp(v)
        if family == "polynomial" or order == 1:
            columns.append(powers(z, order)[:, 1:])
        elif family == "fourier":
            waves = [f(2 * np.pi * j * z) for j in range(1, order) for f in (np.cos, np.sin)]
            columns += [z, *waves[: order - 1]]
        else:
            knots = np.quantile(z, np.arange(1, order) / order)
            columns.append(np.asarray(patsy.cr(z, knots=knots))[:, 1:])
    return np.column_stack(columns)


@pytest.mark.parametrize("family", sieve.FAMILIES)
@pytest.mark.parametrize("order", [1, 2, 5])
def test_spans_the_textbook_basis(family, order):
    fitted, q = build(X, family, order)
    basis = textbook(X, family, order)
    assert fitted.rank == 1 + 2 * order
    close(q.T @ q, np.eye(fitted.rank), 1e-10)
    close(q @ (q.T @ basis), basis)
    close(fitted(X), q)


@pytest.mark.parametrize("family", sieve.FAMILIES)
def test_a_fit_continues_with_its_linear_slope(family):
    x = X[:, :1]
    fitted, q = build(x, family, 4)
    coef = q.T @ np.sin(x[:, 0])
    slope = least_squares(powers(x, 1), q @ coef)[1]
    edges = np.array([[x.min()], [x.max()]])
    steps = np.array([-7.0, 3.0])
    close(fitted(edges + steps[:, None]) @ coef, fitted(edges) @ coef + slope * steps)


@pytest.mark.parametrize("family", sieve.FAMILIES)
def test_the_rank_leaves_out_what_adds_nothing(family):
    few = np.arange(200) % 3
    x = np.column_stack([X[:, 0], 3 + 2 * X[:, 0], np.ones(200), few > 0, X[:, 1]])
    assert build(x, family, 4)[0].rank == 1 + 4 + 1 + 4
    assert build(few[:, None] * 1.0, family, 6)[0].rank == 3
    assert build(X, family, 4, expand=False)[0].rank == 3


def test_high_powers_of_a_shifted_covariate_stay_independent():
    fitted, q = build(1e6 + X, "polynomial", 15)
    assert fitted.rank == 31
    close(fitted(1e6 + X), q, 1e-6)


def test_spline_knots_survive_heavy_ties():
    assert build(np.maximum(X[:, :1], 0), "spline", 5)[0].rank == 6


def test_rounding_error_is_not_a_distinct_value():
    changes = np.diff(np.cumsum(np.random.default_rng(0).choice([-0.1, 0, 0.1], 200)))
    assert build(changes[:, None], "fourier", 3)[0].rank == 3
