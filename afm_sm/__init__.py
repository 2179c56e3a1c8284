"""Augmented factor models (Fan, Ke and Liao) in the style of statsmodels."""

__version__ = "0.1.0"
