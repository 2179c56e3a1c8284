"""Seeded Monte Carlo studies."""
