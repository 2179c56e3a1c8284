import itertools

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, close, fit

STYLES = {
    "period": lambda p: p,
    "start": lambda p: p.to_timestamp(),
    "end": lambda p: p.to_timestamp(how="end").normalize(),
    "last instant": lambda p: p.to_timestamp(how="end"),
    "zoned": lambda p: p.to_timestamp().tz_localize("Asia/Tokyo"),
    "text": lambda p: pd.Index(p.to_timestamp().strftime("%Y-%m-%d")),
    "date objects": lambda p: pd.Index(p.to_timestamp().date),
}


def on(values, index):
    return values.set_axis(index[: len(values)])


@pytest.mark.parametrize("freq", ["M", "Q", "Y", "W", "Q-JAN", pd.offsets.YearEnd(month=6)])
def test_any_mix_of_styles_orders_and_spans(data, freq):
    y, x, z = data
    periods = pd.period_range("1900-01-01", periods=121, freq=freq)
    expected = fit(y[10:], x).forecast(z, 2).iloc[0]
    for first, second in itertools.pairwise([*STYLES.values(), STYLES["period"]]):
        res = fit(
            on(y, first(periods))[:9:-1], on(x, second(periods)).sample(frac=1, random_state=0)
        )
        assert res.factors.index.equals(first(periods)[10:120])
        close(res.forecast(on(z, second(periods))[::-1], 2), [expected])


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000-01", periods=125, freq="M"),
        pd.period_range("2000Q1", periods=125, freq="Q-NOV"),
        pd.date_range("2000-01-01", periods=125, freq="MS"),
        pd.date_range("2000-01-01", periods=125, freq=pd.offsets.MonthEnd()),
        pd.date_range("2000-03-01", periods=125, freq=pd.offsets.BMonthEnd()),
        pd.date_range("2000-01-01", periods=125, freq=pd.offsets.QuarterEnd()),
        pd.date_range("2000-01-01", periods=125, freq="W-FRI"),
        pd.date_range("2000-01-01", periods=125, freq="D"),
        pd.period_range("2000-01-01", periods=125, freq="D"),
        pd.date_range("2000-01-01", periods=125, freq=pd.Timedelta(hours=1)),
        pd.bdate_range("2000-01-03", periods=127).delete([20, 50]),
        pd.Index(np.arange(1900, 2025)),
    ],
)
def test_a_forecast_is_labelled_by_its_date(data, expected_forecast, index):
    y, x, z = data
    found = fit(on(y, index), on(x, index)).forecast(on(z[:120], index), 5)
    assert found.index[0] == index[124]
    close(found, expected_forecast(5))


def test_year_month_integers_are_months(data, res):
    y, x, z = data
    numbers = pd.Index(z.index.year * 100 + z.index.month)
    close(fit(on(y, numbers), x).forecast(on(z, numbers)), res.forecast(z))


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize(
    "index", [None, pd.bdate_range("2000-01-03", periods=121), pd.RangeIndex(121)]
)
@pytest.mark.parametrize("lost", ["absent", "dropped"])
def test_a_lost_date_does_not_shorten_the_horizon(data, index, lost):
    y, x, _ = data if index is None else (on(frame, index) for frame in data)
    z = (2 * x.x1).shift(3)
    if lost == "absent":
        y, z = y.drop(y.index[40:42]), z.drop(z.index[40:42])
    else:
        x.iloc[40:42, 1] = np.nan
    found = fit(y, x).fit_forecast(z, 3, predictors="covariates")
    close(found.params, [0, 2, 0])


def test_a_date_column_becomes_the_index(data, res):
    y, x, _ = data
    stamped = y.to_timestamp().reset_index()[::-1]
    for panel in (stamped, stamped.astype({"date": str}), y.assign(when=y.index)):
        close(fit(panel, x.reset_index()).factors, res.factors)
    model = afm.AugmentedFactorModel.from_formula(
        ". ~ x1 + x2", y.join(x).reset_index()[::-1], k_factors=2
    )
    assert model.fit(**LS).factors.equals(fit(y, x, 2, LS).factors)


def test_labels_that_are_not_dates(data, res):
    y, x, _ = data
    labels = pd.Index([f"row {i}" for i in range(120)])
    close(fit(on(y, labels), on(x, labels)[::-1]).factors, res.factors)
    assert fit(y.to_numpy(), x).factors.index.equals(x.index)


