"""The tables of `assess_proxies`."""

from dataclasses import replace

import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import dated, unwrapped

SETS = {"one": ["x1"], "two": ["x1", "x2"], "idle": ["x1", "x2", "noise"], "again": ["x2", "x1"]}


@pytest.fixture(scope="module")
def model():
    y, x, _ = dated(400)
    x["noise"] = np.random.default_rng(1).normal(size=400)
    return afm.AugmentedFactorModel(y, x, 2)


@pytest.fixture(scope="module")
def proxies(model):
    return model.assess_proxies(SETS)


@pytest.mark.parametrize(
    ("baseline", "compared"),
    [(None, [None, "one", "two", "idle"]), ("two", ["two", None, "two", "two"])],
)
def test_each_change_has_its_error_its_pvalue_and_enough_digits(proxies, baseline, compared):
    assert abs(proxies.difference("idle", "two")["difference"]) < 0.0005
    labels, *columns = zip(*proxies.summary(baseline=baseline).tables[0].data[4:7], strict=True)
    assert labels[0] == f"Change from {baseline or 'the left'}"
    for name, other, (value, error, pvalue) in zip(SETS, compared, columns, strict=True):
        if other is None:
            assert value == error == pvalue == ""
            continue
        change = proxies.difference(name, other)
        assert float(value) == pytest.approx(change.difference, abs=0.05 * change.bse + 1e-9)
        assert float(error.strip("()")) == pytest.approx(change.bse, rel=0.05, abs=1e-8)
        assert pvalue == ("<0.001" if change.pvalue < 0.001 else f"{change.pvalue:.3f}")


def test_an_unknown_baseline_is_refused(model, proxies):
    for results in (proxies, model.assess_proxies()):
        with pytest.raises(afm.InputError, match=r"baseline must name a set\. .* no set 'tow'"):
            results.summary(baseline="tow")


def test_the_covariates_have_a_table(proxies):
    frame = proxies.covariates.assign(test=["Wald", "Wald", "score"])
    rows = replace(proxies, _test_forms=list(frame.test)).summary().tables[1].data[1:]
    for (name, gain, test, statistic, _, rsquared), row in zip(
        rows, frame.itertuples(), strict=True
    ):
        assert (name, test) == (row.Index, row.test)
        assert float(gain) == pytest.approx(row.gain, rel=0.05, abs=1e-6)
        assert (statistic, rsquared) == (f"{row.statistic:.2f}", f"{row.rsquared:.3f}")
    assert [row[4] for row in rows] == ["<0.001", "<0.001", f"{frame.pvalue['noise']:.3f}"]
    as_saved_earlier = replace(
        proxies, covariates=frame.drop(columns="test").assign(pvalue=np.nan), _test_forms=None
    )
    assert as_saved_earlier.summary().tables[1].data[3][2::2] == ["Wald", "n/a"]


def test_s_tests_with_different_numbers_of_factors_are_marked(model, proxies):
    assert "S test, factors 1 2 2 2 S test, z (not comparable)" in unwrapped(proxies.summary())
    assert "Their z cannot be compared" in proxies.summary().as_latex()
    alike = unwrapped(
        model.assess_proxies({name: SETS[name] for name in ("two", "idle")}).summary()
    )
    assert "S test, factors 2 2 S test, z " in alike
    assert "compar" not in alike
