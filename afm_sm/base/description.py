"""The note by which a summary stands on its own in a paper."""

from collections.abc import Iterable

from afm_sm import _checks
from afm_sm.core.estimation.estimators import ESTIMATORS
from afm_sm.data.dates import show_span
from afm_sm.data.sample import Sample
from afm_sm.report import escaping

SOURCE = "Fan, Ke and Liao (2018)"
MOST_COVARIATES = 30
"""A note lists this many covariates by default, which fill about four lines."""


Facts = dict[str, str]
"""The text for "K", "Estimator", "Sample" and "Covariates". Older saved results have none."""


def facts(
    sample: Sample, method: str, k: int | None, most_covariates: int | None = MOST_COVARIATES
) -> Facts:
    """Return what `describe` says of a model."""
    names = [escaping.text(name) for name in sample.matrix.names]
    dates = f"{len(sample.index)} dates, {show_span(sample.index)}"
    return {
        "K": "" if k is None else str(k),
        "Estimator": ESTIMATORS[method].label,
        "Sample": f"{len(sample.series)} series at {dates}",
        "Covariates": _checks.listing(names, most_covariates or len(names)) or "none",
    }


def note(*models: Facts) -> str:
    """Return one note on all the `models`, or "" if any of them has no facts."""
    if not all(models):
        return ""
    counts = dict.fromkeys(model["K"] for model in models)
    with_k = f", with K = {' or '.join(counts)}" if all(counts) else ""
    sentences = [f"The augmented factor model of {SOURCE}{with_k}."]
    for name in ("Estimator", "Sample", "Covariates"):
        values = dict.fromkeys(model[name] for model in models)
        sentences.append(f"{name}: {'; or '.join(values)}.")
    return " ".join(sentences)


def describe(
    sample: Sample, method: str, k: int | None, most_covariates: int | None = MOST_COVARIATES
) -> str:
    """Return a note that names the model's source, the estimator, the sample and the covariates.

    `k` is the number of factors, or None if it varies, as it may from window to window. If
    `most_covariates` is None, all of them are listed.
    """
    return note(facts(sample, method, k, most_covariates))


def common_k(counts: Iterable[int]) -> int | None:
    """Return the windows' number of factors, or None if it varies."""
    distinct = set(counts)
    return int(distinct.pop()) if len(distinct) == 1 else None
