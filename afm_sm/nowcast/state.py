"""The state of a fitted nowcast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from afm_sm.base import description
from afm_sm.core.dynamics import bridge
from afm_sm.core.dynamics.state_space import StateSpace
from afm_sm.core.keyed import KeyedValues
from afm_sm.core.volatility import Volatility
from afm_sm.data.sample import Sample
from afm_sm.nowcast.target import PanelSeries
from afm_sm.targets import aligned


@dataclass(frozen=True)
class Vintage:
    """The panel as it stood at one moment. Its tables are keyed on the sample's calendar."""

    sums: KeyedValues
    """The `StateSpace.sums` of every date that has a value."""
    panel: KeyedValues
    """The values as observed. After `remove_data`, only the dates after the training periods."""
    labels: dict[int, Any]
    """The label of each key."""
    volatility: Volatility | None = None
    """This field and the next are None in results saved before format 4."""
    shares: KeyedValues | None = None
    """The share of the series that are observed at each date."""


@dataclass(frozen=True)
class NowcastState:
    """A dynamic factor model and a bridge equation, with the model's own vintage."""

    sample: Sample
    """The model's sample, with the panel's values removed."""
    data: aligned.TargetData
    space: StateSpace
    equation: bridge.Bridge
    """The equation for the period after the last published one."""
    vintage: Vintage
    factor_names: list[str]
    method: str
    aggregate: str
    problems: list[str]
    """The texts of the warnings that were given in fitting."""
    training: bridge.Training | None = None
    """None in results saved before format 4."""
    in_panel: PanelSeries | None = None
    """The series of the panel that is the target, if there is one."""

    @property
    def model_note(self) -> str:
        """The note that describes the factor model."""
        return description.describe(self.sample, self.method, len(self.factor_names))

    def equation_for(self, time: int, known: KeyedValues) -> bridge.Bridge:
        """Return the equation for the period that ends at `time`, given the `known` targets."""
        if self.training is None or not self.training.lags:
            return self.equation
        return self.training.for_period(time, known)
