"""polars, Arrow and xarray give the pandas result."""

import subprocess
import sys

import numpy as np
import patsy
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import afm_sm as afm
from tests.helpers import FIXED, close, fit


def arrow(frame):
    return pa.Table.from_pandas(frame.reset_index(), preserve_index=False)


def polars(frame):
    return pl.DataFrame({name: c.to_numpy() for name, c in frame.reset_index().items()})


LIBRARIES = {
    "polars": polars,
    "polars days": lambda f: polars(f).with_columns(pl.col("date").cast(pl.Date)),
    "lazy": lambda f: polars(f).lazy(),
    "arrow": arrow,
    "arrow batch": lambda f: arrow(f).to_batches()[0],
    "arrow stream": lambda f: arrow(f).to_reader(),
    "array": lambda f: xr.DataArray(f, dims=["date", "series"]),
    "transposed": lambda f: xr.DataArray(f, dims=["date", "series"]).T,
    "dataset": lambda f: f.to_xarray(),
    "dataset of one": lambda f: xr.DataArray(f, dims=["date", "series"]).to_dataset(name="v"),
    "coordinate": lambda f: f.reset_index().to_xarray().set_coords("date"),
}


@pytest.fixture(scope="module")
def from_pandas(simulated):
    """A panel with a missing value, covariates, a target and controls, and their results."""
    y, x, z = (values.copy().to_timestamp() for values in simulated)
    y.iloc[5, 5] = np.nan
    z, controls = z.to_frame(), (x[["x1"]] ** 3).add_prefix("c")
    res = fit(y[3:], x)
    return (y, x, z, controls), res, res.forecast(z, 3, controls=controls)


@pytest.mark.parametrize("make", LIBRARIES.values(), ids=LIBRARIES)
def test_every_input_gives_the_pandas_result(from_pandas, make):
    (y, x, z, controls), expected, forecast = from_pandas
    res = fit(make(y[:2:-1]), make(x))
    model = afm.AugmentedFactorModel.from_formula(
        ". ~ x1 + x2", make(y.join(x)[:2:-1]), k_factors=2
    )
    for found, wanted in (
        (res.factors, expected.factors),
        (model.fit(**FIXED).loadings, expected.loadings),
        (res.predict(make(x[["x2", "x1"]][:4])), expected.predict(x[:4])),
        (res.transform(make(y[:4])), expected.transform(y[:4])),
        (res.forecast(make(z[::-1]), 3, controls=make(controls[::-1])), forecast),
    ):
        close(found, wanted)
        assert list(found.index) == list(wanted.index)


@pytest.mark.parametrize("make", [pl.Series, pa.array, xr.DataArray])
def test_columns_without_dates_match_by_position(data, make):
    y, x, z = (values[:120].set_axis(np.arange(1, 121)) for values in data)
    res = fit(y, x)
    close(fit(y, make(x.x1.to_numpy()), 1).factors, fit(y, x.x1, 1).factors)
    close(res.forecast(make(z.to_numpy())), res.forecast(z))
    groups = np.arange(20) // 2
    assert res.s_test(groups=make(groups)).zstat == res.s_test(groups=groups).zstat


def test_one_date_of_an_xarray(data):
    y, x, _ = (values.to_timestamp() for values in data)
    res = fit(y, x)
    for row in (xr.DataArray(x, dims=["date", "series"])[4], x.to_xarray().isel(date=4)):
        close(res.predict(row), res.fittedvalues[4:5])
        assert res.predict(row).index[0] == x.index[4]
    with pytest.raises(afm.InputError, match="got the dimensions"):
        fit(xr.DataArray(np.ones((120, 3, 2))), x)


def test_polars_types(data):
    y, x, _ = (values.to_timestamp().tz_localize("Asia/Tokyo") for values in data)
    state, count = np.where(np.arange(120) % 3, "up", "down"), [*range(60)] * 2
    given = polars(x.tz_localize(None)).with_columns(
        pl.col("date").dt.replace_time_zone("Asia/Tokyo"),
        state=pl.Series(state.tolist(), dtype=pl.Enum(["up", "down"])),
        count=pl.Series([None, *count[1:]]),
    )
    with pytest.warns(afm.DroppedDataWarning, match="'count'"):
        res = fit(y, given)
    close(res.factors, fit(y[1:], x.assign(state=state, count=count)).factors)


def test_polars_needs_no_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import datetime, numpy as np, polars as pl, afm_sm as afm
days = pl.Series([datetime.date(2030 - i, 1, 1) for i in range(30)])
y = pl.DataFrame(np.random.default_rng(0).normal(size=(30, 4))).with_columns(date=days)
x = y.select("date", "column_0", kind=pl.Series(["a", "b"] * 15).cast(pl.Categorical))
print(afm.AugmentedFactorModel(y, x, 1).fit("pca").factors.index[0].year)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "2001"


@pytest.mark.parametrize("term", ["{}", "I(0 * x1 + {})"])
def test_a_formula_takes_the_callers_columns_from_other_libraries(data, term):
    y, x, _ = (values.to_timestamp() for values in data)
    names = {"dated": x.x2[::-1].to_xarray(), "plain": pl.Series(x.x2), "table": polars(x)}
    for name in ("dated", "plain", "table['x2']"):
        model = afm.AugmentedFactorModel.from_formula(
            term.format(name), polars(x), x.x1 < 1, endog=y, eval_env=patsy.EvalEnvironment([names])
        )
        close(model.exog[:, 0], x.x2[x.x1 < 1])
