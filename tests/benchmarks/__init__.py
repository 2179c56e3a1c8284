"""Speed and memory against what a user would write today. Run ``python -m tests.benchmarks``."""
