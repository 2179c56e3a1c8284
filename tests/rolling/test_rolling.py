from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure

import afm_sm as afm
from tests.helpers import FIXED, LS, close, dated, fit, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.WeakCovariatesWarning")


@pytest.mark.parametrize(
    ("fit_kwds", "options"),
    [
        ({}, {}),
        (FIXED, {"method": "asymptotic", "volatility_divisor": 21}),
        (LS, {"groups": [0, 1, 2, 3] * 5, "sieve_order": 2, "maxlags": 1}),
        (LS, {"method": "bootstrap", "reps": 19, "rng": 4}),
    ],
)
@pytest.mark.parametrize("window", [21, 63])
def test_each_tested_window_is_a_fresh_fit(fit_kwds, options, window):
    y, x, _ = dated(omega=50)
    model = afm.AugmentedFactorModel(y, x, standardize=True)
    run = model.rolling_s_test(window, 40, fit_kwds=fit_kwds, **options)
    assert run.zstat.index.equals(y.index[window - 1 :: 40])
    for last in run.zstat.index:
        fresh = fit(y.loc[:last][-window:], x, 2, fit_kwds, standardize=True).s_test(**options)
        for name in ("statistic", "zstat", "pvalue", "volatility"):
            close(getattr(run, name)[last], getattr(fresh, name))


