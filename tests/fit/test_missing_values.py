import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import (
    FIXED,
    LS,
    close,
    dated,
    fit,
    least_squares,
    powers,
    slow_loadings,
    with_gaps,
)


@pytest.mark.parametrize("demean", [True, False])
def test_missing_values_against_the_steps_written_out(data, demean):
    frame, x = with_gaps(data[0]) + 1, data[1]
    res = fit(frame, x, 2, {**LS, "sieve_order": 2}, demean=demean)
    raw, basis, seen = frame.to_numpy(), powers(x, 2), frame.notna().to_numpy()
    fill = demean * np.nanmean(raw, axis=0)
    for _ in range(2):
        y = np.where(seen, raw, fill)
        yhat = basis @ least_squares(basis, y - demean * y.mean(axis=0))
        g = yhat @ slow_loadings(yhat, 2)[0]
        drivers = powers(g, 1) if demean else g
        own = [least_squares(drivers[s], c[s]) for c, s in zip(raw.T, seen.T, strict=True)]
        second = drivers @ np.transpose(own)
        mean = demean * second.mean(axis=0)
        loadings, values = slow_loadings(second - mean, 2)
        f = [least_squares(loadings[s], (r - mean)[s]) for r, s in zip(raw, seen, strict=True)]
        fill = mean + f @ loadings.T
    close(res.loadings, loadings)
    close(res.eigenvalues, values[:2])
    close(res.fittedvalues, second)
    close(res.factors, f)
    assert res.common.notna().all().all()
    assert res.resid.isna().equals(frame.isna())


def test_pca_with_missing_values_is_a_fixed_point_of_imputation(data):
    y, x = with_gaps(data[0]), data[1]
    res = fit(y, x, 2, {**LS, "method": "pca"})
    close(fit(y.fillna(res.common), x, 2, {**LS, "method": "pca"}).loadings, res.loadings, 1e-4)


def test_a_date_with_too_few_series_has_no_factors(data):
    y, x, z = data
    y.iloc[-1, 1:] = np.nan
    with pytest.warns(afm.AfmWarning, match="2009-12 do not determine"):
        res = fit(y, x)
    assert res.factors.iloc[-1].isna().all()
    assert np.isfinite(res.explained_share).all()
    assert np.isfinite(res.forecast(z, predictors="explained").iloc[0])
    assert abs(res.forecast(z).iloc[0]) < 2 * z.std()  # The missing cells are filled.


@pytest.mark.parametrize("demean", [True, False])
@pytest.mark.parametrize("scale", ["series", "common"])
def test_one_missing_value_barely_moves_a_huber_fit_with_too_few_factors(demean, scale):
    y, x, _ = dated(400, 30, 3, noise="lognormal", model=lambda x: x**3)
    options = {"sieve_order": 1, "huber_t": 0.3, "huber_scale": scale}
    whole = fit(y, x, 1, options, demean=demean)
    y.iloc[17, 4] = np.nan
    gapped = fit(y, x, 1, options, demean=demean)
    for name in ("loadings", "explained_share", "eigenvalues", "sieve_params"):
        close(getattr(gapped, name), getattr(whole, name), 0.005)
    close(gapped.bse, whole.bse, 0.02)


def test_one_missing_value_barely_moves_fred_md(fred):
    y = fred.loc["1960":"2025-09"].dropna(axis=1)
    x = fred[["PAYEMS", "CPIAUCSL", "T10YFFM", "BAAFFM", "S&P 500", "HOUST"]]
    whole = fit(y, x, 1, {}, standardize=True)
    held = {"sieve_order": whole.sieve_order, "huber_c": whole.huber_c}
    for row, column in np.random.default_rng(0).integers(y.shape, size=(20, 2)):
        lacking = y.copy()
        lacking.iloc[row, column] = np.nan
        gapped = fit(lacking, x, 1, held, standardize=True)
        assert np.abs(gapped.explained_share - whole.explained_share).max() < 0.005
        assert np.abs(gapped.loadings - whole.loadings).drop(y.columns[column]).f1.max() < 0.02


def test_a_short_series_gets_its_threshold_and_standard_errors_from_its_own_dates():
    y, x, _ = dated(800, 30, omega=np.inf)
    whole = fit(y, x)
    y.iloc[:600, 0] = np.nan
    short = fit(y, x, 2, FIXED)
    assert abs(short._estimate.alpha[0] / whole._estimate.alpha[0] - 1) < 0.15
    close(short.bse.iloc[0], 2 * whole.bse.iloc[0], 0.2)


def test_a_panel_of_exactly_low_rank_with_missing_values():
    x = dated(k=3)[1]
    y = x @ np.random.default_rng(0).normal(size=(3, 30))
    y.iloc[:30, :4] = np.nan
    assert fit(y, x, "er", LS).k_factors == 3


def test_blocks_of_series_that_share_no_date_are_named(data):
    y, x, _ = data
    y.iloc[:60, :17] = y.iloc[60:, 17:] = np.nan
    with pytest.warns(afm.AfmWarning, match="y18, y19, y20 share no date"):
        fit(y, x, 2, LS)
