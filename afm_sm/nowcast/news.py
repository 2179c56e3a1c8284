"""Why a nowcast changed from one vintage of the panel to another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afm_sm import _checks
from afm_sm.core.dynamics import bridge, news
from afm_sm.core.dynamics.smoother import Smoothed
from afm_sm.core.keyed import KeyedValues
from afm_sm.data.dates import show
from afm_sm.nowcast.nowcasts import Nowcasts
from afm_sm.nowcast.state import NowcastState
from afm_sm.report import escaping, forecast_plots, tables
from afm_sm.report.canvas import Axes, Figure
from afm_sm.storage import Saveable


@dataclass(frozen=True, repr=False, eq=False)
class NewsResults(tables.Summarized, Saveable):
    """The change in a nowcast between two vintages of the panel, split by series and by cell.

    Attributes
    ----------
    target, period : label
        The target's name, and the period that is nowcast.
    previous, updated : float
        The nowcast from each vintage.
    impacts : Series
        Each series' part of the change. The impacts sum to ``updated - previous``. New or
        revised values of the target have a last entry of their own, and their own ``details``.
    details : DataFrame
        A row for each cell that differs, indexed by date and series. ``kind`` is "release",
        "revision", or "withdrawal" for a value that is now missing. ``observed`` is the new value.
        ``expected`` is the old value for a revision, and otherwise the model's expectation.
        ``impact`` is ``weight`` times the surprise, ``observed - expected``; for a withdrawal, it
        is ``weight`` times the expected value less the old one.
    """

    target: Any
    period: Any
    previous: float
    updated: float
    impacts: pd.Series
    details: pd.DataFrame
    _model_note: str = ""

    def _by_kind(self, max_series: int | None) -> pd.DataFrame:
        """Return impacts by series and kind, largest first. Sum those beyond `max_series`."""
        limit = _checks.optional_integer("max_series", max_series) or len(self.impacts)
        details = self.details
        kinds = [kind for kind in news.KINDS if (details.kind == kind).any()]
        names = self.impacts.index
        series = details.index.get_level_values("series")
        rows = pd.Index(list(names), tupleize_cols=False).get_indexer(series)
        columns = pd.Index(kinds).get_indexer(details.kind)
        values = np.zeros((len(names), len(kinds)))
        np.add.at(values, (rows, columns), details.impact)

        sizes = np.abs(values).sum(axis=1)
        k_changed = len(set(rows))
        order = np.argsort(-sizes, kind="stable")[:k_changed]
        labels = list(map(escaping.text, names[order[:limit]]))
        shown = list(values[order[:limit]])
        if len(order) > limit:
            labels.append(f"{len(order) - limit} others")
            shown.append(values[order[limit:]].sum(axis=0))
        return pd.DataFrame(shown, labels, [f"{kind}s" for kind in kinds], dtype=float)

    def summary(self, *, max_series: int | None = 10, title: str | None = None) -> tables.Summary:
        """Return the two nowcasts, and each series' impact through releases and revisions.

        Parameters
        ----------
        max_series : int or None
            The number of series to list, largest impact first. None lists all that changed.
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        frame = self._by_kind(max_series)
        counts = self.details.kind.value_counts()
        pairs = [
            ("Previous", tables.number(self.previous)),
            ("Updated", tables.number(self.updated)),
            ("Change", tables.number(self.updated - self.previous)),
            *((f"{kind.capitalize()}s", counts.get(kind, 0)) for kind in news.KINDS),
        ]
        largest = np.abs(frame.to_numpy()).max(initial=0)
        decimals = tables.decimals_for([largest], digits=3)
        rows = []
        for name, impacts in [*frame.iterrows(), ("Total", frame.sum())]:
            cells = [tables.fixed(value, decimals) for value in (*impacts, impacts.sum())]
            rows.append([name, *cells])
        heading = f"News for {escaping.text(self.target)}, {show(self.period)}"
        note = "A release's impact is proportional to its observed value minus its expected value."
        table = tables.Table(rows, ["Impact", *frame.columns, "total"])
        return tables.Summary(
            [tables.facts(heading, pairs), table], [note, self._model_note], title
        )

    def plot(self, ax: Axes | None = None, *, max_series: int | None = 10) -> Figure:
        """Plot each series' impact as a bar, with releases apart from revisions.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.
        max_series : int or None
            The number of series to show, largest impact first. None shows all that changed.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        label = (
            f"Impact on {escaping.text(self.target)}, {show(self.period)}: "
            f"from {self.previous:.3g} to {self.updated:.3g}"
        )
        return forecast_plots.impacts(self._by_kind(max_series), label, ax)


def compare(before: Nowcasts, after: Nowcasts, time: int) -> NewsResults:
    """Split the change in the nowcast of the period that ends at `time`.

    The panel changes first, with the target's old values. Then the target's values change.
    """
    state = after.state
    after.check_within_panel(time)
    series = state.sample.series
    keys = np.union1d(before.vintage.panel.keys, after.vintage.panel.keys)
    data = replace(state.data, keys=keys)
    old = data.by_time(before.vintage.panel)
    new = data.by_time(after.vintage.panel)
    found = news.decompose(state.space, state.equation_for(time, before.known), old, new, time)
    if before.published.has(np.array([time]))[0]:  # Then no cell of the panel matters.
        found = replace(found, weights=0.0 * found.weights, impacts=0.0 * found.impacts)
    labels = before.vintage.labels | after.vintage.labels
    dates = [labels[key] for key in data.keys_at(found.times)]
    names = series.to_flat_index()[found.series]
    columns = {
        "kind": np.array(news.KINDS)[found.kinds],
        "observed": found.observed,
        "expected": found.expected,
        "weight": found.weights,
        "impact": found.impacts,
    }
    sums = np.bincount(found.series, weights=found.impacts, minlength=len(series))
    impacts = pd.Series(sums, series, name="impact", dtype=float)
    details = pd.DataFrame(columns)
    changes = _target_changes(before, after, found.after, time)
    if len(changes):
        name = data.names[0]
        if name in series.to_flat_index():
            name = f"{escaping.text(name)} (target)"
        dates += list(after.data.index_at(changes.index.to_numpy()))
        names = pd.Index([*names, *[name] * len(changes)], tupleize_cols=False)
        details = pd.concat([details, changes]) if len(details) else changes
        index = pd.Index([*series, name], tupleize_cols=False)
        impacts = pd.Series([*sums, changes.impact.sum()], index, name="impact")
    if len(changes):  # Such labels may be of several kinds, which cannot be sorted.
        codes, levels = zip(pd.Index(dates).factorize(), names.factorize(), strict=True)
        by_cell = pd.MultiIndex(levels, codes, names=["date", "series"])
    else:
        by_cell = pd.MultiIndex.from_arrays([pd.Index(dates), names], names=["date", "series"])
    return NewsResults(
        target=data.names[0],
        period=after.data.date_at(time),
        previous=_value(state, found.before, time, before.known, before.published),
        updated=_value(state, found.after, time, after.known, after.published),
        impacts=impacts,
        details=details.set_axis(by_cell),
        _model_note=state.model_note,
    )


def _value(
    state: NowcastState, smoothed: Smoothed, time: int, known: KeyedValues, published: KeyedValues
) -> float:
    """Return the period's published value, or else its nowcast."""
    value = published.at(np.array([time]))[0, 0]
    if np.isnan(value):
        return state.equation_for(time, known).predict(smoothed, time, known)
    return float(value)


