"""Rolling forecasts with the multi-index link, and their record of indices and bandwidths."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import LS, close, dated, fit, reloaded, unwrapped

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.InfluenceWarning")
Y, X, Z = dated(86, k=3, link=np.tanh, target_noise=0.2)
NOISE = np.random.default_rng(0).normal(size=87)
LINEAR = fit(Y, X, 3, LS).factors.f1.shift()
TARGETS = pd.DataFrame({"curved": Z, "linear": LINEAR, "noise": NOISE}, Z.index)
MODEL = afm.AugmentedFactorModel(Y, X, 3)
ALL = {"shrinkage": 0.1, "moving_averages": (3, 12), "lags": 1, "weighting": "volatility"}


@pytest.fixture(scope="module")
def run():
    return MODEL.rolling_forecast(TARGETS, 80, link="sir", fit_kwds=LS)


@pytest.fixture(scope="module")
def links():
    """A fresh link for each window and target."""
    fits = [fit(Y[first : first + 80], X, 3, LS) for first in range(7)]
    return [[res.fit_forecast(TARGETS[name], link="sir") for name in TARGETS] for res in fits]


def test_each_window_records_its_own_indices_and_bandwidths(run, links):
    counts = [[link.k_indices for link in row] for row in links]
    assert len(np.unique(counts)) > 1
    for found in (run, reloaded(run)):
        assert found.k_indices.to_numpy().tolist() == counts
        assert found.k_indices.index.equals(run.forecasts.index)
        for date, row in zip(run.forecasts.index, links, strict=True):
            for name, link in zip(TARGETS, row, strict=True):
                close(found.bandwidths.loc[date, (slice(None), name)].dropna(), link.bandwidths)


def test_the_summary_counts_the_straight_links_of_its_own_dates(run, links):
    for first, found in ((0, run), (4, run.between(run.forecasts.index[4]))):
        fitted = [link for row in links[first:] for link in row]
        straight = sum((link.bandwidths == 100).all() for link in fitted)
        total = len(fitted)
        assert 0 < straight < total
        assert f"a straight line in {straight} of {total} fits" in unwrapped(found)
        mean = np.mean([link.k_indices for link in fitted])
        assert f"number of indices was {mean:.2f}." in unwrapped(found)
        assert found.bandwidths.equals(run.bandwidths[first:])


def test_one_target_with_every_option_at_two_horizons():
    options = {"link": "sir", "k_indices": 2, "bandwidth": 0.8, **ALL}
    runs = MODEL.rolling_forecast(Z, 82, [1, 3], fit_kwds=LS, **options)
    res = fit(Y[1:83], X, 3, LS)
    for horizon, found in runs.items():
        close(found.forecasts[1:2], res.forecast(Z, horizon, **options))
        assert isinstance(found.k_indices, pd.Series) and set(found.k_indices) == {2}
        assert found.bandwidths.drop_duplicates().to_dict("list") == {
            "index1": [0.8],
            "index2": [0.8],
        }


def test_a_window_without_a_link_has_no_indices():
    late = Z.where(np.arange(87) > 62)  # The first three windows have fewer than 20 pairs.
    with pytest.warns(afm.AfmWarning, match="n_slices=10 needs at least 20"):
        found = MODEL.rolling_forecast(late, 80, link="sir", k_indices=1, fit_kwds=LS)
    assert found.k_indices.tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert found.bandwidths.index1.isna().equals(found.forecasts.isna())
    assert "of 4 fits" in unwrapped(found)


def test_the_linear_link_has_no_record():
    found = MODEL.rolling_forecast(Z, 82, fit_kwds=LS)
    assert not hasattr(found, "k_indices") and "straight line" not in unwrapped(found)
    with pytest.raises(afm.InputError, match='Only runs with link="multi-index"'):
        found.bandwidths  # noqa: B018
