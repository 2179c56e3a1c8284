"""Out-of-sample records of forecasts: their scores, their tests and their comparison."""
