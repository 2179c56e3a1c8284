"""The joint likelihood of the panel and the factors: starting values, iteration and posterior."""
