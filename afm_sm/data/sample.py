"""The estimation sample: aligned, oldest first, with a record of what was left out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Floats, Rows
from afm_sm._checks import listing, warn
from afm_sm.core import outliers
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.data import frames, missing
from afm_sm.data.alignment import Calendar, align
from afm_sm.data.dates import columns as date_columns
from afm_sm.data.dates.index import PIVOT_HINT, index_dates, show, show_all
from afm_sm.data.formula import (
    ACROSS_ABSENT_DATES,
    Captured,
    CovariateMatrix,
    Design,
    FittedDesign,
    plain_frame,
    same_values,
)
from afm_sm.exceptions import DroppedDataWarning, InputError


@dataclass(frozen=True)
class Inputs:
    """The user's panel and covariate columns as frames, not yet aligned."""

    endog: frames.Table
    exog: frames.Table
    formula: str | None = None
    """The right-hand side."""
    names: Captured | None = None
    subset: Flags | None = None
    """The rows of `exog` that the user asked for."""


@dataclass(frozen=True)
class Sample:
    """The panel and covariates at the sample's dates."""

    values: Floats | None
    """Every series, dropped ones too, since a rolling window may have use for them."""
    all_series: pd.Index
    kept: Flags
    by_name: bool
    calendar: Calendar
    dropped_dates: pd.Index
    design: Design
    design_rows: Rows
    matrix: CovariateMatrix
    treatment: outliers.Treatment | None = None
    """What is done to wild cells. `matrix` and `panel` have had it, and `values` have not."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the dates."""
        return self.calendar.index

    @cached_property
    def series(self) -> pd.Index:
        """The labels of the series in use."""
        return self.all_series if self.kept.all() else self.all_series[self.kept]

    def require_values(self) -> Floats:
        """Return `values`, unless they were removed."""
        if self.values is None:
            raise InputError("This needs the panel, which remove_data() has removed. Fit again.")
        return self.values

    @cached_property
    def panel(self) -> Floats:
        """The T x N values of the series in use."""
        values = self.require_values() if self.kept.all() else self.require_values()[:, self.kept]
        return self.treatment.panel(values) if self.treatment else values

    def treated(self, action: str, iqr: float) -> Sample:
        """Return the sample with its wild cells treated."""
        treatment = outliers.learn(self.panel, self.matrix.x, self.matrix.expand, action, iqr)
        sample = replace(self, treatment=treatment)
        return replace(sample, matrix=replace(self.matrix, x=sample._clipped(self.matrix.x)))

    def _clipped(self, x: Floats) -> Floats:
        return self.treatment.covariates.clip(x) if self.treatment else x

    @cached_property
    def _scaled(self) -> dict[tuple[bool, bool], ScaledPanel]:
        return {}

    def scaled(self, demean: bool, standardize: bool) -> ScaledPanel:
        """Return the panel in working units. A model and all its fits share one copy."""
        if (demean, standardize) not in self._scaled:
            self._scaled[demean, standardize] = prepare(self.panel, demean, standardize)
        return self._scaled[demean, standardize]

    @cached_property
    def _learnt(self) -> FittedDesign:
        learnt = self.design.learn(self.design_rows)
        x = self.matrix.x
        level = 1 + 2 * np.abs(x).max(axis=0)  # Lifts the values away from zero for the comparison.
        if learnt.matrix.x.shape != x.shape or not same_values(
            self._clipped(learnt.matrix.x) + level, x + level
        ):
            raise InputError(
                "The formula no longer gives the covariates that the model was fitted on, so a "
                "function in it has changed or is random. Build the model again."
            )
        return learnt

    def new_covariates(self, exog: Any, dated: bool = False) -> tuple[Floats, pd.Index | None]:
        """Return the covariate matrix of new data, and its index if it has one.

        If `dated`, a date column takes the place of a pandas index, as matching rows needs.
        """
        x, table = self.design.apply(self._learnt, exog)
        return self._clipped(x), table.shown(dated)

    def new_panel(self, endog: Any, dated: bool = False) -> tuple[Floats, pd.Index | None]:
        """Return the values of the series in use at new dates, and their index, likewise."""
        table = frames.new_rows(endog, [self.series, self.all_series], "endog", self.by_name)
        chosen = frames.select(table.frame, self.series, "endog")
        values = frames.numeric_values(chosen, "endog")
        return self.treatment.panel(values) if self.treatment else values, table.shown(dated)


def from_tables(endog: Any, exog: Any) -> Inputs:
    """Read a panel and covariates that were given without a formula."""
    return Inputs(frames.table_of(endog, "endog", "y"), frames.table_of(exog, "exog", "x"))


