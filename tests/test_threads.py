import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import afm_sm as afm
from afm_sm import _threads
from afm_sm.core.estimation.estimators import ESTIMATORS
from tests.helpers import LS, fit


def threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in pools}


@pytest.fixture
def during_fits(monkeypatch):
    """With two threads set, returns a list of functions to call inside each estimate."""
    entry, calls = ESTIMATORS["spca-ls"], []

    def estimate(problem, k):
        for call in calls:
            call()
        return entry.estimate(problem, k)

    monkeypatch.setitem(ESTIMATORS, "spca-ls", replace(entry, estimate=estimate))
    with threadpool_limits(2):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield calls


def test_small_problems_use_one_thread_and_large_ones_all(data, during_fits, monkeypatch):
    seen = []
    during_fits.append(lambda: seen.append(threads()))
    fit(*data[:2], 2, LS).bootstrap(2)
    afm.AugmentedFactorModel(*data[:2], 2).rolling_s_test(120, fit_kwds=LS)
    assert len(seen) >= 4 and all(found == {1} for found in seen) and threads() == {2}
    monkeypatch.setattr(_threads, "SMALL", 100)
    fit(*data[:2], 2, LS)
    assert seen[-1] == {2}


def test_the_setting_is_restored_after_an_error(data, during_fits):
    during_fits.append(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit(*data[:2], 2, LS)
    assert threads() == {2}


def test_overlapping_threads_restore_the_setting(during_fits):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with _threads.for_panel(1):
            first_in.set()
            second_in.wait(30)
        first_out.set()

    def second():
        first_in.wait(30)
        with _threads.for_panel(1):
            second_in.set()
            assert first_out.wait(30)

    with ThreadPoolExecutor(2) as pool:
        for job in [pool.submit(first), pool.submit(second)]:
            job.result()
    assert threads() == {2}
    with _threads.for_panel(1):
        assert threads() == {1}
