"""The estimation sample: aligned, oldest first, with a record of what was dropped."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from afm_sm._arrays import Flags, Floats, Rows
from afm_sm._checks import listing, warn
from afm_sm.core import outliers
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.panel import ScaledPanel, prepare
from afm_sm.data import frames, missing
from afm_sm.data.alignment import Calendar, align
from afm_sm.data.dates import PIVOT_HINT, DateColumns, show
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

# The smallest panel that is accepted at all. A given model may need more.
_MIN_DATES = 3
_MIN_SERIES = 2


@dataclass(frozen=True)
class Inputs:
    """The user's panel and covariate columns as frames, not yet aligned."""

    endog: frames.Table
    exog: frames.Table
    formula: str | None = None
    """The right-hand side of the formula."""
    names: Captured | None = None
    """The caller's constants and functions that the formula uses."""
    subset: Flags | None = None
    """Flags the rows of `exog` that the user selected."""


@dataclass(frozen=True)
class DroppedRows:
    """The n rows of the user's panel that the sample drops, other than by `subset`."""

    rows: Rows
    """Their positions in the calendar's `source`."""
    values: Floats
    """The values of all the series, with n rows."""
    design_rows: Rows
    """Their positions in the design's raw columns, or -1 for a date that has no covariates."""


@dataclass(frozen=True)
class Sample:
    """The panel and covariates at the sample's dates."""

    values: Floats | None
    """The values of all series, including dropped series, which a rolling window may still use."""
    all_series: pd.Index
    kept: Flags
    """Flags the series in use among `all_series`."""
    by_name: bool
    """Whether the panel had column names, by which new data are then matched."""
    calendar: Calendar
    dropped_dates: pd.Index
    design: Design
    design_rows: Rows
    """For each date of the sample, its row in the covariate data that `design` holds."""
    matrix: CovariateMatrix
    treatment: outliers.Treatment | None = None
    """The treatment of outliers. It is applied in `matrix` and `panel`, but not in `values`."""
    dropped: DroppedRows | None = None
    """None in results saved before format 3, and after `remove_data`."""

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
        if self.values is None:
            raise InputError("This needs the panel, which remove_data() has removed. Fit again.")
        return self.values

    @cached_property
    def panel(self) -> Floats:
        """The T x N values of the series in use."""
        values = self.require_values()
        if not self.kept.all():
            values = values[:, self.kept]
        return self.treatment.panel(values) if self.treatment else values

    def with_outliers_treated(self, action: str, iqr: float) -> Sample:
        """Return the sample with its outliers treated. `iqr` is the threshold, as `outlier_iqr`."""
        treatment = outliers.learn(self.panel, self.matrix.x, self.matrix.expand, action, iqr)
        sample = replace(self, treatment=treatment)
        matrix = replace(self.matrix, x=sample._clipped(self.matrix.x))
        return replace(sample, matrix=matrix)

    def _clipped(self, x: Floats) -> Floats:
        return self.treatment.covariates.clip(x) if self.treatment else x

    @cached_property
    def _scaled_cache(self) -> dict[tuple[bool, bool], ScaledPanel]:
        return {}

    def scaled(self, demean: bool, standardize: bool) -> ScaledPanel:
        """Return the panel in working units (after centring and any scaling), from a cache."""
        if (demean, standardize) not in self._scaled_cache:
            self._scaled_cache[demean, standardize] = prepare(self.panel, demean, standardize)
        return self._scaled_cache[demean, standardize]

    @cached_property
    def _fitted_design(self) -> FittedDesign:
        """The design fitted again on the sample's rows, and checked against the stored `matrix`."""
        fitted = self.design.learn(self.design_rows)
        x = self.matrix.x
        again = fitted.matrix.x
        level = 1 + 2 * np.abs(x).max(axis=0)  # Keeps the relative comparison away from zero.
        if again.shape != x.shape or not same_values(self._clipped(again) + level, x + level):
            raise InputError(
                "The formula no longer gives the covariates that the model was fitted on, so a "
                "function in it has changed or is random. Build the model again."
            )
        return fitted

    @property
    def untreated_covariates(self) -> Floats:
        """The T x d covariate matrix, before any clipping."""
        return self._fitted_design.matrix.x if self.treatment else self.matrix.x

    def every_row(self) -> tuple[KeyedValues, Rows]:
        """Return the values of all series by key, at the sample's dates and the dropped dates.

        The rows are oldest first. The second result is their `design_rows`.
        """
        if self.dropped is None or not self.dropped.rows.size:
            return KeyedValues(self.require_values(), self.calendar.keys), self.design_rows
        keys = np.append(self.calendar.keys, self.dropped_keys)
        values = np.vstack([self.require_values(), self.dropped.values])
        order = np.argsort(keys)
        design_rows = np.append(self.design_rows, self.dropped.design_rows)
        return KeyedValues(values, keys).take(order), design_rows[order]

    @property
    def dropped_keys(self) -> Rows:
        if self.dropped is None:
            return np.arange(0)
        return replace(self.calendar, rows=self.dropped.rows).keys

    def labels_by_key(self) -> dict[int, Any]:
        every = replace(self.calendar, rows=np.arange(len(self.calendar.source.index)))
        return dict(zip(every.keys.tolist(), every.index, strict=True))

    def dropped_covariates(self) -> KeyedValues:
        """Return the covariate matrix at the dropped dates by key, with NaN where it is unknown."""
        if self.dropped is None or not self.dropped.rows.size:
            return KeyedValues.empty(self.matrix.x.shape[1])
        x = self.design.at_rows(self._fitted_design, self.dropped.design_rows)
        return KeyedValues(self._clipped(x), self.dropped_keys)

    def describe_dates_lost_to_covariates(self) -> str:
        """Return advice if covariates with missing values cost many dates, or else ""."""
        rows = np.arange(0) if self.dropped is None else self.dropped.design_rows
        flags = self.design.missing().iloc[rows[rows >= 0]]
        return missing.describe_cost(flags, len(self.index))

    def new_covariates(self, exog: Any, dated: bool = False) -> tuple[Floats, pd.Index | None]:
        """Return the covariate matrix of new data, and its row labels if it has any.

        With `dated`, if `exog` has a date column, return its dates as the labels instead. They are
        used to match the rows with those of another input.
        """
        x, table = self.design.apply(self._fitted_design, exog)
        return self._clipped(x), table.row_labels(dated)

    def new_panel(self, endog: Any, dated: bool = False) -> tuple[Floats, pd.Index | None]:
        """Return new values of the series in use, and their row labels as in `new_covariates`.

        The values are as observed: their outliers are not treated.
        """
        table = frames.read_new_rows(endog, [self.series, self.all_series], "endog", self.by_name)
        chosen = frames.select(table.frame, self.series, "endog")
        return frames.numeric_values(chosen, "endog"), table.row_labels(dated)


