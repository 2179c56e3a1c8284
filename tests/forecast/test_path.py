import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from afm_sm.core.forecasting import bootstrap
from tests.helpers import LS, close, dynamic, fit, reloaded, unwrapped

LINKS = [
    ({"lags": 1, "weighting": "volatility"}, {}),
    ({"shrinkage": 0.1, "cumulate": "sum"}, {}),
    ({"link": "multi-index", "bandwidth": 1.0}, {"reps": 5, "rng": 0}),
]


@pytest.mark.parametrize(("options", "draws"), LINKS)
def test_each_row_is_the_single_forecast(data, options, draws):
    y, x, z = data
    res = fit(y[:115], x, 2, LS)
    path = reloaded(res.fit_forecast(z, [6, 1, 3, 1], **options))
    assert list(path) == [1, 3, 6]
    singles = [res.fit_forecast(z, h, **options) for h in path]
    assert str(path[3]) == str(singles[1])
    for new in ({}, {"endog": y[115:]}):
        pd.testing.assert_series_equal(
            path.forecast(**new), pd.concat(s.forecast(**new) for s in singles)
        )
        frames = (s.get_forecast(**new, **draws).summary_frame(0.2) for s in singles)
        found = reloaded(path.get_forecast(**new, **draws))
        rows = 1 if draws else None  # The later horizons share the first's draws of the panel.
        pd.testing.assert_frame_equal(found.summary_frame(0.2)[:rows], pd.concat(frames)[:rows])
    assert f"Outcome, 2010-06 {found.predicted_mean.iloc[-1]:.4f}" in unwrapped(found)
    assert f"6 2010-01 {int(path[6].nobs)} {path.forecast().iloc[-1]:.4f}" in unwrapped(path)


def test_the_table_has_the_outcomes_intervals(data, res):
    path = res.fit_forecast(data[2], range(1, 4))
    cells = [[float(cell) for cell in row[-2:]] for row in path.summary(0.1).tables[0].data[1:]]
    close(cells, path.get_forecast().conf_int(obs=True, alpha=0.1), 1e-4)
    close(res.forecast(data[2], np.arange(1, 4)), path.forecast())


def test_the_fan_chart_of_a_quarterly_target_from_new_data():
    y, x, gdp = dynamic(np.random.default_rng(0))
    path = fit(y[:231], x, 2, LS).fit_forecast(gdp, range(3))
    ax = path.plot(endog=y[231:235], history=6).axes[0]
    found = path.get_forecast(endog=y[231:235])
    close(ax.lines[0].get_ydata(), gdp["2018Q1":"2019Q2"])
    close(ax.lines[1].get_ydata(), found.predicted_mean)
    assert ax.lines[1].get_xdata()[0] == pd.Timestamp("2019-07")
    for band, alpha in zip(ax.collections, (0.5, 0.2, 0.05), strict=True):
        heights = np.unique(band.get_paths()[0].vertices[:, 1])
        close(heights, np.unique(found.conf_int(True, alpha)))


def test_a_saved_path_holds_one_panel():
    y, x, _ = dynamic(np.random.default_rng(0), 60, 300)
    path = fit(y, x, 2, LS).fit_forecast(y.y1, range(1, 7))
    size = len(pickle.dumps(path))
    path.remove_data()
    assert 8 * y.size < size - len(pickle.dumps(path)) < 16 * y.size


def test_a_warning_is_given_once_for_the_whole_path(data, res):
    path = res.fit_forecast(data[2][:119], range(1, 5), lags=1)
    for call in (path.forecast, path.get_forecast):
        with pytest.warns(afm.AfmWarning, match="missing lags") as caught:
            call()
        assert len(caught) == 1


def test_bad_horizons(data, res):
    for horizon, message in (([], "empty list"), ([1, 2.5], "integer"), ([1, 500], "too long")):
        with pytest.raises(afm.InputError, match=message):
            res.fit_forecast(data[2], horizon)
    with pytest.raises(KeyError, match="horizons 1, 2, not 3"):
        res.fit_forecast(data[2], [1, 2])[3]


@pytest.mark.parametrize("newer", [False, True])
def test_a_paths_draws_refit_the_factors_once(data, monkeypatch, newer):
    y, x, z = data
    path = fit(y[:-2], x[:-2]).fit_forecast(z, [1, 2, 4], lags=1)
    options = {"method": "bootstrap", "reps": 40, "rng": 0, "endog": y[-2:] if newer else None}
    alone = [link.get_forecast(**options) for link in path.values()]
    refits = []
    estimate = bootstrap.estimate
    monkeypatch.setattr(bootstrap, "estimate", lambda *args: refits.append(1) or estimate(*args))
    found = path.get_forecast(**options)
    assert len(refits) == 40
    close(found.summary_frame()[:1], alone[0].summary_frame(), 1e-12)
    close(found.predicted_mean, [one.predicted_mean.iloc[0] for one in alone])
    np.testing.assert_allclose(found.se_mean, [one.se_mean.iloc[0] for one in alone], rtol=0.4)


def test_a_path_on_the_explained_factors_keeps_each_horizons_own_draws(data, res):
    path = res.fit_forecast(data[2], [1, 3], predictors="explained")
    alone = [link.get_forecast("bootstrap", reps=5, rng=0).conf_int() for link in path.values()]
    close(path.get_forecast("bootstrap", reps=5, rng=0).conf_int(), np.vstack(alone), 1e-12)


def test_a_path_from_ragged_newer_data_is_each_horizons_own_forecast(data):
    y, x, z = data
    path = fit(y[:-3], x[:-3]).fit_forecast(z, [0, 1, 5], lags=2, moving_averages=[3])
    newer = y[-3:].mask(np.eye(3, 20, dtype=bool))
    alone = pd.concat([link.get_forecast(endog=newer).summary_frame() for link in path.values()])
    pd.testing.assert_frame_equal(path.get_forecast(endog=newer).summary_frame(), alone)


def test_tuning_on_workers_gives_the_same_ranking(data, capsys):
    model = afm.AugmentedFactorModel(*data[:2], 2)
    options = {"fit_kwds": {"method": "spca-ls"}}
    with joblib.parallel_config(backend="threading"):
        found = model.tune_forecast(data[2], n_jobs=2, progress=True, **options)
    assert "fold" in capsys.readouterr().err
    pd.testing.assert_frame_equal(found, model.tune_forecast(data[2], **options))
