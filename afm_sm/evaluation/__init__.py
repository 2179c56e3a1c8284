"""The results of out-of-sample forecasting, with their scores, tests and comparisons."""
