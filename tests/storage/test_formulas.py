"""What a file holds of the caller's objects."""

import collections
import functools
import io
import pickle
import pickletools
import sys
import threading

import cloudpickle
import numpy as np
import patsy
import pytest

import afm_sm as afm
from tests.helpers import LS, close, dated

Y, X, _ = dated(40, 5)
SECRET = "-".join(["open", "sesame"])
CFG = {"scale": 2.0, "password": SECRET, "large": np.zeros(10**5), "model": {"scale": 2.0}}
BUNDLED = "joblib.externals.cloudpickle.cloudpickle"


class Study:
    def __init__(self):
        self.scale, self.cfg = 2.0, CFG

    def double(self, values):
        return values * self.scale


def names():
    study, cfg = Study(), CFG

    def nested(values, depth=1):
        return nested(values, 0) if depth else [v * study.cfg["model"]["scale"] for v in values]

    return {
        "cfg": cfg,
        "self": study,
        "by_global": lambda v: v * CFG["scale"],
        "by_closure": lambda v: v * cfg["scale"],
        "nested": nested,
        "fs": [lambda v: v * study.scale, SECRET],
        "pair": collections.namedtuple("Pair", "scale password")(2.0, SECRET),
        "times": lambda v, options: v * options["scale"],
        "by_get": lambda v: v * cfg.get("scale"),
        "by_default": lambda v, cfg=cfg: v * cfg["scale"],
        "bound": functools.partial(lambda v, cfg: v * cfg["scale"], cfg=cfg),
    }


def fit(formula, scope):
    env = patsy.EvalEnvironment([scope])
    model = afm.AugmentedFactorModel.from_formula(formula, X, endog=Y, k_factors=1, eval_env=env)
    return model.fit(**LS)


def saved(res):
    file = io.BytesIO()
    res.save(file)
    data = file.getvalue()
    assert sum("GLOBAL" in op.name for op, _, _ in pickletools.genops(data)) == 1
    close(pickle.loads(data).predict(X[:5]), res.fittedvalues[:5])
    close(res.model.exog[:, 0], 2 * X.x1)
    return data


@pytest.mark.parametrize(
    "formula",
    [
        *("I(x1 * cfg['scale'])", "I(x1 * cfg.get('scale'))", "I(x1 * self.scale)"),
        *("I(x1 * self.cfg['model']['scale'])", "I(x1 * pair.scale)", "times(x1, cfg['model'])"),
        *("by_global(x1)", "by_closure(x1)", "nested(x1)", "fs[0](x1)"),
        "x1.map(lambda v: v * cfg['scale'])",
    ],
)
def test_a_file_holds_only_the_values_used(formula):
    res = fit(formula, names())
    data = saved(res)
    assert SECRET.encode() not in data
    assert len(data) < 30_000
    assert res.model.exog_names == [formula]


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("times(x1, cfg)", "cfg"),
        ("by_get(x1)", "cfg"),
        ("by_default(x1)", "cfg"),
        ("bound(x1)", "cfg"),
        ("self.double(x1)", "self"),
    ],
)
def test_save_names_an_object_that_goes_in_whole(formula, name):
    res = fit(formula, names())
    for twin in (res, pickle.loads(pickle.dumps(res))):
        with pytest.warns(afm.AfmWarning, match=f"holds all of '{name}'"):
            assert SECRET.encode() in saved(twin)


def test_save_names_a_function_that_is_left_out():
    lock = threading.Lock()
    res = fit("locked(x1)", {"locked": lambda v: 2 * v if lock else v})
    with pytest.warns(afm.AfmWarning, match="'locked' cannot be saved"):
        res.save(io.BytesIO())


@pytest.mark.parametrize("formula", ["by_closure(x1)", "Doubler.apply(x1)"])
@pytest.mark.filterwarnings("ignore:The file holds all of")
def test_functions_saved_with_joblibs_copy_of_cloudpickle_open_without_it(formula, monkeypatch):
    class Doubler:
        @staticmethod
        def apply(values):
            return 2 * values

    def bundled_dumps(value, protocol):
        """Protocol 2 writes a module's name as a line of text, which can be replaced."""
        data = dumps(value, protocol=2)
        assert b"ccloudpickle." in data
        return data.replace(b"ccloudpickle.", b"cjoblib.externals.cloudpickle.")

    dumps = cloudpickle.dumps
    with monkeypatch.context() as patch:
        patch.setattr(cloudpickle, "dumps", bundled_dumps)
        patch.setitem(sys.modules, "joblib.externals.cloudpickle", cloudpickle)
        patch.setitem(sys.modules, BUNDLED, cloudpickle.cloudpickle)
        res = fit(formula, {**names(), "Doubler": Doubler})
    monkeypatch.setitem(sys.modules, BUNDLED, None)  # Importing it now fails, as in joblib 1.6.
    assert BUNDLED.encode() in saved(res)
