"""The plot methods of a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from afm_sm.core.estimation import factor_count
from afm_sm.core.estimation.tuning import THRESHOLDS
from afm_sm.core.linalg import Array, is_constant
from afm_sm.data.groups import read_groups
from afm_sm.data.labels import tuning_frame
from afm_sm.exceptions import InputError
from afm_sm.fit.uncertainty import FitUncertainty
from afm_sm.report import fit_plots
from afm_sm.report.canvas import Axes, Figure

_MAX_COVARIATES = 6


class FitPlots(FitUncertainty):
    """The plots of a fit. matplotlib is imported only when a plot is drawn."""

    def plot_scree(self, max_factors: int | None = None, ax: Axes | None = None) -> Figure:
        """Plot the raw panel's eigenvalues, with the number of factors that each criterion picks.

        Parameters
        ----------
        max_factors : int, optional
            The largest number of factors that a criterion may pick.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        panel, tuned = self._state.prepared, self._state.tuned
        spectrum = factor_count.raw_spectrum(panel, tuned.options.demean, max_factors)
        choices = {}
        for name in factor_count.CRITERIA:
            if (k := factor_count.choose(spectrum, name).k) is not None:
                choices[name.upper().replace("CP", "Cp")] = k
        return fit_plots.scree(spectrum.values, choices, tuned.k, ax)

    def plot_loadings(self, fig: Figure | None = None, *, groups: Any = None) -> Figure:
        """Plot each factor's loadings with their 95% intervals.

        With more than 60 series, the series are sorted by their loadings, and only those with the
        highest and lowest loadings are named. After ``rotate("betas")``, the title says "Betas"
        only if the loadings passed that method's check.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. By default, a new one is created.
        groups : list, Series or mapping, optional
            Draw the series in groups, such as sectors. Give a group label for each series in order,
            or a mapping from series names to labels.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        state, sample = self._state, self._state.sample
        labels = None
        if groups is not None:
            labels = read_groups(groups, sample.all_series, sample.kept)[sample.kept]
        loadings = state.by_series(state.displayed.loadings)
        errors = state.by_series(self._standard_errors)
        title = "Loadings (not betas: the check failed)" if state.fails_beta_check else "Loadings"
        titles = {0: title}
        if state.shows_betas and state.basis:
            whose = " of the standardised series" if state.tuned.options.standardize else ""
            titles[0] = f"Betas{whose}"
            if len(state.basis.columns) < state.tuned.k:
                titles[len(state.basis.columns)] = "Loadings on the other factors"
        return fit_plots.loadings(loadings, errors, labels, titles, fig)

    def plot_factors(self, fig: Figure | None = None) -> Figure:
        """Plot each factor and its explained part. Triangles mark outliers beyond the axis.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. By default, a new one is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        state, fit = self._state, self._state.displayed
        f, g = state.by_date(fit.factors), state.by_date(fit.explained)
        return fit_plots.factors(f, g, pd.Series(fit.explained_share, state.factor_names), fig)

    def plot_explained(
        self, covariates: Sequence[str] | None = None, fig: Figure | None = None
    ) -> Figure:
        """Plot g(x) against each covariate, holding the other covariates at their means.

        The points are the partial residuals. Crosses on the edges mark outliers beyond the axes.

        Parameters
        ----------
        covariates : list of str, optional
            The covariates to plot, from ``model.exog_names``. By default, the six with which g
            varies most.
        fig : Figure, optional
            The figure to draw on. By default, a new one is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        matrix, fit = self._state.sample.matrix, self._state.displayed
        x = matrix.x
        if covariates is None:
            varying = np.flatnonzero(~is_constant(x)).tolist()
            effects = [self._explained_along(i, x[:, i]).var(axis=0).sum() for i in varying]
            columns = sorted(varying[i] for i in np.argsort(-np.array(effects))[:_MAX_COVARIATES])
        else:
            columns = matrix.column_positions(covariates)
        cells: list[list[Any]] = [[] for _ in self._state.factor_names]
        for i in columns:
            points = np.unique(x[:, i])
            if len(points) > 2:  # Add quantiles to an even grid, for detail where data are dense.
                levels = np.linspace(0, 1, 100)
                even = np.quantile(points[[0, -1]], levels)
                points = np.union1d(np.quantile(points, levels), even)
            partial = self._explained_along(i, x[:, i]) + fit.unexplained
            curve = self._explained_along(i, points)
            for k, row in enumerate(cells):
                row.append((x[:, i], partial[:, k], points, curve[:, k]))
        names = [matrix.names[i] for i in columns]
        return fit_plots.curves(cells, self._state.factor_names, names, fig)

    def _explained_along(self, column: int, values: Array) -> Array:
        """Return g, n x K, as one covariate takes n `values` and the rest stay at their means."""
        tuned = self._state.tuned
        x = np.tile(tuned.covariates.x.mean(axis=0), (len(values), 1))
        x[:, column] = values
        return self._state.in_displayed_basis(tuned.explain(x))

    def plot_cv(self, ax: Axes | None = None) -> Figure:
        """Plot the cross-validation error over the orders and thresholds that were tried.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        tuned = self._state.tuned
        if tuned.cv_table is None:
            raise InputError(
                'Nothing was cross-validated. Fit with sieve_order="cv" or huber_c="cv".'
            )
        options, table = tuned.options, tuning_frame(tuned.cv_table)
        in_sd = "Huber threshold" + ", in residual s.d." * (not options.common_scale)
        if options.thresholds is None:
            thresholds, name = THRESHOLDS, in_sd
        else:
            thresholds = options.thresholds[::-1]
            name = "Huber constant $C$" if options.thresholds_are_c else in_sd
        shape = (-1, len(thresholds))  # Each order has a row for each threshold, the largest first.
        orders = table.sieve_order.to_numpy().reshape(shape)[:, 0]
        rows = pd.Index(thresholds, name=name)
        scores = pd.DataFrame(table.score.to_numpy().reshape(shape).T, rows, orders)
        chosen = (table.sieve_order == tuned.order) & (table.huber_t == tuned.huber_t)
        return fit_plots.cv_surface(scores, chosen.to_numpy().reshape(shape).T, ax)

    def plot_kurtosis(self, fig: Figure | None = None) -> Figure:
        """Plot histograms of the series' excess kurtosis before and after smoothing.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. By default, a new one is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        return fit_plots.kurtosis(self.excess_kurtosis(), fig)
