"""The evidence behind the manual's figures: Monte Carlo studies and benchmarks.

They are too slow for the default test run. Run them with ``python -m tests.evidence``.
"""
