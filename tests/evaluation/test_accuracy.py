import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tsa import stattools

import afm_sm as afm
from afm_sm.core.forecasting import evaluation
from tests.helpers import LS, close, dated

pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.WeakCovariatesWarning")


@pytest.fixture(scope="module")
def runs():
    y, x, z = dated(horizon=3)
    targets = pd.DataFrame({"a": z, "b": np.sin(z)})
    model = afm.AugmentedFactorModel(y, x, 2)
    options = {"window": 75, "horizon": 3, "fit_kwds": LS}
    return [
        model.rolling_forecast(targets, **options),
        model.rolling_forecast(dict(targets), predictors="covariates", **options),
        model.rolling_forecast(targets.b, **options),
    ]


def hac_t(values, lags):
    robust = {"maxlags": lags, "use_correction": False}
    return (
        sm.OLS(values.to_numpy(), np.ones(len(values)))
        .fit(cov_type="HAC", cov_kwds=robust)
        .tvalues[0]
    )


def test_evaluation_against_the_formulas(runs):
    both, other, single = runs
    close(both.forecasts.b, single.forecasts)
    z, f, b, n = single.actual, single.forecasts, single.benchmark, len(single.actual)
    close(single.oos_rsquared, 1 - ((z - f) ** 2).sum() / ((z - b) ** 2).sum())
    expected = hac_t((z - b) ** 2 - (z - f) ** 2 + (b - f) ** 2, 2)
    close([single.clark_west(2).statistic, both.clark_west(2).statistic["b"]], [expected] * 2)
    close(single.clark_west(2).pvalue, stats.norm.sf(expected))
    test = both.diebold_mariano(other, 2)
    expected = hac_t((z - f) ** 2 - (z - other.forecasts.b) ** 2, 2) * np.sqrt((n - 5 + 6 / n) / n)
    close([test.statistic["b"], test.pvalue["b"]], [expected, 2 * stats.t.sf(abs(expected), n - 1)])
    if hasattr(stattools, "diebold_mariano_test"):
        theirs = stattools.diebold_mariano_test(
            z, f, other.forecasts.b, lags=2, harvey_adj=True, horizon=3
        )
        close(test.pvalue["b"], theirs.pvalue)


def test_diebold_mariano_is_always_defined(runs):
    test = runs[2].diebold_mariano(runs[2])
    assert (test.statistic, test.pvalue) == (0, 1)
    flips = np.tile([1.0, 3.0], 20)
    assert np.isfinite(
        evaluation.diebold_mariano(0 * flips, flips, 0 * flips + 2, evaluation.Variance(30, 29))
    ).all()
    with pytest.raises(afm.InputError, match="other targets"):
        runs[2].diebold_mariano(runs[0])


def test_runs_are_compared_on_common_dates(runs):
    late = runs[1].between("2007")
    table = afm.compare_forecasts({("linear", "f"): runs[0], ("linear", "x_1"): late})
    close(table.oos_rsquared, [runs[0].between("2007-01").oos_rsquared, late.oos_rsquared])
    assert f" & x\\_1 & {100 * late.oos_rsquared['a']:.2f}" in table.as_latex()
