"""The results of the test that a multi-index link is linear."""

from __future__ import annotations

from dataclasses import dataclass

from afm_sm.report import tables
from afm_sm.storage import Saveable

LEVEL = 0.05
"""The level at which the summaries of the multi-index link put a test's outcome in words."""


@dataclass(frozen=True, repr=False, eq=False)
class LinearityTestResults(tables.Summarized, Saveable):
    """The test that the target is linear in the predictors, against the fitted curves.

    Attributes
    ----------
    statistic : float
        The share of the straight lines' squared error that the curves remove. It is zero if
        cross-validation chose straight lines.
    pvalue : float
        The p-value from the wild bootstrap. It is at least 1 / (`reps` + 1).
    reps, block_length : int
        The number of draws, and the number of consecutive pairs that share a random sign.
    """

    statistic: float
    pvalue: float
    reps: int
    block_length: int
    _description: str
    """A note that names the target, the predictors and the factor model."""

    def _table(self, title: str) -> tables.Table:
        row = ["The link is linear", tables.fixed(self.statistic), tables.pvalue(self.pvalue)]
        return tables.Table([row], ["Null", "statistic", "p-value"], title)

    def _finding(self) -> str:
        """Return the outcome in words."""
        if self.statistic == 0:
            return (
                "The data give no evidence against the linear link: the fitted curves are "
                "straight lines, or fit no better."
            )
        gain = f"the curves remove {self.statistic:.1%} of the straight lines' squared error"
        method = f"{self.reps} wild bootstrap draws"
        if self.block_length > 1:
            method += f", in blocks of {self.block_length}"
        if self.pvalue > LEVEL:
            return (
                f"The data give no evidence against the linear link at the {LEVEL:.0%} level: "
                f"{gain}, which chance can explain ({method})."
            )
        return f"The linear link is rejected at the {LEVEL:.0%} level: {gain} ({method})."

    def summary(self, *, title: str | None = None) -> tables.Summary:
        """Return the statistic and its p-value, with the outcome in words.

        Parameters
        ----------
        title : str, optional
            A title in place of the default one.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        table = self._table("Test of a Linear Link")
        return tables.Summary([table], [self._finding(), self._description], title)
