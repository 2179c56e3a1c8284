"""Seeded Monte Carlo studies. Run them with ``python -m tests.studies``."""
