"""The joint likelihood of the panel and the factors: its iteration, its start and its posterior."""
