"""Results that a release saved open, whole."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import afm_sm as afm
from afm_sm import storage
from tests.helpers import close
from tests.sample_results import inputs

FORMATS = Path(__file__).parent
NUMBER = re.compile(r"-?\d+\.(\d+)")


def gives(new, old):
    """Whether the cell `new` has the text of `old`, and its numbers to at least as many digits."""
    pairs = zip(NUMBER.finditer(new), NUMBER.finditer(old), strict=True)
    return NUMBER.sub("#", new) == NUMBER.sub("#", old) and all(
        len(a[1]) >= len(b[1]) and abs(float(a[0]) - float(b[0])) < 0.5001 * 10.0 ** -len(b[1])
        for a, b in pairs
    )


def rows_not_given(printed, tables):
    """The rows of the `printed` tables whose label and cells the same table of `tables` lacks."""
    return [
        old
        for before, now in zip(printed, tables[: len(printed)], strict=True)
        for old in before
        if not any(
            new[0].startswith(old[0]) and len(new) == len(old) and all(map(gives, new[1:], old[1:]))
            for new in now
        )
    ]


def test_the_comparison_of_rows_notices_a_changed_number():
    old = ["z", "-0.000", "(0.012)", "3"]
    assert not rows_not_given([[old]], [[["z, new", "-0.0002", "(0.0124)", "3"]]])
    for place, cell in enumerate(["S", "0.001", "(0.01)", "4"]):
        assert rows_not_given([[old]], [[[*old[:place], cell, *old[place + 1 :]]]]) == [old]


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_format_opens_whole(version):
    saved = afm.load(FORMATS / f"format{version}.pkl")
    for name, result in saved["results"].items():
        tables, printed = [t.data for t in result.summary().tables], saved["tables"][name]
        if name == "proxies" and version < 3:  # Its summary has more rows and digits now.
            assert rows_not_given(printed, tables) == []
        else:
            assert tables[: len(printed)] == printed  # New tables go after the released ones.
    res, new = saved["results"]["fit"], saved["new"]
    close(res.predict(new), saved["predicted"])
    close(res.transform(res.fittedvalues), res.explained_factors)
    y, x, _ = inputs()
    formula, options = res.model.formula, {"sieve_order": [1, 2]}
    anew = afm.AugmentedFactorModel.from_formula(formula, x, endog=y, k_factors=2)
    close(res.model.fit(**options).loadings, anew.fit(**options).loadings)
    stored, res._inference = res.bse, None
    del res._standard_errors
    close(res.bse, stored)  # As a file that was saved before its errors were asked for.
    assert np.isfinite(saved["results"]["multi_index"].get_forecast(reps=5).se_mean).all()


def test_the_current_sample_has_every_class_that_saves():
    saved = afm.load(FORMATS / f"format{storage.FORMAT_VERSION}.pkl")["results"]
    public = [getattr(afm, name) for name in afm.__all__]
    assert set(map(type, saved.values())) == {cls for cls in public if hasattr(cls, "save")}


def test_a_fit_in_format_1_keeps_its_design():
    sample = afm.load(FORMATS / "format1_formulas.pkl")
    assert sample["up:b"][1] == ["up:b"]
    for res, columns, new, predicted in sample.values():
        for twin in (res, pickle.loads(pickle.dumps(res))):
            assert twin.model.exog_names == columns
            close(twin.predict(new), predicted)
