import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import close, dated, reloaded, unwrapped, with_gaps

SETS = {"one": ["x1"], "all": ["x1", "x2", "C(state)"]}


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
@pytest.mark.parametrize("groups", [None, "auto", np.arange(30) // 2])
def test_each_window_is_a_fresh_model(groups):
    y, x, _ = dated(160, 30)
    y, x = with_gaps(y), x.assign(state=np.arange(160) % 3)
    y.iloc[:115, 4] = np.nan

    def model(rows):
        options = {"k_factors": 2, "standardize": True, "outliers": "clip", "outlier_iqr": 2}
        formula = "x1 + x2 + C(state)"
        return afm.AugmentedFactorModel.from_formula(formula, x[rows], endog=y[rows], **options)

    run = reloaded(model(slice(None)).rolling_proxies(120, SETS, 20, groups=groups, maxlags=2))
    assert list(run.missed_share.index) == list(y.index[119::20])
    for first, date in zip((0, 20, 40), run.missed_share.index, strict=True):
        fresh = model(slice(first, first + 120)).assess_proxies(SETS, groups=groups, maxlags=2)
        close(run.missed_share.loc[date], fresh.missed_share)
        close(run.bse.loc[date], fresh.bse)
        close(run.conf_int(0.1).loc[date, "all"], fresh.conf_int(0.1).loc["all"])
        close(run.zstat.loc[date], [test.zstat for test in fresh.s_tests.values()])
    assert f"{run.missed_share.one.iloc[-1]:.3f} {run.missed_share.one.idxmax()}" in unwrapped(run)


def test_the_plots_have_a_line_for_each_set(data):
    run = afm.AugmentedFactorModel(*data[:2], 2).rolling_proxies(
        100, {"a": "x1", "b": ["x1", "x2"]}, 10
    )
    ax = run.plot().axes[0]
    close([line.get_ydata() for line in ax.lines], run.missed_share.T)
    close(np.unique(ax.collections[1].get_paths()[0].vertices[:, 1]), np.unique(run.conf_int().b))
    lines = [line for line in run.plot_s_test().axes[0].lines if line.get_gid()]
    close([line.get_ydata() for line in lines], run.zstat.T)
    assert [line.get_label() for line in lines] == ["a, K = 1", "b, K = 2"]


def test_bad_input(data):
    model = afm.AugmentedFactorModel(*data[:2], 2)
    for args, message in [
        ((500,), "longer than"),
        ((60, {"a": ["x9"]}), "'x9'"),
        ((60, None, 0), "step"),
    ]:
        with pytest.raises(afm.InputError, match=message):
            model.rolling_proxies(*args)
