"""Dates: reading them from labels and columns, their frequency, and later dates."""
