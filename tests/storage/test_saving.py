import contextlib
import copy
import io
import os
import pickle
import pickletools
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from afm_sm import storage
from afm_sm.storage import codec
from tests.helpers import LS, close, dated, fit, reloaded


def test_every_result_survives_saving_copying_and_losing_its_data(results, tmp_path):
    for name, result in results.items():
        result.save(tmp_path / name)
        lean, text = copy.deepcopy(result), str(result)
        lean.remove_data()
        for twin in (type(result).load(tmp_path / name), lean, pickle.loads(pickle.dumps(lean))):
            assert type(twin) is type(result)
            assert str(twin) == text


def test_a_file_names_nothing_but_restore(results):
    for result in results.values():
        saved = pickle.dumps(result)
        lookups = [op.name for op, _, _ in pickletools.genops(saved) if "GLOBAL" in op.name]
        assert len(lookups) == 1
        assert b"afm_sm.storage" in saved[:60]


SCRIPT = """
import pickle
print(*pickle.load(open("ours.pkl", "rb")).predict({"x1": 0.5, "x2": -1}).iloc[0])

import numpy as np, afm_sm as afm
sim = afm.simulation.simulate(40, 5, 2, rng=0)
cfg = {"scale": 2.0, "password": "open-sesame"}
def squash(v): return np.tanh(v / cfg["scale"])
fs = [squash, lambda v: v**2]
formula = "fs[0](x1) + fs[1](x2) + I(sum(f(x1 * x2) for f in fs))"
res = afm.AugmentedFactorModel.from_formula(formula, sim.exog, endog=sim.endog).fit(sieve_order=1)
res.save("theirs.pkl")
print(*res.predict({"x1": 0.5, "x2": -1}).iloc[0])
"""


def test_files_predict_in_another_process_whatever_became_of_the_frame(data, tmp_path):
    """A fresh script opens a file of ours, and we open one that holds the script's functions."""
    y, x, _ = data
    shift = 10

    def squash(values):
        return np.tanh(values / shift)

    formula = "np.log(x1 + shift) + standardize(squash(x2))"
    res = afm.AugmentedFactorModel.from_formula(formula, x, endog=y).fit()
    expected = res.predict({"x1": 0.5, "x2": -1.0})
    x.iloc[:] = y.iloc[:] = 0
    res.save(tmp_path / "ours.pkl", remove_data=True)
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, text=True)
    ours, theirs = (line.split() for line in output.splitlines())
    close([ours], expected)
    assert b"open-sesame" not in (tmp_path / "theirs.pkl").read_bytes()
    close(afm.load(tmp_path / "theirs.pkl").predict({"x1": 0.5, "x2": -1}), [theirs])


def test_a_function_that_cannot_be_saved_costs_only_prediction(data):
    lock = threading.Lock()

    def locked(values):
        with lock:
            return 2 * values

    res = afm.AugmentedFactorModel.from_formula("locked(x1) + x2", data[1], endog=data[0]).fit()
    twin = reloaded(res)
    assert str(twin) == str(res)
    close(res.predict(data[1]), twin.predict())
    with pytest.raises(afm.InputError, match="'locked', which cannot be restored"):
        twin.predict(data[1])


def test_remove_data_shrinks_one_result_only():
    y, x, z = dated(400, 200)
    model = afm.AugmentedFactorModel(y, x, 2)
    lean, full = model.fit(**LS), model.fit(**LS)
    assert lean.resid is not None
    lean.remove_data()
    assert len(pickle.dumps(lean)) < 0.25 * y.to_numpy().nbytes
    assert lean.resid is None
    assert lean.model.endog is None
    close(lean.predict(x), full.fittedvalues)
    close(lean.transform(y), full.factors)
    close(lean.bse, full.bse)
    for needs_data in (lean.s_test, lean.bootstrap, lean.model.fit, lambda: lean.forecast(z)):
        with pytest.raises(afm.InputError, match="remove_data"):
            needs_data()


