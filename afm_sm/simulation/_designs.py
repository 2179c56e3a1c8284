"""The paper's Models I and II, simulated together with their true loadings and factors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, special

from afm_sm import _checks, _parallel
from afm_sm._arrays import Floats
from afm_sm.exceptions import InputError

_LOG_SD = 1.2
"""The standard deviation of the logarithm of the paper's lognormal noise (section 7)."""
_VAR_DIAGONAL = 0.5
_VAR_DECAY = 0.4
"""The paper's VAR matrix has 0.5 on its diagonal, and 0.4^|i - j| elsewhere (section 7)."""
_BURN_IN = 200
"""The dates dropped from the start of a VAR, so that it forgets its initial value."""
_GRID_POINTS = 2000
"""The points of the midpoint rule that gives the Fourier coefficients of Model II."""
_SIMULATE_ARRAYS = 5
_STAGGERED_ARRAYS = 7
"""The most arrays of the panel's size that `simulate` and `staggered` hold at once."""
_COLUMNS_PER_FACTOR = 4
"""Each factor has a column in each of x, g, gamma and f."""

# The docstrings of `simulate` and `staggered` state these parts of their designs.
_NOISE_SCALES = {"A": 1.0, "B": 5.0}
_VOLATILITY_AR = 0.9
_MULTIPLIER_RANGE = (0.5, 1.5)
_BETA_RANGE = (0.5, 1.5)
_STAGGERED_GAMMA_SD = 0.5
_STAGGERED_NOISE_MULTIPLE = 2
_STAGGERED_DF = 3.0
_EARLIEST_START = -60
_LATEST_START_BEFORE_END = 30
_LIFE_RANGE = (90, 160)


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedData:
    """A simulated panel and the true values that generated it. Dates are numbered from 0.

    Attributes
    ----------
    endog, exog : DataFrame
        The T x N panel and the covariates.
    target : Series
        The forecast target, dated when it becomes known. It extends ``horizon`` dates beyond the
        panel, so its last value is the outcome of a forecast made at the panel's last date.
    target_mean : Series
        The target's conditional mean, given the factors ``horizon`` dates earlier.
    beta : Series
        The factors' coefficients in ``target_mean``, before any ``link`` is applied.
    loadings, factors, explained_factors, unexplained_factors, noise : DataFrame
        Lambda, f, g(x), gamma and u.
    groups : Series
        Each series' sector.
    """

    endog: pd.DataFrame
    exog: pd.DataFrame
    target: pd.Series
    target_mean: pd.Series
    beta: pd.Series
    loadings: pd.DataFrame
    factors: pd.DataFrame
    explained_factors: pd.DataFrame
    unexplained_factors: pd.DataFrame
    noise: pd.DataFrame
    groups: pd.Series

    def __repr__(self) -> str:
        nobs, k_endog = self.endog.shape
        k = self.factors.shape[1]
        return f"<SimulatedData: {nobs} dates, {k_endog} series, {k} factors>"


