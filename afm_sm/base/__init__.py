"""What tests, forecasts and results share: checked options, the state of a fit, and warnings."""
