"""A forecast's target and controls from a formula, such as "z ~ a + np.log(b)"."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from afm_sm import _checks
from afm_sm._arrays import Flags, Floats, Rows
from afm_sm.core.keyed import KeyedValues
from afm_sm.data import frames, missing
from afm_sm.data.alignment import read_rows
from afm_sm.data.dates import index_dates
from afm_sm.data.formula import (
    ACROSS_ABSENT_DATES,
    Design,
    FittedDesign,
    Formula,
    plain_frame,
    same_values,
)
from afm_sm.data.sample import Sample
from afm_sm.exceptions import AfmWarning, InputError


@dataclass(frozen=True)
class TargetFormula:
    """A formula's two sides, which are evaluated again for each window and for new data."""

    left: Design | None
    """None unless there is one target, at the panel's frequency."""
    right: Design | None
    """None if there are no controls."""
    keys: Rows
    """The key of each row of the designs' columns, in increasing order."""
    sources: dict[Any, str]
    """Maps each column that is also in the panel or the covariates to "endog" or "exog"."""

    def _fit_design(self, design: Design, keys: Rows) -> tuple[FittedDesign, Rows, Flags, slice]:
        """Fit `design` on the dates `keys`, and return it with three more results.

        They are each date's row (or -1), flags for the dates used, and the slice of rows spanned.
        """
        rows = pd.Index(self.keys).get_indexer(keys)
        start, stop = np.searchsorted(self.keys, [keys[0], keys[-1] + 1])
        span = slice(int(start), int(stop))
        lacks_term = design.missing(span).to_numpy().any(axis=1)
        has_row = rows >= 0
        used = np.zeros(len(keys), dtype=bool)
        used[has_row] = ~lacks_term[rows[has_row] - span.start]
        if not used.any():
            raise InputError("The formula's terms are missing at every date. Check the data.")
        fitted = design.learn(rows[used] - span.start, span)
        return fitted, rows, used, span

    def controls(self, keys: Rows) -> tuple[Floats, list[str]]:
        """Return the controls at `keys`, and their names. Statistics use only those dates."""
        assert self.right is not None
        fitted, rows, used, span = self._fit_design(self.right, keys)
        x = np.full((len(keys), len(fitted.matrix.names)), np.nan)
        x[used] = fitted.matrix.x
        if span.start and not used.all():  # A lag such as x.diff() may reach before the first date.
            x[~used] = self.right.at_rows(fitted, rows[~used], slice(span.stop))
        return x, fitted.matrix.names

    def missing_at(self, key: int, keys: Rows) -> list[str]:
        """Name the variables that leave the controls without a value at `key`, if any do.

        If a category there is not among those at the sample's dates, `keys`, raise an error.
        """
        assert self.right is not None
        if key not in self.keys:
            return list(map(str, self.right.raw.columns))
        row = int(np.searchsorted(self.keys, key))
        flags = self.right.missing(slice(row + 1)).iloc[row]
        if not flags.any():
            self.right.check_row(self._fit_design(self.right, keys)[0], row)
        return [str(label) for label in flags.index[flags]]

    def updated(self, newer: pd.DataFrame, label_at: Callable[[int], Any]) -> TargetFormula:
        """Return the formula with the new or revised values of its columns in `newer`.

        `newer` is indexed by key, and `label_at` gives the row label of a new key.
        """
        added = np.setdiff1d(newer.index, self.keys).astype(np.int64)
        keys = np.append(self.keys, added)
        order = np.argsort(keys)
        new_labels = pd.Index([label_at(int(key)) for key in added])

        def update(design: Design | None) -> Design | None:
            if design is None:
                return None
            labels = design.raw.index
            if (parsed := index_dates(labels, "data")) is not None:
                labels = parsed
            if added.size:
                labels = labels.append(new_labels)
            combined = newer.combine_first(design.raw.set_axis(self.keys))
            raw = combined.reindex(keys[order])[design.raw.columns]
            return replace(design, raw=plain_frame(raw, design.raw).set_axis(labels[order]))

        return replace(self, left=update(self.left), right=update(self.right), keys=keys[order])

    def with_new_data(
        self, side: str, updated: TargetFormula, keys: Rows, last: int
    ) -> KeyedValues:
        """Evaluate the `side`, "left" or "right", of `updated` at every date up to the key `last`.

        Transforms such as center() are fitted on this formula's data at the sample's dates, `keys`.
        """
        design = getattr(self, side)
        raw = getattr(updated, side).raw
        fitted, _, used, _ = self._fit_design(design, keys)

        def up_to(key: int) -> KeyedValues:
            is_wanted = (min(keys[0], key) <= updated.keys) & (updated.keys <= key)
            part = plain_frame(raw.iloc[is_wanted], design.raw)
            on_part = replace(design, raw=part)
            x = on_part.at_rows(fitted, np.arange(len(part)), slice(len(part)))
            return KeyedValues(x, updated.keys[is_wanted])

        found = up_to(last)
        check = keys[used]
        if last > keys[-1] and not same_values(found.at(check), up_to(keys[-1]).at(check)):
            _checks.warn(
                "A statistic in the formula, such as x.mean(), changes with the new data, so the "
                "forecast is off. Use center() or standardize(), which keep their values.",
                AfmWarning,
            )
        return found


