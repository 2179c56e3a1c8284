"""The results of estimating risk premia."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm.base.contrasts import Contrasts
from afm_sm.base.results import NormalResults, UnavailableError
from afm_sm.core.inference.pricing import Premia
from afm_sm.core.linalg import ROUNDING, Array
from afm_sm.data.dates import show_span
from afm_sm.exceptions import InputError, SpecificationWarning
from afm_sm.pricing import options, spanning
from afm_sm.report import proxy_plots, tables
from afm_sm.report.canvas import Axes, Figure
from afm_sm.storage import Saveable

_LEVEL = 0.05
"""The summary's significance level for `weak_pvalues` and for the alphas' q-values."""
_CRITICAL = 1.96
"""The two-sided normal critical value at that level."""
_RELIABLE = 0.8
"""Below this reliability, a premium is more than a fifth too small, and its interval misses."""


@dataclass(repr=False, eq=False)
class RiskPremiaResults(Contrasts, tables.Summarized, Saveable, NormalResults):
    """Each covariate's risk premium, controlling for the latent factors.

    Premia are in the covariates' units, per date. This is a statsmodels ``Results``, and works in
    ``summary_col``.

    Attributes
    ----------
    method : str
        The estimator of the loadings.
    maxlags : int
        The number of lags in the HAC standard errors.
    factor_returns : DataFrame
        The excess returns of the K portfolios that mimic the factors. They are not centred.
    alphas : DataFrame
        Each series' intercept on ``factor_returns``: ``alpha``, its HAC standard error ``bse``, its
        ``pvalue``, and its ``qvalue``. Of the alphas with a q-value under 0.05, the expected share
        of false discoveries is at most 5% (Benjamini and Hochberg).
    """

    method: str
    maxlags: int
    factor_returns: pd.DataFrame
    alphas: pd.DataFrame
    _premia: Premia
    _covariates: pd.DataFrame
    _returns: Array | None
    _notes: list[str]
    _model_note: str = ""
    _rate: tuple[float, float] | None = None
    """The zero-beta rate and its standard error, if it was estimated."""
    _traded: list[str] | None = None

    def _by_covariate(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._covariates.columns, name=name, copy=True)

    def _parameter_names(self) -> list[str]:
        return list(self._covariates)

    def _estimates_and_covariance(self, positions: Array) -> tuple[Array, Array]:
        estimates = self._premia.values[positions]
        covariance = self._premia.covariance[np.ix_(positions, positions)]
        return estimates, covariance

    @property
    def nobs(self) -> int:
        """T, the number of dates used."""
        return len(self.factor_returns)

    @property
    def _lags(self) -> int:
        return self.maxlags

    @property
    def k_factors(self) -> int:
        """K, the number of latent factors."""
        return int(self.factor_returns.shape[1])

    @property
    def _column_name(self) -> str:
        return f"K = {self.k_factors}"

    @property
    def params(self) -> pd.Series:
        """The covariates' risk premia."""
        return self._by_covariate(self._premia.values, "premium")

    @property
    def bse(self) -> pd.Series:
        """The HAC standard errors of the premia."""
        return self._by_covariate(np.sqrt(np.diag(self._premia.covariance)), "bse")

    @property
    def rsquared_factors(self) -> pd.Series:
        """Each covariate's R2 on the latent factors."""
        return self._by_covariate(self._premia.rsquared, "rsquared_factors")

    @property
    def weak_pvalues(self) -> pd.Series:
        """The p-value of the test that a covariate is unrelated to the factors."""
        return self._by_covariate(self._premia.weak_pvalues, "weak_pvalue")

    @property
    def sharpe_ratio(self) -> float:
        """The highest Sharpe ratio of any mix of ``factor_returns``, per date and in sample."""
        return self._premia.sharpe_ratio

    @property
    def zero_beta_rate(self) -> float | None:
        """The excess return of a series without factor risk, or None without ``zero_beta``."""
        return None if self._rate is None else self._rate[0]

    @property
    def zero_beta_bse(self) -> float | None:
        """The HAC standard error of ``zero_beta_rate``, or None without ``zero_beta``."""
        return None if self._rate is None else self._rate[1]

    @property
    def reliability(self) -> pd.Series:
        """How well the factors behind each premium can be told from noise, from 0 to 1.

        Noise shrinks a premium toward zero by about this factor. Do not divide by it: on real
        portfolios, whose noise is part of the traded factors, that overshoots.
        """
        return self._by_covariate(_recorded(self._premia.reliability), "reliability")

    @property
    def mean_gaps(self) -> pd.DataFrame:
        """Each covariate's mean less its premium (``gap``), with ``bse`` and ``flagged``.

        The gap of an excess return that the factors price is zero. A covariate is flagged if its
        gap exceeds 1.96 standard errors, and its mean is outside the premium's 95% interval. For a
        covariate that is not an excess return, the gap means nothing.
        """
        errors = self._by_covariate(_recorded(self._premia.gap_errors), "bse")
        gaps = self._covariates.mean() - self.params
        flagged = gaps.abs() > _CRITICAL * np.maximum(errors, self.bse)
        return pd.DataFrame({"gap": gaps, "bse": errors, "flagged": flagged})

    @property
    def _is_related(self) -> pd.Series:
        return self.weak_pvalues < _LEVEL

    def _contradicted(self) -> list[str]:
        """Return the flagged covariates, but only the traded ones if the user named them."""
        if self._premia.gap_errors is None:
            return []
        gaps = self.mean_gaps
        flagged = list(gaps.index[gaps.flagged])
        if self._traded is None:
            return flagged
        return [name for name in flagged if name in self._traded]

    def _noise_note(self) -> str:
        """Return a warning's text if noise shrinks the premium of a related covariate, or ""."""
        if self._premia.reliability is None:
            return ""
        low = self.reliability[self._is_related & (self.reliability < _RELIABLE)]
        if low.empty:
            return ""
        names = _checks.listing(f"{name} ({value:.3f})" for name, value in low.items())
        return (
            "The series' noise biases these premia toward zero, and their intervals cover too "
            f"rarely, since their reliability is under {_RELIABLE}: {names}. Use more series or "
            "dates, or portfolios that are sorted on these risks."
        )

    def _gap_note(self) -> str:
        """Return the text on the covariates whose mean contradicts their premium, or ""."""
        contradicted = self._contradicted()
        if not contradicted:
            return ""
        names = _checks.listing(contradicted)
        subject = "The means of these traded covariates are"
        meaning = "So"
        if self._traded is None:
            subject = "The means of these covariates are"
            meaning = "If one is an excess return, then"
        note = (
            f"{subject} far from their premia: {names}. {meaning} the {self.k_factors} factors do "
            "not price it, and its mean is the better estimate of what it earns."
        )
        if self._rate is None:
            return f"{note} Try more factors, other series, or zero_beta=True."
        return (
            f"{note} But a long portfolio, such as the market, earns the zero-beta rate besides "
            "its premium. Try more factors, or other series."
        )

    def _warn_of_problems(self) -> None:
        if note := self._noise_note():
            _checks.warn(note, SpecificationWarning)
        if self._traded is not None and (note := self._gap_note()):
            _checks.warn(note, SpecificationWarning)

    def cov_params(self) -> pd.DataFrame:
        """Return the HAC covariance of the premia.

        Returns
        -------
        DataFrame
            A row and a column for each covariate.
        """
        names = self._covariates.columns
        return pd.DataFrame(self._premia.covariance, index=names, columns=names, copy=True)

    def predict(self, exog: Any = None, transform: bool = True) -> NoReturn:
        """Refuse statsmodels' prediction, since premia are means and have no regressors.

        Parameters
        ----------
        exog, transform
            As in statsmodels.
        """
        raise InputError(
            "Risk premia are means over the sample, so there is nothing to predict. For each "
            "series' pricing error, see alphas. To forecast returns, use a fit's fit_forecast()."
        )

    def spanning_test(
        self, covariates: Any = None, assets: str = "factors"
    ) -> spanning.SpanningTestResults:
        """Test whether some traded covariates price the latent factors, or all the series.

        Parameters
        ----------
        covariates : list of str, optional
            The names of covariates that are excess returns. By default, those given as ``traded``,
            or else all the covariates.
        assets : {"factors", "series"}
            "factors" tests that the K intercepts of ``factor_returns`` on the covariates are zero.
            It is a robust Wald test, and works with more series than dates. "series" is the test
            of Gibbons, Ross and Shanken (1989), on the dates at which every series is observed.

        Returns
        -------
        SpanningTestResults
            A small ``pvalue`` rejects zero intercepts: the covariates do not price the assets.
        """
        names = options.read_covariates(covariates, self._parameter_names(), self._traded)
        assets = options.check_assets(assets)
        x = self._covariates[names]
        returns = self.factor_returns
        if assets == "series":
            if self._returns is None:
                raise InputError("The GRS test needs the panel, which remove_data() has removed.")
            returns = pd.DataFrame(self._returns)
        return spanning.run(returns, x, assets, self.maxlags, self._model_note)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> tables.Summary:
        """Return each covariate's premium beside its own mean, and its relation to the factors.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        pairs = [
            ("Sample", show_span(self.factor_returns.index)),
            ("Dates (T), series (N)", f"{self.nobs}, {len(self.alphas)}"),
            ("Factors (K)", f"{self.k_factors}, by {self.method}"),
            ("HAC lags", self.maxlags),
            ("Highest Sharpe ratio", tables.fixed(self.sharpe_ratio)),
            (f"Alphas with q < {_LEVEL}", int(np.sum(self.alphas.qvalue < _LEVEL))),
        ]
        is_weak = ~self._is_related
        contradicted = self._contradicted()
        labels = []
        for name, weak in is_weak.items():
            marks = [mark for mark, holds in (("u", weak), ("m", name in contradicted)) if holds]
            labels.append(f"{name} ({', '.join(marks)})" if marks else name)
        limits = self.conf_int(alpha)
        low, high = tables.interval_header(alpha)
        means = self._covariates.mean()
        spreads = self._covariates.std()
        means = means.mask(means.abs() < ROUNDING * spreads, 0.0)
        columns = {
            "": labels,
            "mean": map(tables.number, means),
            "premium": map(tables.number, self.params),
            "std err": map(tables.number, self.bse),
            "P>|z|": map(tables.pvalue, self.pvalues),
            low: map(tables.number, limits["lower"]),
            high: map(tables.number, limits["upper"]),
            "R2": map(tables.fixed, self.rsquared_factors),
        }
        notes = [
            "The three-pass premia (Giglio and Xiu 2021) control for the K latent factors, and R2 "
            "is the covariate's R2 on them. The reliability runs from 0, if the factors behind a "
            "premium are noise, to 1. If a covariate is an excess return that they price, its "
            "premium is near its mean.",
        ]
        if is_weak.any():
            notes.append(
                f"(u): at {_LEVEL:.0%}, the covariate may be unrelated to the factors. Its premium "
                "is then near zero by construction, and its interval is unreliable."
            )
        if contradicted:
            notes.append(f"(m): {self._gap_note()}")
        notes += [self._noise_note(), *self._notes, self._model_note]
        table = tables.Table(zip(*columns.values(), strict=True), list(columns))
        head = tables.facts("Risk Premia", pairs)
        return tables.Summary([head, table, *self._later_tables(alpha)], notes, title)

    def _later_tables(self, alpha: float) -> list[tables.Table]:
        """Return the tables of the reliabilities with the gaps, and of any zero-beta rate."""
        if self._premia.reliability is None:
            return []
        gaps = self.mean_gaps
        rows = zip(
            gaps.index,
            map(tables.fixed, self.reliability),
            map(tables.number, gaps.gap),
            map(tables.number, gaps.bse),
            strict=True,
        )
        found = [tables.Table(rows, ["", "reliability", "mean less premium", "std err"])]
        if self._rate is not None:
            rate, error = self._rate
            z = rate / error
            margin = -special.ndtri(alpha / 2) * error
            row = (rate, error, z, 2 * special.ndtr(-abs(z)), rate - margin, rate + margin)
            found.append(tables.coefficient_table(["Zero-beta rate"], ([x] for x in row), alpha))
        return found

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Plot each covariate's premium with its interval, beside the covariate's own mean.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        limits = self.conf_int(alpha)
        means = self._covariates.mean()
        return proxy_plots.premia(self.params, limits, 1 - alpha, means, ax)

    def remove_data(self) -> None:
        """Remove the panel to save memory. Everything but the GRS test still works."""
        self._returns = None


def _recorded(values: Array | None) -> Array:
    """Return values that results saved by earlier releases lack."""
    if values is None:
        raise UnavailableError(
            "These results were saved before release 0.4, and have no reliability or gaps. Run "
            "risk_premia again."
        )
    return values