def simulate(
    nobs: int = 100,
    k_endog: int = 40,
    k_factors: int = 5,
    *,
    model: str | Callable[[Floats], Floats] = "I",
    design: str = "A",
    omega: float = 10.0,
    loading_mean: float = 0.0,
    noise: str = "normal",
    df: float = 3.0,
    noise_scale: float | None = None,
    unequal_variances: bool = False,
    k_groups: int = 1,
    cross_correlation: float = 0.0,
    noise_ar: float = 0.0,
    volatility: float = 0.0,
    var_root: float = 0.0,
    horizon: int = 1,
    link: Callable[[Floats], Floats] | None = None,
    target_noise: float = 1.0,
    rng: _parallel.Seed = None,
) -> SimulatedData:
    """Draw y = Lambda f + u, with f = g(x) + gamma, as in the paper's section 7.

    The loadings are standard normal. Each factor has variance one.

    Parameters
    ----------
    nobs, k_endog, k_factors : int
        The numbers of dates (T), series (N) and factors (K).
    model : {"I", "II"} or callable
        Model I has K normal covariates and g = D x. Model II has one uniform covariate, and the
        k-th component of g is a sinusoid of frequency k. A callable maps the T x K normal
        covariates to the T x K values of g.
    design : {"A", "B"}
        Design A follows the paper's text: the entries of D are uniform on [1, 2], and the noise has
        standard deviation 1. Design B has D = I and noise of standard deviation 5. Its results are
        closer to the paper's tables.
    omega : float
        The ratio var(g) / var(gamma). Infinity gives gamma = 0, the null hypothesis of the S test.
    loading_mean : float
        The mean of the first factor's loadings. With 1, the first factor resembles a market factor.
    noise : {"normal", "lognormal", "t"}
        The distribution of the noise. It is standardised to variance one before it is scaled.
    df : float
        The degrees of freedom of the t distribution. It must be above 2.
    noise_scale : float, optional
        The noise's standard deviation, if it should differ from the one that `design` sets.
    unequal_variances : bool
        Multiply each series' noise by its own number, drawn uniformly from [0.5, 1.5].
    k_groups : int
        The number of sectors, of nearly equal size.
    cross_correlation : float
        The correlation between the noise of any two series in the same sector, in [0, 1).
    noise_ar : float
        The first-order autocorrelation of the noise, in [0, 1).
    volatility : float
        The standard deviation of a log-volatility that is common to the noise of all series. The
        log-volatility is an AR(1) with coefficient 0.9.
    var_root : float
        The largest root of the VAR(1) that x and gamma follow, in [0, 1). The paper's coefficient
        matrix is explosive, so it is rescaled to have this largest root.
    horizon : int
        The target at t + `horizon` is beta' f[t] plus an error, with beta uniform on [0.5, 1.5].
        The error is a moving sum of `horizon` normal shocks, as in overlapping returns.
    link : callable, optional
        If given, the target's mean is link(v), where v is beta' f scaled to variance one.
    target_noise : float
        The standard deviation of the target's error.
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    SimulatedData
        The panel, the covariates and a target, with the true loadings, factors and noise.

    Examples
    --------
    >>> import afm_sm as afm
    >>> sim = afm.simulation.simulate(200, 50, 3, design="B", noise="lognormal", rng=0)
    >>> res = afm.AugmentedFactorModel(sim.endog, sim.exog, 3).fit()
    >>> bool(afm.simulation.canonical_correlations(res.loadings, sim.loadings).min() > 0.95)
    True
    """
    nobs = _checks.integer("nobs", nobs, 3)
    k_endog = _checks.integer("k_endog", k_endog)
    k_factors = _checks.integer("k_factors", k_factors)
    k_groups = _checks.integer("k_groups", k_groups)
    horizon = _checks.integer("horizon", horizon)
    k_noises = k_endog
    if _checks.fraction("cross_correlation", cross_correlation, zero=True):
        k_noises = max(k_endog, k_groups)
    _check_memory(nobs + horizon, k_noises, k_factors, _SIMULATE_ARRAYS)
    _checks.fraction("noise_ar", noise_ar, zero=True)
    _checks.fraction("var_root", var_root, zero=True)
    _checks.finite("volatility", volatility, 0)
    if _checks.positive("df", df) <= 2:
        raise InputError(f"df must be above 2, or the noise has no variance; got {df}.")
    _checks.choice("design", design, _NOISE_SCALES)
    scale = _NOISE_SCALES[design]
    if noise_scale is not None:
        scale = _checks.positive("noise_scale", noise_scale)
    if omega != math.inf:
        omega = _checks.finite("omega", omega, 0)
    var_gamma = 1 / (1 + float(omega))
    distribution = _checks.choice("noise", noise, ("normal", "lognormal", "t"))
    random = _parallel.generator(rng)

    loadings = random.standard_normal((k_endog, k_factors))
    loadings[:, 0] += _checks.finite("loading_mean", loading_mean)
    x, g = _draw_covariates_and_g(random, nobs, k_factors, model, design, var_root)
    g = math.sqrt(1 - var_gamma) * _standardized(g)
    gamma = _vector_autoregression(random, nobs, k_factors, var_root)
    gamma = math.sqrt(var_gamma) * _standardized(gamma)
    f = g + gamma

    groups = np.arange(k_endog) * k_groups // k_endog
    u = _innovations(random, distribution, df, (nobs, k_endog))
    if cross_correlation:
        shared = _innovations(random, distribution, df, (nobs, k_groups))[:, groups]
        u = math.sqrt(1 - cross_correlation) * u + math.sqrt(cross_correlation) * shared
    u = scale * _autoregression(u, noise_ar)
    if volatility:  # Subtracting the variance of its logarithm gives it a mean square of one.
        shocks = random.standard_normal((nobs, 1))
        log_volatility = volatility * _autoregression(shocks, _VOLATILITY_AR)
        u *= np.exp(log_volatility - volatility**2)
    if _checks.flag("unequal_variances", unequal_variances):
        u *= random.uniform(*_MULTIPLIER_RANGE, k_endog)

    beta = random.uniform(*_BETA_RANGE, k_factors)
    mean = f @ beta
    if link is not None:
        mean = link(_standardized(mean))
    target_shocks = random.standard_normal(nobs + horizon - 1)
    errors = np.convolve(target_shocks, np.ones(horizon), "valid")
    target_noise = _checks.positive("target_noise", target_noise)
    z = mean + errors * target_noise / math.sqrt(horizon)

    series = _numbered_names("y", k_endog)
    names = _numbered_names("f", k_factors)
    target_dates = pd.RangeIndex(horizon, nobs + horizon)
    all_dates = pd.RangeIndex(nobs + horizon)
    return SimulatedData(
        endog=pd.DataFrame(f @ loadings.T + u, columns=series),
        exog=pd.DataFrame(x, columns=_numbered_names("x", x.shape[1])),
        target=pd.Series(z, target_dates, name="z").reindex(all_dates),
        target_mean=pd.Series(mean, target_dates, name="z").reindex(all_dates),
        beta=pd.Series(beta, names),
        loadings=pd.DataFrame(loadings, series, names),
        factors=pd.DataFrame(f, columns=names),
        explained_factors=pd.DataFrame(g, columns=names),
        unexplained_factors=pd.DataFrame(gamma, columns=names),
        noise=pd.DataFrame(u, columns=series),
        groups=pd.Series(groups, series, name="sector"),
    )


