"""The results of the multi-index link, with its standard errors, tests and summary."""
