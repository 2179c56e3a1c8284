"""Upgrade a file from an older format to the current one, one version at a time."""

from dataclasses import dataclass, field
from typing import Any

from afm_sm.storage import codec


@dataclass(frozen=True)
class Step:
    """The changes from one format to the next. `renamed` and `added` use the new tags."""

    tags: dict[str, str] = field(default_factory=dict)
    """Maps each old tag to its new name."""
    renamed: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each tag, maps the old names of fields to their new names."""
    added: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each tag, the new fields, with values that keep an older object's behaviour unchanged."""

    def __call__(self, saved: Any) -> Any:
        """Apply the changes to a saved form and to every object nested in it."""
        if isinstance(saved, dict):
            return {key: self(item) for key, item in saved.items()}
        if isinstance(saved, list):
            return [self(item) for item in saved]
        if not isinstance(saved, tuple):
            return saved
        if saved[0] != codec.OBJECT:
            return tuple(map(self, saved))
        tag: str = self.tags.get(saved[1]) or saved[1]
        names = self.renamed.get(tag, {})
        fields = {names.get(name, name): self(item) for name, item in saved[2].items()}
        return codec.OBJECT, tag, {**fields, **codec.encode(self.added.get(tag, {}))}


_MEAN = "the mean of each window's training targets"

STEPS = {
    1: Step(
        tags={
            "settings": "model_options",
            "options": "fit_options",
            "solution": "tuned_fit",
            "stamps": "date_index",
            "plan": "link_spec",
            "forecast_record": "forecast_state",
        },
        renamed={
            "model": {"settings": "options"},
            "results": {"solution": "tuned"},
            "fit_options": {"levels": "thresholds", "levels_are_c": "thresholds_are_c"},
            "estimate": {"drivers": "regressors"},
            "linear_forecast": {"record": "state"},
            "multi_index_forecast": {"record": "state"},
            "forecast_state": {"solution": "tuned", "plan": "link_spec"},
        },
        added={
            "model_options": {"outliers": "keep", "outlier_iqr": 10.0},
            "fit_options": {"noise_df": None},
            "estimate": {"posterior": None},
            "inference": {"lightest": []},
            "sample": {"treatment": None},
            "results": {"influence": "", "basis": None},
            "s_test": {"sieve": None, "groups": None},
            "link_spec": {
                "turn": None,
                "reduction": "sir",
                "shrinkage": 0.0,
                "moving_averages": (),
                "outliers": "keep",
                "outlier_iqr": 10.0,
                "mid_period": False,
            },
            "linear_link": {"penalties": None},
            "forecast_state": {"cosines": None, "source": None},
            "forecast_prediction": {"_df": None},
            "forecast_comparison": {
                "pvalues": None,
                "measure": "r2",
                "_benchmarks": [_MEAN],
                "_caution": "",
            },
            "bootstrap": {"_flattered": False, "_caution": ""},
            "rolling_forecast": {"_maxlags": None, "_benchmark_label": _MEAN},
            "design": {"regimes": False},
            "captured": {"cautions": []},
        },
    ),
    2: Step(
        renamed={
            "calendar": {"lender": "date_source", "known": "observed_keys"},
            "date_index": {"former": "original_index"},
            "basis": {"mix": "loading_transform"},
            "bootstrap": {"_flattered": "_biased_upward"},
            "target_data": {"stamps": "date_index", "seen": "observed_keys"},
            "link_spec": {"turn": "factor_transform"},
            "estimate": {"rest_converged": "factors_converged"},
            "posterior": {"drift": "sweep_rescaling"},
            "terms": {"used": "has_term"},
        },
        added={
            "rolling_s_test": {"_studentized": None},
            "rolling_forecast": {"month": None},
            "basis": {"misses": None},
            "link_spec": {"skipped": None, "weighting": None},
            "linear_link": {"weights": None},
            "target_data": {"formula": None},
            "source": {"history": None, "volatility": None},
            "proxies": {"_test_forms": None},
            "sample": {"dropped": None},
        },
    ),
    3: Step(
        added={
            "results": {"maxlags": None, "components": None},
            "inference": {"labels": {"asymptotic": "asymptotic (the paper's)"}},
            "s_test": {"_model_note": "", "_caution": ""},
            "bootstrap": {"_model_note": ""},
            "rolling_s_test": {"_model_note": "", "_caution": ""},
            "multi_index_forecast": {"errors": None},
            "index_link": {"weights": None, "shrunk": None},
            "rolling_forecast": {"_bandwidths": (), "_model": {}},
            "forecast_prediction": {"_notes": ()},
            "forecast_test": {"_notes": ()},
            "forecast_comparison": {"_model_note": ""},
            "proxies": {"_model_note": "", "_reliability": None},
            "rolling_proxies": {"_model_note": ""},
            "risk_premia": {"_model_note": "", "_rate": None, "_traded": None},
            "premia": {"reliability": None, "gap_errors": None},
            "spanning_test": {"_model_note": ""},
            "nowcast_prediction": {"_model_note": ""},
            "nowcast_state": {"training": None, "in_panel": None},
            "vintage": {"volatility": None, "shares": None},
            "bridge": {"distances": (), "usual_volatility": None, "autocorrelation": 0.0},
            "news": {"_model_note": ""},
        },
    ),
}
"""STEPS[v] upgrades format v to format v + 1."""
