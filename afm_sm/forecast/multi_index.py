"""The results of the multi-index link."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from afm_sm.core.forecasting.local_linear import BANDWIDTHS
from afm_sm.core.forecasting.multi_index import IndexLink
from afm_sm.forecast.base import NonOLSForecastResults
from afm_sm.forecast.state import ForecastState
from afm_sm.report import fit_plots, tables
from afm_sm.report.canvas import Figure

_STRAIGHT_BANDWIDTH = max(BANDWIDTHS)
"""Cross-validation's widest candidate. At this bandwidth a curve is practically a straight line."""
_EIGENVALUES_SHOWN = 8
"""The summary prints this many eigenvalues, to keep the table narrow, or one for each index."""


class MultiIndexForecastResults(NonOLSForecastResults):
    """A forecast that is an additive function of a few indices of the predictors.

    An index is a linear combination of the predictors. By default the indices are found by sliced
    inverse regression, which misses a symmetric dependence, such as on the square of an index.
    ``reduction="dr"`` detects such a dependence.
    """

    def __init__(self, state: ForecastState) -> None:
        assert isinstance(state.link, IndexLink)
        self._state = state
        self._link = state.link

    def __getattr__(self, name: str) -> Any:
        if name == "params":
            raise AttributeError(
                "The multi-index link has no params, so summary_col cannot show it. Use its "
                'summary() or directions, or link="linear".'
            )
        return object.__getattribute__(self, name)

    @property
    def k_indices(self) -> int:
        """The number of indices."""
        return len(self._link.additive.curves)

    @property
    def directions(self) -> pd.DataFrame:
        """Each index's weights on the predictors. An index has variance one."""
        names = [f"index{i + 1}" for i in range(self.k_indices)]
        return pd.DataFrame(self._link.indices.directions, self._state.kept_names, names, copy=True)

    @property
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues of the sliced inverse or directional regression, largest first."""
        values = self._link.indices.eigenvalues
        return pd.Series(values, range(1, len(values) + 1), name="eigenvalue", copy=True)

    @property
    def bandwidths(self) -> pd.Series:
        """Each curve's bandwidth, in standard deviations of its index."""
        widths = [curve.bandwidth for curve in self._link.additive.curves]
        return pd.Series(widths, self.directions.columns, name="bandwidth")

    def summary(self) -> tables.Summary:
        """Return the directions and eigenvalues, and the forecast.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        link_spec = self._state.link_spec
        directions = self.directions
        how = "given" if link_spec.k_indices else "eigenvalue ratio"
        more = [("Indices", f"{self.k_indices} ({how})"), ("Slices", link_spec.n_slices)]
        rows = [[name, *map(tables.number, row)] for name, row in directions.iterrows()]
        direction_table = tables.Table(rows, ["Directions", *directions.columns])
        k_shown = max(_EIGENVALUES_SHOWN, self.k_indices)
        eigenvalues = self.eigenvalues.iloc[:k_shown]
        eigenvalue_row = ["Eigenvalue", *map(tables.fixed, eigenvalues)]
        eigenvalue_table = tables.Table([eigenvalue_row], ["Index", *eigenvalues.index])
        widths = ", ".join(
            "a straight line" if width >= _STRAIGHT_BANDWIDTH else f"{width:g}"
            for width in self.bandwidths
        )
        head = self._header_table("Multi-Index Forecast", more)
        notes = [
            f"Reduction: {link_spec.reduction}. Each index has variance one.",
            f"Bandwidths: {widths}.",
            *self._notes(),
        ]
        return tables.Summary([head, direction_table, eigenvalue_table], notes)

    def plot(self, fig: Figure | None = None) -> Figure:
        """Plot each fitted curve over its partial residuals.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        state = self._state
        link = self._link
        indices = link.indices(state.w[state.rows][:, link.kept])
        resid = np.asarray(self.resid)
        cells = []
        for index, curve in zip(indices.T, link.additive.curves, strict=True):
            partial_resid = curve(index) + resid
            cells.append((index, partial_resid, curve.knots, curve.values))
        return fit_plots.curves([cells], [state.target], list(self.directions.columns), fig)
