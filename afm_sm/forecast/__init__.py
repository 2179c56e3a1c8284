"""Forecasts from a fitted model. afm_sm exports the results classes."""
