"""What tests, forecasts and results all start from: checked options, and the state of a fit."""
