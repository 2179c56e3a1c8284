"""Everything that the package knows about dates. Import from here, not from the modules.

`text` parses date strings, and `labels` reads any labels as dates. `columns` classifies a table's
columns, to find the one that dates the rows. `index` infers the frequency and numbers the periods,
which gives the `DateIndex` by which tables are matched; `zones` checks time zones for that match.
For forecasts, `trading_days` counts irregular periods and `future` labels dates after the sample.
`constants` holds the numbers that these modules share.
"""

from afm_sm.data.dates.columns import PART_NAMES, DateColumns
from afm_sm.data.dates.constants import (
    FRIDAY,
    MAX_FOUR_DIGITS,
    MAX_YEAR,
    MIN_YEAR,
    MONDAY,
    MONTH_START_DAYS,
    SUNDAY,
)
from afm_sm.data.dates.future import date_after, next_regular_date
from afm_sm.data.dates.index import (
    PIVOT_HINT,
    DateIndex,
    index_dates,
    infer_frequency,
    is_default_index,
    ordinals_in,
    read_counted_periods,
    read_index,
    read_long_periods,
    resolve_frequency,
    show,
    show_all,
    show_span,
    to_periods,
    widen_periods,
    written_months,
)
from afm_sm.data.dates.labels import (
    Dates,
    as_dates,
    from_decimal_years,
    holds_periods,
    integers_as_periods,
    is_date_name,
)
from afm_sm.data.dates.text import are_split_years, date_fields, parse_fields
from afm_sm.data.dates.trading_days import key_at, period_keys
from afm_sm.data.dates.zones import check_zone_shift, match_zone

__all__ = [
    "FRIDAY", "MAX_FOUR_DIGITS", "MAX_YEAR", "MIN_YEAR", "MONDAY", "MONTH_START_DAYS", "PART_NAMES",
    "PIVOT_HINT", "SUNDAY", "DateColumns", "DateIndex", "Dates", "are_split_years", "as_dates",
    "check_zone_shift", "date_after", "date_fields", "from_decimal_years", "holds_periods",
    "index_dates", "infer_frequency", "integers_as_periods", "is_date_name", "is_default_index",
    "key_at", "match_zone", "next_regular_date", "ordinals_in", "parse_fields", "period_keys",
    "read_counted_periods", "read_index", "read_long_periods", "resolve_frequency", "show",
    "show_all", "show_span", "to_periods", "widen_periods", "written_months",
]  # fmt: skip