def legend(fig):
    return [text.get_text() for text in fig.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize("options", [{}, {"groups": [0, 1, 2, 3] * 5, "block_length": 2}])
def test_the_bootstrap_plot_crosses_its_critical_value_where_the_test_rejects(options):
    y, x, _ = dated(omega=200)
    model = afm.AugmentedFactorModel(y, x, 2)
    run = model.rolling_s_test(40, 8, method="bootstrap", reps=39, rng=0, fit_kwds=LS, **options)
    levels = np.unique(run.pvalue[run.pvalue < 1])
    assert len(levels) > 3
    for alpha in (*levels, *(levels + 0.01)):
        statistic, critical = (line.get_ydata() for line in run.plot(alpha, Figure()).axes[0].lines)
        assert np.array_equal(statistic > critical, run.pvalue <= alpha)
    assert np.array_equal(np.sign(statistic), np.sign(run.statistic - 2))


def test_the_bootstrap_plot_is_not_capped_by_the_number_of_draws():
    y, x, _ = dated(omega=1)
    model = afm.AugmentedFactorModel(y, x, 2)
    run = model.rolling_s_test(60, 20, method="bootstrap", reps=19, rng=0, fit_kwds=LS)
    assert run.zstat.nunique() == 1
    df = [fit(y[i : i + 60], x, 2, LS).s_test().df for i in (0, 20)]
    studentized = (run.statistic[:2] - 2) / np.sqrt(2 * 2**2 / np.array(df))
    close(run.plot(fig=Figure()).axes[0].lines[0].get_ydata()[:2], studentized)
    as_saved_earlier = replace(run, _studentized=None)
    for result, alpha, k_dots in ((as_saved_earlier, 0.05, 4), (run, 0.01, 0)):
        line, dots = result.plot(alpha, Figure()).axes[0].lines
        close(line.get_ydata(), run.statistic)
        assert len(dots.get_ydata()) == k_dots


def test_several_s_tests_share_a_figure_with_a_line_each(data):
    model = afm.AugmentedFactorModel(*data[:2], 2)
    runs = [model.rolling_s_test(window, 20, fit_kwds=LS) for window in (40, 60, 60, 80)]
    fig = Figure()
    for run, label in zip(runs, [None, None, None, "_$a$"], strict=True):
        run.plot(fig=fig, label=label)
    top, bottom, pvalues = fig.axes
    lines = [top.lines[0], *top.lines[2:]]
    for run, line, lower in zip(runs, lines, bottom.lines, strict=True):
        close(line.get_ydata(), run.zstat)
        close(lower.get_ydata(), run.volatility)
        assert lower.get_color() == line.get_color()
    for run, line in zip(runs, pvalues.lines[::2], strict=True):
        close(line.get_ydata(), run.pvalue)
    assert len({line.get_color() for line in lines}) == 4
    assert bottom.get_ylim()[1] > max(run.volatility.max() for run in runs)
    assert legend(fig) == [
        "corrected, K = 2, window 40",
        "5% critical value of $z$",
        "corrected, K = 2, window 60",
        "corrected, K = 2, window 60 (3)",
        r" _\$a\$, K = 2",
    ]
    model.rolling_s_test(60, 20, method="bootstrap", reps=19, rng=0, fit_kwds=LS).plot(fig=fig)
    assert legend(fig)[-1] == "5% critical value (bootstrap, K = 2, window 60)"
    assert len(fig.axes) == 3
    assert legend(runs[0].plot(fig=Figure(), label="FF2 (K=2)"))[0] == "FF2 (K=2)"


def test_the_summary_frame_has_a_row_for_each_window(data):
    y, x, _ = data
    frame = afm.AugmentedFactorModel(y, x, 2).rolling_s_test(100, 20, fit_kwds=LS).summary_frame()
    assert frame.index.equals(y.index[[99, 119]])
    assert list(frame) == ["statistic", "zstat", "pvalue", "volatility"]
    last = fit(y[20:], x, 2, LS).s_test()
    close(frame.iloc[-1], [getattr(last, name) for name in frame])


def test_a_window_too_short_for_the_sieve_names_the_order_that_fits():
    y, x, _ = dated(60, k=14)
    model = afm.AugmentedFactorModel(y, x, 14)
    with pytest.raises(
        afm.InputError, match=r"71 sieve terms.*21 dates.*possible is sieve_order=1"
    ):
        model.rolling_s_test(21, fit_kwds={"sieve_order": 5})
    assert np.isfinite(model.rolling_s_test(21, 20).zstat).all()


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("missing", ["available", "drop-series"])
def test_each_forecast_is_a_fresh_fit(data, expanding, missing):
    y, x, z = (part[:61].copy() for part in data)
    y.iloc[:25, :3] = y.iloc[50:, 5] = np.nan
    formula, options = "standardize(x1) + cr(x2, df=3) + x1.diff()", {"lags": 1, "controls": x**2}

    def model(rows):
        return afm.AugmentedFactorModel.from_formula(
            formula, x[rows], endog=y[rows], k_factors=2, standardize=True, missing=missing
        )

    run = model(slice(None)).rolling_forecast(
        z, 30, 3, expanding=expanding, fit_kwds=FIXED, **options
    )
    assert run.actual.equals(z[33:])
    for last in (30, 45, 57):
        first = 1 if expanding else last - 29
        fresh = model(slice(first, last + 1)).fit(**FIXED).forecast(z, 3, **options)
        close(run.forecasts[fresh.index], fresh)
        close(run.benchmark[fresh.index], [z[first + 4 : last + 1].mean()])


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize("tune", ["panel", "forecast"])
@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_scrambling_the_future_changes_no_forecast(tune):
    y, x, z = dated(110, 15, horizon=3, noise="t")
    y, cut, rng = with_gaps(y), 95, np.random.default_rng(0)

    def run(y, x, z):
        formula = "center(x1) + bs(x2, df=3) + I(x1 * x2 - (x1 * x2).mean())"
        model = afm.AugmentedFactorModel.from_formula(formula, x, endog=y, standardize=True)
        options = {
            "link": "multi-index",
            "n_slices": 4,
            "lags": 1,
            "controls": x.x1**3,
            "retune": 4,
        }
        if tune == "forecast":
            options |= {
                "k_candidates": [1, 2],
                "fit_kwds": {"sieve_order": [1, 2], "huber_t": [1, 3]},
            }
        # The origins are rows 90 to 97, so the cut falls among windows that share their tuning.
        return model.rolling_forecast(z[:101], 91, 3, tune=tune, **options)

    def scrambled(values):
        values = values.copy()
        values.iloc[cut + 1 :] = 50 * rng.standard_cauchy(values.iloc[cut + 1 :].shape)
        return values

    honest, other = run(y, x, z), run(*map(scrambled, (y, x, z)))
    made = (honest.tuning.origin <= y.index[cut]).to_numpy()
    assert made.sum() == 6
    assert honest.forecasts[made].equals(other.forecasts[made])
    assert honest.benchmark[made].equals(other.benchmark[made])
    assert (honest.forecasts[~made] != other.forecasts[~made]).all()


def test_tuning_is_held_between_cross_validations():
    y, x, z = dated(noise="t")
    run = afm.AugmentedFactorModel(y, x, 2).rolling_forecast(z[:97], 80, retune=15)
    assert run.tuning.huber_c.nunique() == 2
    for place in (0, 15):
        fresh = fit(y[place : place + 80], x, 2, {})
        assert (run.tuning.huber_c[place : place + 15] == fresh.huber_c).all()


def test_forward_validation_against_fresh_fits(data):
    y, x, z = data
    table = afm.AugmentedFactorModel(y, x, 2).tune_forecast(z, 2, fit_kwds=LS)
    assert table.score.is_monotonic_increasing
    mine = mean = 0
    for block in np.array_split(np.arange(59, 118), 5):
        res = fit(y[: block[0]], x, 2, LS)
        w = sm.add_constant(res.transform(y).to_numpy())
        train, ahead = np.arange(block[0] - 1), z.to_numpy()[2:]
        mine += np.sum((ahead[block] - w[block] @ sm.OLS(ahead[train], w[train]).fit().params) ** 2)
        mean += np.sum((ahead[block] - ahead[train].mean()) ** 2)
    close(table.set_index("k_factors").score[2], mine / mean)


def test_windows_without_a_forecast_are_reported(data):
    y, x, z = data
    z.iloc[:70] = np.nan
    with pytest.warns(afm.AfmWarning, match="14 of 61 windows give no forecast"):
        run = afm.AugmentedFactorModel(y, x, 2).rolling_forecast(z, 60, fit_kwds=LS)
    assert run.forecasts.isna().sum() == 14
    assert run.clark_west().nobs == 47


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"window": 121}, afm.InputError, "window=121 is longer"),
        ({"window": 12, "horizon": 12}, afm.InputError, "nothing to train on"),
        ({"window": 119, "horizon": 6}, afm.InputError, "nothing to forecast"),
        ({"window": 60, "lnik": "linear"}, TypeError, "Did you mean 'link'"),
        ({"window": 60, "fit_kwds": {"order": 1}}, TypeError, "Did you mean 'sieve_order'"),
        (
            {"window": 115, "link": "multi-index", "n_slices": 60, "fit_kwds": LS},
            afm.InputError,
            "n_slices",
        ),
    ],
)
def test_bad_options(data, options, error, message):
    with pytest.raises(error, match=message):
        afm.AugmentedFactorModel(*data[:2], 2).rolling_forecast(data[2], **options)


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_an_origin_with_too_few_series_is_filled(data):
    y, x, z = data
    y["faint"] = 0.01 * y.y1
    y["fainter"] = 0.01 * y.y2
    y.iloc[110, :20] = np.nan
    run = afm.AugmentedFactorModel(y, x, 2).rolling_forecast(z, 100, fit_kwds=LS)
    assert abs(run.forecasts["2009-04"]) < 2 * z.std()
