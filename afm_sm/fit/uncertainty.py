"""The standard errors of a fit's loadings, their covariance, and tests of them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm.base.contrasts import Contrasts
from afm_sm.base.options import hac_lags
from afm_sm.core import hac
from afm_sm.core.estimation import betas
from afm_sm.core.estimation.estimate import Problem
from afm_sm.core.linalg import Array
from afm_sm.data.labels import interval_frame
from afm_sm.exceptions import InputError
from afm_sm.fit.attributes import FitAttributes

MAX_LOADINGS = 2000
"""`cov_params` asks for a choice of series if the fit has more loadings than this."""


class FitUncertainty(FitAttributes, Contrasts):
    """A mixin of the fit's results: inference on the loadings from their influence function."""

    cov_type: str
    _maxlags: int | None
    """The number of lags that the user gave in `cov_kwds`."""

    @property
    def _lags(self) -> int:
        return hac_lags(self._maxlags, self.nobs) if self.cov_type == "HAC" else 0

    @property
    def cov_kwds(self) -> dict[str, int]:
        """The number of lags in HAC standard errors, under "maxlags". It is empty for "HC"."""
        return {"maxlags": self._lags} if self.cov_type == "HAC" else {}

    def _effects(self) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of n series, with each date's effect on their loadings, K x T x n."""
        tuned = self._state.tuned
        basis = self._state.basis
        fit = self._estimate
        problem = Problem(self._state.panel, tuned.q, tuned.covariates.x, tuned.spec)
        change = None if basis is None else betas.basis_change(basis, fit, problem.x)
        for columns, effects, correction in tuned.options.estimator.effects(problem, fit):
            if change is not None:
                effects = change(effects, fit.loadings[columns])
            effects *= np.sqrt(correction)
            yield columns, effects

    @cached_property
    def _standard_errors(self) -> Array:
        """The standard errors of the loadings in the displayed basis, N x K."""
        variances = []
        for _, effects in self._effects():
            by_date = effects.swapaxes(0, 1)
            variances.append(hac.long_run_squares(by_date, self._lags))
        return np.sqrt(np.hstack(variances)).T

    def _parameter_names(self) -> list[str]:
        return [
            f"{name}:{f}" for name in self._state.sample.series for f in self._state.factor_names
        ]

    def _estimates_and_covariance(self, positions: Array) -> tuple[Array, Array]:
        _checks.within_memory("The loadings' covariance", len(positions) ** 2, "Use fewer series.")
        series, factors = np.divmod(positions, self.k_factors)
        chosen = []
        for columns, effects in self._effects():
            inside = (columns.start <= series) & (series < columns.stop)
            chosen.append(effects[factors[inside], :, series[inside] - columns.start])
        covariance = hac.long_run_covariance(np.vstack(chosen).T, self._lags)
        return self._state.displayed.loadings[series, factors], covariance

    def cov_params(self, series: Any = None) -> Any:
        """Return the covariance of the loadings, within and across series. See also ``bse``.

        Parameters
        ----------
        series : label or list, optional
            The series whose loadings are wanted: their names, or their positions if the panel had
            no names, or a mask of True and False. By default all,
            which is allowed for up to 2,000 loadings.

        Returns
        -------
        DataFrame or ndarray
            Its rows and columns are indexed by (series, factor).
        """
        sample = self._state.sample
        k = self.k_factors
        if series is None and self.k_endog * k > MAX_LOADINGS:
            raise InputError(
                f"The fit has {self.k_endog * k:,} loadings, over the {MAX_LOADINGS:,} that "
                "cov_params() returns by default. Name the series that you need in series."
            )
        rows = self._series_rows(series)
        wanted = rows[:, None] * k + np.arange(k)  # Positions among the flattened N x K loadings.
        positions, order = np.unique(wanted.ravel(), return_inverse=True)
        _, covariance = self._estimates_and_covariance(positions)
        covariance = covariance[np.ix_(order, order)]
        levels = [sample.series.to_flat_index()[rows], self._state.factor_names]
        index = pd.MultiIndex.from_product(levels, names=["series", "factor"])
        return self._as_input_type(pd.DataFrame(covariance, index, index))

    def _series_rows(self, series: Any) -> Array:
        """Return the rows of the loadings that the argument `series` of `cov_params` names."""
        sample = self._state.sample
        places = {name: i for i, name in enumerate(sample.series)}
        if not sample.by_name:
            places |= {int(column): i for i, column in enumerate(np.flatnonzero(sample.kept))}
        if series is None:
            names = list(sample.series)
        elif pd.api.types.is_list_like(series) and not isinstance(series, tuple):
            names = _checks.listed("series", series, len(places) + _checks.MAX_ITEMS)
        else:
            names = [series]
        if names and all(isinstance(name, bool | np.bool_) for name in names):
            names = self._selected_by(series)
        if not names:
            names = [None]  # An empty list gets the error for an unknown name.
        if unknown := [name for name in names if name not in places]:
            hint = _checks.suggestion(unknown[0], places)
            raise InputError(f"{unknown[0]!r} is not a series of the fit.{hint}")
        return np.array([places[name] for name in names])

    def _selected_by(self, mask: Any) -> list[Any]:
        """Return the names of the series that a mask of True and False selects."""
        sample = self._state.sample
        if isinstance(mask, pd.Series) and sample.by_name:
            return list(mask.index[mask.to_numpy(dtype=bool)])
        flags = np.atleast_1d(np.asarray(mask, dtype=bool))
        for names in (sample.series, sample.all_series):
            if len(flags) == len(names):
                return list(names[flags])
        raise InputError(
            f"series is a mask of {len(flags)} values, but the fit has {self.k_endog} series. Give "
            "a value for each series, or their names."
        )

    @property
    def bse(self) -> Any:
        """The standard errors of the loadings, N x K.

        They treat the rotation of the factors as known, except after ``rotate("betas")``.
        """
        return self._as_input_type(self._state.by_series(self._standard_errors))

    @property
    def tvalues(self) -> Any:
        """The loadings divided by their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self._state.displayed.loadings / self._standard_errors
        return self._as_input_type(self._state.by_series(ratios))

    @property
    def pvalues(self) -> Any:
        """Two-sided normal p-values of the loadings, in the basis of the estimated factors."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return confidence intervals for the loadings, from ``bse`` and normal quantiles.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame or ndarray
            Columns ``lower`` and ``upper``, with a row for each series and factor. For array
            input, N x K x 2.
        """
        alpha = _checks.fraction("alpha", alpha)
        critical = -special.ndtri(alpha / 2)
        margin = critical * self._standard_errors
        loadings = self._state.displayed.loadings
        labelled = self._state.sample.calendar.labelled
        template = self._state.by_series(loadings)
        return interval_frame(loadings - margin, loadings + margin, template, labelled)
