"""Simulated data with dates, and slow, obvious versions of the fast routines."""

import pickle

import numpy as np
import pandas as pd
from scipy import optimize

import afm_sm as afm

MACRO = ["PAYEMS", "INDPRO", "CMRMTSPLx", "W875RX1", "CPIAUCSL", "DPCERA3M086SBEA", "RPI"]
FIXED = {"sieve_order": 2, "huber_t": 1.345}
LS = {"method": "spca-ls", "sieve_order": 1}


def dated(nobs=120, k_endog=20, k=2, seed=0, **options):
    """A monthly panel, its covariates and a target, from 2000-01."""
    options = {"design": "B", "noise_scale": 1.0, **options}
    sim = afm.simulation.simulate(nobs, k_endog, k, rng=seed, **options)
    months = pd.period_range("2000-01", periods=len(sim.target), freq="M", name="date")
    y, x = (frame.set_axis(months[:nobs]) for frame in (sim.endog, sim.exog))
    return y, x, sim.target.set_axis(months)


def fit(y, x, k=2, fit_kwds=FIXED, **options):
    return afm.AugmentedFactorModel(y, x, k, **options).fit(**fit_kwds)


def come_and_go(rng, y):
    """Let a third of the series start late, and another third end early."""
    nobs, k_endog = y.shape
    lost = rng.integers(nobs // 5, 3 * nobs // 5, k_endog)
    kind = np.arange(k_endog) % 3
    rows = np.arange(nobs)[:, None]
    return y.mask(((kind == 1) & (rows < lost)) | ((kind == 2) & (rows >= nobs - lost)))


def with_gaps(y, seed=1):
    lost = np.random.default_rng(seed).random(y.shape) < 0.1
    lost[: len(y) // 3, :3] = True
    return y.mask(lost)


def close(actual, expected, tolerance=1e-8):
    """Assert equality to `tolerance` of the largest expected value."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.shape == expected.shape
    finite = expected[np.isfinite(expected)]
    assert finite.size > 0, "The expected value has no finite number to compare."
    scale = np.abs(finite).max() or 1.0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def powers(x, order):
    x = np.asarray(x, dtype=float).reshape(len(x), -1)
    return np.column_stack([np.ones(len(x)), *(x**j for j in range(1, order + 1))])


def least_squares(basis, y):
    return np.linalg.lstsq(basis, y, rcond=None)[0]


def slow_huber(basis, y, alpha):
    """One series by SciPy's optimiser, finished by solving the first-order conditions exactly."""
    coef = optimize.least_squares(
        lambda b: basis @ b - y,
        least_squares(basis, y),
        lambda b: basis.copy(),  # Older SciPy scales it in place.
        loss="huber",
        f_scale=alpha,
        **dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15),
        max_nfev=20000,
    ).x
    resid = y - basis @ coef
    inside = np.abs(resid) <= alpha
    score = basis.T @ resid.clip(-alpha, alpha)
    coef = coef + np.linalg.solve(basis[inside].T @ basis[inside], score)
    assert np.abs(basis.T @ (y - basis @ coef).clip(-alpha, alpha)).max() < 1e-7 * alpha * len(y)
    return coef


def slow_loadings(matrix, k):
    """sqrt(N) times the top eigenvectors of the N x N second moments, and their eigenvalues."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix / len(matrix))
    loadings = vectors[:, ::-1][:, :k] * np.sqrt(matrix.shape[1])
    return loadings * np.sign(loadings.sum(axis=0)), values[::-1]


def read_stocks(data_dir):
    """Excess returns in percent, dated on the first of the month, and the five factors."""
    returns = pd.read_csv(
        data_dir / "stocks/sp500_monthly_returns.csv", index_col=0, parse_dates=True
    )
    factors = afm.datasets.read_french(data_dir / "french/F-F_Research_Data_5_Factors_2x3.csv")
    rf = factors["RF"].loc[returns.index.to_period("M")].to_numpy()
    return (100 * returns).sub(rf, axis=0), factors.drop(columns="RF")


def two_factors(seed=0):
    """Fifteen monthly series on two factors, which two covariates mostly explain, and a target."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2000-01-01", periods=120, freq="MS", name="date")
    x = pd.DataFrame(rng.normal(size=(120, 2)), dates, ["a", "b"])
    f = x.to_numpy() + 0.3 * rng.normal(size=(120, 2))
    y = pd.DataFrame(f @ rng.normal(size=(2, 15)) + 0.5 * rng.normal(size=(120, 15)), dates)
    z = pd.Series(np.r_[0, f[:-1, 0]] + 0.3 * rng.normal(size=120), dates, name="z")
    return y.add_prefix("s"), x, z


