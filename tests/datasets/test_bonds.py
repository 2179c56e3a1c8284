"""The bond formulas, against slow loops."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from afm_sm.datasets import bond_excess_returns, cochrane_piazzesi, forward_rates
from afm_sm.exceptions import InputError

every_function = pytest.mark.parametrize(
    "function", [forward_rates, bond_excess_returns, cochrane_piazzesi]
)


@pytest.fixture
def yields():
    """Ten years of yields, with an absent month and a missing cell."""
    rng = np.random.default_rng(0)
    values = 5 + rng.normal(0, 0.2, (120, 1)).cumsum(axis=0) + rng.normal(0, 0.1, (120, 7))
    values[90, 2] = np.nan
    months = pd.period_range("1990-01", periods=120, freq="M")
    return pd.DataFrame(values, months, columns=range(1, 8)).drop(months[30])


def price(yields, month, n):
    return -n * yields[n].get(month, np.nan) if n else 0.0


def forward(yields, month, n):
    return price(yields, month, n - 1) - price(yields, month, n)


def excess(yields, month, n):
    gross = price(yields, month, n - 1) - price(yields, month - 12, n)
    return gross - yields[1].get(month - 12, np.nan)


@pytest.mark.parametrize(
    ("function", "slow", "first"), [(forward_rates, forward, 1), (bond_excess_returns, excess, 2)]
)
def test_formulas(yields, function, slow, first):
    expected = [[slow(yields, month, n) for n in range(first, 8)] for month in yields.index]
    result = function(yields, max_maturity=7)
    np.testing.assert_allclose(result, expected, atol=1e-12)
    assert list(result.columns) == list(range(first, 8))
    pd.testing.assert_frame_equal(function(yields), result.loc[:, :5])


@pytest.mark.parametrize("real_time", [True, False])
def test_cochrane_piazzesi(yields, real_time):
    def rates(month):
        return [1.0] + [forward(yields, month, n) for n in range(1, 6)]

    pairs = pd.DataFrame(
        [
            [np.mean([excess(yields, s, n) for n in range(2, 6)]), *rates(s - 12)]
            for s in yields.index
        ],
        index=yields.index,
    ).dropna()
    expected = []
    for month in yields.index:
        known = (pairs.loc[:month] if real_time else pairs).to_numpy()
        if len(known) < 60:
            expected.append(np.nan)
        else:
            expected.append(sm.OLS(known[:, 0], known[:, 1:]).fit().params @ rates(month))
    assert np.isfinite(expected).sum() > 40
    np.testing.assert_allclose(cochrane_piazzesi(yields, real_time), expected, atol=1e-9)


def test_only_the_full_sample_factor_looks_ahead(yields):
    scrambled = yields.copy()
    scrambled.iloc[100:] = np.random.default_rng(1).normal(size=(19, 7))
    before, after = cochrane_piazzesi(yields)[:100], cochrane_piazzesi(scrambled)[:100]
    assert before.count() > 20
    pd.testing.assert_series_equal(before, after, check_exact=True)
    moved = cochrane_piazzesi(yields, False) - cochrane_piazzesi(scrambled, False)
    assert moved[:100].abs().max() > 0.01


@every_function
@pytest.mark.parametrize(
    "stamp",
    [
        lambda months: months.to_timestamp(),
        lambda months: months.to_timestamp(how="end").normalize(),
        lambda months: months.to_timestamp().tz_localize("Asia/Tokyo"),
    ],
    ids=["start", "end", "zoned"],
)
def test_stamps_order_and_dtypes_do_not_matter(yields, function, stamp):
    other = yields.set_axis(stamp(yields.index)).iloc[::-1, ::-1].astype("Float64")
    untouched = other.copy()
    result = function(other)
    assert result.index.equals(other.index)
    np.testing.assert_allclose(result.iloc[::-1], function(yields), atol=1e-9)
    pd.testing.assert_frame_equal(other, untouched)


@every_function
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.to_numpy(), "must be a DataFrame"),
        (lambda y: y.reset_index(drop=True), "needs a date"),
        (lambda y: y.set_axis(pd.date_range("2001", periods=len(y))), "more than one row"),
        (lambda y: y.drop(columns=4), "has 0 for 4"),
        (lambda y: y.rename(columns={6: 2}), "has 2 for 2"),
        (lambda y: y.rename(columns=str), "Its columns are '1', '2'"),
        (lambda y: y.astype({2: str}), "Column 2 of yields has dtype"),
        (lambda y: y.fillna(np.inf), "Column 3 of yields is infinite at 1997-07"),
    ],
)
def test_bad_yields(yields, function, spoil, message):
    with pytest.raises(InputError, match=message):
        function(spoil(yields))


def curve(yields, maturities):
    values = yields[[1]].to_numpy() + 0.01 * np.array(maturities)
    return pd.DataFrame(values, yields.index, list(maturities))


@every_function
@pytest.mark.parametrize(
    "months",
    [
        range(1, 361),
        range(1, 37),
        range(1, 101),
        range(12, 61, 12),
        [3, 6, *range(12, 121, 12)],
        [1, 2, 3, 4, 5, 6, 9, 12],
        [*range(1, 13), 18, 24],
        np.arange(120.0, 0, -1),
    ],
)
def test_maturities_in_months_are_refused(yields, function, months):
    with pytest.raises(InputError, match=r"in months.*m / 12"):
        function(curve(yields, months))


@every_function
def test_the_remedy_for_months_works(yields, function):
    monthly = curve(yields, range(1, 361)).rename_axis(columns="months")
    expected = function(monthly[[12, 24, 36, 48, 60]].set_axis(range(1, 6), axis=1))
    np.testing.assert_array_equal(function(monthly.rename(columns=lambda m: m / 12)), expected)
    with pytest.raises(InputError, match="in months"):
        function(monthly.loc[:, :24])


@pytest.mark.parametrize(
    "years",
    [
        *(range(1, longest + 1) for longest in (12, 24, 30, 40, 50)),
        [0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 20, 30, 50, 100],
        pd.RangeIndex(1, 121, name="Years"),
    ],
)
def test_long_curves_in_years_are_taken(yields, years):
    found = forward_rates(curve(yields, years).set_axis(years, axis=1))
    pd.testing.assert_frame_equal(found, forward_rates(curve(yields, range(1, 6))))


def test_short_sample(yields):
    with pytest.raises(InputError, match=r"12 pairs.*lower min_pairs"):
        cochrane_piazzesi(yields[:24])
    assert cochrane_piazzesi(yields[:24], min_pairs=10).count() == 3
