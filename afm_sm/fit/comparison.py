"""Several fits in one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from afm_sm.exceptions import InputError
from afm_sm.fit.results import AugmentedFactorResults
from afm_sm.inference.s_test import STestResults, caution
from afm_sm.inference.s_test_forms import form
from afm_sm.report import escaping, tables


def compare_fits(fits: Mapping[Any, Any] | Sequence[Any]) -> tables.Summary:
    """Put several fits side by side, with a column for each.

    Parameters
    ----------
    fits : dict or list of AugmentedFactorResults
        The fits by name. The fits in a list are numbered.

    Returns
    -------
    Summary
        Each fit's method, K, sieve, explained shares, mean R2 and corrected S test. It prints as
        text, and has ``as_html`` and ``as_latex``.

    Notes
    -----
    Use this function in place of statsmodels' ``summary_col``, which takes one column of
    coefficients and fails on a fit's N x K loadings. For a table of all the loadings, use
    ``res.summary(max_series=None)``.

    Examples
    --------
    >>> import afm_sm as afm
    >>> data = afm.datasets.load_portfolios()
    >>> model = afm.AugmentedFactorModel(data.returns, data.factors[["MktRF", "SMB", "HML"]], 3)
    >>> latex = afm.compare_fits([model.fit("spca"), model.fit("pca")]).as_latex()
    """
    if isinstance(fits, list | tuple):
        fits = {f"({i + 1})": fit for i, fit in enumerate(fits)}
    if not (
        isinstance(fits, Mapping)
        and fits
        and all(isinstance(fit, AugmentedFactorResults) for fit in fits.values())
    ):
        raise InputError('fits must be a dict or list of results of fit(), such as {"PCA": res}.')
    k = max(fit.k_factors for fit in fits.values())
    columns = [_column(fit, k) for fit in fits.values()]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    samples = {(fit._state.span, fit.nobs, fit.k_endog) for fit in fits.values()}
    notes = [
        "A factor's explained share is the part of its variance that the covariates explain. Each "
        "fit has its own factors. A series' R2 is the share of its variance that the covariates "
        "explain through the factors. The corrected S test has the null that the covariates "
        "explain the factors fully; its z can be compared only between fits with the same K.",
    ]
    if len(samples) > 1:
        notes.append("The fits have different samples.")
    fewest_dates = min(fit.nobs for fit in fits.values())
    notes.append(form("corrected").caution(fewest_dates))
    for name, fit in fits.items():
        test = fit._summary_inference().tests["corrected"]
        if isinstance(test, STestResults) and (note := caution(fit._state, test)):
            notes.append(f"In the fit {escaping.text(name)}: {note}")
    table = tables.Table(rows, ["", *fits], "Factor Model Fits")
    return tables.Summary([table], notes)


def _column(fit: AugmentedFactorResults, k: int) -> dict[str, Any]:
    """Return one fit's cells by row label, with room for `k` explained shares."""
    test = fit._summary_inference().tests["corrected"]
    z = pvalue = np.nan
    if isinstance(test, STestResults):
        z = test.zstat
        pvalue = test.pvalue
    shares = []
    for share, name in zip(fit.explained_share, fit._state.factor_names, strict=True):
        cell = tables.fixed(share)
        shares.append(f"{cell} ({name})" if fit.rotation else cell)
    shares += [""] * (k - len(shares))
    return {
        "Method": fit.method,
        "Factors (K)": fit.k_factors,
        "Sieve": f"{fit._state.tuned.options.family}, {fit.sieve_order}",
        "Covariates": len(fit.model.exog_names),
        "Dates (T)": fit.nobs,
        "Series (N)": fit.k_endog,
        **{f"Explained share, {i + 1}": share for i, share in enumerate(shares)},
        "Mean R2": "n/a" if fit.rsquared is None else tables.fixed(np.nanmean(fit.rsquared)),
        "S test, z": tables.fixed(z, 2),
        "S test, p-value": tables.pvalue(pvalue),
    }
