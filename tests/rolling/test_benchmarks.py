from functools import partial

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import FIXED, LS, close, dated, fit, unwrapped

M = afm.AugmentedFactorModel
ALL = {"cumulate": "mean", "lags": 2, "shrinkage": 0.1, "moving_averages": (3, 12)}


@pytest.fixture(scope="module")
def runs():
    y, x, z = dated(var_root=0.8)
    targets = pd.DataFrame({"a": z, "b": np.sin(np.arange(121.0) ** 2)})
    return {
        method: M(y, x, 2).rolling_forecast(
            targets, 70, [1, 3], benchmark="ar", fit_kwds={**LS, "method": method}, **ALL
        )
        for method in ("spca-ls", "pca")
    }


@pytest.mark.parametrize("tune", ["panel", "forecast"])
def test_a_list_of_horizons_gives_the_separate_runs(data, tune):
    model, options = M(*data[:2], 2), {"tune": tune, "fit_kwds": {"method": "spca-ls"}, **ALL}
    found = model.rolling_forecast(data[2], 112, [6, 1], **options)
    assert list(found) == [6, 1]
    for horizon, run in found.items():
        alone = model.rolling_forecast(data[2], 112, horizon, **options)
        assert run.forecasts.equals(alone.forecasts)
        assert run.tuning.equals(alone.tuning)


@pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
def test_each_forecast_and_benchmark_is_a_fresh_fit_and_the_outcome_is_untouched(data):
    y, x, z = data
    z.iloc[[50, 112]] = 300
    run = M(y, x, 2, outliers="clip").rolling_forecast(
        z, 110, 3, benchmark="ar", fit_kwds=FIXED, **ALL
    )
    close(run.actual, z.rolling(3).mean()[112:])
    last = fit(y[8:118], x[8:118], outliers="clip")
    close(run.forecasts[-1:], last.forecast(z, 3, **ALL))
    close(run.benchmark[-1:], last.forecast(z, 3, predictors=[], cumulate="mean", lags=2))


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
@pytest.mark.parametrize("outliers", ["clip", "missing"])
@pytest.mark.parametrize("kind", ["shrunk", "directional", "nowcast"])
def test_nothing_after_an_origin_changes_its_forecast(outliers, kind):
    def run(scrambled):
        y, x, z = dated(99, noise="t")
        control, rng = np.cos(x.x1), np.random.default_rng(0)
        for part in (y, x, z, control) if scrambled else ():
            part.iloc[93:] = 50 * rng.standard_cauchy(part.iloc[93:].shape)
        z, options = z[:97], {**ALL, "horizon": [1, 3], "fit_kwds": {"method": "joint"}}
        if kind == "directional":
            options |= {"shrinkage": 0, "link": "multi-index", "reduction": "dr", "fit_kwds": {}}
        if kind == "nowcast":
            z = z[2::3].set_axis(z.index[2::3].asfreq("Q"))
            options |= {"horizon": [0, 1], "cumulate": None}
        model = M(y, x, 2, outliers=outliers, outlier_iqr=2, standardize=True)
        found = model.rolling_forecast(z, 90, controls=control, benchmark="ar", **options).values()
        tables = [
            pd.concat([r.forecasts, r.benchmark], axis=1).set_axis(r.tuning.origin) for r in found
        ]
        return pd.concat(tables).sort_index(kind="stable")

    plain, scrambled = run(False), run(True)
    assert plain.loc[:"2007-09"].equals(scrambled.loc[:"2007-09"])
    assert not plain.loc["2007-10":].equals(scrambled.loc["2007-10":])


def test_the_zero_benchmark_and_relative_mse(data):
    run = M(*data[:2], 2).rolling_forecast(data[2], 100, benchmark="zero", fit_kwds=LS)
    close(run.relative_mse, np.mean((run.actual - run.forecasts) ** 2) / np.mean(run.actual**2))
    assert run.diebold_mariano().statistic < -2
    assert "Benchmark: zero" in unwrapped(run)
    with pytest.raises(afm.InputError, match="there are no lags or controls"):
        M(*data[:2], 2).rolling_forecast(data[2], 100, benchmark="ar")


def test_the_table_by_method_and_horizon(runs):
    table = afm.compare_forecasts(runs, measure="relative-mse")
    assert list(table.relative_mse.index) == [(m, h) for m in runs for h in (1, 3)]
    run = runs["pca"][3]
    close(table.relative_mse.loc["pca", 3], run.relative_mse)
    close(table.pvalues.loc["pca", 3], run.clark_west().pvalue)
    first = runs["spca-ls"][1].relative_mse
    assert f"spca-ls 1 {first.a:.3f}*** {first.b:.3f}" in unwrapped(table)
    assert f"{first.a:.3f}{{*}}{{*}}{{*}}" in table.as_latex()
    close(afm.compare_forecasts(runs["pca"]).oos_rsquared, table.oos_rsquared.loc["pca"])


def test_a_few_wild_dates_are_named(data):
    y, x, z = data
    y.loc["2008-04"] *= 30
    with pytest.warns(afm.InfluenceWarning) as caught:
        runs = M(y, x, 2).rolling_forecast(z, 60, [1, 2], fit_kwds=LS)
    (said,) = [str(w.message) for w in caught if "extrapolate" in str(w.message)]
    assert "training range: 2008-04." in said
    assert "of the squared error comes from 2008-05." in unwrapped(runs[1])
    assert "squared error comes from" not in unwrapped(runs[1].between(None, "2008-04"))


def test_runs_against_different_benchmarks_are_not_ranked_silently(data):
    y, x, z = data
    run = partial(afm.AugmentedFactorModel(y, x, 2).rolling_forecast, z, 100, fit_kwds=LS, lags=1)
    runs = {"A": run(benchmark="ar"), "B": run(benchmark="ar", controls=x)}
    with pytest.warns(afm.AfmWarning, match="A and B have different benchmarks"):
        table = afm.compare_forecasts(runs, "relative-mse")
    assert "different benchmarks" in unwrapped(table.summary())
