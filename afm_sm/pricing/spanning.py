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

_CENTRED = 1e-8
"""A covariate has been centred if its mean is below this fraction of its standard deviation."""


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
    _model_note: str = ""

    @property
    def pvalue(self) -> float:
        """The p-value of the F statistic."""
        return float(special.fdtrc(self.df_num, self.df_denom, self.statistic))

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return the statistic, its p-value and the null hypothesis.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        if self.assets == "series":
            heading = "GRS Test"
            assumption = "The test of Gibbons, Ross and Shanken assumes independent, normal errors."
        else:
            heading = "Spanning Test"
            assumption = "The Wald test is robust to heteroskedasticity and serial correlation."
        pairs = [
            (f"F({self.df_num}, {self.df_denom:.0f})", tables.fixed(self.statistic)),
            ("p-value", tables.pvalue(self.pvalue)),
            ("Assets", f"{self.df_num} {self.assets}"),
            ("Dates (T)", self.nobs),
        ]
        names = _checks.listing(self.covariates, most=25)
        null = (
            f"H0: the {self.assets} are priced by {names}, so their intercepts are all zero. The "
            "covariates must be excess returns."
        )
        return tables.Summary(
            [tables.facts(heading, pairs)], [null, assumption, self._model_note], title
        )


def run(
    returns: pd.DataFrame, x: pd.DataFrame, assets: str, lags: int, model_note: str
) -> SpanningTestResults:
    """Test the intercepts of the `returns` of the `assets` on the covariates `x`."""
    rows = returns.notna().all(axis=1).to_numpy()
    count = returns.shape[1]
    width = x.shape[1]
    y = returns.to_numpy()[rows]
    regressors = x.to_numpy()[rows]
    nobs = int(rows.sum())
    df_resid = nobs - width - 1
    if assets == "series":
        df = df_resid
        has_enough_dates = df >= count
        remedy = 'Use assets="factors"'
    else:
        df = hac.bartlett_df(df_resid, lags)
        has_enough_dates = df > count
        remedy = "Use fewer factors or lags"
    if not has_enough_dates:
        raise InputError(
            f"{nobs} complete dates are too few to test {count} {assets} on {width} covariates: "
            f"the covariance of the intercepts cannot be inverted. {remedy}, or fewer covariates."
        )
    kept = independent_columns(regressors)
    if len(kept) < width:
        names = _checks.listing(x.columns.delete(kept))
        raise InputError(f"{names} is collinear with the other covariates. Leave it out.")
    if not rows.all():
        lost = show_all(x.index[~rows])
        message = f"The GRS test leaves out {np.sum(~rows)} dates with a missing series: {lost}."
        _checks.warn(message, DroppedDataWarning)
    if np.all(np.abs(regressors.mean(axis=0)) < _CENTRED * regressors.std(axis=0)):
        message = "The covariates are centred, so they price nothing. Pass their excess returns."
        _checks.warn(message, SpecificationWarning)
    df_denom = df - count + 1
    if assets == "series":
        statistic = pricing.grs(y, regressors)
    else:
        intercepts, effects, _ = pricing.alphas(y, regressors)
        wald, _ = hac.hotelling_test(intercepts, effects, lags, df)
        statistic = float(wald * df_denom / (df * count))
    if np.isnan(statistic):
        raise InputError(
            f"The covariates fit some combination of the {assets} exactly, so there is no test. "
            "Leave out any series that is a covariate, or a portfolio of other series."
        )
    return SpanningTestResults(statistic, count, float(df_denom), assets, list(x), nobs, model_note)
