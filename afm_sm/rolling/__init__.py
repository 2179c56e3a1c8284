"""Tests and forecasts on moving windows. afm_sm exports the results classes."""
