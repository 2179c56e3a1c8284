import numpy as np
import pytest
from sklearn.linear_model import Ridge

from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.forecasting.pairs import LinkSpec
from afm_sm.core.forecasting.training import train
from tests.helpers import close


@pytest.mark.parametrize("window", [40, None])
def test_the_ridge_penalty_takes_its_variances_from_the_window(window):
    """In validation the rows after the window are held out, and must not affect the link."""
    rng = np.random.default_rng(0)
    w = rng.normal(size=(60, 2))
    w[40:] *= [10, 3]
    z = w @ [1.0, -0.5] + rng.normal(size=60)
    clock = np.arange(60)
    targets = Targets(
        clock=clock,
        target_time=clock + 1,
        leads=z[:, None],
        extra=np.zeros((1, 60, 0)),
        k_controls=0,
        lag_time=clock,
        period=1,
    )
    link_spec = LinkSpec(
        horizon=1,
        predictors=("factors",),
        link="linear",
        k_indices=None,
        n_slices=10,
        bandwidth=None,
        reduction="sir",
        shrinkage=0.1,
        moving_averages=(),
        outliers="keep",
        outlier_iqr=10.0,
    )
    trained = train(w, targets, 0, clock < 39, link_spec, None, window)
    scaled = w / w[:window].std(axis=0)
    ridge = Ridge(0.1 * 2 * 39).fit(scaled[:39], z[:39])  # Shrinkage x predictors x pairs.
    close(trained.link(w), ridge.predict(scaled))
