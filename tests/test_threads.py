import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import mock

import joblib
import pytest
import threadpoolctl
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import TMonitor, tqdm

import afm_sm as afm
from afm_sm import _threads
from afm_sm.core.estimation.estimators import ESTIMATORS
from tests.helpers import LS, fit


def threads():
    pools = [pool for pool in threadpool_info() if pool["internal_api"] == "openblas"]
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
    # Earlier tests may have left threads running, such as Dask's, which would prevent the limit.
    every = threading.enumerate
    earlier = set(every()) - {threading.current_thread()}
    monkeypatch.setattr(threading, "enumerate", lambda: [t for t in every() if t not in earlier])
    with threadpool_limits(2):
        if threads() != {2}:
            pytest.skip("there is no OpenBLAS with threads to limit")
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


@pytest.mark.parametrize("fits_in_main", [False, True])
def test_a_limit_that_the_user_enters_during_a_fit_is_undone(data, during_fits, fits_in_main):
    fitting, entered, fitted = (threading.Event() for _ in range(3))
    during_fits.extend([fitting.set, lambda: entered.wait(30)])

    def run_fit():
        fit(*data[:2], 2, LS)
        fitted.set()

    def enter_limit():
        assert fitting.wait(30)
        assert threads() == {2}
        with threadpool_limits(3):
            entered.set()
            assert fitted.wait(30)

    here, there = (run_fit, enter_limit) if fits_in_main else (enter_limit, run_fit)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(there)
        here()
        job.result()
    assert threads() == {2}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_during_a_fit_has_the_users_setting(data, during_fits):
    fitting, forked = threading.Event(), threading.Event()
    during_fits.extend([fitting.set, lambda: forked.wait(30)])

    def check():
        assert threads() == {2}
        with _threads.for_panel(1):
            assert threads() == {1}
        assert threads() == {2}

    child = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(fit, *data[:2], 2, LS)
        assert fitting.wait(30)
        child.start()
        forked.set()
        job.result()
    child.join(30)
    assert child.exitcode == 0


def test_joblibs_threads_prevent_the_limit_but_a_progress_bars_thread_does_not(during_fits):
    def limited():
        with _threads.for_panel(1):
            return threads()

    monitor = TMonitor(tqdm, sleep_interval=30)
    try:
        assert limited() == {1}
    finally:
        monitor.exit()
    assert joblib.Parallel(2, backend="threading")([joblib.delayed(limited)()]) == [{2}]


@pytest.mark.parametrize("library", ["mkl", "blis"])
def test_other_libraries_are_left_alone(data, during_fits, monkeypatch, library):
    other = mock.Mock(user_api="blas", internal_api=library)
    other.info.return_value = {"user_api": "blas", "num_threads": 4}
    controller = threadpoolctl.ThreadpoolController()
    controller.lib_controllers.append(other)
    finder = mock.Mock(**{"ThreadpoolController.return_value": controller})
    monkeypatch.setattr(_threads, "threadpoolctl", finder)
    monkeypatch.setattr(_threads, "_libraries", _threads._libraries.__wrapped__)
    seen = []
    during_fits.append(lambda: seen.append(threads()))
    fit(*data[:2], 2, LS)
    assert seen == [{1}]
    other.set_num_threads.assert_not_called()
