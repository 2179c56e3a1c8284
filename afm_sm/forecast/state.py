"""The state of a fitted forecast, and the function that trains it from a fit and a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base import description
from afm_sm.base.warnings import LINK_REMEDY, warn_of_unconverged
from afm_sm.core import hac
from afm_sm.core.dynamics.history import CondensedHistory
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.forecasting import training
from afm_sm.core.forecasting.bootstrap import LinkFit
from afm_sm.core.forecasting.linear import LinearLink
from afm_sm.core.forecasting.links import LINKS
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.core.linalg import Array
from afm_sm.core.outliers import Fences
from afm_sm.core.panel import ScaledPanel
from afm_sm.core.volatility import Volatility
from afm_sm.data.sample import Sample
from afm_sm.exceptions import DroppedDataWarning, InputError
from afm_sm.targets.aligned import TargetData


@dataclass(frozen=True)
class ForecastInputs:
    """The inputs of a forecast, kept so that new data can be read in the same way."""

    sample: Sample
    """The model's sample, with the panel's values removed."""
    data: TargetData
    lags: int
    cumulate: str | None
    given_maxlags: int | None
    noise_profile: Array
    fences: Fences | None = None
    """The outlier limits of the controls and lags."""
    history: CondensedHistory | None = None
    """None in results that were saved before format 3."""
    volatility: Volatility | None = None
    """The panel's volatility, if the link is weighted by it."""

    @property
    def period(self) -> int:
        """The number of panel dates in one of the target's periods."""
        return self.data.period


class Format1Inputs:
    """The stand-in for the inputs of results saved in format 1, which did not keep them.

    Its values are neutral. It has no sample and no target data, so it cannot read newer data.
    """

    lags = 0
    period = 1
    cumulate = None
    fences = None
    history = None
    volatility = None


@dataclass(frozen=True)
class ForecastState(LinkFit):
    """A fitted link with its labels, and what its forecast and intervals need."""

    panel: ScaledPanel | None
    factor_cov: Array
    """K x K: the covariance of the estimation error in the last date's factors."""
    maxlags: int
    cosines: int | None
    """The number of terms in the equal-weighted cosine estimator, or None for Bartlett weights."""
    target: Any
    names: list[str]
    collinear: list[str]
    index: pd.Index
    """The dates of the training targets."""
    origin: Any
    date: Any
    """The date of the target that is forecast from `origin`, the sample's last date."""
    k_incomplete: int
    """The number of training pairs that were dropped because of a missing value."""
    source: ForecastInputs | None
    """None in results first saved in format 1. Read it through `inputs` or `require_source`."""

    @property
    def inputs(self) -> ForecastInputs | Format1Inputs:
        """The forecast's inputs, or a neutral stand-in if they were not saved."""
        return Format1Inputs() if self.source is None else self.source

    def require_source(self) -> ForecastInputs:
        """Return the inputs with their sample and target, or raise an error if none were saved."""
        if self.source is None:
            raise InputError(
                "These results were saved in an older format without the sample's calendar, so "
                "they cannot read newer data. Fit the forecast again."
            )
        return self.source

    @property
    def model_note(self) -> str:
        """The note that describes the factor model, or "" if its sample was not saved."""
        if self.source is None:
            return ""
        return description.describe(self.source.sample, self.tuned.options.method, self.tuned.k)

    @property
    def link_note(self) -> str:
        """A note that names the link and its predictors, for summaries that do not list them."""
        label = LINKS[self.link_spec.link].label
        shrinkage = self.link_spec.shrinkage
        penalty = f", with shrinkage {shrinkage:g}" if shrinkage else ""
        predictors = _checks.listing(self.kept_names, description.MOST_COVARIATES)
        return f"Link: {label}{penalty}. Predictors: {predictors}."

    @property
    def kept_names(self) -> list[str]:
        """The names of the predictors that the link uses."""
        return [self.names[i] for i in self.link.kept]

    @property
    def block_length(self) -> int:
        """The number of panel dates in `maxlags` + 1 of the target's periods, at most T."""
        return min((self.maxlags + 1) * self.inputs.period, len(self.tuned.q))

    @property
    def is_ridge_regression(self) -> bool:
        """Whether the link is linear and shrunk. Its interval then comes from held-out errors."""
        return isinstance(self.link, LinearLink) and self.link.penalties is not None

    @property
    def slopes(self) -> Array:
        """A linear link's coefficients on all p predictors, with zero for any that is left out."""
        assert isinstance(self.link, LinearLink)
        coef = np.zeros(len(self.names))
        coef[self.link.kept] = self.link.coef[1:]
        return coef

    def rsquared(self, errors: Array) -> float:
        """Return the R2 of the training pairs' `errors`, with the link's weights if it has any."""
        weights = self.link.weights
        deviations = self.z - np.average(self.z, weights=weights)
        variance = np.average(deviations**2, weights=weights)
        mean_squared_error = np.average(errors**2, weights=weights)
        return float(1 - mean_squared_error / variance)

    def lag_coefficients(self, block: str) -> Array:
        """Return a linear link's coefficients on "factors" or "explained" at lags 0, 1, ...

        The result is lags x K. A moving average's coefficient is spread evenly over its lags.
        """
        k_covariates = self.tuned.covariates.x.shape[1]
        effects = self.link_spec.effects(block, self.tuned.k, k_covariates)
        return effects @ self.slopes[: effects.shape[2]]


