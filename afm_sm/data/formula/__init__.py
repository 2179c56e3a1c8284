"""Formulas: from the text of a right side to the covariate matrix."""

from afm_sm.data.formula.captured import Captured
from afm_sm.data.formula.design import ACROSS_ABSENT_DATES, CovariateMatrix, Design, FittedDesign
from afm_sm.data.formula.variables import plain_frame, same_values

__all__ = [
    "ACROSS_ABSENT_DATES",
    "Captured",
    "CovariateMatrix",
    "Design",
    "FittedDesign",
    "plain_frame",
    "same_values",
]