def _target_changes(
    before: Nowcasts, after: Nowcasts, smoothed: Smoothed, time: int
) -> pd.DataFrame:
    """Return the columns of `details` for the target's changed values up to `time`, by time.

    The values change one at a time, oldest first, and each one's impact is the change that follows.
    """
    state = after.state
    times = np.union1d(before.known.keys, after.known.keys)
    times = np.append(times[times < time], time)
    old, new = (
        np.append(one.known.at(times[:-1]), one.published.at(times[-1:])) for one in (before, after)
    )
    known = before.known
    value = _value(state, smoothed, time, known, before.published)
    rows = {}
    for place in np.flatnonzero((old != new) & ~(np.isnan(old) & np.isnan(new))):
        period = int(times[place])
        kind = "revision"
        expected = old[place]
        if np.isnan(old[place] + new[place]):
            kind = "release" if np.isnan(old[place]) else "withdrawal"
            expected = state.equation_for(period, known).predict(smoothed, period, known)
        changed = KeyedValues(np.array([[new[place]]]), np.array([period]))
        known = bridge.published_only(known.updated(changed))
        published = after.published if period == time else before.published
        impact = _value(state, smoothed, time, known, published) - value
        value += impact
        surprise = expected - old[place] if kind == "withdrawal" else new[place] - expected
        weight = impact / surprise if surprise else np.nan
        if impact or after.given.has(changed.keys)[0]:
            rows[period] = [kind, new[place], expected, weight, impact]
    columns = ["kind", "observed", "expected", "weight", "impact"]
    return pd.DataFrame(list(rows.values()), list(rows), columns)