def resolve(
    sample: Sample, target: Any, data: Any, controls: Any
) -> tuple[Any, TargetFormula | None]:
    """Return the values of a target that is a formula, a name or a list of names, and its formula.

    Any other target is returned as it is, without a formula.
    """
    is_list = isinstance(target, list) and bool(target) and all(isinstance(t, str) for t in target)
    if not (is_list or isinstance(target, str)):
        _checks.warn_unused("unless target is a formula or a name", data=data is not None)
        return target, None
    own = _own_tables(sample)
    if data is None:
        data = _joined(own, str(target))
    if is_list or target in frames.as_frame(data, "data", "x")[0].columns:
        names = target if is_list else [target]
        target = " + ".join(f"Q({name!r})" for name in names)
    scope = patsy.EvalEnvironment.capture(_checks.user_depth()).namespace
    text = target if Formula.has_left_side(target) else f"{target} ~ 1"
    read = Formula(text, data, scope, of_target=True)
    values = read.left_series()
    lacks_target = values.loc[:, values.columns.isin(read.undefined)].isna()
    if not is_list and values.shape[1] <= 1:
        values = values.iloc[:, 0]
    if read.has_right and controls is not None:
        raise InputError("The formula's right side gives the controls. Omit controls.")
    try:
        dates = read_rows(read.table, "data")
        calendar = sample.calendar.resolve_frequency(dates)
        _, keys = calendar.match_rows(read.table, dates, "data")
    except InputError:
        if read.has_right:
            raise
        _warn_of_undefined(lacks_target, "target")
        return values, None  # Such as a quarterly target beside a monthly panel.
    order = np.argsort(keys)
    keys = keys[order]
    in_span = (calendar.keys[0] <= keys) & (keys <= calendar.keys[-1])
    _warn_of_undefined(lacks_target.iloc[order[in_span]], "target")
    left = None
    right = None
    if values.ndim == 1 and read.left != ".":
        left = _design(Formula(read.left, data, scope), order)
    if read.has_right:
        right = _design(read, order)
        lacks_control = right.undefined().set_axis(right.raw.index)
        _warn_of_undefined(lacks_control[np.isin(keys, calendar.keys)], "covariate")
        if sample.calendar.source.step and np.any(np.diff(keys) > 1):
            right.warn_if_rows_interact(ACROSS_ABSENT_DATES)
    columns: dict[Any, pd.Series] = {}
    for side in (left, right):
        if side:
            columns.update(side.raw.items())
    sources = _sources(sample, columns, keys, own)
    return values, TargetFormula(left, right, keys, sources)


def _warn_of_undefined(flags: pd.DataFrame, kind: str) -> None:
    """Warn of the dates at which terms of this `kind` are missing, as `flags` shows by term."""
    names = _checks.listing(map(repr, missing.most_missing(flags).index))
    dropped = flags.index[flags.any(axis=1)]
    missing.warn_of_dropped_dates(dropped, f"a missing {kind} ({names})", missing.UNDEFINED_ADVICE)


def _design(read: Formula, order: Rows) -> Design:
    """Return the design of a formula's right side. `order` sorts the data's rows by date."""
    columns = plain_frame(read.right_columns().iloc[order])
    return Design(read.right, columns, read.captured_names(), by_name=True)


def _own_tables(sample: Sample) -> dict[str, pd.DataFrame]:
    """Return the panel and the covariates' columns as the user gave them, on the panel's dates."""
    panel, design_rows = sample.every_row()
    labels = sample.labels_by_key()
    index = pd.Index([labels[key] for key in panel.keys], name=sample.index.name)
    source = sample.calendar.source.index
    if isinstance(source, pd.DatetimeIndex) and source.freq is not None:  # It may list holidays.
        with contextlib.suppress(ValueError):  # The sample may skip some of the dates.
            index = pd.DatetimeIndex(index, freq=source.freq)
    by_row_number = sample.design.raw.reset_index(drop=True)
    exog = by_row_number.reindex(design_rows).set_axis(index)
    endog = pd.DataFrame(panel.values, index, sample.all_series.to_flat_index())
    return {"exog": exog, "endog": endog}


def _joined(own: Mapping[str, pd.DataFrame], text: str) -> pd.DataFrame:
    """Return the default `data`. A name in `text` must not stand for two different columns."""
    endog = own["endog"]
    exog = own["exog"]
    shared = [name for name in exog if name in endog and str(name) in text]
    for name in shared:
        # Only the dates at which both columns have a value can differ.
        series = endog[name]
        covariate = exog[name].where(series.notna()).fillna(series)
        if not same_values(series, covariate):
            raise InputError(f"{name!r} differs between the panel and the covariates. Pass data.")
    only_in_exog = [name not in endog for name in exog]
    return pd.concat([endog, exog.loc[:, only_in_exog]], axis=1)


def _sources(
    sample: Sample, columns: dict[Any, pd.Series], keys: Rows, own: Mapping[str, pd.DataFrame]
) -> dict[Any, str]:
    """Return `TargetFormula.sources` for the formula's `columns`, whose rows have the `keys`."""
    panel, _ = sample.every_row()
    rows = pd.Index(keys).get_indexer(panel.keys)
    has_row = rows >= 0
    sources = {}
    for source, frame in own.items():
        for name, column in columns.items():
            if name in frame and same_values(column.iloc[rows[has_row]], frame[name][has_row]):
                sources[name] = source
    return sources
