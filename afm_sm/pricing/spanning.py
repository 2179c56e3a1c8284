"""The test that some traded covariates price the latent factors, or the series themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from afm_sm import _checks
from afm_sm.core import hac
from afm_sm.core.inference import pricing
from afm_sm.core.linalg import independent_columns
from afm_sm.data.dates import show_all
from afm_sm.exceptions import DroppedDataWarning, InputError, SpecificationWarning
from afm_sm.report import tables
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class SpanningTestResults(tables.Summarized, Saveable):
    """The test that the intercepts of some assets' returns on traded covariates are all zero.

    Attributes
    ----------
    statistic, pvalue, df_num, df_denom : float
        The F statistic, its p-value and its degrees of freedom.
    assets : str
        "factors" for the robust Wald test, or "series" for the GRS test.
    covariates : list of str
        The traded covariates.
    nobs : int
        The number of dates used.
    """

    statistic: float
    df_num: int
    df_denom: float
    assets: str
    covariates: list[str]
    nobs: int

    @property
    def pvalue(self) -> float:
        """The p-value of the F statistic."""
        return float(special.fdtrc(self.df_num, self.df_denom, self.statistic))

    def summary(self) -> tables.Summary:
        """Return the statistic, its p-value and the null hypothesis.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        is_grs = self.assets == "series"
        pairs = [
            (f"F({self.df_num}, {self.df_denom:.0f})", tables.fixed(self.statistic)),
            ("p-value", tables.pvalue(self.pvalue)),
            ("Assets", f"{self.df_num} {self.assets}"),
            ("Dates (T)", self.nobs),
        ]
        notes = [
            f"H0: {_checks.listing(self.covariates, 25)} price the {self.assets}, whose intercepts "
            "are then all zero. The covariates must be excess returns.",
            "The test of Gibbons, Ross and Shanken assumes independent, normal errors."
            if is_grs
            else "The Wald test is robust to heteroskedasticity and serial correlation.",
        ]
        return tables.Summary(
            [tables.facts("GRS Test" if is_grs else "Spanning Test", pairs)], notes
        )


def run(returns: pd.DataFrame, x: pd.DataFrame, assets: str, lags: int) -> SpanningTestResults:
    """Test the intercepts of the `returns` of the `assets` on the covariates `x`."""
    rows = returns.notna().all(axis=1).to_numpy()
    count, width = (returns.shape[1], x.shape[1])
    y = returns.to_numpy()[rows]
    regressors = x.to_numpy()[rows]
    nobs = int(rows.sum())
    df = nobs - width - 1 if assets == "series" else hac.bartlett_df(nobs - width - 1, lags)
    if df <= count - (assets == "series"):
        remedy = 'Use assets="factors"' if assets == "series" else "Use fewer factors or lags"
        raise InputError(
            f"{nobs} complete dates are too few to test {count} {assets} on {width} covariates: "
            f"the covariance of the intercepts cannot be inverted. {remedy}, or fewer covariates."
        )
    if len(kept := independent_columns(regressors)) < width:
        names = _checks.listing(x.columns.delete(kept))
        raise InputError(f"{names} is collinear with the other covariates. Leave it out.")
    if not rows.all():
        lost = show_all(x.index[~rows])
        message = f"The GRS test leaves out {np.sum(~rows)} dates with a missing series: {lost}."
        _checks.warn(message, DroppedDataWarning)
    if np.all(np.abs(regressors.mean(axis=0)) < 1e-8 * regressors.std(axis=0)):
        message = "The covariates are centred, so they price nothing. Pass their excess returns."
        _checks.warn(message, SpecificationWarning)
    if assets == "series":
        statistic = pricing.grs(y, regressors)
    else:
        wald = hac.hotelling_test(*pricing.alphas(y, regressors)[:2], lags, df)[0]
        statistic = float(wald * (df - count + 1) / (df * count))
    if np.isnan(statistic):
        raise InputError(
            f"The covariates fit some combination of the {assets} exactly, so there is no test. "
            "Leave out any series that is a covariate, or a portfolio of other series."
        )
    return SpanningTestResults(statistic, count, float(df - count + 1), assets, list(x), nobs)
