"""The plot methods of a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._fitted import Fitted
from afm_sm._labels import tuning_frame
from afm_sm.core import factor_count
from afm_sm.core.estimator import explained_share
from afm_sm.core.linalg import Array, is_constant
from afm_sm.core.tuning import THRESHOLDS
from afm_sm.exceptions import InputError
from afm_sm.report import fit_plots
from afm_sm.report.canvas import Axes, Figure

_MOST_COVARIATES = 6


class FitPlots:
    """Each method returns a matplotlib Figure."""

    _fitted: Fitted
    _errors: Array
    excess_kurtosis: Callable[..., pd.DataFrame]

    def plot_scree(self, max_factors: int | None = None, ax: Axes | None = None) -> Figure:
        """Plot the raw panel's eigenvalues, with the number of factors that each criterion picks.

        Parameters
        ----------
        max_factors : int, optional
            The most factors that a criterion may pick.
        ax : Axes, optional
            Where to draw.
        """
        solution = self._fitted.solution
        spectrum = factor_count.raw_spectrum(
            self._fitted.prepared, solution.options.demean, max_factors
        )
        picks = {name: factor_count.choose(spectrum, name).k for name in factor_count.CRITERIA}
        choices = {name: k for name, k in picks.items() if k is not None}
        return fit_plots.scree(spectrum.values, choices, solution.k, ax)

    def plot_loadings(self, fig: Figure | None = None) -> Figure:
        """Plot each factor's loadings with their 95% intervals.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.
        """
        loadings = self._fitted.by_series(self._fitted.solution.estimate.loadings)
        return fit_plots.loadings(loadings, self._fitted.by_series(self._errors), fig)

    def plot_factors(self, fig: Figure | None = None) -> Figure:
        """Plot each factor over its explained part.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.
        """
        fitted, fit = self._fitted, self._fitted.solution.estimate
        share = pd.Series(explained_share(fit.factors, fit.unexplained), fitted.factor_names)
        return fit_plots.factors(
            fitted.by_date(fit.factors), fitted.by_date(fit.explained), share, fig
        )

    def plot_explained(
        self, covariates: Sequence[str] | None = None, fig: Figure | None = None
    ) -> Figure:
        """Plot g(x) against each covariate, the others at their means, over partial residuals.

        Parameters
        ----------
        covariates : list of str, optional
            Which covariates, among ``model.exog_names``. By default, the six along which g
            varies most.
        fig : Figure, optional
            Where to draw.
        """
        matrix, fit = self._fitted.sample.matrix, self._fitted.solution.estimate
        x = matrix.x
        if covariates is None:
            varying = np.flatnonzero(~is_constant(x))
            effects = np.array(
                [self._along(i, x[:, i]).var(axis=0).sum() for i in varying.tolist()]
            )
            columns = sorted(varying[np.argsort(-effects)[:_MOST_COVARIATES]].tolist())
        else:
            columns = matrix.places(covariates)
        cells: list[list[Any]] = [[] for _ in self._fitted.factor_names]
        for i in columns:
            values = np.unique(x[:, i])
            points = values if len(values) <= 2 else np.linspace(values[0], values[-1], 200)
            partial, curve = self._along(i, x[:, i]) + fit.unexplained, self._along(i, points)
            for k, row in enumerate(cells):
                row.append((x[:, i], partial[:, k], points, curve[:, k]))
        names = [matrix.names[i] for i in columns]
        return fit_plots.curves(cells, self._fitted.factor_names, names, fig)

    def _along(self, column: int, values: Array) -> Array:
        solution = self._fitted.solution
        x = np.tile(solution.covariates.x.mean(axis=0), (len(values), 1))
        x[:, column] = values
        return solution.estimate.explain(solution.sieve(x))

    def plot_cv(self, ax: Axes | None = None) -> Figure:
        """Plot the cross-validation error over the orders and thresholds that were tried.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        solution = self._fitted.solution
        if solution.cv_table is None:
            raise InputError(
                'Nothing was cross-validated. Fit with sieve_order="cv" or huber_c="cv".'
            )
        options, table = solution.options, tuning_frame(solution.cv_table)
        if options.levels is None:
            levels, name = THRESHOLDS, "Threshold, in residual s.d."
        else:
            levels, name = options.levels[::-1], "huber_c" if options.levels_are_c else "huber_t"
        shape = (-1, len(levels))  # Each order has a row for each level, the largest first.
        orders = table.sieve_order.to_numpy().reshape(shape)[:, 0]
        scores = pd.DataFrame(
            table.score.to_numpy().reshape(shape).T, pd.Index(levels, name=name), orders
        )
        chosen = (table.sieve_order == solution.order) & (table.huber_t == solution.huber_t)
        return fit_plots.cv_surface(scores, chosen.to_numpy().reshape(shape).T, ax)

    def plot_kurtosis(self, fig: Figure | None = None) -> Figure:
        """Plot histograms of the series' excess kurtosis before and after smoothing.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.
        """
        return fit_plots.kurtosis(self.excess_kurtosis(), fig)
