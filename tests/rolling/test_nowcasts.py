import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, close, dynamic, fit, published, reloaded, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
DELAYS = {f"y{i + 1}": i % 4 for i in range(30)} | {"x1": 1, "x2": 2}


@pytest.fixture
def panel():
    return dynamic(np.random.default_rng(1), 132)


def rolling(y, x, gdp, model=None, **options):
    options = {"delays": DELAYS, "fit_kwds": LS, **options}
    return afm.AugmentedFactorModel(y, x, 2, **(model or {})).rolling_nowcast(gdp, 110, **options)


@pytest.mark.parametrize("expanding", [False, True])
def test_each_nowcast_is_that_of_a_new_model_on_the_published_data(panel, expanding):
    y, x, gdp = panel
    model = {"standardize": True, "outliers": "clip", "outlier_iqr": 2}
    runs, start = rolling(y, x, gdp, model, expanding=expanding), pd.Period("2010-04")
    first = y.index[0] if expanding else start - 111
    known = [published(part, DELAYS, start)[first:] for part in (y, x)]
    now = fit(*known, 2, LS, **model).fit_nowcast(gdp[:"2009Q4"])
    for month, run in runs.items():
        found = now.get_nowcast(published(y, DELAYS, start + month - 1))
        close([run.forecasts["2010Q2"]], [found.predicted_mean["2010Q2"]])
        close([run.tuning.se_obs["2010Q2"]], [found.se_obs["2010Q2"]])
        close([run.benchmark["2010Q2"]], [gdp[now.fittedvalues.index].mean()])
        assert run.tuning.origin["2010Q2"] == start + month - 1
        assert run.actual.equals(gdp["2009Q2":"2010Q3"])


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_nothing_unpublished_changes_a_nowcast(panel):
    def run(endog, exog, target):
        model = afm.AugmentedFactorModel.from_formula(
            "standardize(x1) + x2", exog, endog=endog, standardize=True, outliers="clip"
        )
        runs = model.rolling_nowcast(target, 118, delays=DELAYS, retune=1)
        return {
            month: pd.concat([run.forecasts, run.benchmark, run.tuning.se_obs], axis=1)
            for month, run in runs.items()
        }

    y, x, gdp = panel
    honest = run(y, x, gdp)
    assert list(honest) == [1, 2, 3, 4]
    for month, expected in honest.items():
        origin, rng = pd.Period("2010-03") + month, np.random.default_rng(0)
        changed = []
        for part in (y, x):
            is_unpublished = published(part, DELAYS, origin).reindex(part.index).isna()
            changed.append(part + rng.normal(0, 9, part.shape) * is_unpublished)
        found = run(*changed, gdp + 50 * (gdp.index.asfreq("M") + 2 > origin))[month]
        assert list(found.index.astype(str)) == ["2010Q1", "2010Q2", "2010Q3"]
        assert expected[:"2010Q2"].equals(found[:"2010Q2"]), month
        assert expected.iloc[-1, 0] != found.iloc[-1, 0], month


def test_delays_are_read_from_the_ragged_edge(panel):
    y, x, gdp = panel
    edge = [published(part, DELAYS, y.index[-1]) for part in (y, x)]
    runs = rolling(*edge, gdp, delays=None)
    close(runs[2].forecasts, rolling(y, x, gdp)[2].forecasts)
    assert "publication delays of up to 3" in unwrapped(runs[2])
    assert "no publication delays" in unwrapped(rolling(y, x, gdp, delays={})[1])
    with pytest.warns(afm.AfmWarning, match="last row is complete.*looks ahead"):
        rolling(y, x, gdp, delays=None)
    y.iloc[-20:, 0] = np.nan
    with pytest.warns(afm.AfmWarning, match="y1 end over 12 dates before"):
        rolling(y, x, gdp, delays=None)


def test_the_table_by_month(panel):
    runs = rolling(*panel)
    table = afm.compare_forecasts(reloaded(runs)).oos_rsquared
    assert table.index.name == "month"
    close(table.gdp, [run.oos_rsquared for run in runs.values()])
    nested = afm.compare_forecasts({"a": runs, "b": rolling(*panel, var_order=1)}).oos_rsquared
    close(nested.loc["a"], table)
    assert nested.index.names == [None, "month"] and "Month: 3" in unwrapped(runs[3])


def test_several_targets_one_of_which_starts_late(panel):
    y, x, gdp = panel
    both = pd.DataFrame({"gdp": gdp, "late": gdp["2008Q3":]})
    with pytest.warns(afm.AfmWarning, match="3 of 6 windows give no forecast of 'late'"):
        run = rolling(y, x, both, benchmark="zero")[3]
    close(run.forecasts.gdp, rolling(*panel)[3].forecasts)
    assert not run.benchmark.gdp.any()


def test_a_monthly_target_has_two_months_by_default(panel):
    y, x, _ = panel
    assert list(rolling(y, x, y.y1[:115])) == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"months": [5]}, "published in month 5"),
        ({"months": [0]}, "months must be at least 1"),
        ({"delays": {"y11x": 1}}, "neither a series nor a covariate. Did you mean 'y11'"),
        ({"delays": {"y1": -1}}, r"delays\['y1'\] must be at least 0"),
        ({"delays": [1]}, "delays must map"),
        ({"delays": {"x1": 40}}, "leaves no period"),
        ({"benchmark": "last"}, "benchmark must be one of"),
    ],
)
def test_bad_options(panel, options, message):
    with pytest.raises(afm.InputError, match=message):
        rolling(*panel, **options)
