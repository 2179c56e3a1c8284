"""The results of the multi-index link."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks, _parallel
from afm_sm.base.results import UnavailableError
from afm_sm.core.forecasting import index_errors
from afm_sm.core.forecasting.multi_index import IndexLink
from afm_sm.core.linalg import Array
from afm_sm.exceptions import SpecificationWarning
from afm_sm.forecast.base import NonOLSForecastResults
from afm_sm.forecast.multi_index import summary as index_summary
from afm_sm.forecast.multi_index.inference import FEWEST_REPS, REPS, SEED, IndexInference
from afm_sm.forecast.multi_index.linearity import LinearityTestResults
from afm_sm.forecast.state import ForecastState
from afm_sm.report import fit_plots, tables
from afm_sm.report.canvas import Figure


class MultiIndexForecastResults(NonOLSForecastResults):
    r"""A forecast that is an additive function of a few indices of the predictors.

    .. math:: z_{t+h} = c + h_1(\psi_1' W_t) + \dots + h_L(\psi_L' W_t) + e_{t+h}

    An index is a linear combination of the predictors, and its weights are its direction. By
    default the indices are found by sliced inverse regression, which misses a symmetric dependence,
    such as on the square of an index. ``reduction="dr"`` detects such a dependence.

    This is a statsmodels ``Results`` whose ``params`` are the directions. The standard errors,
    tests and bands are computed when first asked for, from a fixed seed. They allow for overlapping
    targets, and treat the estimated factors as data. A shrunk link has none. If the targets do not
    overlap, the pairs are taken as independent, whatever ``maxlags`` is, with a warning if the
    residuals are autocorrelated. Then give :meth:`bootstrap` a ``block_length``.

    References
    ----------
    Li, K.-C. (1991). Sliced inverse regression for dimension reduction. Journal of the American
    Statistical Association 86.

    Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications to
    validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.
    """

    def __init__(
        self, state: ForecastState, errors: index_errors.IndexErrors | None = None
    ) -> None:
        assert isinstance(state.link, IndexLink)
        self._state = state
        self._link = state.link
        self._inference = IndexInference(state, state.link, errors)

    def _saved_fields(self) -> dict[str, Any]:
        return {"state": self._state, "errors": self._inference.given}

    def remove_data(self) -> None:
        """Remove the panel to save memory. Everything but ``get_forecast`` still works."""
        super().remove_data()
        self._inference.state = self._state

    def _by_predictor(self, values: Array) -> pd.DataFrame:
        """Label a predictors x indices array."""
        names = index_summary.index_names(self.k_indices)
        return pd.DataFrame(values, self._state.kept_names, names, copy=True)

    @property
    def k_indices(self) -> int:
        """The number of indices."""
        return self._inference.k_indices

    @property
    def directions(self) -> pd.DataFrame:
        """Each index's weights on the predictors. An index has variance one."""
        return self._by_predictor(self._link.indices.directions)

    @property
    def params(self) -> pd.DataFrame:
        """The ``directions``."""
        return self.directions

    @property
    def standardized_directions(self) -> pd.DataFrame:
        """The weights for predictors of variance one, which can be compared with each other."""
        return self.directions.mul(self._inference.scales, axis=0)

    @property
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues of the sliced inverse or directional regression, largest first."""
        values = self._link.indices.eigenvalues
        return pd.Series(values, range(1, len(values) + 1), name="eigenvalue", copy=True)

    @property
    def bandwidths(self) -> pd.Series:
        """Each curve's bandwidth, in standard deviations of its index. 100 is a straight line."""
        return pd.Series(self._link.additive.bandwidths, self.directions.columns, name="bandwidth")

    @property
    def bse(self) -> pd.DataFrame:
        """The directions' bootstrap standard errors. They take the indices' rotation as known."""
        return self._by_predictor(self._inference.direction_errors.bse)

    @property
    def tvalues(self) -> pd.DataFrame:
        """The directions divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """The two-sided p-values of the ``tvalues``, from Student's t."""
        errors = self._inference.direction_errors
        self._warn_of_dependence(errors.block_length)
        self._warn_of_too_many_indices()
        return self._by_predictor(2 * special.stdtr(errors.df, -np.abs(self.tvalues.to_numpy())))

    def _warn_of_dependence(self, block_length: int) -> None:
        if message := self._inference.ignored_dependence(block_length):
            _checks.warn(message, SpecificationWarning)

    def _warn_of_too_many_indices(self) -> None:
        if message := self._inference.too_many_indices():
            _checks.warn(message, SpecificationWarning)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the directions, from their standard errors and Student's t.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each pair of a predictor and an index, with the columns ``lower`` and
            ``upper``.
        """
        alpha = _checks.fraction("alpha", alpha)
        errors = self._inference.direction_errors
        self._warn_of_dependence(errors.block_length)
        margin = errors.critical_value(alpha) * errors.bse.ravel()
        params = self.params
        values = params.to_numpy().ravel()
        levels = [params.index, params.columns]
        index = pd.MultiIndex.from_product(levels, names=["predictor", "index"])
        return pd.DataFrame({"lower": values - margin, "upper": values + margin}, index)

    def wald_test_terms(self) -> pd.DataFrame:
        """Test, for each predictor, that it has no weight in any index.

        The test is Hotelling's F on the bootstrap's covariance, and does not depend on how the
        indices are rotated. The null is that the target's whole distribution is free of the
        predictor, given the others. So a predictor that moves only the variance is found too.

        Returns
        -------
        DataFrame
            A row for each predictor, with ``statistic``, ``pvalue``, ``df_num`` and ``df_denom``.

        Warns
        -----
        SpecificationWarning
            If :meth:`dimension_test` does not reject a smaller number of indices. An index that is
            only noise still gives some predictor a large weight. Also if the residuals are
            autocorrelated and the draws do not use blocks.
        """
        errors = self._inference.direction_errors
        self._warn_of_dependence(errors.block_length)
        self._warn_of_too_many_indices()
        statistics, pvalues, df_denom = errors.hotelling(self._link.indices.directions)
        columns = {
            "statistic": statistics,
            "pvalue": pvalues,
            "df_num": self.k_indices,
            "df_denom": df_denom,
        }
        return pd.DataFrame(columns, self._state.kept_names)

    def dimension_test(
        self, reps: int = REPS, *, block_length: int | None = None, rng: _parallel.Seed = None
    ) -> pd.DataFrame:
        """Test L = 0, 1, ... indices, each against more. Read down to the first that is accepted.

        Parameters
        ----------
        reps : int
            The largest number of draws. With n pairs there are only about 0.8 n shifts, and none is
            used twice, so no p-value is below about 1.25 / n.
        block_length : int, optional
            The least number of pairs by which a draw shifts the predictors, if that is more than a
            tenth of them. By default, the length of the standard errors' blocks.
        rng : int or Generator, optional
            The seed. By default it is fixed, and the p-values are those of the summary.

        Returns
        -------
        DataFrame
            A row for each null's number of indices, with ``statistic`` and ``pvalue``.

        Notes
        -----
        The statistic is the sum of the eigenvalues after the first L. Each draw keeps the target
        and the first L indices, and shifts the rest of the predictors round a circle. Unlike a
        permutation, a shift keeps their serial dependence. The test rejects too often if the
        residuals and the predictors are both very persistent. Directional regression also counts
        a volatility that the predictors share with the target as a dependence.

        References
        ----------
        Cook, R. D. and Yin, X. (2001). Dimension reduction and visualization in discriminant
        analysis. Australian and New Zealand Journal of Statistics 43.
        """
        test = self._inference.dimension_test(reps, block_length, SEED if rng is None else rng)
        nulls = pd.RangeIndex(len(self.eigenvalues), name="k_indices")
        return pd.DataFrame([test(null) for null in nulls], nulls, ["statistic", "pvalue"])

    def linearity_test(
        self, reps: int = REPS, *, block_length: int | None = None, rng: _parallel.Seed = None
    ) -> LinearityTestResults:
        r"""Test that the target is linear in the predictors, against the fitted curves.

        Parameters
        ----------
        reps : int
            The number of draws. Each takes as long as one fit of the link.
        block_length : int, optional
            The number of consecutive pairs that share a random sign. By default, the length of the
            standard errors' blocks.
        rng : int or Generator, optional
            The seed. By default it is fixed, and the p-value is that of the summary.

        Returns
        -------
        LinearityTestResults
            It has ``statistic``, ``pvalue`` and ``summary()``.

        Notes
        -----
        .. math:: 1 - \text{RSS(curves)} / \text{RSS(straight lines in the same indices)}

        Each draw flips the signs of the residuals of the linear link, and repeats the whole fit,
        with the choice of the number of indices and of the bandwidths. With overlapping targets and
        lags of a persistent target, the test rejects about twice as often as it should.
        """
        reps = _checks.integer("reps", reps, FEWEST_REPS)
        if rng is None and block_length is None and reps == REPS:
            test = self._inference.default_linearity_test
        else:
            test = self._inference.linearity_test(reps, block_length, SEED if rng is None else rng)
        if test.statistic > 0:
            self._warn_of_dependence(test.block_length)
        return test

    def bootstrap(
        self,
        reps: int = REPS,
        *,
        block_length: int | None = None,
        rng: _parallel.Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> MultiIndexForecastResults:
        """Return a copy of these results whose standard errors and bands come from new draws.

        Each draw resamples the training pairs in circular blocks, finds the same number of indices,
        rotates them to the estimate's, and refits the curves. The factors are not refitted.

        Parameters
        ----------
        reps : int
            The number of draws.
        block_length : int, optional
            The number of consecutive pairs in a block. By default 1, or twice the horizon if the
            targets overlap.
        rng : int or Generator, optional
            The seed. It gives the same result for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default it appears for long runs in a terminal or notebook.

        Returns
        -------
        MultiIndexForecastResults
            The same link. Its new errors are saved with it, and its tests use the same blocks.
        """
        runner = _parallel.Runner(n_jobs, progress)
        errors = self._inference.draw_errors(True, reps, block_length, rng, runner)
        return type(self)(self._state, errors)

    def curves(self, alpha: float | None = 0.05) -> pd.DataFrame:
        """Return each fitted curve, with a pointwise band, over the middle 95% of its index.

        Parameters
        ----------
        alpha : float or None
            The significance level: 0.05 gives 95% bands. None gives NaN, and makes no draws.

        Returns
        -------
        DataFrame
            The columns ``curve``, ``lower`` and ``upper``. The rows are labelled by the index's
            name and its value, so ``curves().loc["index1"]`` is one curve. A curve is measured from
            the target's mean. A shrunk link has no bands, so its limits are NaN. Its forecast uses
            only the curves' departure from straight lines.

        Notes
        -----
        Smoothing flattens a curve, and a band around it would cover too rarely. So the band is
        centred on a fit with half the bandwidth (at most 0.5), and ``curve`` may be off its centre.
        """
        if alpha is not None:
            alpha = _checks.fraction("alpha", alpha)
        return self._curves(alpha if self._link.shrunk is None else None)

    def _curves(self, alpha: float | None) -> pd.DataFrame:
        """Return the table of `curves`, with NaN for the bands if `alpha` is None."""
        link = self._link
        pairs = self._inference.pairs
        grids = index_errors.grids(pairs, link)
        fitted = [curve(grid) for curve, grid in zip(link.additive.curves, grids, strict=True)]
        names = np.repeat(self.directions.columns, grids.shape[1])
        index = pd.MultiIndex.from_arrays([names, grids.ravel()], names=["index", "value"])
        table = pd.DataFrame({"curve": np.ravel(fitted), "lower": np.nan, "upper": np.nan}, index)
        if alpha is not None:
            errors = self._inference.curve_errors
            assert errors.curve_errors is not None
            self._warn_of_dependence(errors.block_length)
            centre = index_errors.undersmoothed(pairs, link, pairs, link.indices.directions, grids)
            margin = errors.critical_value(alpha) * errors.curve_errors
            table["lower"] = np.ravel(centre - margin)
            table["upper"] = np.ravel(centre + margin)
        return table

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return the forecast, the directions with their errors, and the three tests.

        The first call makes the draws, which takes about as long as 500 fits of the link.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        link_spec = self._state.link_spec
        how = "given" if link_spec.k_indices else "eigenvalue ratio"
        more = [("Indices", f"{self.k_indices} ({how})"), ("Slices", link_spec.n_slices)]
        head = self._header_table("Multi-Index Forecast", more)
        parts, notes = index_summary.contents(self._inference)
        return tables.Summary([head, *parts], [*notes, *self._notes()], title)

    def plot(self, fig: Figure | None = None, *, alpha: float | None = 0.05) -> Figure:
        """Plot each fitted curve, with its band, over its partial residuals.

        A shrunk link's forecast uses only these curves' departure from straight lines.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.
        alpha : float or None
            The significance level of the bands of :meth:`curves`, or None for no bands. A link
            that has no standard errors is drawn without them.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        link = self._link
        pairs = self._inference.pairs
        indices = link.indices(pairs.predictors)
        resid = pairs.z - link.additive(indices)
        cells = []
        for index, curve in zip(indices.T, link.additive.curves, strict=True):
            partial_resid = curve(index) + resid
            cells.append((index, partial_resid, curve.knots, curve.values))
        names = list(self.directions.columns)
        return fit_plots.curves([cells], [self._state.target], names, fig, self._bands(alpha))

    def _bands(self, alpha: float | None) -> fit_plots.Bands | None:
        """Return the bands to draw, or None if there are none."""
        if alpha is None:
            return None
        alpha = _checks.fraction("alpha", alpha)
        try:
            table = self._curves(alpha)
        except UnavailableError:
            return None
        limits = [table.loc[name] for name in self.directions.columns]
        return fit_plots.Bands(f"{100 * (1 - alpha):g}% band", limits)
