"""Reading the newer data from which a fitted forecast or nowcast is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.linalg import Array
from afm_sm.data import frames
from afm_sm.data.new_rows import align_to_rows, has_own_dates, keys_of_new_rows, skip_empty_rows
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError


class NewData:
    """The user's new tables, keyed on the sample's calendar.

    The first table given sets the dates: `keys` in increasing order, and their `labels`.
    """

    def __init__(
        self,
        sample: Sample,
        control_names: list[str],
        endog: Any,
        exog: Any = None,
        controls: Any = None,
    ) -> None:
        names = pd.Index(control_names)
        self._calendar = sample.calendar
        self.keys = self._unsorted_keys = np.arange(0)
        self._index: pd.Index | None = None
        self.endog = self._read("endog", endog, len(sample.series), sample.new_panel)
        self.exog = self._read("exog", exog, sample.matrix.x.shape[1], sample.new_covariates)
        _checks.warn_unused(
            "on a forecast without controls", controls=controls is not None and names.empty
        )
        if names.empty and endog is None and exog is None:
            raise InputError("Give the newer panel as endog, or the newer covariates as exog.")

        def read_controls(given: Any, dated: bool) -> tuple[Array, pd.Index | None]:
            given = given.rename(columns=str) if isinstance(given, pd.DataFrame) else given
            table = frames.read_new_rows(given, [names], "controls", names[0] != "control1")
            chosen = frames.select(table.frame, names, "controls")
            return frames.numeric_values(chosen, "controls"), table.row_labels(dated)

        self.controls = self._read(
            "controls", None if names.empty else controls, len(names), read_controls
        )

    def _read(self, name: str, given: Any, width: int, reader: Callable[..., Any]) -> KeyedValues:
        """Return one table's values and keys. Without dates, it takes the first table's keys."""
        if given is None:
            return KeyedValues.empty(width)
        values, index = skip_empty_rows(*reader(given, dated=True))
        if self.keys.size and not has_own_dates(self._calendar, index):
            values = align_to_rows(values, index, len(self.keys), self._index, name)
            return KeyedValues(values, self._unsorted_keys)
        keys = keys_of_new_rows(self._calendar, index, len(values), name)
        if not self.keys.size:
            self._unsorted_keys, self.keys, self._index = keys, np.sort(keys), index
            self.labels = (pd.Index(keys) if index is None else index)[np.argsort(keys)]
        return KeyedValues(values, keys)
