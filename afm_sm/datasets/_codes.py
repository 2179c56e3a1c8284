"""The codes that `read_table` takes for a missing value: the user's, and those that it assumes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from afm_sm._checks import listing, warn
from afm_sm.datasets._cells import Cells, Row, as_cell
from afm_sm.datasets._french import MISSING_CODES
from afm_sm.exceptions import DroppedDataWarning, InputError

Codes: TypeAlias = str | float | Iterable[str | float]

_NO_DATA = "ND"
"""The Federal Reserve's code, which its H.15 file has on holidays."""


class MissingCodes:
    """The codes of each column. Text is matched as written, and numbers by their value."""

    def __init__(
        self, na_values: Codes | Mapping[str, Codes] | None, columns: Mapping[str, int]
    ) -> None:
        self._columns = columns
        if isinstance(na_values, Mapping):
            if unknown := [name for name in na_values if name not in columns]:
                raise InputError(
                    f"na_values names {listing(map(repr, unknown))}, but the file's series are "
                    f"{listing(map(repr, columns))}."
                )
            self._codes = {name: _read_codes(na_values.get(name)) for name in columns}
        else:
            self._codes = dict.fromkeys(columns, _read_codes(na_values))

    def blank_text(self, rows: Sequence[Row]) -> list[Row]:
        """Return the rows, with an empty cell in place of each code that is text."""
        every_code = set().union(*self._codes.values())
        blanked = list(rows)
        for i, row in enumerate(rows):
            cells = list(row.cells)
            if every_code.isdisjoint(cells):
                continue
            for name, j in self._columns.items():
                if cells[j] in self._codes[name]:
                    cells[j] = ""
            blanked[i] = row._replace(cells=Cells(cells))
        return blanked

    def blank_numbers(self, frame: pd.DataFrame) -> None:
        """Set the numeric codes to NaN, in place. Warn of those that the user did not list."""
        values = frame.to_numpy()
        is_listed = np.zeros(values.shape, dtype=bool)
        for j, name in enumerate(frame.columns):
            for code in self._codes[name]:
                if isinstance(code, float):
                    is_listed[:, j] |= values[:, j] == code
        is_assumed = np.isin(values, MISSING_CODES) & ~is_listed
        if is_assumed.any():
            found = np.unique(values[is_assumed])
            codes = listing(f"{code:g}" for code in found)
            names = listing(map(repr, frame.columns[is_assumed.any(axis=0)]))
            warn(
                f"{is_assumed.sum()} of the file's values, in {names}, equal {codes} and were read "
                f"as missing. If they are missing, pass na_values=[{codes}]. If they are real, "
                "read the file with pandas.read_csv.",
                DroppedDataWarning,
            )
        is_code = is_listed | is_assumed
        if is_code.any():
            frame.mask(is_code, inplace=True)


def _read_codes(given: Any) -> set[str | float]:
    """Return one code or several as text and floats. As in pandas, "-9" also matches -9.0."""
    codes: set[str | float] = {_NO_DATA}
    if given is None:
        return codes
    for code in given if pd.api.types.is_list_like(given) else [given]:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise InputError(
                "na_values must be text or a number, a list of them, or a dict of those by "
                f"column; got {code!r}."
            )
        text = as_cell(str(code))
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if math.isfinite(number):
            codes.add(number)
        if isinstance(code, str) or not math.isfinite(number):
            codes.add(text)
    return codes
