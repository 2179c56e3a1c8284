"""Reading the newer data from which a fitted forecast or nowcast is made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.data import frames
from afm_sm.data.dates import date_after
from afm_sm.data.formula import ACROSS_ABSENT_DATES
from afm_sm.data.new_rows import align_to_rows, has_own_dates, keys_of_new_rows, skip_empty_rows
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError
from afm_sm.targets import newer_panel
from afm_sm.targets.aligned import TargetData
from afm_sm.targets.formula import TargetFormula


class NewData:
    """The user's new tables, keyed on the sample's calendar.

    The first table given sets the dates: `keys` in increasing order, and their `labels`. Messages
    call the panel `endog_name`.
    """

    def __init__(
        self,
        sample: Sample,
        endog: Any,
        exog: Any = None,
        controls: Any = None,
        data: TargetData | None = None,
        endog_name: str = "endog",
    ) -> None:
        names = pd.Index(data.control_names if data else [])
        formula = data.formula if data else None
        self._calendar = sample.calendar
        self.keys = np.arange(0)
        self._unsorted_keys = np.arange(0)
        self._index: pd.Index | None = None
        read_panel = partial(newer_panel.read, sample, endog_name)
        self.endog = self._read(endog_name, endog, len(sample.series), read_panel)
        self.exog = self._read("exog", exog, sample.matrix.x.shape[1], sample.new_covariates)
        _checks.warn_unused(
            "on a forecast without controls",
            controls=controls is not None and names.empty and not formula,
        )
        if names.empty and endog is None and exog is None:
            raise InputError("Give the newer panel as endog, or the newer covariates as exog.")

        def read_controls(given: Any, dated: bool) -> tuple[Array, pd.Index | None]:
            if isinstance(given, pd.DataFrame):
                given = given.rename(columns=str)
            has_names = names[0] != "control1"  # Unnamed controls are control1, control2, ...
            table = frames.read_new_rows(given, [names], "controls", has_names)
            chosen = frames.select(table.frame, names, "controls")
            return frames.numeric_values(chosen, "controls"), table.row_labels(dated)

        is_computed = bool(formula and formula.right)
        given = None if names.empty or is_computed else controls
        self.controls = self._read("controls", given, len(names), read_controls)
        self.columns = pd.DataFrame()
        """The new values of a formula's columns, indexed by key."""
        if formula:
            self._read_columns(
                "endog", endog, [sample.series, sample.all_series], sample.by_name, formula
            )
            self._read_columns(
                "exog", exog, [sample.design.raw.columns], sample.design.by_name, formula
            )
            side = formula.right or formula.left
            if side and given is None:
                self._read_columns("controls", controls, [side.raw.columns], True, formula)

    def _read_columns(
        self, name: str, given: Any, layouts: list[pd.Index], by_name: bool, formula: TargetFormula
    ) -> None:
        """Add to `columns` the formula's columns that the table `name` supplies."""
        if given is None:
            return
        table = frames.read_new_rows(given, layouts, name, by_name)
        # The columns need not be numeric, so `_read` finds the keys of their row numbers instead.
        numbers = np.where(table.has_values, np.arange(len(table.frame)), np.nan)

        def read_numbers(_: Any, dated: bool) -> tuple[Array, pd.Index | None]:
            return numbers[:, None], table.row_labels(dated)

        rows = self._read(name, given, 1, read_numbers)
        rows = rows.take(~np.isnan(rows.values[:, 0]))
        positions = rows.values[:, 0].astype(int)
        wanted = [c for c in table.frame if name == "controls" or formula.sources.get(c) == name]
        frame = frames.select(table.frame, wanted, name).iloc[positions]
        self.columns = frame.set_axis(rows.keys).combine_first(self.columns)

    def added_to(self, data: TargetData) -> TargetData:
        """Return `data` with the new controls, and with the target's new values as lags."""
        formula = data.formula
        if formula is None:
            return replace(data, controls=data.controls.updated(self.controls))

        def label_at(key: int) -> object:
            row = int(np.argmax(data.target.keys))
            return date_after(data.date_index, row, key - int(data.target.keys[row]))

        columns = self.columns.reindex(np.union1d(self.columns.index, self.keys).astype(np.int64))
        updated = formula.updated(columns, label_at)
        last = self.keys[-1]
        controls = self.controls
        newer = None
        if updated.right:
            controls = formula.with_new_data("right", updated, data.keys, last)
            later = updated.keys[(formula.keys[-1] <= updated.keys) & (updated.keys <= last)]
            if self._calendar.source.step and np.any(np.diff(later) > 1):
                updated.right.warn_if_rows_interact(ACROSS_ABSENT_DATES)
        if updated.left:
            newer = formula.with_new_data("left", updated, data.keys, last)
            newer = newer.take(~np.isnan(newer.values[:, 0]))
        return replace(data, controls=data.controls.updated(controls), formula=updated, newer=newer)

    def _read(self, name: str, given: Any, width: int, reader: Callable[..., Any]) -> KeyedValues:
        """Return one table's values and keys. Without dates, it takes the first table's keys."""
        if given is None:
            return KeyedValues.empty(width)
        values, index = reader(given, dated=True)
        values, index = skip_empty_rows(values, index)
        if self.keys.size and not has_own_dates(self._calendar, index):
            values = align_to_rows(values, index, len(self.keys), self._index, name)
            return KeyedValues(values, self._unsorted_keys)
        keys = keys_of_new_rows(self._calendar, index, len(values), name)
        if not self.keys.size:
            self._unsorted_keys = keys
            self.keys = np.sort(keys)
            self._index = index
            labels = pd.Index(keys) if index is None else index
            self.labels = labels[np.argsort(keys)]
        return KeyedValues(values, keys)