def test_newer_and_damaged_files_are_refused(res, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        newer = pickle.dumps(res)
    with pytest.raises(afm.InputError, match="format 99, by a newer"):
        afm.load(io.BytesIO(newer))
    with pytest.raises(afm.InputError, match="cut short"):
        afm.load(io.BytesIO(newer[:500]))
    with pytest.raises(afm.InputError, match="holds AugmentedFactorResults, not STestResults"):
        afm.STestResults.load(io.BytesIO(pickle.dumps(res)))


@pytest.mark.parametrize(
    "content",
    [
        b"date,a\n2000-01,1.5\n",
        b"country,gdp\nUS,1\n",
        b"Id,a\n",
        b"",
        b"PK\3\4",
        pickle.dumps([1]),
    ],
)
def test_other_files_hold_no_saved_results(content, tmp_path):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(afm.InputError, match=r"data\.csv .*holds no saved results"):
        afm.load(tmp_path / "data.csv")


def test_fname_serves_for_path(results, tmp_path):
    for name, result in results.items():
        result.save(fname=tmp_path / name)
        assert str(type(result).load(fname=tmp_path / name)) == str(result)
    assert str(afm.load(fname=tmp_path / "fit")) == str(afm.load(path=tmp_path / "fit"))
    with pytest.raises(TypeError, match="path or fname, not both"):
        afm.load(path="one", fname="other")


@pytest.mark.parametrize("relabel", [lambda d: d.tz_localize("UTC"), lambda d: pd.Index(d.date)])
def test_dates_are_saved_as_built_in_types(data, relabel):
    index = relabel(data[0].index.to_timestamp())
    saved = pickle.dumps(fit(data[0].set_axis(index), data[1].set_axis(index)))
    assert sum("GLOBAL" in op.name for op, _, _ in pickletools.genops(saved)) == 1
    assert pickle.loads(saved).factors.index.equals(index)


def test_a_failed_save_leaves_the_old_file(data, res, tmp_path):
    path = tmp_path / "fit.pkl"
    res.save(path)
    before = path.read_bytes()
    unpicklable = fit(data[0].rename(columns={"y1": lambda: None}), data[1])
    with pytest.raises((pickle.PicklingError, AttributeError)):
        unpicklable.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@contextlib.contextmanager
def ordinary_user():
    """Give up root's rights inside the block, since root may write to any file."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root:
        os.seteuid(65534)  # The user "nobody".
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)


@pytest.mark.parametrize("through_link", [False, True])
def test_a_read_only_file_is_refused(res, through_link):
    res.save(io.BytesIO())  # Another user may be unable to import the modules that saving needs.
    with ordinary_user(), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.pkl")
        path.write_bytes(b"old")
        if through_link:
            path = Path(folder, "link.pkl")
            path.symlink_to("fit.pkl")
        path.chmod(0o444)
        with pytest.raises(PermissionError, match=path.name):
            res.save(path, remove_data=True)
        assert path.read_bytes() == b"old"
        assert res.resid is not None
        path.chmod(0o644)
        res.save(path)
        close(afm.load(path).factors, res.factors)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(res, tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    received = []
    reader = threading.Thread(target=lambda: received.append(path.read_bytes()), daemon=True)
    reader.start()
    res.save(path)
    assert path.is_fifo()
    reader.join(30)
    close(pickle.loads(received[0]).factors, res.factors)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000", periods=3, freq="Y"),
        pd.period_range("2000", periods=3, freq="W-SAT"),
        pd.date_range("2000", periods=3, freq=pd.offsets.MonthEnd(), tz="Europe/Paris", name="d"),
        pd.DatetimeIndex(["2000-01-03", "2000-01-07"]),
        pd.RangeIndex(3, 9, 2),
        pd.CategoricalIndex(pd.qcut([1.0, 2.0, 3.0, 4.0], 2)),
        pd.Index(["a", None, 3, (1, 2)], tupleize_cols=False),
        pd.Index(["a", "b"]),
        pd.Index([1, None], dtype="Int64"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["u", None]),
        pd.CategoricalIndex(["b", "a"], ["b", "c", "a"], ordered=True),
    ],
)
def test_labels_come_back_as_they_were(index):
    pd.testing.assert_index_equal(codec.decode(codec.encode(index)), index, exact=True)
    frame = pd.DataFrame({"a": np.arange(len(index)), "b": index.to_flat_index()}, index)
    pd.testing.assert_frame_equal(codec.decode(codec.encode(frame)), frame)
