"""The note by which a summary stands on its own in a paper."""

from afm_sm import _checks
from afm_sm.core.estimation.estimators import ESTIMATORS
from afm_sm.data.dates import show_span
from afm_sm.data.sample import Sample
from afm_sm.report import escaping

SOURCE = "Fan, Ke and Liao (2018)"
MOST_COVARIATES = 30
"""A note lists this many covariates by default, which fill about four lines."""


def describe(
    sample: Sample, method: str, k: int | None, most_covariates: int | None = MOST_COVARIATES
) -> str:
    """Return a note that names the model's source, the estimator, the sample and the covariates.

    `k` is the number of factors, or None if it varies, as it may from window to window. If
    `most_covariates` is None, all of them are listed.
    """
    count = "" if k is None else f", with K = {k}"
    names = [escaping.text(name) for name in sample.matrix.names]
    covariates = _checks.listing(names, most_covariates or len(names))
    return (
        f"The augmented factor model of {SOURCE}{count}. Estimator: {ESTIMATORS[method].label}. "
        f"Sample: {len(sample.series)} series at {len(sample.index)} dates, "
        f"{show_span(sample.index)}. Covariates: {covariates or 'none'}."
    )