def omitted_factors(rng, others, noise_df=None):
    """Fifty series, three covariates and the true betas. `others` factors are not covariates."""
    x = pd.DataFrame(rng.normal(size=(600, 3)) * [4, 2, 2], columns=["x1", "x2", "x3"])
    betas = rng.normal([1, 0.3, 0.2], 0.3, (50, 3))
    rest = rng.normal(0, 2, (600, others)) @ rng.normal(0, 0.5, (others, 50))
    noise = rng.standard_t(noise_df, (600, 50)) if noise_df else rng.normal(size=(600, 50))
    return pd.DataFrame(x.to_numpy() @ betas.T + rest + 3 * noise), x, betas


def unwrapped(summary):
    return " ".join(str(summary).split())


def reloaded(result):
    """The result after a round trip through the saved format."""
    return pickle.loads(pickle.dumps(result))


def dynamic(rng, nobs=240, k_endog=30):
    """A monthly panel on two factors that follow a VAR, their covariates, and quarterly growth."""
    shocks, f = rng.normal(size=(nobs + 50, 2)), np.zeros((nobs + 50, 2))
    for t in range(2, nobs + 50):
        f[t] = f[t - 1] @ [[0.6, 0.1], [0, 0.4]] + 0.15 * f[t - 2] + shocks[t]
    growth = np.convolve(f @ [0.5, 0.2], [1, 2, 3, 2, 1])[52 : nobs + 50 : 3] / 3
    f, months = f[50:], pd.period_range("2000-01", periods=nobs, freq="M", name="date")
    y = f @ rng.normal([[1], [0]], 0.7, (2, k_endog)) + 1.5 * rng.normal(size=(nobs, k_endog))
    return (
        pd.DataFrame(1 + y, months, [f"y{i + 1}" for i in range(k_endog)]),
        pd.DataFrame(f + 0.5 * rng.normal(size=f.shape), months, ["x1", "x2"]),
        pd.Series(
            2 + growth + 0.5 * rng.normal(size=len(growth)), months[2::3].asfreq("Q"), name="gdp"
        ),
    )


def published(frame, delays, month):
    """The rows up to `month`, without the values that are not yet published at its end."""
    frame = frame[:month]
    age = month.ordinal - frame.index.asi8
    return frame.mask(age[:, None] < [delays[name] for name in frame])


def turbulent(rng, nobs, k_endog=50):
    """A panel, covariates, a target, and the persistent volatility that their shocks share."""
    log, f = 0.5 * rng.normal(size=nobs), rng.normal(size=(nobs, 2))
    for t in range(1, nobs):
        log[t] = 0.95 * log[t - 1] + np.sqrt(1 - 0.95**2) * log[t]
        f[t] = 0.7 * f[t - 1] + np.exp(log[t]) * f[t]
    noise = np.exp(log)[:, None] * rng.normal(size=(nobs, k_endog + 3))
    months = pd.period_range("2000-01", periods=nobs, freq="M", name="date")
    y = f @ rng.normal(size=(2, k_endog)) + 1.5 * noise[:, 3:]
    z = np.append(0, f[:-1] @ [0.5, 0.3]) + noise[:, 2]
    x = pd.DataFrame(f + 0.5 * noise[:, :2], months, ["x1", "x2"])
    return pd.DataFrame(y, months).add_prefix("y"), x, pd.Series(z, months, name="z"), np.exp(log)


def priced(rng, k_endog, nobs, fourth=0.5, stocks=False):
    """Excess returns on four factors, covariates, and the first three covariates' true premia.

    The other covariates are three of the factors themselves. `fourth` is the last factor's premium.
    With `stocks`, the noise is like single stocks': t5, with a standard deviation from 6 to 14.
    """
    v, premia = rng.normal(size=(nobs, 4)) * [4.5, 3, 2.5, 2], np.array([0.6, 0.2, 0.3, fourth])
    loadings = rng.normal([1, 0.3, 0.2, 0], [0.3, 0.6, 0.6, 0.6], (k_endog, 4))
    if stocks:
        noise = rng.standard_t(5, (nobs, k_endog)) * np.sqrt(3 / 5) * rng.uniform(6, 14, k_endog)
    else:
        noise = rng.standard_t(4, (nobs, k_endog)) * rng.uniform(1, 2.5, k_endog)
    y = (v + premia) @ loadings.T + noise
    eta = np.array([[1, 0, 0, 0], [0, 0.3, 0, 0.4], [0, 0, 0, 0]])
    x = np.hstack([v @ eta.T + rng.normal(size=(nobs, 3)) * [0.3, 2, 2], (v + premia)[:, :3]])
    months = pd.period_range("2000-01", periods=nobs, freq="M")
    return (
        pd.DataFrame(y, months, [f"y{i + 1}" for i in range(k_endog)]),
        pd.DataFrame(x, months, ["x1", "x2", "noise", "f1", "f2", "f3"]),
        eta @ premia,
    )
