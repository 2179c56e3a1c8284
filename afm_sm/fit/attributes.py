"""The attributes of a fitted model, with the user's labels."""

from __future__ import annotations

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import diagnostics
from afm_sm.core.estimation.estimate import Estimate
from afm_sm.core.linalg import Array, is_constant
from afm_sm.data.labels import plain, tuning_frame

NEED_PANEL: list[str] = []
"""The attributes that `remove_data` sets to None."""


def _from_panel(method: Callable[[Any], Any]) -> cached_property[Any]:
    NEED_PANEL.append(method.__name__)

    @functools.wraps(method)
    def compute(self: FitAttributes) -> Any:
        return None if self._state.sample.values is None else method(self)

    return cached_property(compute)


class FitAttributes:
    """Values of size T x N are in the original units, and are computed when first asked for."""

    _state: FitState

    @property
    def _fit(self) -> Estimate:
        return self._state.tuned.estimate

    def _out(self, values: pd.DataFrame | pd.Series) -> Any:
        return plain(values, self._state.sample.calendar.labelled)

    def _original(self, working: Array) -> Array:
        return self._fit.mean + self._fit.scale * working

    def _wide(self, values: Array) -> Any:
        sample = self._state.sample
        return self._out(pd.DataFrame(values, sample.index, sample.series, copy=False))

    def _part(self, factors: Array) -> Array:
        return self._original(factors @ self._fit.loadings.T)

    def _smoothed(self) -> Array:
        return self._original(self._state.tuned.q @ self._fit.coef)

    def _share_of_variance(self, factors: Array) -> Any:
        resid = self._state.sample.panel - self._part(factors)
        values = np.where(np.isnan(resid), np.nan, self._state.sample.panel)
        centre = np.nanmean(values, axis=0) if self._state.tuned.options.demean else 0.0
        total = np.where(is_constant(values), np.nan, np.nansum((values - centre) ** 2, axis=0))
        return self._out(
            pd.Series(1 - np.nansum(resid**2, axis=0) / total, self._state.sample.series)
        )

    @property
    def nobs(self) -> int:
        """T, the number of dates used."""
        return len(self._fit.factors)

    @property
    def k_endog(self) -> int:
        """N, the number of series used."""
        return len(self._fit.loadings)

    @property
    def k_factors(self) -> int:
        """K, the number of factors."""
        return self._state.tuned.k

    @property
    def k_terms(self) -> int:
        """J, the rank of the sieve, its constant included."""
        return self._state.tuned.sieve.rank

    @property
    def method(self) -> str:
        """The estimator."""
        return self._state.tuned.options.method

    @property
    def sieve_order(self) -> int:
        """The number of sieve terms for each numeric covariate."""
        return self._state.tuned.order

    @property
    def huber_c(self) -> float:
        """The paper's C. Infinity is least squares."""
        return self._state.tuned.huber_c

    @property
    def huber_t(self) -> float:
        """The same threshold as C sqrt(T / log(N J)), in residual standard deviations."""
        return self._state.tuned.huber_t

    @property
    def converged(self) -> bool:
        """Whether every iterative step converged."""
        return self._fit.converged

    @property
    def noise_df(self) -> float | None:
        """nu, the degrees of freedom of the joint estimator's noise; None for other methods."""
        return None if self._fit.posterior is None else self._fit.posterior.df

    @cached_property
    def noise_scale(self) -> Any:
        """sigma_i, the scale of that noise in the loadings' units; None for other methods.

        A series' noise share is kept above 0.3 of the median series', so for a far less noisy one
        this is an upper bound.
        """
        if self._fit.posterior is None:
            return None
        scales = self._fit.posterior.noise_scale
        return self._out(
            pd.Series(scales, self._state.sample.series, name="noise_scale", copy=True)
        )

    @_from_panel
    def weights(self) -> Any:
        """The joint estimator's T x N weights; None for other methods.

        They are near 1 for ordinary cells, near 0 for wild ones, and 0 for missing ones.
        """
        weights = self._fit.weights(self._state.panel)
        return None if weights is None else self._wide(weights)

    @cached_property
    def cv_table(self) -> pd.DataFrame | None:
        """The score of each order and threshold tried, or None if both were given.

        A score is the held-out squared error as a share of the variance, averaged over series.
        """
        rows = self._state.tuned.cv_table
        return None if rows is None else tuning_frame(rows)

    @cached_property
    def loadings(self) -> Any:
        """Lambda, N x K, with Lambda' Lambda / N = I unless they are betas. Also ``params``."""
        return self._out(self._state.by_series(self._state.displayed.loadings))

    @cached_property
    def factors(self) -> Any:
        """f, T x K."""
        return self._out(self._state.by_date(self._state.displayed.factors))

    @cached_property
    def explained_factors(self) -> Any:
        """g(x), T x K."""
        return self._out(self._state.by_date(self._state.displayed.explained))

    @cached_property
    def unexplained_factors(self) -> Any:
        """gamma = f - g(x), T x K."""
        return self._out(self._state.by_date(self._state.displayed.unexplained))

    @cached_property
    def explained_share(self) -> Any:
        """For each factor, 1 - var(gamma) / var(f).

        For the joint estimator, f is first freed of its pull toward g, so that its noise counts as
        unexplained, as with the other methods. The share is biased upward: by about J / T where
        the factor stands well clear of the noise, and by far more where it does not and N is
        above T. The summary says when that is so.
        """
        share = self._state.displayed.explained_share
        return self._out(pd.Series(share, self._state.factor_names, name="explained_share"))

    @cached_property
    def eigenvalues(self) -> Any:
        """The eigenvalues of Sigma, descending, as far as its rank can reach.

        For the joint estimator, those of the common part Lambda f.
        """
        values = self._fit.eigenvalues
        return self._out(pd.Series(values, range(1, len(values) + 1), name="eigenvalue", copy=True))

    @cached_property
    def sieve_basis(self) -> Any:
        """The sieve, T x J. A covariate's first term is the covariate itself."""
        tuned = self._state.tuned
        basis = tuned.sieve.readable(tuned.covariates.x)[0]
        return self._out(pd.DataFrame(basis, self._state.sample.index, self._terms()[1]))

    @cached_property
    def sieve_params(self) -> Any:
        """The coefficients, J x N, with which ``smoothed = sieve_basis @ sieve_params``."""
        mapping, names = self._terms()
        coef = mapping @ self._fit.coef * self._fit.scale
        coef[0] += self._fit.mean
        return self._out(pd.DataFrame(coef, names, self._state.sample.series))

    def _terms(self) -> tuple[Array, list[str]]:
        tuned, names = self._state.tuned, self._state.sample.matrix.names
        _, mapping, terms = tuned.sieve.readable(tuned.covariates.x[:1])
        return mapping, ["const", *(names[i] + (f"[{j}]" if j > 1 else "") for i, j in terms)]

    @_from_panel
    def smoothed(self) -> Any:
        """E(y given x), T x N. Its rank is K for "joint", and for least squares with gaps."""
        return self._wide(self._smoothed())

    @_from_panel
    def fittedvalues(self) -> Any:
        """mu + Lambda g(x), T x N."""
        return self._wide(self._part(self._fit.explained))

    @_from_panel
    def resid(self) -> Any:
        """The panel less ``fittedvalues``."""
        return self._wide(self._state.sample.panel - self._part(self._fit.explained))

    @_from_panel
    def rsquared(self) -> Any:
        """For each series, the share of its variance in ``fittedvalues``; NaN if it is constant.

        With ``demean=False`` it is uncentred, as statsmodels' is without a constant.
        """
        return self._share_of_variance(self._fit.explained)

    @_from_panel
    def common(self) -> Any:
        """mu + Lambda f, T x N. It has values in the panel's gaps too."""
        return self._wide(self._part(self._fit.factors))

    @_from_panel
    def idiosyncratic(self) -> Any:
        """The panel less ``common``."""
        return self._wide(self._state.sample.panel - self._part(self._fit.factors))

    @_from_panel
    def communality(self) -> Any:
        """For each series, the share of its variance in ``common``, as for ``rsquared``."""
        return self._share_of_variance(self._fit.factors)

    def excess_kurtosis(self) -> pd.DataFrame:
        """Return each series' excess kurtosis before and after smoothing.

        A t distribution with 5 degrees of freedom has 6.

        Returns
        -------
        DataFrame
            A row for each series, and the columns ``raw`` and ``smoothed``.
        """
        raw = self._state.sample.panel
        both = {"raw": raw, "smoothed": np.where(np.isnan(raw), np.nan, self._smoothed())}
        columns = {name: diagnostics.excess_kurtosis(values) for name, values in both.items()}
        return pd.DataFrame(columns, self._state.sample.series)
