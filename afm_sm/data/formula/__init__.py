"""Formulas: from the text of a right side to the covariate matrix."""