def from_tables(endog: Any, exog: Any) -> Inputs:
    """Read a panel and covariates that were given without a formula."""
    y = frames.as_table(endog, "endog", "y")
    x = frames.as_table(exog, "exog", "x")
    return Inputs(y.without_empty_rows(x.original_index), x.without_empty_rows(y.original_index))


def build(inputs: Inputs, option: str, k_factors: int | str) -> Sample:
    """Align the inputs, apply the `missing` option, and warn of whatever is dropped."""
    endog = inputs.endog.frame
    exog = inputs.exog.frame
    name = "exog" if inputs.formula is None else "data"
    calendar, matched, order = align(inputs.endog, inputs.exog, name)
    if inputs.subset is not None:
        wanted = (matched >= 0) & inputs.subset[matched]
        if not wanted.any():
            raise InputError("subset selects none of the panel's dates.")
        calendar = calendar.take(wanted)
        matched = matched[wanted]
        order = order[inputs.subset[order]]
    if not np.array_equal(calendar.rows, np.arange(len(endog))):
        endog = endog.iloc[calendar.rows]
    values = frames.numeric_values(endog, "endog")
    DateColumns(endog, "the panel").check_series()
    if inputs.formula is None:
        DateColumns(exog, name).check_covariates()
    if values.shape[1] < _MIN_SERIES:
        raise InputError(
            f"endog must have at least two series, one per column; got one. {PIVOT_HINT}"
        )
    names = inputs.names or Captured({})
    design = Design(inputs.formula, plain_frame(exog.iloc[order]), names, inputs.exog.labelled)
    design_rows = pd.Index(order).get_indexer(matched)
    on_calendar = calendar.source.on_calendar[calendar.rows]
    has_row = (design_rows >= 0) & on_calendar
    x_rows = design_rows[has_row]
    if calendar.source.step and np.any(np.diff(calendar.keys[has_row]) > np.diff(x_rows)):
        design.warn_if_rows_interact(ACROSS_ABSENT_DATES)
    missing_x = design.missing()
    lacks_covariate = missing_x.to_numpy().any(axis=1)
    covered = has_row & ~lacks_covariate[design_rows]
    index = calendar.index
    if option == "raise":
        _refuse_missing(values, endog.columns, index, covered, design_rows, missing_x)
    empty = np.isnan(values).all(axis=1)
    all_values = values
    if not covered.all():
        values = values[covered]
    dates, kept = missing.usable(values, option, k_factors)
    used = covered.copy()
    used[covered] = dates
    nobs = int(used.sum())
    if nobs < _MIN_DATES or kept.sum() < _MIN_SERIES:
        worst = missing.describe_most_missing(missing_x.iloc[x_rows], values, endog.columns)
        raise InputError(
            f"With missing={option!r}, {nobs} of {len(used)} dates and {kept.sum()} of "
            f"{len(kept)} series are left, too few to fit. {covered.sum()} dates have all the "
            f"covariates. {worst}Use more data, or fewer columns with missing values."
        )
    off_calendar = empty & ~on_calendar
    without_row = ~has_row & ~off_calendar
    missing.warn_of_dropped_dates(index[without_row], "no covariates")
    incomplete = has_row & ~covered
    if incomplete.any():
        flags = missing_x.iloc[x_rows]
        covariates = listing(map(repr, missing.most_missing(flags).index))
        advice = missing.describe_cost(flags, nobs)
        missing.warn_of_dropped_dates(
            index[incomplete], f"a missing covariate ({covariates})", advice
        )
    without_series = (covered & ~used) | off_calendar
    reason = "missing values" if option == "drop" else "no observed series"
    missing.warn_of_dropped_dates(index[without_series], reason)
    if not kept.all():
        if option == "drop-series":
            reason = "missing values"
        else:
            reason = f"too few observations (under {missing.fewest_dates(nobs, k_factors)})"
        lost = listing(endog.columns[~kept], missing.MOST_LISTED)
        warn(f"Dropped {np.sum(~kept)} series with {reason}: {lost}.", DroppedDataWarning)
    if not dates.all():
        values = values[dates]
    values.flags.writeable = False
    matrix = design.learn(design_rows[used]).matrix
    dropped = ~used & on_calendar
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
        dropped=DroppedRows(calendar.rows[dropped], all_values[dropped], design_rows[dropped]),
    )


def _refuse_missing(
    values: Floats,
    series: pd.Index,
    index: pd.Index,
    covered: Flags,
    rows: Rows,
    missing_x: pd.DataFrame,
) -> None:
    """Raise an error that names the first missing value, if there is one, for missing="raise".

    `covered` flags the dates that have all the covariates. `rows` gives each date's row in
    `missing_x`, which flags the missing covariates, or -1 if the date has no row.
    """
    if not covered.all():
        row = int(np.argmin(covered))
        what = "The covariates are"
        if rows[row] >= 0:
            place = np.argmax(missing_x.to_numpy()[rows[row]])
            what = f"The covariate {missing_x.columns[place]!r} is"
    elif np.isnan(values).any():
        row, place = np.argwhere(np.isnan(values))[0]
        what = f"The series {series[place]!r} is"
    else:
        return
    raise InputError(
        f'{what} missing at {show(index[row])}, and missing is "raise" or "none". Fill in the '
        'missing values, or use missing="available", "drop" or "drop-series".'
    )
