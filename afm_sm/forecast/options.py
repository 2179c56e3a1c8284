"""The checked options of a forecast."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from afm_sm import _checks
from afm_sm.base.options import ModelOptions
from afm_sm.core.forecasting import sir
from afm_sm.core.forecasting.leads import Targets
from afm_sm.core.forecasting.links import ALIASES, LINKS
from afm_sm.core.forecasting.pairs import PREDICTORS, LinkSpec
from afm_sm.data.sample import Sample
from afm_sm.exceptions import InputError
from afm_sm.forecast.keywords import ForecastKeywords
from afm_sm.targets import aligned, formula


@dataclass(frozen=True)
class ForecastOptions:
    """The target and the checked options of a forecast."""

    target: Any
    """The target as the user gave it, or the values of its formula."""
    data: aligned.TargetData
    link_specs: list[LinkSpec]
    """The link's settings at each horizon, in the user's order. They differ only in the horizon."""
    has_regressors: bool
    """Whether there are controls or lags."""
    lags: int
    cumulate: str | None
    maxlags: int | None

    def targets_at(self, horizon: int) -> Targets:
        """Return each date's targets to forecast at `horizon`, with its controls and lags."""
        return self.data.build_leads_and_lags(horizon, self.lags, self.cumulate)


def read(
    caller: str, sample: Sample, model: ModelOptions, target: Any, horizon: Any, keywords: Any
) -> ForecastOptions:
    """Check the target, the horizon or list of horizons, and the keywords given to `caller`."""
    horizons = [_checks.integer("horizon", one, 0) for one in _checks.listed("horizon", horizon)]
    if not horizons:
        raise InputError("horizon is an empty list. Give at least one.")
    given = ForecastKeywords.read(caller, keywords)
    target, target_formula = formula.resolve(sample, target, given.data, given.controls)
    if given.cumulate is not None:
        _checks.choice("cumulate", given.cumulate, ("sum", "mean"))
        if 0 in horizons:
            raise InputError(
                "cumulate adds up future periods, but horizon=0 has none. Omit cumulate."
            )
    lags = _checks.integer("lags", given.lags, 0)
    has_formula_controls = bool(target_formula and target_formula.right)
    has_regressors = lags > 0 or given.controls is not None or has_formula_controls
    longest = _link_spec(model, max(horizons), given, has_regressors)
    fewest_lags = max(longest.horizon - 1, 0)
    maxlags = _checks.optional_integer("maxlags", given.maxlags, fewest_lags)
    data = aligned.read(sample, target, given.controls, target_formula)
    _check_lengths(data, longest, lags)
    specs = [replace(longest, horizon=one) for one in dict.fromkeys(horizons)]
    return ForecastOptions(target, data, specs, has_regressors, lags, given.cumulate, maxlags)


def _link_spec(
    model: ModelOptions, horizon: int, given: ForecastKeywords, has_regressors: bool
) -> LinkSpec:
    """Check the keywords that describe the link, and warn of any that has no effect."""
    asked = _checks.choice("link", given.link, [*LINKS, *ALIASES])
    link_name = ALIASES.get(asked, asked)
    if given.weighting is not None:
        _checks.choice("weighting", given.weighting, ("volatility",))
    names = given.predictors if isinstance(given.predictors, list | tuple) else [given.predictors]
    blocks = dict.fromkeys(_checks.choice("predictors", name, PREDICTORS) for name in names)
    if not (blocks or has_regressors):
        raise InputError(
            "predictors is empty, and there are no controls or lags. Name a predictor."
        )
    spans = _checks.listed("moving_averages", given.moving_averages)
    is_zero = isinstance(given.shrinkage, numbers.Real) and given.shrinkage == 0
    penalty = 0.0 if is_zero else _checks.positive("shrinkage", given.shrinkage)
    link_spec = LinkSpec(
        horizon=horizon,
        predictors=tuple(blocks),
        link=link_name,
        k_indices=_number_or_none("er", "k_indices", given.k_indices, _checks.integer),
        n_slices=_checks.integer("n_slices", given.n_slices, 2),
        bandwidth=_number_or_none("cv", "bandwidth", given.bandwidth, _checks.positive),
        reduction=_checks.choice("reduction", given.reduction, sir.REDUCTIONS),
        shrinkage=penalty if blocks else 0.0,
        moving_averages=tuple(sorted({_checks.integer("moving_averages", s, 2) for s in spans})),
        outliers=model.outliers,
        outlier_iqr=model.outlier_iqr,
        weighting=given.weighting,
    )
    takes = LINKS[link_name].takes
    unused = [name for entry in LINKS.values() for name in entry.takes if name not in takes]
    is_changed = {name: given.is_changed(name) for name in unused}
    _checks.warn_unused(f"with link={given.link!r}", **is_changed)
    if not blocks:
        _checks.warn_unused(
            "without predictors",
            moving_averages=bool(link_spec.moving_averages),
            shrinkage=bool(penalty),
        )
    return link_spec


def _check_lengths(data: aligned.TargetData, link_spec: LinkSpec, lags: int) -> None:
    """Raise an error if the horizon, the lags or a moving average is too long for the sample."""
    dates = int(data.clock[-1] - data.clock[0])
    periods = dates // data.period
    period_unit = "periods" if data.period == 1 else "of the target's periods"
    longest_average = max(link_spec.moving_averages, default=0)
    for name, value, span, unit in (
        ("horizon", link_spec.horizon, periods, period_unit),
        ("lags", lags, periods, period_unit),
        ("moving_averages", longest_average, dates, "dates"),
    ):
        if value >= span:
            raise InputError(
                f"{name}={value} is too long for a sample of {span + 1} {unit}. Lower it."
            )


def _number_or_none(
    word: str, name: str, value: object, check: Callable[[str, object], Any]
) -> Any:
    """Return `value` as a checked number, or None if it is `word` (choose from the data)."""
    if not isinstance(value, str):
        return check(name, value)
    if value != word:
        raise InputError(f'{name} must be a number or "{word}"; got {value!r}.')
    return None