def staggered(
    nobs: int = 360, k_endog: int = 500, k_factors: int = 5, *, rng: _parallel.Seed = None
) -> SimulatedData:
    """Draw a panel whose series start and end at different dates, like the stocks in a market.

    The panel follows design B of :func:`simulate`, with f = x + 0.5 z for standard normal z, and a
    first factor that resembles a market factor. The noise is 2 times Student's t with 3 degrees of
    freedom. Each series starts at a date drawn uniformly from [-60, T - 30] and lasts 90 to 160
    dates. About 69% of the cells are then missing at T = 360, and 84% at T = 720.

    Parameters
    ----------
    nobs, k_endog, k_factors : int
        The numbers of dates (T), series (N) and factors (K).
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    SimulatedData
        ``endog`` and ``noise`` are NaN before each series starts and after it ends.

    Examples
    --------
    >>> import afm_sm as afm
    >>> round(float(afm.simulation.staggered(rng=0).endog.isna().mean().mean()), 1)
    0.7
    """
    random = _parallel.generator(rng)
    nobs = _checks.integer("nobs", nobs, _LATEST_START_BEFORE_END)
    k_endog = _checks.integer("k_endog", k_endog)
    k_factors = _checks.integer("k_factors", k_factors)
    _check_memory(nobs, k_endog, k_factors, _STAGGERED_ARRAYS)
    # `simulate` gives the factors variance one, so draw the panel divided by `factor_sd`.
    var_gamma = _STAGGERED_GAMMA_SD**2
    factor_sd = math.sqrt(1 + var_gamma)
    noise_sd = _STAGGERED_NOISE_MULTIPLE * math.sqrt(_STAGGERED_DF / (_STAGGERED_DF - 2))
    sim = simulate(
        nobs,
        k_endog,
        k_factors,
        noise_scale=noise_sd / factor_sd,
        rng=random,
        design="B",
        omega=1 / var_gamma,
        loading_mean=1.0,
        noise="t",
        df=_STAGGERED_DF,
    )
    latest_start = nobs - _LATEST_START_BEFORE_END
    first = random.integers(_EARLIEST_START, latest_start, k_endog, endpoint=True)
    life = random.integers(*_LIFE_RANGE, k_endog, endpoint=True)
    age = np.arange(nobs)[:, None] - first
    is_observed = (age >= 0) & (age < life)
    parts = ("factors", "explained_factors", "unexplained_factors")
    scaled = {name: factor_sd * getattr(sim, name) for name in parts}
    for name in ("endog", "noise"):
        scaled[name] = factor_sd * getattr(sim, name).where(is_observed)
    return replace(sim, beta=sim.beta / factor_sd, **scaled)


