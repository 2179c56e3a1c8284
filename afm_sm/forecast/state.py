"""A fitted forecast with its labels, and how it is made from a fit and a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.base.warnings import LINK_REMEDY, warn_of_unconverged
from afm_sm.core import hac
from afm_sm.core.estimation.procedure import TunedFit
from afm_sm.core.forecasting import links, training
from afm_sm.core.forecasting.bootstrap import LinkFit
from afm_sm.core.linalg import Array
from afm_sm.core.outliers import Fences
from afm_sm.core.panel import ScaledPanel
from afm_sm.data.sample import Sample
from afm_sm.exceptions import DroppedDataWarning, InputError
from afm_sm.forecast.targets import TargetData


@dataclass(frozen=True)
class ForecastInputs:
    """What a forecast is made from. Newer data are read as this was."""

    sample: Sample
    """Without its panel."""
    data: TargetData
    lags: int
    cumulate: str | None
    given_maxlags: int | None
    noise_profile: Array
    fences: Fences | None = None
    """Those of the lags and controls."""


@dataclass(frozen=True)
class ForecastState(LinkFit):
    """A fitted forecast with its labels."""

    panel: ScaledPanel | None
    factor_cov: Array
    """The covariance of the error in the last date's factors."""
    maxlags: int
    cosines: int | None
    """The terms of the cosine variance, if that takes the place of Bartlett's."""
    target: Any
    names: list[str]
    collinear: list[str]
    index: pd.Index
    """The targets' dates in the training pairs."""
    origin: Any
    date: Any
    k_incomplete: int
    source: ForecastInputs | None
    """None in results that were saved in format 1."""

    @property
    def kept_names(self) -> list[str]:
        """The predictors in use."""
        return [self.names[i] for i in self.link.kept]

    @property
    def block_length(self) -> int:
        """The number of the panel's dates that the pairs within `maxlags` of each other span."""
        period = self.source.data.period if self.source else 1
        return min((self.maxlags + 1) * period, len(self.tuned.q))

    def response(self, block: str) -> Array:
        """Return a linear link's coefficients on f or on g: a row for each lag, from 0."""
        assert isinstance(self.link, links.LinearLink)
        link_spec, k, spans = self.link_spec, self.tuned.k, (1, *self.link_spec.moving_averages)
        coef, factor_transform = (
            np.zeros(len(self.names)),
            np.eye(k) if link_spec.factor_transform is None else link_spec.factor_transform,
        )
        coef[self.link.kept] = self.link.coef[1:]
        f, g = (factor_transform * (block == name) for name in ("factors", "explained"))
        chosen = link_spec.chosen(f, g, np.zeros((k, self.tuned.covariates.x.shape[1])))
        by_span = coef[: len(spans) * chosen.shape[1]].reshape(len(spans), -1) @ chosen.T
        return (np.arange(max(spans))[:, None] < spans) / np.array(spans) @ by_span


def train(
    tuned: TunedFit,
    link_spec: links.LinkSpec,
    fitter: links.Fitter,
    source: ForecastInputs,
    *,
    names: list[str],
    panel: ScaledPanel | None,
    factor_cov: Array,
    reference_row: int = -1,
) -> ForecastState:
    """Fit the link on the pairs known at the sample's last date that lie as far ahead as `reference_row`."""
    data, fit, horizon = source.data, tuned.estimate, link_spec.horizon
    targets = data.build_leads_and_lags(horizon, source.lags, source.cumulate)
    link_spec = replace(link_spec, mid_period=data.is_mid_period(reference_row))
    shared = link_spec.stack(fit.factors, fit.explained, tuned.covariates.x)
    known = targets.known() & targets.same_lead(reference_row)
    found = training.train(fitter, shared, targets, 0, known, link_spec)
    warn_of_unconverged(int(not found.link.converged), 1, "runs of the additive model", LINK_REMEDY)
    collinear, count = [names[i] for i in training.left_out(found.link, found.w)], len(found.rows)
    if collinear:
        _checks.warn(
            f"Left out the predictors {_checks.listing(collinear)}, which are collinear with the "
            "constant and earlier predictors.",
            DroppedDataWarning,
        )
    lags, overlap = source.given_maxlags, link_spec.overlap
    if lags is not None and lags >= count:
        raise InputError(f"maxlags must be below the number of pairs, {count}; got {lags}.")
    return ForecastState(
        tuned=tuned,
        link_spec=link_spec,
        extra=found.w[:, shared.shape[1] :],
        rows=found.rows,
        z=found.z,
        link=found.link,
        panel=panel,
        factor_cov=factor_cov,
        maxlags=hac.overlap_lags(count, overlap) if lags is None else lags,
        cosines=hac.cosine_count(count, overlap) if lags is None and overlap > 1 else None,
        target=data.names[0],
        names=names,
        collinear=collinear,
        index=data.date_index.index[data.rows_at(horizon)[found.rows]],
        origin=source.sample.index[-1],
        date=data.date_after_last(horizon),
        k_incomplete=int(np.count_nonzero(known)) - count,
        source=replace(source, fences=found.fences),
    )