def test_panel_dates_outside_the_covariates_are_named(data):
    y, x, _ = data
    with pytest.warns(
        afm.DroppedDataWarning, match=r"12 dates with no covariates: 2000-01.*2000-12"
    ):
        assert fit(y, x[12:]).nobs == 108


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (
            pd.period_range("2000-01", periods=119, freq="M").insert(5, pd.Period("2000-03")),
            "duplicate dates: 2000-03",
        ),
        (
            pd.date_range("2000-01", periods=119, freq="MS").insert(5, pd.Timestamp("2000-03-31")),
            "rows 2000-03-01 and 2000-03-31 fall in one period",
        ),
        (
            pd.date_range("2000-01", periods=119, freq="MS").insert(5, pd.NaT),
            "Row 5 of exog has no date",
        ),
        (pd.period_range("2000-01", periods=120, freq="Q"), "monthly, but exog is quarterly"),
        (pd.bdate_range("2000-01", periods=120), "monthly, but exog is daily"),
        (
            pd.period_range("1980-01", periods=120, freq="M"),
            "no dates in common.*1980-01 to 1989-12",
        ),
        (
            pd.Index(pd.date_range("1900-07", periods=120, freq="12MS").strftime("%d/%m/%Y")),
            "which part is the day",
        ),
    ],
)
def test_dates_that_cannot_be_aligned(data, index, message):
    with pytest.raises(afm.InputError, match=message):
        fit(data[0], on(data[1], index))


@pytest.mark.parametrize(
    ("make", "freqs"),
    [
        (pd.period_range, ("Q-DEC", "Q-NOV")),
        (pd.date_range, ("W-WED", "W-FRI")),
        (pd.date_range, ("W-SAT", "W-FRI")),
        (pd.date_range, (pd.offsets.YearEnd(month=6), pd.offsets.YearEnd())),
    ],
)
def test_periods_with_other_boundaries(data, make, freqs):
    y, x = (
        on(frame, make("2000-01-01", periods=120, freq=f))
        for frame, f in zip(data, freqs, strict=False)
    )
    with pytest.raises(afm.InputError, match="different boundaries"):
        fit(y, x)


def test_year_quarter_integers_are_quarters(data, res):
    y, x, z = data
    quarters = pd.period_range("1980Q1", periods=121, freq="Q")
    numbers = pd.Index(quarters.year * 10 + quarters.quarter)
    close(fit(on(y, numbers), on(x, quarters)).forecast(on(z, numbers), 4), res.forecast(z, 4))
    with pytest.raises(afm.InputError, match="months or quarters"):
        fit(on(y, pd.Index(quarters.year * 100 + quarters.quarter)), x)


def test_other_labels_are_never_matched_to_dates_by_position(data, res):
    y, x, z = data
    text = pd.Index([f"row {i}" for i in range(len(z))])
    for call in (lambda: fit(on(y, text), x), lambda: res.forecast(on(z, text)[1:])):
        with pytest.raises(afm.InputError, match="Only one of the panel and"):
            call()
    with pytest.raises(afm.InputError, match="oldest first"):
        fit(y.to_numpy(), x.to_numpy()).forecast(z[119::-1])
    with pytest.raises(afm.InputError, match="same instants on different dates"):
        starts = y.index.to_timestamp().tz_localize("Europe/Berlin")
        fit(on(y, starts), on(x, starts.tz_convert("UTC")))


def test_columns_of_a_frame_with_a_date_column_stay_matched(data):
    y, x, z = data
    frame = y.join(x).join(z)[::-1].reset_index()
    expected = fit(y[24:], x, 2, LS).forecast(z)
    for endog in (list(y), frame[list(y)], y):
        options = {"endog": endog, "k_factors": 2, "subset": slice("2002", None)}
        model = afm.AugmentedFactorModel.from_formula(
            "x1 + x2", frame.sort_values("date"), **options
        )
        assert model.fit(**LS).forecast(frame.z).equals(expected)


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
def test_padding_and_short_targets_do_not_move_trading_days(data):
    days = pd.bdate_range("2019-01-02", periods=124).delete([12, 33, 70])
    y, x, z = (on(values, days) for values in data)
    res = fit(y, x)
    expected = res.forecast(z, 5)
    assert expected.index[0] == days[119] + pd.offsets.BDay(5)
    for freq in ("D", "B"):
        assert res.forecast(z.asfreq(freq), 5).equals(expected)
        assert fit(y.asfreq(freq), x.asfreq(freq)).forecast(z, 5).equals(expected)
    assert res.forecast(z[:80], 5).index.equals(expected.index)
    assert fit(y[:60], x[:60]).forecast(pd.concat([z[:60], z[100:]])).index[0] == days[60]
