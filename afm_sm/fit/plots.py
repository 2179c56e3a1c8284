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
from afm_sm.report import canvas, escaping, fit_plots, limits, tables
from afm_sm.report.canvas import GREY, PALE, PAPER, Axes, Figure, ink

_MAX_COVARIATES = 6
"""The number of covariates that `plot_explained` shows by default."""
_CURVE_POINTS = 100
"""A curve of g is drawn at this many quantiles of a covariate, and as many evenly spaced values."""
_Z_95 = 1.96
"""The normal quantile for a 95% interval."""
_T5_KURTOSIS = 6
"""The excess kurtosis of Student's t with 5 degrees of freedom, 6 / (5 - 4)."""
_TINY_SCORE = 1e-300
"""Takes the place of a cross-validation score of zero as a divisor."""
_NAMED_SERIES = 60
_NAMED_GROUPS = 30
"""The numbers of series' names and of groups' names that fit along the x axis."""
_NAMED_EXTREMES = 4
"""The number of highest loadings, and of lowest loadings, that are listed beside the axes."""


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
        panel = self._state.prepared
        tuned = self._state.tuned
        spectrum = factor_count.raw_spectrum(panel, tuned.options.demean, max_factors)
        choices: dict[int, list[str]] = {}
        for name in factor_count.CRITERIA:
            if (chosen := factor_count.choose(spectrum, name).k) is not None:
                label = name.upper().replace("CP", "Cp")
                choices.setdefault(chosen, []).append(label)
        eigenvalues = spectrum.values
        k = tuned.k

        fig, ax = canvas.single(ax)
        numbers = np.arange(1, len(eigenvalues) + 1)
        style = canvas.next_line(ax, f"in the model (K = {k})")
        ax.plot(numbers, eigenvalues, marker="o", markevery=slice(k), linewidth=1, **style)
        hollow = {"color": style["color"], "markerfacecolor": ink(PAPER)}
        ax.plot(numbers[k:], eigenvalues[k:], "o", **hollow)
        if not ax.texts:  # Name the criteria only for the first model drawn, or the names overlap.
            ax.plot([], [], "o", label="not in the model", **hollow)
            for chosen in sorted(choices):
                names = "\n".join(choices[chosen])
                ax.axvline(chosen, color=ink(GREY), ls=":", zorder=1, label="a criterion's choice")
                place: Any = {"transform": ax.get_xaxis_transform(), "va": "top"}
                ax.text(chosen + 0.2, 0.99, names, size="small", color=style["color"], **place)
        ax.set(xlabel="Component", ylabel="Eigenvalue of the panel", yscale="log")
        ax.locator_params(axis="x", integer=True, nbins=20)
        canvas.legend(ax)
        return fig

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
        state = self._state
        sample = state.sample
        labels = None
        if groups is not None:
            labels = read_groups(groups, sample.all_series, sample.kept)[sample.kept]
        loadings = state.by_series(state.displayed.loadings)
        fig, axes = canvas.grid(fig, self.k_factors, 1, 1.6, sharex=True)
        _draw_loadings(axes[:, 0], loadings, _Z_95 * self._standard_errors, labels)
        titles = {0: "Loadings (not betas: the check failed)" if state.missed_betas else "Loadings"}
        if state.shows_betas and state.basis:
            whose = " of the standardised series" if state.tuned.options.standardize else ""
            titles[0] = f"Betas{whose}"
            k_named = len(state.basis.columns)
            if k_named < state.tuned.k:
                titles[k_named] = "Loadings on the other factors"
        for row, title in titles.items():
            axes[row, 0].set_title(f"{title}, with 95% intervals", size="medium", loc="left")
        return fig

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
        state = self._state
        fit = state.displayed
        fig, axes = canvas.grid(fig, self.k_factors, 1, 1.6, sharex=True)
        time = canvas.time_axis(state.sample.index, axes)
        shares = fit.explained_share
        for k, name in enumerate(state.factor_names):
            ax = axes[k, 0]
            f = fit.factors[:, k]
            g = fit.explained[:, k]
            ax.plot(time, g, color="C0", linewidth=0.6, zorder=3, label="explained part $g(x)$")
            ax.plot(time, f, color=ink(PALE), linewidth=1.3, label="factor $f$")
            limits.clip_line_plot(ax)
            ax.set_ylabel(f"{escaping.plot(name)}\n{shares[k]:.0%} explained", size="small")
        canvas.legend(axes)
        return fig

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
        matrix = self._state.sample.matrix
        fit = self._state.displayed
        x = matrix.x
        if covariates is None:
            varying = np.flatnonzero(~is_constant(x)).tolist()
            effects = [self._explained_along(i, x[:, i]).var(axis=0).sum() for i in varying]
            strongest = np.argsort(-np.array(effects))[:_MAX_COVARIATES]
            columns = sorted(varying[i] for i in strongest)
        else:
            columns = matrix.column_positions(covariates)
        cells: list[list[Any]] = [[] for _ in self._state.factor_names]
        for i in columns:
            points = np.unique(x[:, i])
            if len(points) > 2:  # Add quantiles to an even grid, for detail where data are dense.
                levels = np.linspace(0, 1, _CURVE_POINTS)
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
        options = tuned.options
        table = tuning_frame(tuned.cv_table)
        thresholds = THRESHOLDS if options.thresholds is None else options.thresholds[::-1]
        if options.thresholds is not None and options.thresholds_are_c:
            name = "Huber constant $C$"
        elif options.common_scale:
            name = "Huber threshold"
        else:
            name = "Huber threshold, in residual s.d."
        # In the table, each order has a row for each threshold, the largest first.
        orders = table.sieve_order.to_numpy()[:: len(thresholds)]
        best = max(table.score.min(skipna=False), _TINY_SCORE)
        excess = 100 * (table.score / best - 1)
        is_chosen = (table.sieve_order == tuned.order) & (table.huber_t == tuned.huber_t)

        fig, ax = canvas.single(ax)
        if ax.images:  # Replace an earlier table.
            ax.clear()
        ranks = excess.rank(pct=True).to_numpy()
        image = ranks.reshape(len(orders), -1).T
        ax.imshow(image, cmap=canvas.shades(0.4), vmin=0, vmax=1, aspect="auto")
        ax.grid(False)
        for i, value in enumerate(excess):
            column, row = divmod(i, len(thresholds))
            if is_chosen[i]:
                text = "best"
                weight = "bold"
            else:
                text = f"{value:.2f}" if value < 100 else f"{value:.0e}"
                weight = "normal"
            ax.text(column, row, text, ha="center", va="center", size="x-small", weight=weight)
        ax.set_xticks(range(len(orders)), [str(order) for order in orders])
        ticks = ["least squares" if np.isinf(t) else f"{t:.3g}" for t in thresholds]
        ax.set_yticks(range(len(ticks)), ticks)
        ax.set(xlabel="Sieve order", ylabel=name)
        ax.set_title("Cross-validation error, percent above the best", size="medium", loc="left")
        return fig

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
        table = self.excess_kurtosis()
        fig, axes = canvas.grid(fig, 1, 2, 2.6, sharex=True, sharey=True)
        for ax, name in zip(axes[0], table.columns, strict=True):
            values = table[name].dropna().to_numpy()
            bins = np.arange(-2, 33, 2)  # No excess kurtosis is below -2.
            capped = np.minimum(values, 31)  # The last bin holds every value from 30 up.
            ax.hist(capped, bins, color=ink(PALE), edgecolor=ink(), lw=0.5)
            ax.axvline(_T5_KURTOSIS, color=ink(), ls="--", linewidth=1, label="Student's $t_5$")
            above = np.sum(values > _T5_KURTOSIS)
            title = f"{name.capitalize()}: {above} of {len(values)} above {_T5_KURTOSIS}"
            ax.set_title(title, size="medium", loc="left")
            ax.set_xticks([0, 6, 10, 20, 31], ["0", "6", "10", "20", "30+"])
            ax.set_xlabel("Excess kurtosis")
        axes[0, 0].set_ylabel("Number of series")
        axes[0, 1].legend(frameon=False, fontsize="small")
        axes[0, 0].locator_params(axis="y", integer=True)
        return fig


