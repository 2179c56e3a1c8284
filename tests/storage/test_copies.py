"""Copies keep what the user added. Pickles keep it too, or say what they leave out."""

import copy
import io
import pickle
import pickletools
import threading

import numpy as np
import pytest

import afm_sm as afm
from tests.helpers import LS, close


@pytest.fixture
def saveables(results):
    """Each kind of result, with its caches filled, and a model."""
    for result in results.values():
        for name in dir(type(result)):
            if not name.startswith("_"):
                getattr(result, name, None)
        str(result)
    return [*results.values(), results["fit"].model]


def customised(original, subclass=False, **attributes):
    """Return a copy with more attributes. `vars` also reaches frozen results."""
    mine = copy.copy(original)
    if subclass:
        object.__setattr__(mine, "__class__", type("Mine", (type(original),), {}))
    vars(mine).update(attributes)
    return mine


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_subclass_and_added_attributes(saveables, duplicate):
    for original in saveables:
        mine = customised(original, True, tags=["a"], rule=lambda: 3)
        vars(mine)["itself"] = mine
        twin = duplicate(mine)
        assert (type(twin), twin.tags, twin.rule()) == (type(mine), ["a"], 3)
        assert (twin.tags is mine.tags) == (duplicate is copy.copy)
        assert twin.itself is (mine if duplicate is copy.copy else twin)
        assert str(twin) == str(mine)
        assert not hasattr(original, "tags")


def test_a_deep_copy_keeps_its_models_subclass_and_still_predicts(data):
    class Mine(afm.AugmentedFactorModel):
        pass

    y, x, _ = data
    res = Mine.from_formula("center(x1) + np.tanh(x2)", x, endog=y, k_factors=2).fit(**LS)
    res.model.source = "survey"
    expected = res.predict(x)
    twin, model = copy.deepcopy([res, res.model])
    assert twin.model is model is not res.model
    assert (type(model), model.source) == (Mine, "survey")
    close(twin.predict(x), expected)
    close(model.fit(**LS).factors, res.factors)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_removing_a_copys_data_leaves_the_original_whole(res, duplicate):
    duplicate(res).remove_data()
    close(res.resid, res.model.fit(sieve_order=2, huber_t=1.345).resid)


def test_a_pickle_keeps_attributes_of_built_in_types(saveables):
    for original in saveables:
        saved = pickle.dumps(customised(original, note="first", _spec={"lags": (1, 2.5)}))
        twin = pickle.loads(saved)
        assert (twin.note, twin._spec, str(twin)) == ("first", {"lags": (1, 2.5)}, str(original))
        assert sum("GLOBAL" in op.name for op, _, _ in pickletools.genops(saved)) == 1


def test_a_pickle_names_what_it_leaves_out(saveables):
    for original in saveables:
        with pytest.warns(afm.AfmWarning, match="the subclass Mine, the attribute 'grid',"):
            saved = pickle.dumps(customised(original, True, grid=np.ones(2), note="kept"))
        twin = pickle.loads(saved)
        assert (type(twin), twin.note, hasattr(twin, "grid")) == (type(original), "kept", False)
        assert sum("GLOBAL" in op.name for op, _, _ in pickletools.genops(saved)) == 1


def test_save_names_what_it_leaves_out_of_the_model(res):
    res.model, file = customised(res.model, True, source="survey"), io.BytesIO()
    with pytest.warns(afm.AfmWarning, match=r"subclass Mine, the attribute 'model\.source'"):
        res.save(file)
    assert type(afm.load(io.BytesIO(file.getvalue())).model) is afm.AugmentedFactorModel


def test_remove_data_keeps_the_attributes_added_to_the_model(res):
    res.model.source, full = "survey", res.model
    res.remove_data()
    assert (res.model.source, res.model.endog, full.endog.shape) == ("survey", None, (120, 20))
    assert "_panel" in vars(full).keys() - vars(res.model).keys()


def test_a_deep_copy_keeps_a_function_that_cannot_be_pickled(data):
    y, x, _ = data
    lock = threading.Lock()

    def locked(values):
        with lock:
            return 2 * values

    res = afm.AugmentedFactorModel.from_formula("locked(x1)", x, endog=y, k_factors=1).fit(**LS)
    close(copy.deepcopy(res).predict(x[:5]), res.fittedvalues[:5])
