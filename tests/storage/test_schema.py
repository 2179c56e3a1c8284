import dataclasses
import pickle

import numpy as np
import pytest

from afm_sm.core.estimation.scores import Scores
from afm_sm.core.forecasting.linear import LinearLink
from afm_sm.storage import codec, migrations, restore, schema


@pytest.mark.parametrize("tag", schema.SCHEMA)
def test_each_entry_states_its_class(tag):
    entry = schema.SCHEMA[tag]
    assert f"{entry.cls.__module__}:{entry.cls.__qualname__}" == f"afm_sm.{entry.path}"
    if dataclasses.is_dataclass(entry.cls):
        names = {field.name for field in dataclasses.fields(entry.cls)}
        assert names == {*entry.fields.split(), *entry.unsaved.split()}


def test_an_object_of_ours_without_an_entry_is_refused():
    with pytest.raises(TypeError, match="Scores cannot be saved"):
        codec.encode({"inside": [Scores(np.ones(1), np.ones(1), True)]})


def test_a_field_that_the_schema_lacks_is_refused(res, monkeypatch):
    entry = dataclasses.replace(schema.SCHEMA["sieve"], fields="terms")
    monkeypatch.setitem(schema.SCHEMA, "sieve", entry)
    with pytest.raises(TypeError, match=r"differ in the fields \['mapping'\]"):
        pickle.dumps(res)


def test_steps_are_chained(monkeypatch):
    steps = {
        1: migrations.Step(tags={"line": "linear_link"}, renamed={"linear_link": {"a": "b"}}),
        2: migrations.Step(
            renamed={"linear_link": {"b": "coef"}},
            added={"linear_link": {"kept": (0, 1), "penalties": None, "weights": None}},
        ),
    }
    monkeypatch.setattr(migrations, "STEPS", steps)
    first = ("tuple", [("object", "line", {"a": 3.0})])
    assert restore(1, first) == ([LinearLink((0, 1), 3.0)],)
    assert restore(2, ("object", "linear_link", {"b": 3.0})) == LinearLink((0, 1), 3.0)
