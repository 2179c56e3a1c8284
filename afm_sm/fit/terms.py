"""A fit's tests of its terms, and their table in its summary."""

from __future__ import annotations

import re
from functools import cached_property

import pandas as pd

from afm_sm import _checks, _threads
from afm_sm.core.inference import term_tests
from afm_sm.core.inference.covariate_test import CovariateTest
from afm_sm.core.linalg import Array
from afm_sm.data.formula import CovariateMatrix
from afm_sm.exceptions import InputError
from afm_sm.fit.uncertainty import FitUncertainty
from afm_sm.report import fit_tables, tables

LARGE_PANEL = 500
"""With more dates and more series than this, the principal components can take over half as long
as the rest of a summary."""
MOST_TERMS = 12
"""The tests of more terms than this can take over half as long as the rest of a summary."""

_COLUMN_SUFFIX = re.compile(r"""\[(T\..*?|(?!['":])[^\[]*)\](?=:|$)""")
"""The brackets with which patsy names a term's columns, as in "C(month)[T.2]" or "bs(x, 4)[0]".
The user's own, as in "df['x']" or "x[:, 0]", stay."""
_REGIME_SUFFIX = re.compile(r"\[(T\.)?(True|False)\](?=:|$)")
"""The only such brackets on a column that the sieve expands, as in "up[True]:x"."""


def columns_by_term(matrix: CovariateMatrix) -> dict[str, list[int]]:
    """Return the positions of each term's columns. A spline or a categorical is one term."""
    found: dict[str, list[int]] = {}
    for place, name in enumerate(matrix.names):
        suffix = _REGIME_SUFFIX if matrix.expand[place] else _COLUMN_SUFFIX
        found.setdefault(suffix.sub("", name), []).append(place)
    return found


class FitTerms(FitUncertainty):
    """A mixin of the fit's results."""

    _components: Array | None
    """The panel's principal components, once computed. They are kept when the panel is removed."""

    @property
    def _is_large(self) -> bool:
        return min(self.nobs, self.k_endog) > LARGE_PANEL

    def _principal_components(self) -> Array:
        if self._components is None:
            state = self._state
            if state.sample.values is None:
                raise InputError(
                    "The tests of the terms need the panel, which was removed. Fit again, and call "
                    "wald_test_terms() before remove_data()."
                )
            demean = state.tuned.options.demean
            found = term_tests.principal_components(state.prepared, self.k_factors, demean)
            self._components = found
        return self._components

    @cached_property
    def _term_tests(self) -> dict[str, CovariateTest]:
        terms = columns_by_term(self._state.sample.matrix)
        scores = self._principal_components()
        tuned = self._state.tuned
        with _threads.for_panel(tuned.q.size):
            tests = term_tests.run(scores, tuned, terms.values(), self._maxlags)
        return dict(zip(terms, tests, strict=True))

    def wald_test_terms(self) -> pd.DataFrame:
        """Test, for each term of the formula, that it explains no factor, given the other terms.

        All the columns of a spline or of a categorical variable are one term. Without a formula,
        each covariate is a term.

        Returns
        -------
        DataFrame
            A row for each term, with ``statistic``, ``df`` (the number of coefficients tested),
            ``pvalue``, ``form`` ("Wald" or "score") and ``maxlags``. A term that cannot be tested
            has NaN for its statistic and p-value, and ``reason`` says why.

        See Also
        --------
        AugmentedFactorModel.assess_proxies : How much each covariate explains.
        AugmentedFactorResults.wald_test : Tests of the loadings.

        Notes
        -----
        Whatever the estimator or the rotation, the factors tested are the panel's first K principal
        components. The fit's own factors would not do: if K is too large, a spare one follows a
        useless term. The price is less power for a factor that only smoothing can find.

        The components are regressed on the fit's sieve, and the statistic is a quadratic form in
        the term's coefficients, referred to Hotelling's distribution. Its covariance is HAC for
        either ``cov_type``. Unless the fit's ``cov_kwds`` gave the lags, Andrews' rule chooses them
        for each term. The score form is used for heavy tails, high persistence or few dates, where
        the Wald form rejects too often. It has less power, so do not rank the terms by their
        statistics.

        References
        ----------
        Andrews, D. W. K. (1991). Heteroskedasticity and autocorrelation consistent covariance
        matrix estimation. Econometrica 59.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML + RF", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> model.fit(sieve_order=1).wald_test_terms().pvalue.round(2).to_dict()
        {'MktRF': 0.0, 'SMB': 0.0, 'HML': 0.0, 'RF': 0.13}
        """
        rows = [vars(test) for test in self._term_tests.values()]
        index = pd.Index(list(self._term_tests), name="term")
        columns = ["statistic", "df", "pvalue", "form", "maxlags", "reason"]
        return pd.DataFrame(rows, index, columns)

    def _terms_in_summary(self, shows_all: bool) -> tuple[list[tables.Table], list[str]]:
        """Return the table of the terms, or no table, and the notes that go with it."""
        count = len(columns_by_term(self._state.sample.matrix))
        if not count:
            return [], []
        if not shows_all and (self._is_large or count > MOST_TERMS):
            return [], [
                "The tests of the terms are left out, because the model is large. Use "
                "wald_test_terms() to see them."
            ]
        try:
            tests = self._term_tests
        except InputError as reason:
            return [], [f"The terms were not tested. {reason}"]
        notes = [_method_note(tests, self.k_factors), *_untested_notes(tests)]
        return [fit_tables.terms_table(tests)], notes

    def _refuse_misdirected(self, text: str) -> None:
        """Raise an error if restrictions that could not be read name a covariate."""
        matrix = self._state.sample.matrix
        for name in [*columns_by_term(matrix), *matrix.names]:
            # In "x:f1" and "y:f(x)", the name is part of a loading's name.
            if re.search(rf"(?<![\w.:])(?<!f\(){re.escape(name)}(?![\w.:])", text):
                raise InputError(
                    f"{name!r} is a covariate, but t_test() and wald_test() test loadings, such as "
                    f"{self._parameter_names()[0]!r}. To test that a covariate explains no factor, "
                    "use wald_test_terms()."
                ) from None


def _method_note(tests: dict[str, CovariateTest], k: int) -> str:
    """Return the note on how the terms were tested, or "" if none was."""
    forms = {test.form for test in tests.values() if test.form}
    if not forms:
        return ""
    tested = "principal component" if k == 1 else f"{k} principal components"
    note = (
        "Terms: H0 is that the term explains no factor, given the other terms. The tests use the "
        f"panel's first {tested}, a HAC covariance and Hotelling's distribution."
    )
    if "score" in forms:
        note += (
            " The score form, used for heavy tails, persistence or few dates, gives a moderate "
            "statistic even for a strong term."
        )
    return note


def _untested_notes(tests: dict[str, CovariateTest]) -> list[str]:
    """Return a note for each reason why some terms have no test."""
    untested: dict[str, list[str]] = {}
    for name, test in tests.items():
        if test.reason:
            untested.setdefault(test.reason, []).append(name)
    return [f"No test of {_checks.listing(names)}: {why}." for why, names in untested.items()]
