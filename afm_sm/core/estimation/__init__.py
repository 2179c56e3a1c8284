"""From a panel and covariates to loadings and factors: sieves, tuning and the estimators."""
