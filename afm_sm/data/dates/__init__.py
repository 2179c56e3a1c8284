"""Dates: reading them from labels and columns, their frequency, and later dates."""

from afm_sm.data.dates.future import date_after, next_regular_date
from afm_sm.data.dates.index import (
    PIVOT_HINT,
    DateIndex,
    resolve_frequency,
    show,
    show_all,
    show_span,
)
from afm_sm.data.dates.labels import as_dates, counted_periods
from afm_sm.data.dates.text import date_fields
from afm_sm.data.dates.trading_days import key_at, period_keys

__all__ = [
    "PIVOT_HINT",
    "DateIndex",
    "as_dates",
    "counted_periods",
    "date_after",
    "date_fields",
    "key_at",
    "next_regular_date",
    "period_keys",
    "resolve_frequency",
    "show",
    "show_all",
    "show_span",
]
