"""From predictors to a target: the links, their validation and the tests of accuracy."""
