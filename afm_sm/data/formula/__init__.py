"""Formulas: from their text to the left side's series and the right side's matrix.

`Formula` splits the text (`reader`), finds what the terms take from the caller's variables
(`caller`) and rewrites their code (`expressions`). It returns the left side's series, the right
side's columns and a copy of the caller's values (`captured`, `pruning`). From those columns and
values, `Design` evaluates the variables (`variables`, `comparisons`) and has patsy build the matrix
(`terms`, `splines`). A term such as C(df.index.month) gets the dates of whichever rows it is
evaluated on (`row_dates`). Here a factor is one part of an interaction, as in patsy: a:b has two.
"""

from afm_sm.data.formula.captured import Captured
from afm_sm.data.formula.design import ACROSS_ABSENT_DATES, CovariateMatrix, Design, FittedDesign
from afm_sm.data.formula.reader import Formula, term_labels
from afm_sm.data.formula.variables import plain_frame, same_values

__all__ = [
    "ACROSS_ABSENT_DATES",
    "Captured",
    "CovariateMatrix",
    "Design",
    "FittedDesign",
    "Formula",
    "plain_frame",
    "same_values",
    "term_labels",
]