def _check_memory(nobs: int, k_endog: int, k_factors: int, arrays: int) -> None:
    """Refuse a simulation that is too large, if it holds `arrays` copies of each column."""
    rows = nobs + _BURN_IN + k_factors  # The last K rows stand for the N x K and K x K matrices.
    columns = k_endog + _COLUMNS_PER_FACTOR * k_factors
    remedy = "Make it smaller."
    _checks.within_memory("The panel and its working copies", arrays * rows * columns, remedy)


def _numbered_names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i + 1}" for i in range(count)]


def _standardized(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _draw_covariates_and_g(
    rng: np.random.Generator,
    nobs: int,
    k: int,
    model: str | Callable[[Floats], Floats],
    design: str,
    root: float,
) -> tuple[Floats, Floats]:
    """Return the covariates (T x K, or T x 1 in Model II) and the T x K unscaled values of g."""
    if callable(model):
        x = _vector_autoregression(rng, nobs, k, root)
        g = np.asarray(model(x.copy()), dtype=float)
        if g.shape != x.shape:
            raise InputError(
                f"model must map T x K covariates to T x K values; got shape {g.shape}."
            )
        if not np.ptp(g, axis=0).all():
            raise InputError("Each column that model returns must vary; one is constant.")
        return x, g
    if _checks.choice("model", model, ("I", "II")) == "I":
        x = _vector_autoregression(rng, nobs, k, root)
        if design == "B":
            return x, x
        d = rng.uniform(1, 2, (k, k))
        return x, x @ d.T
    x = special.ndtr(_vector_autoregression(rng, nobs, 1, root))
    # The sinusoids are the leading Fourier terms of the paper's test function theta on [0, 1].
    grid = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
    theta = np.sin(grid) + 2 * np.exp(-30 * grid**2)
    frequencies = 2j * np.pi * np.arange(1, k + 1)
    coefficients = theta @ np.exp(-np.outer(grid, frequencies))
    return x, np.real(coefficients * np.exp(x * frequencies))


def _innovations(
    rng: np.random.Generator, distribution: str, df: float, shape: tuple[int, ...]
) -> Floats:
    """Draw independent values, standardised to mean zero and variance one.

    They are normal, Student's t, or the paper's lognormal exp(1 + 1.2 zeta) with normal zeta.
    """
    if distribution == "t":
        return rng.standard_t(df, shape) * math.sqrt((df - 2) / df)
    normal = rng.standard_normal(shape)
    if distribution == "normal":
        return normal
    lognormal = np.exp(_LOG_SD * normal - _LOG_SD**2 / 2)  # Its mean is one.
    variance = math.expm1(_LOG_SD**2)
    return (lognormal - 1) / math.sqrt(variance)


def _autoregression(shocks: Floats, rho: float) -> Floats:
    """Turn independent shocks into an AR(1) along the first axis, keeping their variance."""
    values = shocks.copy()
    if rho == 0:
        return values
    for t in range(1, len(values)):
        values[t] = rho * values[t - 1] + math.sqrt(1 - rho**2) * shocks[t]
    return values


def _vector_autoregression(
    rng: np.random.Generator, nobs: int, k_series: int, root: float
) -> Floats:
    """Draw the paper's VAR(1), `nobs` x `k_series`, with each series scaled to variance one.

    The coefficient matrix is rescaled so that its largest root is `root`.
    """
    if not root:
        return rng.standard_normal((nobs, k_series))
    off_diagonal = _VAR_DECAY ** np.arange(1, k_series)
    matrix = linalg.toeplitz(np.append(_VAR_DIAGONAL, off_diagonal))
    matrix *= root / np.linalg.eigvalsh(matrix)[-1]
    values = rng.standard_normal((nobs + _BURN_IN, k_series))
    for t in range(1, len(values)):
        values[t] += matrix @ values[t - 1]
    variance = linalg.solve_discrete_lyapunov(matrix, np.eye(k_series))
    return values[_BURN_IN:] / np.sqrt(np.diag(variance))
