"""Converting polars, Arrow and xarray tables to pandas, without importing those libraries."""

from typing import Any

import pandas as pd

from afm_sm.data.dates import as_dates, is_date_name
from afm_sm.exceptions import InputError


def to_pandas(table: Any, name: str) -> Any:
    """Return another library's table or column as a DataFrame or Series; else return `table`."""
    libraries = {cls.__module__.partition(".")[0] for cls in type(table).__mro__}
    if "polars" in libraries:
        return _from_polars(table.collect() if hasattr(table, "collect") else table)
    if "xarray" in libraries and hasattr(table, "coords"):
        return _from_xarray(table, name)
    if "pyarrow" in libraries:
        for method in ("read_all", "to_table"):  # A stream, or a data set on disk.
            if hasattr(table, method):
                table = getattr(table, method)()
    return table.to_pandas() if hasattr(type(table), "to_pandas") else table


def _from_polars(table: Any) -> Any:
    """Convert column by column, since polars' own to_pandas needs pyarrow."""
    if hasattr(table, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in table.get_columns()})
    if not hasattr(table, "dtype"):
        return table
    kind = type(table.dtype).__name__
    if kind in ("Date", "Datetime"):
        column = pd.Series(table.to_numpy())
        zone = getattr(table.dtype, "time_zone", None)
        if zone:
            column = column.dt.tz_localize("UTC").dt.tz_convert(zone)
    elif kind == "Enum":
        column = pd.Series(pd.Categorical(table.to_list(), table.dtype.categories.to_list()))
    else:
        # NumPy has no integers of 128 bits.
        is_plain = kind.startswith(("Float", "Int", "UInt")) and not kind.endswith("128")
        column = pd.Series(table.to_numpy() if is_plain else table.to_list())
    return column.rename(table.name or None)


def _from_xarray(table: Any, name: str) -> Any:
    """Convert a Dataset or DataArray. A 1-D array at a single date is named after that date."""
    if hasattr(table, "data_vars"):
        row_dimensions = {_row_dimension(array, name) for array in table.data_vars.values()}
        if len(row_dimensions) > 1:
            raise InputError(
                f"The variables of {name} do not all run along one dimension of dates. Select "
                "those that do."
            )
        parts = [_array_to_pandas(array, name) for array in table.data_vars.values()]
        return pd.concat(parts, axis=1) if parts else pd.DataFrame()
    found = _array_to_pandas(table, name)
    date = _date_coordinate(table, ())
    if table.ndim == 1 and date is not None and _date_coordinate(table, table.dims) is None:
        return found.rename(date[0])
    return found


def _date_coordinate(array: Any, dims: tuple[Any, ...]) -> pd.Index | None:
    """Return a coordinate along `dims` that holds dates, preferring their index; else None."""
    for key in sorted(array.coords, key=lambda key: key not in dims):
        if array[key].dims == dims:
            labels = array.indexes[key] if key in dims else pd.Index(array[key].values.ravel())
            is_flat = not isinstance(labels, pd.MultiIndex)
            if is_flat and as_dates(labels, f"The coordinate {key!r}") is not None:
                return labels.rename(key)
    return None


def _row_dimension(array: Any, name: str) -> Any:
    """Return the dimension that holds the dates, or else the first dimension."""
    if array.ndim > 2:
        raise InputError(
            f"{name} must be a table with a row for each date; got the dimensions {array.dims}. "
            "Select or stack them down to two."
        )
    dated = [dim for dim in array.dims if _date_coordinate(array, (dim,)) is not None]
    named = [dim for dim in array.dims if is_date_name(dim)]
    candidates = dated or named or array.dims
    return candidates[0] if candidates else None


def _array_to_pandas(array: Any, name: str) -> Any:
    rows = _row_dimension(array, name)
    if rows is None:
        return pd.Series([array.item()], _date_coordinate(array, ()), name=array.name)
    found = array.transpose(rows, ...).to_pandas()
    dates = _date_coordinate(array, (rows,))
    if dates is not None:
        found = found.set_axis(dates)
    return found.rename(array.name) if array.ndim == 1 else found
