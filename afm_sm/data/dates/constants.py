"""The numbers that several modules use to recognise dates and their frequency."""

MIN_YEAR = 1700
MAX_YEAR = 2200
"""Numbers and text are read as years only between these two. They are round years within the range
of pandas' nanosecond timestamps, 1677 to 2262."""
MAX_FOUR_DIGITS = 10**4
"""Numbers above this are too long to be years, but may be dates such as 19911 or 199102."""

MONTH_START_DAYS = 5
"""A date up to this day starts its month. This allows for a weekend and holidays."""
MONTH_END_DAYS = 4
"""A date with at most this many days left ends its month, for the same reason."""
MAX_DAILY_GAP = 3
"""Dates are daily if their median gap is at most this many days, as from Friday to Monday."""

# The remainders of a day's ordinal divided by 7. Day 0, 1970-01-01, was a Thursday.
FRIDAY = 1
SUNDAY = 3
MONDAY = 4
