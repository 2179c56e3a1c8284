"""What a saved file holds: for each tag, its class and its fields.

A tag is the name under which a class is saved. The tags and the field names define the format, so
a change to either needs a step in `migrations`. When a class moves or is renamed, only its path
here changes.
"""

import dataclasses
import pkgutil
from dataclasses import dataclass
from typing import Any

PACKAGE = "afm_sm"


@dataclass(frozen=True)
class Entry:
    """One saved class. It is imported only when needed, because it is in a higher layer.

    A class that is not a dataclass must return its fields from `_saved_fields`. An object is
    rebuilt by the class's `_from_saved` if it has one, and otherwise by its constructor.
    """

    path: str
    fields: str
    """The names of the saved fields, separated by spaces."""
    unsaved: str = ""
    """The fields of a dataclass that are not saved, and take their defaults on loading."""

    @property
    def cls(self) -> Any:
        return pkgutil.resolve_name(f"{PACKAGE}.{self.path}")

    def fields_of(self, value: Any) -> dict[str, Any]:
        """Return the fields of `value` that are saved, by name."""
        if not dataclasses.is_dataclass(value):
            return self._check_fields(value._saved_fields())
        names = [f.name for f in dataclasses.fields(self.cls) if f.name not in self.unsaved.split()]
        return self._check_fields({name: getattr(value, name) for name in names})

    def build(self, fields: dict[str, Any]) -> Any:
        """Rebuild an object from the fields that `fields_of` returned."""
        return getattr(self.cls, "_from_saved", self.cls)(**self._check_fields(fields))

    def _check_fields(self, fields: dict[str, Any]) -> dict[str, Any]:
        if mismatched := set(fields) ^ set(self.fields.split()):
            raise TypeError(
                f"{self.path} and the saved format differ in the fields {sorted(mismatched)}. "
                "List them in storage/schema.py, and migrate older files in storage/migrations.py."
            )
        return fields


