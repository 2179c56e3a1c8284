"""Forecasts from a fitted model. Their results are exported by afm_sm."""
