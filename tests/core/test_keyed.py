import numpy as np
import pytest

from afm_sm.core.keyed import KeyedValues


@pytest.mark.parametrize("new_keys", [[], [0], [7], [7, -2, 0, 1]])
def test_newer_rows_against_a_dictionary(new_keys):
    """Zero is a key like any other: it is the number of January 1970."""
    rng = np.random.default_rng(0)
    old = KeyedValues(rng.normal(size=(4, 2)), np.array([3, 0, -2, 5]))
    new = KeyedValues(rng.normal(size=(len(new_keys), 2)), np.array(new_keys, dtype=int))
    rows = dict(zip(old.keys, old.values, strict=True))
    rows.update(zip(new.keys, new.values, strict=True))
    asked = np.arange(-3, 9)
    expected = [rows.get(key, [np.nan, np.nan]) for key in asked]
    found = old.updated(new)
    assert sorted(found.keys) == sorted(rows)
    np.testing.assert_array_equal(found.at(asked), expected)