def _draw_loadings(axes: Any, loadings: pd.DataFrame, margins: Array, groups: Any) -> None:
    """Draw the N x K `loadings`, plus and minus their `margins`, on K `axes`.

    With many series, or with a label in `groups` for each, the series are sorted by group and then
    by loading, and only those with the highest and lowest loadings are named.
    """
    count = len(loadings)
    is_few = count <= _NAMED_SERIES and groups is None
    if groups is None:
        codes = np.zeros(count, int)
        labels: Any = []
    else:
        codes, labels = pd.factorize(groups)
        codes = np.where(codes < 0, len(labels), codes)  # The series without a group come last.
    sizes = np.bincount(codes)
    widths = np.maximum(sizes, count / _NAMED_GROUPS)  # A small group needs room for its name.
    edges = np.cumsum(widths) - 0.5
    padding = widths - sizes
    shifts = np.cumsum(padding) - padding / 2  # Each group is centred in its width.
    places = np.arange(count) + np.repeat(shifts, sizes)
    for ax, name, margin in zip(axes, loadings.columns, margins.T, strict=True):
        point = loadings[name].to_numpy()
        if not is_few:
            _label_extremes(ax, loadings[name])
            order = np.lexsort((point, codes))
            point = point[order]
            margin = margin[order]
        ax.vlines(places, point - margin, point + margin, color=ink(PALE), linewidth=1.5)
        ax.plot(places, point, ".", color=ink(), markersize=5 if count <= _NAMED_SERIES else 2)
        ax.axhline(0, color=ink(GREY), linewidth=0.6)
        for edge in edges[:-1]:
            ax.axvline(edge, color=ink(PALE), linewidth=0.6, linestyle=":")
        ax.set_ylabel(escaping.plot(name))
    if is_few:
        ax.set_xticks(places, [escaping.plot(label) for label in loadings.index], rotation=90)
    elif groups is None:
        ax.set_xlabel("Series, sorted within each panel")
    else:
        names = [escaping.plot(label) for label in labels]
        if len(sizes) > len(labels):
            names.append("no group")
        ax.set_xticks(edges - widths / 2, names, rotation=90, size="x-small")


def _label_extremes(ax: Axes, point: pd.Series) -> None:
    """List the series with the highest and the lowest loadings to the right of the axes."""
    ordered = point.dropna().sort_values(ascending=False)
    count = min(_NAMED_EXTREMES, len(ordered) // 2)
    highest = ordered.iloc[:count]
    lowest = ordered.iloc[-count:]
    for end, height, side in ((highest, 1, "top"), (lowest, 0, "bottom")):
        lines = [f"{tables.fixed(value, 2)}  {escaping.plot(name)}" for name, value in end.items()]
        ax.text(1.01, height, "\n".join(lines), transform=ax.transAxes, va=side, size="x-small")
