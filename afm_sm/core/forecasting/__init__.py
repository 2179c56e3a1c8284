"""The mathematics of forecasting: links (regressions of a target on predictors) and their tests."""
