import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

import afm_sm as afm
from afm_sm._parallel import Runner
from tests.helpers import FIXED, close, dated


def long_work(n_jobs):
    y, x, z = dated(80)
    model = afm.AugmentedFactorModel.from_formula(
        "center(x1) + np.tanh(x2)", x, endog=y, k_factors=2
    )
    res, seeded = model.fit(**FIXED), {"rng": 7, "n_jobs": n_jobs}
    return [
        res.bootstrap(12, **seeded).draws,
        res.s_test("bootstrap", reps=19, **seeded).pvalue,
        res.fit_forecast(z).get_forecast("bootstrap", reps=12, **seeded).summary_frame(),
        model.rolling_s_test(
            60, 5, method="bootstrap", reps=9, fit_kwds=FIXED, **seeded
        ).volatility,
        model.rolling_forecast(z, 70, retune=4, n_jobs=n_jobs).forecasts,
        afm.simulation.monte_carlo(lambda rng, a: {"v": rng.normal(a)}, {"a": [0, 1]}, 5, **seeded),
    ]


@pytest.fixture(scope="module")
def serial():
    return long_work(1)


def test_workers_change_nothing(serial):
    for found, expected in zip(long_work(2), serial, strict=True):
        close(found, expected, 1e-12)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_backends_give_the_serial_results(serial, backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        for found, expected in zip(long_work(None), serial, strict=True):
            close(found, expected, 1e-12)


def test_multiprocessing_uses_workers_and_returns_local_objects_and_errors():
    class Local(int):
        pass

    with joblib.parallel_config(backend="multiprocessing"):
        found = Runner(2).map(lambda i: (Local(i), os.getpid()), range(50), "task")
        with pytest.raises(ZeroDivisionError):
            Runner(2).map(lambda i: 1 / i, range(4), "task")
    assert [(type(i), i) for i, _ in found] == [(Local, i) for i in range(50)]
    assert os.getpid() not in {pid for _, pid in found}


def test_threads_leave_the_warning_filters_as_they_were():
    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        Runner(2).map(lambda _: warnings.simplefilter("ignore"), range(4), "task")
    assert warnings.filters == before


def test_workers_do_not_oversubscribe_blas(monkeypatch):
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def threads(_):
        np.ones((2, 2)) @ np.ones(2)
        return max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=1)

    assert max(Runner(2).map(threads, range(4), "task")) <= max(1, joblib.cpu_count() // 2)


def test_the_progress_bar_is_silent_unless_watched_or_asked_for(res, capsys):
    res.bootstrap(5)
    assert capsys.readouterr().err == ""
    res.bootstrap(5, progress=True)
    assert "0/5" in capsys.readouterr().err


class Fragile:
    """Logs each arrival at a worker, and ends the first worker that reaches draw `fatal`."""

    def __init__(self, folder, fatal=None):
        self.folder, self.fatal, self.panel = folder, fatal, np.ones(100_000)

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.folder / "arrivals", "a") as log:
            print(os.getpid(), file=log)

    def __call__(self, i):
        if i == self.fatal and not (self.folder / "died").exists():
            (self.folder / "died").touch()
            os._exit(1)
        return i * self.panel.sum(), os.getpid()


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local) as client,
    ):
        yield client


def test_dask_gives_the_serial_results(cluster, serial):
    with joblib.parallel_config(backend="dask"):
        for found, expected in zip(long_work(None), serial, strict=True):
            close(found, expected, 1e-12)


def test_dask_sends_the_task_to_each_worker_once(cluster, tmp_path, request):
    # Every two seconds, Dask's memory manager drops idle copies, which are then fetched again.
    cluster.amm.stop()
    request.addfinalizer(cluster.amm.start)
    with joblib.parallel_config(backend="dask"):
        workers = {pid for _, pid in Runner().map(Fragile(tmp_path), range(72), "task")}
    arrivals = list(map(int, (tmp_path / "arrivals").read_text().split()))
    # Which workers get the 24 chunks is the scheduler's choice; none may be sent the task twice.
    assert len(arrivals) == len(set(arrivals))
    assert workers <= set(arrivals)


def test_dask_survives_the_death_of_a_worker(cluster, tmp_path):
    with joblib.parallel_config(backend="dask"):
        found = Runner().map(Fragile(tmp_path, fatal=20), range(48), "task")
    assert (tmp_path / "died").exists()
    assert [value for value, _ in found] == [i * 100_000 for i in range(48)]


INTERRUPTED = """
import os, pathlib, sys, time
import afm_sm as afm

def draw(rng):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(600)

try:
    afm.simulation.monte_carlo(draw, reps=100, n_jobs=2)
except KeyboardInterrupt:
    print("stopped", flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_the_work_and_the_workers(tmp_path):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as child:
        while len(list(tmp_path.glob("*.pid"))) < 2 and child.poll() is None:
            time.sleep(0.05)
        child.send_signal(signal.SIGINT)
        assert child.stdout.readline() == "stopped\n"
        workers = [int(Path(name).stem) for name in tmp_path.glob("*.pid")]
        deadline = time.monotonic() + 60  # Left alone, they would sleep ten times as long.
        while any(map(psutil.pid_exists, workers)) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not any(map(psutil.pid_exists, workers))
