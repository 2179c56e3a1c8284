"""The results of fitting an augmented factor model."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from afm_sm import _checks
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.core.estimation import betas
from afm_sm.core.estimation.covariance import implied
from afm_sm.core.linalg import Array
from afm_sm.core.panel import in_working_units
from afm_sm.data.new_rows import align_to_rows
from afm_sm.exceptions import InputError, SpecificationWarning
from afm_sm.fit.attributes import PANEL_ATTRIBUTES
from afm_sm.fit.forecasts import FitForecasts
from afm_sm.fit.plots import FitPlots
from afm_sm.fit.rotation import rotate
from afm_sm.fit.summary import FitSummary, SummaryInference
from afm_sm.storage import Saveable


class AugmentedFactorResults(FitPlots, FitSummary, FitForecasts, Saveable, Results):
    """A fitted augmented factor model, as returned by :meth:`AugmentedFactorModel.fit`.

    If the data were pandas objects, the results are pandas objects with the same labels. If the
    data were arrays, the results are arrays. Loadings and factors are in the units of the panel
    after centring and any standardising. Results of size T x N are in the original units.

    Attributes
    ----------
    model : AugmentedFactorModel
        The model that was fitted.
    params : DataFrame or ndarray
        The loadings.
    cov_type : str
        The kind of standard errors, "HC" or "HAC".
    rotation : str or None
        The method by which the factors were rotated, or None if they were not.
    """

    model: Any

    def __init__(
        self,
        model: Any,
        state: FitState,
        cov_type: str,
        maxlags: int | None,
        edge: float | None,
        influence: str,
        rotation: str | None = None,
        inference: SummaryInference | None = None,
        components: Array | None = None,
    ) -> None:
        self._state = state
        self._edge = edge
        self._inference = inference
        self._components = components
        self.cov_type = cov_type
        self._maxlags = maxlags
        self.rotation = rotation
        self._influence = influence
        if inference is not None:  # The panel may have been removed.
            self._standard_errors = inference.errors
        Results.__init__(self, model, self.loadings)

    def _saved_fields(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "tuned": self._state.tuned,
            "factor_names": self._state.factor_names,
            "basis": self._state.basis,
            "cov_type": self.cov_type,
            "maxlags": self._maxlags,
            "edge": self._edge,
            "influence": self._influence,
            "rotation": self.rotation,
            "inference": self._inference,
            "components": self._components,
        }

    @classmethod
    def _from_saved(
        cls, model: Any, tuned: Any, factor_names: list[str], basis: Any, **rest: Any
    ) -> AugmentedFactorResults:
        results = cls(model, FitState(model._sample, tuned, factor_names, basis), **rest)
        results._check_betas()
        return results

    def _check_betas(self) -> None:
        """Record whether loadings rotated to betas are betas, if that is not known yet."""
        state = self._state
        basis = state.basis
        if basis is not None and basis.misses is None and state.sample.values is not None:
            x = state.sample.matrix.x[:, basis.columns]
            errors = self._standard_errors[:, : x.shape[1]]
            misses = betas.count_misses(state.panel, self._estimate, x, errors)
            self._state = replace(state, basis=replace(basis, misses=misses))

    @property
    def weak_covariates(self) -> bool:
        """Whether the K-th eigenvalue of Sigma is no larger than noise alone would give."""
        return bool(alerts.weak_covariates_message(self._state, self._edge))

    def covariance(self, residuals: str = "shrunk") -> Any:
        """Return the panel's covariance matrix, Lambda cov(f) Lambda' + D R D, in its own units.

        It is positive definite, even with more series than dates or with missing values, unless a
        series is constant or the factors fit exactly. Any treatment of outliers applies.

        Parameters
        ----------
        residuals : {"shrunk", "diagonal"}
            With "shrunk", R is the residuals' correlation matrix, shrunk toward the identity by the
            rule of Ledoit and Wolf (2004). With "diagonal", R is the identity.

        Returns
        -------
        DataFrame or ndarray
            N x N.

        Notes
        -----
        Lambda and the residuals come from each series' OLS regression on the factors, and D holds
        the residuals' standard deviations. The matrix is then rescaled, keeping its correlations,
        so that its diagonal holds the sample variances.

        The joint estimator keeps its own loadings. D is ``noise_scale``, rescaled to the geometric
        mean of those standard deviations, and R comes from the residuals times the roots of their
        weights. A series' variance is that of its common part on its own dates, plus its noise's.
        """
        shrunk = _checks.choice("residuals", residuals, ("shrunk", "diagonal")) == "shrunk"
        _checks.within_memory("The covariance matrix", self.k_endog**2, "Fit fewer series.")
        try:
            found = implied(self._state.panel, self._estimate, shrunk)
        except MemoryError:
            raise InputError(
                f"The covariance matrix of {self.k_endog:,} series does not fit in the free "
                "memory. Fit fewer series."
            ) from None
        series = self._state.sample.series
        return self._as_input_type(pd.DataFrame(found, series, series, copy=False))

    def predict(self, exog: Any = None) -> Any:
        """Return the expected value of the panel given the covariates, mu + Lambda g(x).

        Parameters
        ----------
        exog : DataFrame, dict, Series or array, optional
            One or more rows of new covariates. Columns are matched by name if both these and the
            model's covariates have names. A row with a missing value gives NaN. By default, the
            covariates of the sample.

        Returns
        -------
        DataFrame or ndarray
            A row for each row of `exog` and a column for each series, in the panel's units.
        """
        sample = self._state.sample
        if exog is None:
            x = sample.matrix.x
            index = sample.index
        else:
            x, index = sample.new_covariates(exog)
        expected = self._implied_panel(self._state.tuned.explain(x))
        return self._as_input_type(pd.DataFrame(expected, index, sample.series))

    def transform(self, endog: Any, exog: Any = None) -> Any:
        """Estimate the factors at new dates, from the series observed at each date.

        Parameters
        ----------
        endog : DataFrame, dict, Series or array
            One or more new rows of the panel. Columns are matched by name if both these and the
            model's series have names. Use NaN for a value that is not observed.
        exog : DataFrame, dict, Series or array, optional
            The covariates at the same dates. Only the joint estimator uses them, to shrink the
            factors toward g(x). It needs them to reproduce ``factors`` on the sample's own dates.

        Returns
        -------
        DataFrame or ndarray
            A row for each date and a column for each factor.
        """
        sample = self._state.sample
        fit = self._estimate
        values, index = sample.new_panel(endog)
        if sample.treatment:
            values = sample.treatment.panel(values)
        explained = np.full((len(values), self.k_factors), np.nan)
        if exog is not None and fit.posterior:
            x, labels = sample.new_covariates(exog, dated=True)
            _, panel_labels = sample.new_panel(endog, dated=True)
            x = align_to_rows(x, labels, len(values), panel_labels)
            explained = self._state.tuned.explain(x)
        else:
            _checks.warn_unused(f"with method={self.method!r}", exog=exog is not None)
        working = in_working_units(values, fit.mean, fit.scale)
        scores = fit.transform(working, explained)
        factors = self._state.in_displayed_basis(scores.factors)
        frame = pd.DataFrame(factors, index, self._state.factor_names)
        has_data = ~np.isnan(values).all(axis=1)
        alerts.warn_of_poorly_observed_dates(scores.coverage[has_data], frame.index[has_data])
        if not scores.converged:
            alerts.warn_of_unconverged(1, 1, "calls of transform()", "Check the new rows' units.")
        return self._as_input_type(frame)

    def rotate(
        self, method: str = "varimax", covariates: Sequence[str] | None = None
    ) -> AugmentedFactorResults:
        """Return the same fit with its factors rotated, to make them easier to interpret.

        A rotation does not change ``common``, the S test or least-squares forecasts. It does change
        a forecast with ``shrinkage``, because the ridge penalty applies to the rotated factors.

        Parameters
        ----------
        method : {"varimax", "covariates", "betas"}
            "varimax" makes each series load on few factors. "covariates" brings the factors as
            close as possible to the standardised covariates, and names each after its covariate.
            Both rotations are orthogonal. "betas" is not orthogonal: each named factor moves one
            for one with its own covariate and not with the other covariates, so the loadings
            estimate the series' betas. The betas' standard errors include the estimation error in
            this change of basis.
        covariates : list of str, optional
            The covariates to rotate toward, at most K of ``model.exog_names``. By default, all.

        Returns
        -------
        AugmentedFactorResults
            New results. The original results are not changed.

        Warns
        -----
        SpecificationWarning
            If "betas" gives loadings that are not betas.

        Notes
        -----
        The loadings are betas only if the covariates act on the series through the K factors alone.
        If K is too small, a method that does not smooth, such as "joint" or "pca", uses its factors
        for stronger sources of variation. To check, each series' idiosyncratic residual is
        regressed on the named covariates. The check fails if, for some covariate, over 20% of the
        series (and more than one) have a slope above 1.96 standard errors of their loading.
        """
        self._state.sample.require_values()
        state = rotate(self._state, method, covariates)
        rotated = AugmentedFactorResults(
            self.model, state, self.cov_type, self._maxlags, self._edge, self._influence, method
        )
        rotated._check_betas()
        if rotated._state.missed_betas:
            _checks.warn(alerts.missed_betas_message(rotated._state), SpecificationWarning)
        return rotated

    def remove_data(self) -> None:
        """Discard all arrays of size T x N, so that the results take little memory or disk space.

        The attributes that need the panel become None. The summary, the standard errors,
        ``predict`` and ``transform`` still work. So does ``wald_test_terms``, but with over 500
        dates and 500 series it must have been called before. Other results of the same model keep
        their data.
        """
        self._summary_inference()
        if not self._is_large:
            with contextlib.suppress(InputError):  # The summary gives the reason.
                self._principal_components()
        self._state = self._state.without_data()
        full = self.model
        self.model = full._from_saved(self._state.sample, full._options, full.formula)
        for name, value in vars(full).items():  # Keep the attributes that the user added.
            if not isinstance(getattr(type(full), name, None), cached_property):
                vars(self.model).setdefault(name, value)
        for name in PANEL_ATTRIBUTES:
            self.__dict__.pop(name, None)