def build(inputs: Inputs, option: str, k_factors: int | str) -> Sample:
    """Align the inputs, apply the `missing` option, and warn of whatever is dropped."""
    endog, exog = inputs.endog.frame, inputs.exog.frame
    name = "exog" if inputs.formula is None else "data"
    calendar, matched, order = align(inputs.endog, inputs.exog, name)
    if inputs.subset is not None:
        wanted = (matched >= 0) & inputs.subset[matched]
        if not wanted.any():
            raise InputError("subset selects none of the panel's dates.")
        calendar, matched, order = (
            calendar.take(wanted),
            matched[wanted],
            order[inputs.subset[order]],
        )
    if not np.array_equal(calendar.rows, np.arange(len(endog))):
        endog = endog.iloc[calendar.rows]
    values = frames.numeric_values(endog, "endog")
    date_columns.check_series(endog)
    if inputs.formula is None:
        date_columns.check_covariates(exog, index_dates(exog.index, name) is not None)
    if values.shape[1] < 2:
        raise InputError(
            f"endog must have at least two series, one a column; got one. {PIVOT_HINT}"
        )
    names = inputs.names or Captured({})
    design = Design(inputs.formula, plain_frame(exog.iloc[order]), names, inputs.exog.labelled)
    design_rows = pd.Index(order).get_indexer(matched)
    found = (design_rows >= 0) & calendar.source.on_calendar[calendar.rows]
    if calendar.source.step and np.any(np.diff(calendar.keys[found]) > np.diff(design_rows[found])):
        design.warn_if_rows_interact(ACROSS_ABSENT_DATES)
    gaps = design.missing()
    covered = found & ~gaps.to_numpy().any(axis=1)[design_rows]
    index = calendar.index
    if option == "raise":
        _refuse_gaps(values, endog.columns, index, covered, design_rows, gaps)
    empty = np.isnan(values).all(axis=1)
    if not covered.all():
        values = values[covered]
    dates, kept = missing.usable(values, option, k_factors)
    used = covered.copy()
    used[covered] = dates
    if used.sum() < 3 or kept.sum() < 2:
        raise InputError(
            f"With missing={option!r}, {used.sum()} of {len(used)} dates and {kept.sum()} of "
            f"{len(kept)} series are left, too few to fit. {covered.sum()} dates have all the "
            f"covariates. {missing.describe_most_missing(gaps.iloc[design_rows[found]], values, endog.columns)}"
            "Use more data, or fewer columns with gaps."
        )
    lacking = "missing values" if option == "drop" else "no observed series"
    between = empty & ~calendar.source.on_calendar[calendar.rows]
    lacked = listing(map(repr, gaps.columns[gaps.to_numpy()[design_rows[found]].any(axis=0)]))
    for lost, why in (
        (~covered & ~found & ~between, "no covariates"),
        (~covered & found, f"a missing covariate ({lacked})"),
        (covered & ~used | between, lacking),
    ):
        if lost.any():
            warn(
                f"Dropped {lost.sum()} dates with {why}: {show_all(index[lost])}.",
                DroppedDataWarning,
            )
    if not kept.all():
        why = f"too few observations (under {missing.fewest_dates(int(used.sum()), k_factors)})"
        why = "missing values" if option == "drop-series" else why
        lost = listing(endog.columns[~kept], 25)
        warn(f"Dropped {np.sum(~kept)} series with {why}: {lost}.", DroppedDataWarning)
    values = values if dates.all() else values[dates]
    values.flags.writeable = False
    matrix = design.learn(design_rows[used]).matrix
    return Sample(
        values,
        endog.columns.copy(),
        kept,
        inputs.endog.labelled,
        calendar.take(used),
        index[~used],
        design,
        design_rows[used],
        matrix,
    )


def _refuse_gaps(
    values: Floats,
    series: pd.Index,
    index: pd.Index,
    covered: Flags,
    rows: Rows,
    gaps: pd.DataFrame,
) -> None:
    if not covered.all():
        row = int(np.argmin(covered))
        what = "The covariates are"
        if rows[row] >= 0:
            what = f"The covariate {gaps.columns[np.argmax(gaps.to_numpy()[rows[row]])]!r} is"
    elif np.isnan(values).any():
        row, place = np.argwhere(np.isnan(values))[0]
        what = f"The series {series[place]!r} is"
    else:
        return
    raise InputError(
        f'{what} missing at {show(index[row])}, and missing="raise". Fill the gaps, or use '
        'missing="available", "drop" or "drop-series".'
    )
