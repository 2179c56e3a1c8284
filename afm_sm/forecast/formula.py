"""A forecast's target and controls from a formula, such as "z ~ a + np.log(b)"."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from afm_sm import _checks
from afm_sm._arrays import Floats, Rows
from afm_sm.core.keyed import KeyedValues
from afm_sm.data import frames
from afm_sm.data.alignment import read_rows
from afm_sm.data.formula import ACROSS_ABSENT_DATES, Design, Formula, plain_frame, same_values
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.forecast.keywords import ForecastKeywords


@dataclass(frozen=True)
class TargetFormula:
    """The right side of a formula, which is evaluated again for each window and for new data."""

    design: Design | None
    """None if there are no controls."""
    keys: Rows
    """The key of each row of the design's columns, in increasing order."""
    sources: dict[Any, str]
    """Maps each column that is also in the panel or the covariates to "endog" or "exog"."""

    def evaluate(self, keys: Rows, last: int | None = None) -> tuple[Floats, list[str]]:
        """Return the controls at `keys`, and their names. Statistics use only those dates.

        With `last`, return instead the controls at the key `last`, with the statistics of `keys`.
        """
        assert self.design is not None
        rows = pd.Index(self.keys).get_indexer(keys)
        span = slice(*map(int, np.searchsorted(self.keys, [keys[0], keys[-1] + 1])))
        used = rows >= 0
        used[used] = ~self.design.missing(span).to_numpy().any(axis=1)[rows[used] - span.start]
        if not used.any():
            raise InputError("The formula's controls are missing at every date. Check the data.")
        fitted = self.design.learn(rows[used] - span.start, span)
        x = np.full((len(keys), len(fitted.matrix.names)), np.nan)
        x[used] = fitted.matrix.x
        if last is not None:
            rows = pd.Index(self.keys).get_indexer([keys[used][-1], last])
            span = slice(span.start, max(span.stop, rows[1] + 1))
            old, new = self.design.at_rows(fitted, rows - span.start, span)
            if not same_values(old, x[used][-1]):
                _checks.warn(
                    "A statistic in the formula, such as x.mean(), changes with the new data, so "
                    "the forecast is off. Use center() or standardize(), which keep their values.",
                    AfmWarning,
                )
            return new[None], fitted.matrix.names
        if span.start and not used.all():  # A lag such as x.diff() may reach before the first date.
            x[~used] = self.design.at_rows(fitted, rows[~used], slice(span.stop))
        return x, fitted.matrix.names

    def updated(self, newer: pd.DataFrame) -> TargetFormula:
        """Return the formula with the `newer` values of its columns, which are indexed by key."""
        assert self.design is not None
        old = self.design.raw
        raw = newer.combine_first(old.set_axis(self.keys)).sort_index()[old.columns]
        design = replace(self.design, raw=plain_frame(raw, old))
        return replace(self, design=design, keys=raw.index.to_numpy())


@dataclass(frozen=True)
class FormulaTarget:
    """What `resolve` puts in place of a formula: the left side's values, and the right side."""

    values: pd.Series | pd.DataFrame
    formula: TargetFormula


def resolve(sample: Sample, target: Any, given: ForecastKeywords) -> tuple[Any, ForecastKeywords]:
    """Read a target that is a formula, a column's name or a list of names. Leave others alone.

    If the formula has controls, it also becomes the keywords' `controls`.
    """
    is_list = isinstance(target, list) and bool(target) and all(isinstance(t, str) for t in target)
    if not (is_list or isinstance(target, str)):
        _checks.warn_unused("unless target is a formula or a name", data=given.data is not None)
        return target, given
    own = _own_tables(sample)
    data = _joined(own, str(target)) if given.data is None else given.data
    if is_list or target in frames.as_frame(data, "data", "x")[0].columns:
        target = " + ".join(f"Q({name!r})" for name in (target if is_list else [target]))
    scope = patsy.EvalEnvironment.capture(_checks.user_depth()).namespace
    text = target if Formula.has_left_side(target) else f"{target} ~ 1"
    read = Formula(text, data, scope, needs_right=False)
    left = read.left_series()
    if read.has_right and given.controls is not None:
        raise InputError("The formula's right side gives the controls. Omit controls.")
    used, design, keys = left, None, np.arange(0)
    if read.has_right:
        dates = read_rows(read.table, "data")
        keys = sample.calendar.resolve_frequency(dates).match_rows(read.table, dates, "data")[1]
        order, right = np.argsort(keys), read.right_columns()
        design = Design(read.right, plain_frame(right.iloc[order]), read.captured_names(), True)
        used, keys = pd.concat([left, right], axis=1), keys[order]
        if sample.calendar.source.step and np.any(np.diff(keys) > 1):
            design.warn_if_rows_interact(ACROSS_ABSENT_DATES)
    formula = TargetFormula(design, keys, _sources(sample, used, own))
    values = left if is_list or left.shape[1] > 1 else left.iloc[:, 0]
    return FormulaTarget(values, formula), replace(
        given, controls=formula if design else given.controls
    )


def _own_tables(sample: Sample) -> dict[str, pd.DataFrame]:
    """Return the panel and the covariates' columns as the user gave them, on the panel's dates."""
    (panel, design_rows), labels = sample.every_row(), sample.labels_by_key()
    index = pd.Index([labels[key] for key in panel.keys], name=sample.index.name)
    exog = sample.design.raw.reset_index(drop=True).reindex(design_rows).set_axis(index)
    return {
        "exog": exog,
        "endog": pd.DataFrame(panel.values, index, sample.all_series.to_flat_index()),
    }


def _joined(own: Mapping[str, pd.DataFrame], text: str) -> pd.DataFrame:
    """Return the default `data`. A name in `text` must not stand for two different columns."""
    endog, exog = own["endog"], own["exog"]
    for name in (name for name in exog if name in endog and str(name) in text):
        if not same_values(endog[name], exog[name].where(endog[name].notna()).fillna(endog[name])):
            raise InputError(f"{name!r} differs between the panel and the covariates. Pass data.")
    return pd.concat([endog, exog.loc[:, ~exog.columns.isin(endog.columns)]], axis=1)


def _sources(sample: Sample, used: pd.DataFrame, own: Mapping[str, pd.DataFrame]) -> dict[Any, str]:
    """Find the `used` columns that have the same name and values in the panel or the covariates."""
    table = frames.Table(used)
    try:
        keys = sample.calendar.match_rows(table, read_rows(table, "data"), "data")[1]
    except InputError:  # Such as quarterly data beside a monthly panel.
        return {}
    rows = KeyedValues(np.arange(len(keys))[:, None], keys).at(sample.every_row()[0].keys)[:, 0]
    known = ~np.isnan(rows)
    return {
        name: source
        for source, frame in own.items()
        for name, column in used.iloc[rows[known].astype(int)].items()
        if name in frame and same_values(column, frame[name][known])
    }
