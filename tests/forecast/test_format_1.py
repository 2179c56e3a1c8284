"""Forecasts saved in format 1, which kept no sample, target or calendar."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import close
from tests.sample_results import inputs

SAMPLE = Path(__file__).parents[1] / "release" / "formats" / "format1.pkl"


@pytest.mark.parametrize("name", ["linear", "multi_index"])
def test_only_newer_data_are_refused_also_after_saving_again(name):
    opened = afm.load(SAMPLE)["results"][name]
    saved_again = pickle.loads(pickle.dumps(opened))
    assert saved_again._state.source is None
    assert np.isfinite(opened.forecast()).all()
    close(saved_again.forecast(), opened.forecast())
    for found in (opened, saved_again):
        state = found._state
        close(found.predict(state.w[state.rows]), found.fittedvalues)
        with pytest.raises(afm.InputError, match="older format without the sample's calendar"):
            found.forecast(inputs()[0][-2:])
