"""Tests and forecasts on moving windows. Their results are exported by afm_sm."""