SCHEMA = {
    # The model and its sample
    "model": Entry("model.augmented:AugmentedFactorModel", "sample options formula"),
    "model_options": Entry(
        "base.options:ModelOptions",
        "k_factors sieve demean standardize missing outliers outlier_iqr",
    ),
    "sample": Entry(
        "data.sample:Sample",
        "values all_series kept by_name calendar dropped_dates design design_rows matrix treatment "
        "dropped",
    ),
    "dropped_rows": Entry("data.sample:DroppedRows", "rows values design_rows"),
    "calendar": Entry(
        "data.alignment:Calendar", "source date_source origin rows observed_keys labelled"
    ),
    "date_index": Entry(
        "data.dates.index:DateIndex", "index unit step ordinals origin original_index"
    ),
    "design": Entry("data.formula.design:Design", "formula raw names by_name regimes"),
    "captured": Entry("data.formula.captured:Captured", "entries cautions", unsaved="live"),
    "matrix": Entry("data.formula.design:CovariateMatrix", "x names expand"),
    "panel": Entry("core.panel:ScaledPanel", "y observed mean scale"),
    "treatment": Entry(
        "core.outliers:Treatment", "action series covariates k_cells k_covariate_cells"
    ),
    "fences": Entry("core.outliers:Fences", "low high"),
    # A fit
    "results": Entry(
        "fit.results:AugmentedFactorResults",
        "model tuned factor_names basis cov_type maxlags edge influence rotation inference "
        "components",
    ),
    "inference": Entry("fit.summary:SummaryInference", "errors tests k_missing lightest labels"),
    "tuned_fit": Entry(
        "core.estimation.procedure:TunedFit",
        "options covariates sieve q order huber_c huber_t cv_table estimate",
    ),
    "fit_options": Entry(
        "core.estimation.tuning:FitOptions",
        "k_factors family demean standardize method orders thresholds thresholds_are_c "
        "common_scale cv huber_scores noise_df",
    ),
    "covariates": Entry("core.estimation.sieve:Covariates", "x expand"),
    "sieve": Entry("core.estimation.sieve:Sieve", "terms mapping"),
    "terms": Entry("core.estimation.sieve:Terms", "family low width has_term shape slopes"),
    "estimate": Entry(
        "core.estimation.estimate:Estimate",
        "mean scale loadings eigenvalues coef factors explained regressors alpha bias "
        "score_alpha score_bias coverage series_converged factors_converged posterior",
    ),
    "posterior": Entry(
        "core.estimation.joint.posterior:Posterior",
        "noise_scale df covariances omega marginal sweep_rescaling scores",
    ),
    "basis": Entry("core.estimation.betas:Basis", "columns loading_transform misses"),
    "printed_number": Entry("report.numbers:_Number", "text value"),
    "printed_pvalue": Entry("report.numbers:_PValue", "text value"),
    # Inference
    "proxies": Entry(
        "inference.proxy_results:ProxyResults",
        "nobs k_endog k_factors sieve_order maxlags sets canonical_rsquared covariates s_tests "
        "groups _shares _span _notes _test_forms _model_note _reliability",
    ),
    "shares": Entry("core.inference.proxies:Shares", "estimates covariance noise_ratio df"),
    "s_test": Entry(
        "inference.s_test:STestResults",
        "statistic zstat pvalue volatility method nobs k_endog k_factors sieve_order df maxlags "
        "k_groups reps block_length sieve groups _model_note _caution",
    ),
    "bootstrap": Entry(
        "inference.bootstrap:BootstrapResults",
        "scheme align block_length draws _share_draws _loadings _share _adjusted _labelled "
        "_biased_upward _caution _model_note",
    ),
    "rolling_s_test": Entry(
        "rolling.s_tests:RollingSTestResults",
        "method window step tuning statistic zstat pvalue volatility _studentized _model_note "
        "_caution",
    ),
    "rolling_proxies": Entry(
        "rolling.proxies:RollingProxyResults",
        "window step tuning _shares _note zstat pvalue volatility _tested_k _model_note",
    ),
    # Asset pricing
    "risk_premia": Entry(
        "pricing.results:RiskPremiaResults",
        "method maxlags factor_returns alphas _premia _covariates _returns _notes _model_note "
        "_rate _traded",
    ),
    "premia": Entry(
        "core.inference.pricing:Premia",
        "values covariance rsquared weak_pvalues sharpe_ratio reliability gap_errors",
    ),
    "spanning_test": Entry(
        "pricing.spanning:SpanningTestResults",
        "statistic df_num df_denom assets covariates nobs _model_note",
    ),
    # Forecasts
    "linear_forecast": Entry("forecast.linear:LinearForecastResults", "state"),
    "multi_index_forecast": Entry(
        "forecast.multi_index.results:MultiIndexForecastResults", "state errors"
    ),
    "index_errors": Entry(
        "core.forecasting.index_errors:IndexErrors", "covariances curve_errors df reps block_length"
    ),
    "linearity_test": Entry(
        "forecast.multi_index.linearity:LinearityTestResults",
        "statistic pvalue reps block_length _description",
    ),
    "forecast_state": Entry(
        "forecast.state:ForecastState",
        "tuned link_spec extra rows z link panel factor_cov maxlags target names collinear index "
        "origin date k_incomplete cosines source",
    ),
    "shrunk_forecast": Entry("forecast.shrunk:ShrunkForecastResults", "state"),
    "source": Entry(
        "forecast.state:ForecastInputs",
        "sample data lags cumulate given_maxlags noise_profile fences history volatility",
    ),
    "path": Entry("forecast.path:ForecastPath", "states"),
    "volatility": Entry("core.volatility:Volatility", "mean scale by_time"),
    "target_formula": Entry("targets.formula:TargetFormula", "left right keys sources"),
    "history": Entry("core.dynamics.history:CondensedHistory", "space sums recent dropped_x"),
    "state_space": Entry(
        "core.dynamics.state_space:StateSpace", "mean loadings precision coef shocks prior"
    ),
    "skipped_dates": Entry("core.dynamics.history:SkippedDates", "before factors explained x"),
    "target_data": Entry(
        "targets.aligned:TargetData",
        "target names date_index period controls control_names keys observed_keys formula",
        unsaved="newer",
    ),
    "dated": Entry("core.keyed:KeyedValues", "values keys"),
    "link_spec": Entry(
        "core.forecasting.pairs:LinkSpec",
        "horizon predictors link k_indices n_slices bandwidth factor_transform reduction "
        "shrinkage moving_averages outliers outlier_iqr mid_period skipped weighting",
    ),
    "linear_link": Entry("core.forecasting.linear:LinearLink", "kept coef penalties weights"),
    "index_link": Entry(
        "core.forecasting.multi_index:IndexLink", "kept indices additive weights shrunk"
    ),
    "shrunk_part": Entry("core.forecasting.multi_index:Shrunk", "linear slopes"),
    "indices": Entry("core.forecasting.sir:Indices", "mean directions eigenvalues"),
    "additive": Entry("core.forecasting.additive:Additive", "intercept curves converged"),
    "curve": Entry("core.forecasting.additive:Curve", "knots values slope bandwidth"),
    "forecast_prediction": Entry(
        "forecast.prediction:ForecastPrediction",
        "predicted_mean method _mean_error _noise _draws _df _notes",
    ),
    "rolling_forecast": Entry(
        "evaluation.results:RollingForecastResults",
        "window horizon expanding tuning _forecasts _actual _benchmark _description _several "
        "_maxlags _benchmark_label month _bandwidths _model",
    ),
    "forecast_test": Entry(
        "evaluation.accuracy_tests:ForecastTestResults",
        "name null distribution maxlags _table _several _notes",
    ),
    "forecast_comparison": Entry(
        "evaluation.comparison:ForecastComparison",
        "oos_rsquared pvalues measure _span _benchmarks _caution _model_note",
    ),
    # Nowcasts
    "nowcast": Entry("nowcast.results:NowcastResults", "state"),
    "nowcast_state": Entry(
        "nowcast.state:NowcastState",
        "sample data space equation vintage factor_names method aggregate problems training "
        "in_panel",
    ),
    "vintage": Entry("nowcast.state:Vintage", "sums panel labels volatility shares"),
    "panel_series": Entry("nowcast.target:PanelSeries", "column intercept slope"),
    "bridge_training": Entry(
        "core.dynamics.bridge:Training", "aggregation period lags target factors weights"
    ),
    "bridge": Entry(
        "core.dynamics.bridge:Bridge",
        "aggregation coef covariance noise_variance times z fitted distances "
        "usual_volatility autocorrelation",
    ),
    "nowcast_prediction": Entry(
        "nowcast.prediction:NowcastPrediction", "predicted_mean se_obs _model_note"
    ),
    "news": Entry(
        "nowcast.news:NewsResults", "target period previous updated impacts details _model_note"
    ),
}
_TAGS = {f"{PACKAGE}.{entry.path}": tag for tag, entry in SCHEMA.items()}


def tag_of(value: object) -> str | None:
    """Return the tag of an afm_sm object, or None for any other value.

    An object of a user's subclass is saved as the afm_sm class that the subclass extends.
    """
    for cls in type(value).__mro__:
        if cls.__module__.partition(".")[0] == PACKAGE:
            path = f"{cls.__module__}:{cls.__qualname__}"
            if path not in _TAGS:
                raise TypeError(f"{path} cannot be saved: storage/schema.py has no entry for it.")
            return _TAGS[path]
    return None
