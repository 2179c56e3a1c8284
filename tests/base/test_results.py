"""What results inherit from statsmodels' `Results` works, or says why not."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.base.model import Results
from statsmodels.iolib.summary2 import summary_col

import afm_sm as afm
from tests.helpers import close

SUBCLASSES = ["multi_index", "shrunk", "nowcast", "premia"]


@pytest.mark.parametrize("name", SUBCLASSES)
def test_every_inherited_method_works_or_explains(results, name):
    result = results[name]
    assert isinstance(result, Results)
    assert {method for method in dir(Results) if method[0] != "_"} <= {
        "initialize",
        "predict",
        "summary",
    }
    assert set(result.model.exog_names) <= set(result.params.index)
    with pytest.raises(afm.InputError, match="cannot be replaced"):
        result.initialize(result.model, result.params)
    if name == "premia":
        with pytest.raises(afm.InputError, match="nothing to predict"):
            result.predict()
    else:
        close(result.predict(), result.fittedvalues)


def test_a_nowcast_predicts_only_from_the_panel(results):
    with pytest.raises(afm.InputError, match=r"to nowcast\(\)"):
        results["nowcast"].predict(np.ones((1, 3)))


@pytest.mark.parametrize("name", ["nowcast", "premia"])
def test_normal_inference_agrees_with_scipy(results, name):
    result = results[name]
    close(result.pvalues, 2 * stats.norm.sf(np.abs(result.params / result.bse)))
    close(result.conf_int(0.1).T, stats.norm.interval(0.9, result.params, result.bse))
    assert f"{result.params.iloc[1]:.4f}" in str(summary_col([result]))
