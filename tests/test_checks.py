"""Absurd requests are refused before they take time or memory."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from afm_sm import _checks, _parallel
from afm_sm.simulation import monte_carlo, simulate, staggered

LISTS = [
    ("horizon", lambda res, many: res.forecast("y1", many)),
    ("horizon", lambda res, many: res.model.rolling_forecast("y1", 80, horizon=many)),
    ("moving_averages", lambda res, many: res.forecast("y1", moving_averages=many)),
    ("sieve_order", lambda res, many: res.model.fit(sieve_order=many)),
    ("huber_c", lambda res, many: res.model.fit(huber_c=many)),
    ("huber_t", lambda res, many: res.model.fit(huber_t=many)),
    ("k_candidates", lambda res, many: res.model.tune_forecast("y1", k_candidates=many)),
    ("months", lambda res, many: res.model.rolling_nowcast(res.factors.f1, 80, months=many)),
    ("The set", lambda res, many: res.model.assess_proxies({"a": many})),
    ("traded", lambda res, many: res.model.risk_premia(traded=many)),
    ("covariates", lambda res, many: res.rotate("betas", many)),
    ("series", lambda res, many: res.cov_params(many)),
    ("xname", lambda res, many: res.fit_forecast("y1").summary(xname=many)),
    ("cells", lambda res, many: monte_carlo(dict, many)),
    ("cells", lambda res, many: monte_carlo(dict, {"omega": many})),
]


def endless():
    """Count like `itertools.count`, but fail the test rather than exhaust the memory."""
    yield from range(2, 200_000)
    pytest.fail("An endless iterator was read far beyond the limit.")


@pytest.mark.parametrize(("name", "call"), LISTS)
def test_huge_and_endless_lists_are_refused(res, name, call):
    for many in (endless(), range(2, 10**9)):
        with pytest.raises(afm.InputError, match=f"{name}.* holds more than"):
            call(res, many)


def test_a_list_is_read_up_to_its_limit():
    for given in ([1, 2], range(1, 3), iter([1, 2]), np.array([1, 2]), pd.Series([1, 2], [5, 6])):
        assert _checks.listed("a", given, most=2) == [1, 2]
    for single in (3, "text", None):
        assert _checks.listed("a", single) == [single]
    with pytest.raises(afm.InputError, match="a holds more than 2 values"):
        _checks.listed("a", itertools.repeat(1, 3), most=2)


def test_an_iterator_gives_the_forecasts_of_its_list(res):
    found = res.forecast("y1", iter([2, 1, 2]), moving_averages=iter([3]))
    pd.testing.assert_series_equal(found, res.forecast("y1", [2, 1], moving_averages=[3]))


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate(16_000, 16_000),
        lambda: simulate(3, 10**6, 10**4),
        lambda: simulate(3, 1, 10**5),
        lambda: simulate(k_groups=10**9, cross_correlation=0.5),
        lambda: simulate(np.int64(2**32), np.int64(2**32)),
        lambda: staggered(6500, 6500),
        lambda: monte_carlo(dict, dict.fromkeys("abc", range(1000))),
        lambda: monte_carlo(dict, [{}] * 1000, reps=100_000),
    ],
)
def test_huge_simulations_are_refused(call):
    with pytest.raises(afm.InputError, match="limit"):
        call()


def test_too_many_workers_are_refused():
    with pytest.raises(afm.InputError, match="n_jobs must be at most"):
        _parallel.Runner(n_jobs=10**6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate(1000, 500),
        lambda: simulate(1000, 500, noise="lognormal", k_groups=500, cross_correlation=0.5),
        lambda: simulate(50_000, 1, 1),
        lambda: simulate(10, 10, 200, var_root=0.5),
        lambda: staggered(1000, 500),
    ],
)
def test_the_guard_of_a_simulation_counts_all_its_arrays(call, monkeypatch):
    tracemalloc.start()
    try:
        call()
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(_checks, "MAX_CELLS", peak_bytes // 8)
    with pytest.raises(afm.InputError, match="limit"):
        call()
