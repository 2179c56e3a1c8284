"""The methods of a fit that test its covariates and bootstrap its loadings."""

from __future__ import annotations

from typing import Any

from afm_sm import _checks
from afm_sm._parallel import Runner, Seed
from afm_sm.base import defaults
from afm_sm.base.options import with_defaults
from afm_sm.exceptions import InputError, SpecificationWarning
from afm_sm.fit.uncertainty import FitUncertainty
from afm_sm.inference import bootstrap, s_test
from afm_sm.inference.s_test import STestResults
from afm_sm.inference.s_test_forms import s_test_options


class FitInference(FitUncertainty):
    """A mixin of the fit's results."""

    rotation: str | None
    _edge: float | None
    """The K-th eigenvalue of Sigma that noise alone would give."""

    def s_test(
        self,
        method: str = defaults.S_TEST_METHOD,
        *,
        sieve_order: int | str | None = None,
        groups: Any = None,
        maxlags: int | None = None,
        reps: int = defaults.REPS,
        block_length: int | None = None,
        rng: Seed = None,
        volatility_divisor: float = 1.0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> STestResults:
        r"""Test that the covariates fully explain the factors, cov(gamma) = 0.

        Parameters
        ----------
        method : {"corrected", "asymptotic", "bootstrap"}
            "asymptotic" is the paper's test, which does not have the nominal size. "corrected" has
            about the nominal size with 100 dates or more, and "bootstrap" is for shorter samples.
            These two use the least-squares fit on the sieve, whichever method fitted the model.
        sieve_order : int or "rich", optional
            Test with a different sieve from the fitted one. Any part of g that the sieve cannot
            approximate counts as gamma. To keep that part small, "rich" fits by least squares the
            natural spline of the highest order, up to 16, for which J <= T / 4.
        groups : list, Series, mapping or "auto", optional
            Groups of series, such as sectors, within which the noise may be correlated. Give a
            group label for each series in order, or a mapping from series names to labels. A series
            without a label forms its own group. "auto" estimates the groups from the residuals, but
            does not detect weak correlation.
        maxlags : int, optional
            The number of lags of serial correlation to allow for. By default, floor(4 (T /
            100)^(2/9)).
        reps : int
            The number of bootstrap draws.
        block_length : int, optional
            The wild bootstrap uses one random sign for each block of this many consecutive dates.
        rng : int or Generator, optional
            The seed of the bootstrap. A given seed gives the same result for any ``n_jobs``.
        volatility_divisor : float
            The reported volatility of gamma, Vol(gamma), is divided by this number. The paper uses
            21, the number of trading days in a month.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default, it is shown for long runs in a terminal or notebook.

        Returns
        -------
        STestResults
            The statistic, its z and p-value, and the volatility of gamma.

        Warns
        -----
        SpecificationWarning
            If a criterion chose fewer factors than there are covariates, and the test does not
            reject at 5%. The paper sets K to the number of proxies.

        See Also
        --------
        AugmentedFactorModel.rolling_s_test : The test on moving windows.

        Notes
        -----
        Under the null the estimated gamma is only noise, with covariance Lambda' Sigma_u Lambda /
        N^2. The paper's statistic compares the estimated gamma with this covariance:

        .. math:: S = \frac{N}{T} \sum_t \gamma_t' (\Lambda' \Sigma_u \Lambda / N)^{-1} \gamma_t

        Under the null S is near K, and the test rejects for large S. The paper compares sqrt(T /
        2K) (S - K) with the standard normal distribution. The corrected test estimates Sigma_u from
        the residuals of the regression on the sieve, and estimates the variance v of S from the
        products of these residuals across series. It compares S df / K with the chi-square
        distribution with df = 2 K^2 / v degrees of freedom.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications
        to validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> res = model.fit("spca-ls", sieve_order=1)
        >>> round(res.s_test().zstat, 4)
        5.9281
        """
        state = self._state
        options = s_test_options(
            state.sample,
            method=method,
            sieve_order=sieve_order,
            groups=groups,
            maxlags=maxlags,
            reps=reps,
            block_length=block_length,
            rng=rng,
            volatility_divisor=volatility_divisor,
        )
        results = s_test.run(state, options, Runner(n_jobs, progress))
        if results._caution:
            _checks.warn(results._caution, SpecificationWarning)
        return results

    def _s_test_without_warning(self, **given: Any) -> STestResults:
        """Run `s_test` for a summary, which gives the warning as a note."""
        keywords = with_defaults("s_test()", given, FitInference.s_test, ("n_jobs", "progress"))
        options = s_test_options(self._state.sample, **keywords)
        return s_test.run(self._state, options, Runner(n_jobs=1, progress=False))

    def bootstrap(
        self,
        reps: int = defaults.REPS,
        *,
        scheme: str = "pairs",
        align: str = "rotation",
        block_length: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> bootstrap.BootstrapResults:
        """Bootstrap the loadings and the explained shares, with the tuning parameters fixed.

        Parameters
        ----------
        reps : int
            The number of draws.
        scheme : {"pairs", "wild", "block", "stationary"}
            "pairs" resamples dates. "wild" multiplies each date's residuals by a random sign. For
            serially dependent data, "block" resamples blocks of dates of fixed length, and
            "stationary" resamples blocks of random length.
        align : {"rotation", "sign"}
            Align each draw with the estimate by a rotation, or only by the factors' signs. With
            "sign", the intervals also include the uncertainty about the rotation.
        block_length : int, optional
            The length of a block, or its mean length for "stationary". By default, about 1.5
            T^(1/3).
        rng, n_jobs, progress : optional
            The seed, the number of workers and the progress bar, as for :meth:`s_test`.

        Returns
        -------
        BootstrapResults
            Standard errors and intervals, and the draws themselves.

        Warns
        -----
        SpecificationWarning
            If over 10% of the draws find other factors than the fit did.

        See Also
        --------
        AugmentedFactorResults.conf_int : Intervals from analytic standard errors, without refits.

        Notes
        -----
        Each draw refits the model. The draw's loadings L are aligned with the estimate Lambda by
        the orthogonal matrix R that minimises ``|L R - Lambda|``, or by changes of sign alone. The
        intervals are percentiles of the aligned draws.

        References
        ----------
        Politis, D. N. and Romano, J. P. (1994). The stationary bootstrap. Journal of the
        American Statistical Association 89.

        Examples
        --------
        The standard errors of one portfolio's loadings, from fewer draws than a paper would use:

        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> draws = model.fit("spca-ls", sieve_order=1).bootstrap(99, rng=0)
        >>> draws.bse.loc["NoDur"].round(2).to_dict()
        {'f1': 0.02, 'f2': 0.08, 'f3': 0.12}
        """
        if align == "sign" and self.rotation:
            raise InputError(
                'align="sign" measures the uncertainty of the principal axes, so it does not apply '
                'to a rotated fit. Use align="rotation", or bootstrap the fit before rotating it.'
            )
        runner = Runner(n_jobs, progress)
        return bootstrap.run(
            self._state, self._edge, reps, scheme, align, block_length, rng, runner
        )
