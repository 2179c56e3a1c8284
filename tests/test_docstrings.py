"""The main methods' docstrings have examples, which run as doctests, and give their sources."""

import doctest
import inspect

import pytest

import afm_sm as afm

MODEL = afm.AugmentedFactorModel
RESULTS = afm.AugmentedFactorResults
WITH_SOURCE = [
    MODEL.fit,
    MODEL.assess_proxies,
    MODEL.risk_premia,
    MODEL.rolling_s_test,
    MODEL.rolling_proxies,
    MODEL.rolling_forecast,
    MODEL.rolling_nowcast,
    RESULTS.s_test,
    RESULTS.bootstrap,
    RESULTS.fit_forecast,
    RESULTS.fit_nowcast,
]


@pytest.mark.parametrize("method", [MODEL.from_formula, MODEL.tune_forecast, *WITH_SOURCE])
def test_a_main_method_has_an_example_that_calls_it(method):
    _, _, section = inspect.getdoc(method).partition("\nExamples\n--------\n")
    examples = doctest.DocTestParser().get_examples(section)
    assert any(f".{method.__name__}(" in example.source for example in examples)


@pytest.mark.parametrize("method", WITH_SOURCE)
def test_a_method_with_a_source_has_references(method):
    assert "\nReferences\n----------\n" in inspect.getdoc(method)
