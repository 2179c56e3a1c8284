"""The attributes of a fitted model, labelled like the user's data.

The estimate is stored in working units: those of the panel after centring and any scaling.
"""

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

PANEL_ATTRIBUTES: list[str] = []
"""The attributes that `remove_data` sets to None."""


def _needs_panel(method: Callable[[Any], Any]) -> cached_property[Any]:
    """Make a cached attribute that is None once `remove_data` has discarded the panel."""
    PANEL_ATTRIBUTES.append(method.__name__)

    @functools.wraps(method)
    def compute(self: FitAttributes) -> Any:
        return None if self._state.sample.values is None else method(self)

    return cached_property(compute)


class FitAttributes:
    """The results' attributes. T x N values are in original units, and computed on first use."""

    _state: FitState

    @property
    def _estimate(self) -> Estimate:
        return self._state.tuned.estimate

    def _as_input_type(self, values: pd.DataFrame | pd.Series) -> Any:
        """Return `values` unchanged if the user gave pandas input, and as an array otherwise."""
        return plain(values, self._state.sample.calendar.labelled)

    def _to_original_units(self, working: Array) -> Array:
        return self._estimate.mean + self._estimate.scale * working

    def _label_panel(self, values: Array) -> Any:
        """Label T x N values by date and series, if the user gave pandas input."""
        sample = self._state.sample
        return self._as_input_type(pd.DataFrame(values, sample.index, sample.series, copy=False))

    def _label_vector(self, values: Array, index: Any, name: str | None = None) -> Any:
        return self._as_input_type(pd.Series(values, index, name=name, copy=True))

    def _implied_panel(self, factors: Array) -> Array:
        """Return mu + Lambda f in the original units, T x N, for any T x K `factors`."""
        return self._to_original_units(factors @ self._estimate.loadings.T)

    def _residuals(self, factors: Array) -> Array:
        return self._state.sample.panel - self._implied_panel(factors)

    def _smoothed(self) -> Array:
        """Return the panel's fitted values on the sieve in the original units, T x N."""
        return self._to_original_units(self._state.tuned.q @ self._estimate.coef)

    def _share_of_variance(self, factors: Array) -> Any:
        """Return the R2 of each series when it is predicted by mu + Lambda `factors`."""
        sample = self._state.sample
        resid = self._residuals(factors)
        values = np.where(np.isnan(resid), np.nan, sample.panel)
        centre = np.nanmean(values, axis=0) if self._state.tuned.options.demean else 0.0
        total = np.nansum((values - centre) ** 2, axis=0)
        total = np.where(is_constant(values), np.nan, total)
        unexplained = np.nansum(resid**2, axis=0)
        return self._label_vector(1 - unexplained / total, sample.series)

    @property
    def nobs(self) -> int:
        """T, the number of dates used."""
        return len(self._estimate.factors)

    @property
    def k_endog(self) -> int:
        """N, the number of series used."""
        return len(self._estimate.loadings)

    @property
    def k_factors(self) -> int:
        """K, the number of factors."""
        return self._state.tuned.k

    @property
    def k_terms(self) -> int:
        """J, the rank of the sieve, including its constant."""
        return self._state.tuned.sieve.rank

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._state.tuned.options.method

    @property
    def sieve_order(self) -> int:
        """The number of sieve terms for each numeric covariate."""
        return self._state.tuned.order

    @property
    def huber_c(self) -> float:
        """The paper's constant C in the Huber threshold. Infinity means least squares."""
        return self._state.tuned.huber_c

    @property
    def huber_t(self) -> float:
        """The Huber threshold t = C sqrt(T / log(N J)), in the unit that `huber_scale` sets."""
        return self._state.tuned.huber_t

    @property
    def converged(self) -> bool:
        """Whether every iterative step converged."""
        return self._estimate.converged

    @property
    def noise_df(self) -> float | None:
        """nu, the degrees of freedom of the joint estimator's noise; None for other methods."""
        return None if self._estimate.posterior is None else self._estimate.posterior.df

    @cached_property
    def noise_scale(self) -> Any:
        """sigma_i, the scale of the joint estimator's noise in each series; None for other methods.

        It is in the units of the loadings. The estimator keeps each series' ratio of noise variance
        to total variance at or above 0.3 times the median ratio across series. For a series with
        far less noise than the others, the value is therefore an upper bound.
        """
        if self._estimate.posterior is None:
            return None
        scales = self._estimate.posterior.noise_scale
        return self._label_vector(scales, self._state.sample.series, "noise_scale")

    @_needs_panel
    def weights(self) -> Any:
        """The weight that the joint estimator gives each cell, T x N; None for other methods.

        Weights are near 1 for ordinary values, near 0 for outliers, and 0 for missing values.
        """
        weights = self._estimate.weights(self._state.panel)
        return None if weights is None else self._label_panel(weights)

    @cached_property
    def cv_table(self) -> pd.DataFrame | None:
        """The cross-validation score of each order and threshold tried; None if both were given.

        A score is the held-out mean squared error divided by the variance, averaged over series.
        """
        rows = self._state.tuned.cv_table
        return None if rows is None else tuning_frame(rows)

    @cached_property
    def loadings(self) -> Any:
        """The loadings Lambda, N x K, also available as ``params``.

        They satisfy Lambda' Lambda / N = I, except after ``rotate("betas")``.
        """
        return self._as_input_type(self._state.by_series(self._state.displayed.loadings))

    @cached_property
    def factors(self) -> Any:
        """The factors f, T x K."""
        return self._as_input_type(self._state.by_date(self._state.displayed.factors))

    @cached_property
    def explained_factors(self) -> Any:
        """g(x), the part of the factors that the covariates explain, T x K."""
        return self._as_input_type(self._state.by_date(self._state.displayed.explained))

    @cached_property
    def unexplained_factors(self) -> Any:
        """gamma = f - g(x), the part of the factors that the covariates do not explain, T x K."""
        return self._as_input_type(self._state.by_date(self._state.displayed.unexplained))

    @cached_property
    def explained_share(self) -> Any:
        """The share of each factor's variance that the covariates explain, 1 - var(gamma) / var(f).

        For the joint estimator, f is first re-estimated without the shrinkage toward g(x), so that
        its estimation error counts as unexplained, as with the other methods. The share is biased
        upward. The bias is about J / T for a factor that is much stronger than the noise. It is far
        larger for a weak factor when N exceeds T, and the summary then says so.
        """
        share = self._state.displayed.explained_share
        return self._label_vector(share, self._state.factor_names, "explained_share")

    @cached_property
    def eigenvalues(self) -> Any:
        """The eigenvalues of Sigma in descending order, up to the largest rank that it can have.

        Sigma is the matrix whose principal components the method takes. For the joint estimator, it
        is the covariance of the common component Lambda f.
        """
        values = self._estimate.eigenvalues
        return self._label_vector(values, range(1, len(values) + 1), "eigenvalue")

    @cached_property
    def sieve_basis(self) -> Any:
        """The sieve's terms at each date, T x J. A covariate's first term is the covariate."""
        tuned = self._state.tuned
        _, names = self._sieve_terms()
        basis, _, _ = tuned.sieve.reporting_basis(tuned.covariates.x)
        return self._as_input_type(pd.DataFrame(basis, self._state.sample.index, names))

    @cached_property
    def sieve_params(self) -> Any:
        """The sieve's coefficients, J x N, such that ``smoothed = sieve_basis @ sieve_params``."""
        mapping, names = self._sieve_terms()
        coef = mapping @ self._estimate.coef * self._estimate.scale
        coef[0] += self._estimate.mean
        return self._as_input_type(pd.DataFrame(coef, names, self._state.sample.series))

    def _sieve_terms(self) -> tuple[Array, list[str]]:
        """Return the matrix that converts coefficients on q to `sieve_basis`, and the J names."""
        tuned = self._state.tuned
        covariates = self._state.sample.matrix.names
        _, mapping, terms = tuned.sieve.reporting_basis(tuned.covariates.x[:1])
        names = ["const"]
        for column, term in terms:
            name = covariates[column]
            names.append(f"{name}[{term}]" if term > 1 else name)
        return mapping, names

    @_needs_panel
    def smoothed(self) -> Any:
        """The estimate of E(y given x), T x N: the fitted values of the panel on the sieve.

        Its rank is K for the joint estimator, and for least squares with missing values.
        """
        return self._label_panel(self._smoothed())

    @_needs_panel
    def fittedvalues(self) -> Any:
        """The part of the panel that the covariates explain, mu + Lambda g(x), T x N."""
        return self._label_panel(self._implied_panel(self._estimate.explained))

    @_needs_panel
    def resid(self) -> Any:
        """The panel minus ``fittedvalues``, T x N."""
        return self._label_panel(self._residuals(self._estimate.explained))

    @_needs_panel
    def rsquared(self) -> Any:
        """The share of each series' variance that ``fittedvalues`` explains.

        It is NaN for a constant series. With ``demean=False`` it is the uncentred R2, as in
        statsmodels for a regression without a constant.
        """
        return self._share_of_variance(self._estimate.explained)

    @_needs_panel
    def common(self) -> Any:
        """The common component mu + Lambda f, T x N. It has values in the missing cells too."""
        return self._label_panel(self._implied_panel(self._estimate.factors))

    @_needs_panel
    def idiosyncratic(self) -> Any:
        """The panel minus ``common``, T x N."""
        return self._label_panel(self._residuals(self._estimate.factors))

    @_needs_panel
    def communality(self) -> Any:
        """The share of each series' variance that ``common`` explains, as for ``rsquared``."""
        return self._share_of_variance(self._estimate.factors)

    def excess_kurtosis(self) -> pd.DataFrame:
        """Return each series' excess kurtosis before and after smoothing.

        For comparison, a t distribution with 5 degrees of freedom has an excess kurtosis of 6.

        Returns
        -------
        DataFrame
            A row for each series, and the columns ``raw`` and ``smoothed``.
        """
        raw = self._state.sample.panel
        smoothed = np.where(np.isnan(raw), np.nan, self._smoothed())
        columns = {
            "raw": diagnostics.excess_kurtosis(raw),
            "smoothed": diagnostics.excess_kurtosis(smoothed),
        }
        return pd.DataFrame(columns, self._state.sample.series)
