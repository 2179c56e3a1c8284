"""The tables of a fitted model's summary."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from afm_sm.core.inference.covariate_test import CovariateTest
from afm_sm.report.tables import Table, decimals_for, fixed, joined, pvalue

MAX_FACTORS = 4
"""The number of factors whose loadings fit across a summary."""
_ROUNDS_TO_ZERO = 0.0005
"""A number below this would print as zero with the usual three decimals."""


def loadings_table(
    loadings: pd.DataFrame, errors: pd.DataFrame, max_series: int | None
) -> tuple[Table, str]:
    """Return the table of loadings and standard errors, and a note if any were left out."""
    shown = []
    rows = np.arange(len(loadings))
    width = loadings.shape[1]
    if max_series is not None and width > MAX_FACTORS:
        shown.append(f"the first {MAX_FACTORS} of {width} factors")
        width = MAX_FACTORS
    values = loadings.to_numpy()[:, :width]
    bse = errors.to_numpy()[:, :width]
    if max_series is not None and len(rows) > max_series:
        shown.insert(0, f"the {max_series} of {len(rows)} series with the largest loadings")
        sizes = np.sum(values**2, axis=1)
        rows = np.argsort(-sizes, kind="stable")[:max_series]
    body = [[loadings.index[i], *map(_with_standard_error, values[i], bse[i])] for i in rows]
    table = Table(body, ["Loadings (std. err.)", *loadings.columns[:width]])
    note = ""
    if shown:
        note = f"The table shows {' and '.join(shown)}. Use summary(max_series=None) to see all."
    return table, note


def terms_table(tests: Mapping[str, CovariateTest]) -> Table:
    """Return the table of the tests that ``wald_test_terms`` gives."""
    rows = []
    for name, test in tests.items():
        statistic = fixed(test.statistic, 2)
        how = ["n/a", "n/a"] if test.reason else [test.form, test.maxlags]
        rows.append([name, statistic, test.df, pvalue(test.pvalue), *how])
    return Table(rows, ["Term", "statistic", "df", "p-value", "form", "lags"])


def _with_standard_error(value: float, error: float) -> str:
    """Format an estimate and its standard error, with more digits if the error is very small."""
    if 0 < error < _ROUNDS_TO_ZERO:
        return joined("{} ({})", fixed(value, decimals_for([error])), f"{error:.0e}")
    return joined("{} ({})", fixed(value), fixed(error))
