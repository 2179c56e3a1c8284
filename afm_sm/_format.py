"""The tags under which classes are saved.

These tags, and the field names of the classes behind them, are the saved format. A change to
either needs a new ``storage.FORMAT_VERSION``, with a migration in ``storage.restore``. Moving or
renaming a class or a module needs neither.
"""

from afm_sm import _encoding, _fit_summary, _options, model, results
from afm_sm.core import additive, estimator, links, panel, procedure, sieve, sir, tuning
from afm_sm.data import alignment, captured, dates, design, sample
from afm_sm.forecast import base, linear, multi_index, prediction
from afm_sm.inference import bootstrap, s_test
from afm_sm.rolling import comparison, record, s_tests

_encoding.register(
    additive=additive.Additive,
    bootstrap=bootstrap.BootstrapResults,
    calendar=alignment.Calendar,
    captured=captured.Captured,
    covariates=sieve.Covariates,
    curve=additive.Curve,
    design=design.Design,
    estimate=estimator.Estimate,
    forecast_comparison=comparison.ForecastComparison,
    forecast_prediction=prediction.ForecastPrediction,
    forecast_record=base.Record,
    forecast_test=record.ForecastTestResults,
    index_link=links.IndexLink,
    indices=sir.Indices,
    inference=_fit_summary.Inference,
    linear_forecast=linear.LinearForecastResults,
    linear_link=links.LinearLink,
    matrix=design.Matrix,
    model=model.AugmentedFactorModel,
    multi_index_forecast=multi_index.MultiIndexForecastResults,
    options=tuning.Options,
    panel=panel.Panel,
    plan=links.Plan,
    results=results.AugmentedFactorResults,
    rolling_forecast=record.RollingForecastResults,
    rolling_s_test=s_tests.RollingSTestResults,
    s_test=s_test.STestResults,
    sample=sample.Sample,
    settings=_options.Settings,
    sieve=sieve.Sieve,
    solution=procedure.Solution,
    stamps=dates.Stamps,
    terms=sieve.Terms,
)