def train(
    tuned: TunedFit,
    link_spec: LinkSpec,
    source: ForecastInputs,
    *,
    names: list[str],
    panel: ScaledPanel | None,
    factor_cov: Array,
    reference_row: int = -1,
) -> ForecastState:
    """Fit the link on the training pairs that are known at the sample's last date.

    A pair is used only if its time from predictors to target is the same as at row `reference_row`.
    For a quarterly target on a monthly panel, this selects the same month of every quarter.
    """
    data = source.data
    fit = tuned.estimate
    horizon = link_spec.horizon
    targets = data.build_leads_and_lags(horizon, source.lags, source.cumulate)
    link_spec = replace(link_spec, mid_period=data.is_mid_period(reference_row))
    shared = link_spec.stack(fit.factors, fit.explained, tuned.covariates.x)
    known = targets.known() & targets.same_lead(reference_row)
    trained = training.train(shared, targets, 0, known, link_spec, source.volatility)
    link = trained.link
    count = len(trained.rows)
    if not link.converged:
        warn_of_unconverged(1, 1, "runs of the additive model", LINK_REMEDY)
    collinear = [names[i] for i in training.collinear_columns(link, trained.w)]
    if collinear:
        _checks.warn(
            f"Left out the predictors {_checks.listing(collinear)}, which are collinear with the "
            "constant and earlier predictors.",
            DroppedDataWarning,
        )
    maxlags = source.given_maxlags
    cosines = None
    if maxlags is None:
        maxlags = hac.overlap_lags(count, link_spec.overlap)
        if link_spec.overlap > 1:
            cosines = hac.cosine_count(count, link_spec.overlap)
    elif maxlags >= count:
        raise InputError(f"maxlags must be below the number of pairs, {count}; got {maxlags}.")
    target_rows = data.rows_at(horizon)[trained.rows]
    return ForecastState(
        tuned=tuned,
        link_spec=link_spec,
        extra=trained.extra,
        rows=trained.rows,
        z=trained.z,
        link=link,
        panel=panel,
        factor_cov=factor_cov,
        maxlags=maxlags,
        cosines=cosines,
        target=data.names[0],
        names=names,
        collinear=collinear,
        index=data.date_index.index[target_rows],
        origin=source.sample.index[-1],
        date=data.date_after_last(horizon),
        k_incomplete=int(np.count_nonzero(known)) - count,
        source=replace(source, fences=trained.fences),
    )
