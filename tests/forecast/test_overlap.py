import numpy as np
import pytest
from scipy import fft, stats

from tests.helpers import FIXED, LS, close, dated, fit, least_squares, powers, reloaded


def cosine_variance(scores, count):
    waves = fft.dct(scores, axis=0, norm="ortho")[1 : count + 1]
    return len(scores) * waves.T @ waves / count


@pytest.mark.parametrize(("horizon", "count"), [(2, 13), (12, 7)])
def test_overlapping_targets_get_cosine_errors_from_held_out_residuals(horizon, count):
    y, x, z = dated(200, horizon=horizon, var_root=0.8)
    res = fit(y, x)
    found = reloaded(res.fit_forecast(z, horizon))
    w, target = powers(res.factors, 1)[:-horizon], z.to_numpy()[horizon:200]
    errors = []
    for s in range(len(w)):
        far = np.abs(np.arange(len(w)) - s) >= horizon
        errors.append(target[s] - w[s] @ least_squares(w[far], target[far]))
    covariance = cosine_variance(np.linalg.pinv(w).T * np.array(errors)[:, None], count)
    close(found.cov_params(), covariance)
    close(found.pvalues, 2 * stats.t.sf(np.abs(found.tvalues), count))
    slopes = found.params.to_numpy()[1:]
    wald = slopes @ np.linalg.solve(covariance[1:, 1:], slopes) / 2 * (count - 1) / count
    close(found.wald_test("f1 = 0, f2 = 0").pvalue, stats.f.sf(wald, 2, count - 1))
    close(found.f_pvalue, stats.f.sf(wald, 2, count - 1))
    limits = found.get_prediction([[1, 0, 0]]).conf_int()
    close(limits[0], found.conf_int().loc["const"])
    row = found.get_forecast().summary_frame().iloc[0]
    close(row.mean_ci_upper - row["mean"], stats.t.isf(0.025, count) * row.mean_se)
    assert f"t({count})" in str(found.summary())
    close(found.forecast(), res.forecast(z, horizon, maxlags=horizon))


def test_the_tests_of_overlapping_forecasts():
    y, x, z = dated(180, horizon=6)
    run = fit(y, x).model.rolling_forecast(z, 60, 6, fit_kwds=LS)
    mine, theirs = run.actual - run.forecasts, run.actual - run.benchmark
    for test, gains, sides in (
        (run.diebold_mariano(), mine**2 - theirs**2, 2),
        (run.clark_west(), 2 * theirs * (theirs - mine), 1),
    ):
        statistic = gains.sum() / np.sqrt(cosine_variance(gains.to_numpy()[:, None], 9)[0, 0])
        close([test.statistic, test.pvalue], [statistic, sides * stats.t.sf(abs(statistic), 9)])
        assert "t(9)" in test.distribution


@pytest.mark.parametrize("link", ["linear", "multi-index"])
def test_the_bootstrap_widens_unless_maxlags_is_given(link):
    y, x, z = dated(150, horizon=12, var_root=0.8)
    widths = []
    for maxlags in (None, 18):
        found = fit(y, x, 2, FIXED).fit_forecast(z, 12, link=link, maxlags=maxlags)
        widths.append(np.ptp(found.get_forecast("bootstrap", reps=39, rng=0).conf_int().to_numpy()))
    assert widths[0] > 1.2 * widths[1]
