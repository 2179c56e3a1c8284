"""The state of a fitted forecast, and the function that trains it from a fit and a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base.warnings import LINK_REMEDY, warn_of_unconverged
from afm_sm.core import hac
from afm_sm.core.dynamics.history import CondensedHistory
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.forecasting import training
from afm_sm.core.forecasting.bootstrap import LinkFit
from afm_sm.core.forecasting.linear import LinearLink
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
    """None in results that were saved in format 1."""

    @property
    def kept_names(self) -> list[str]:
        """The names of the predictors that the link uses."""
        return [self.names[i] for i in self.link.kept]

    @property
    def block_length(self) -> int:
        """The number of panel dates in `maxlags` + 1 of the target's periods, at most T."""
        period = self.source.data.period if self.source else 1
        return min((self.maxlags + 1) * period, len(self.tuned.q))

    @property
    def slopes(self) -> Array:
        """A linear link's coefficients on all p predictors, with zero for any that is left out."""
        assert isinstance(self.link, LinearLink)
        coef = np.zeros(len(self.names))
        coef[self.link.kept] = self.link.coef[1:]
        return coef

    def rsquared(self, errors: Array) -> float:
        """Return the R2 of the training pairs' `errors`, with the link's weights if it has any."""
        mean = partial(np.average, weights=getattr(self.link, "weights", None))
        return float(1 - mean(errors**2) / mean((self.z - mean(self.z)) ** 2))

    def lag_coefficients(self, block: str) -> Array:
        """Return a linear link's coefficients on "factors" or "explained" at lags 0, 1, ...

        The result is lags x K. A moving average's coefficient is spread evenly over its lags.
        """
        effects = self.link_spec.effects(block, self.tuned.k, self.tuned.covariates.x.shape[1])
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
    warn_of_unconverged(int(not link.converged), 1, "runs of the additive model", LINK_REMEDY)
    collinear = [names[i] for i in training.collinear_columns(link, trained.w)]
    if collinear:
        _checks.warn(
            f"Left out the predictors {_checks.listing(collinear)}, which are collinear with the "
            "constant and earlier predictors.",
            DroppedDataWarning,
        )
    lags = source.given_maxlags
    overlap = link_spec.overlap
    if lags is not None and lags >= count:
        raise InputError(f"maxlags must be below the number of pairs, {count}; got {lags}.")
    return ForecastState(
        tuned=tuned,
        link_spec=link_spec,
        extra=trained.extra,
        rows=trained.rows,
        z=trained.z,
        link=link,
        panel=panel,
        factor_cov=factor_cov,
        maxlags=hac.overlap_lags(count, overlap) if lags is None else lags,
        cosines=hac.cosine_count(count, overlap) if lags is None and overlap > 1 else None,
        target=data.names[0],
        names=names,
        collinear=collinear,
        index=data.date_index.index[data.rows_at(horizon)[trained.rows]],
        origin=source.sample.index[-1],
        date=data.date_after_last(horizon),
        k_incomplete=int(np.count_nonzero(known)) - count,
        source=replace(source, fences=trained.fences),
    )
