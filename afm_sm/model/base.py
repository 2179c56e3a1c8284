"""The core of the model: `fit`, and the checks of the options that other methods pass on."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from afm_sm import _checks
from afm_sm.base import defaults
from afm_sm.base import options as checked
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.base.options import ModelOptions, Orders, Thresholds
from afm_sm.core.estimation import diagnostics, procedure, tuning
from afm_sm.core.estimation.sieve import Covariates
from afm_sm.core.panel import ScaledPanel
from afm_sm.data import sample as samples
from afm_sm.fit.results import AugmentedFactorResults
from afm_sm.inference.s_test_forms import STestOptions, s_test_options


class ModelBase:
    """A sample and its options, which can be fitted. The model's other methods build on these."""

    _sample: samples.Sample
    _options: ModelOptions

    @property
    def k_factors(self) -> int | str:
        """The number of factors, or the criterion that chooses it."""
        return self._options.k_factors

    @cached_property
    def _panel(self) -> ScaledPanel:
        """The panel in working units, that is, after centring and any scaling."""
        return self._sample.scaled(self._options.demean, self._options.standardize)

    @cached_property
    def _k(self) -> int:
        """K, the number of factors, as given or as chosen by the criterion."""
        return procedure.count_factors(self._panel, self.k_factors, self._options.demean)

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates(self._sample.matrix.x, self._sample.matrix.expand)

    def _passed_to_fit(
        self, fit_kwds: Mapping[str, Any] | None, by_forecasts: bool = False
    ) -> tuning.FitOptions:
        """Check the `fit_kwds` that another method passes on to `fit`, and fill in the defaults.

        `by_forecasts` means that forecast errors, not cross-validation, will choose the tuning.
        """
        given = checked.with_defaults("fit_kwds", fit_kwds, self.fit)
        cov_type = given.pop("cov_type")
        maxlags = checked.covariance_lags(cov_type, given.pop("cov_kwds"), len(self._sample.index))
        options = checked.fit_options(self._options, **given)
        _checks.warn_unused(
            "here, because no standard errors are kept",
            cov_type=cov_type != defaults.COV_TYPE,
            cov_kwds=maxlags is not None,
        )
        _checks.warn_unused(
            "when tuning by forecast error", cv=by_forecasts and options.cv != defaults.CV
        )
        return options

    def fit(
        self,
        method: str = "spca",
        *,
        sieve_order: Orders = "cv",
        huber_c: Thresholds = "cv",
        huber_t: Thresholds | None = None,
        huber_scale: str = "series",
        cv: int | str = defaults.CV,
        scores: str = "ls",
        noise_df: float | str = "ml",
        cov_type: str = defaults.COV_TYPE,
        cov_kwds: Mapping[str, int] | None = None,
    ) -> AugmentedFactorResults:
        r"""Estimate the loadings and the factors.

        Parameters
        ----------
        method : {"spca", "spca-ls", "pca", "pca-stacked", "interactive", "joint"}
            "spca" (smoothed PCA) takes principal components of the fitted values from a Huber
            regression of the panel on the sieve. "spca-ls" uses least squares for that regression.
            "pca" takes principal components of the panel, "pca-stacked" of the panel together with
            the standardised covariates, and "interactive" of the residuals from the regression on
            the sieve. "joint" maximises a robust likelihood of the whole model, which weights the
            panel and the covariates by their precision. Choose "joint" for weak covariates, heavy
            tails or many missing values.
        sieve_order : int, list of int or "cv"
            The number of sieve terms for each numeric covariate. Order 1 is linear.
            Cross-validation chooses among the values of a list, or among default values for "cv".
        huber_c : float, list of float or "cv"
            The paper's constant C. Series i has the Huber threshold C s_i sqrt(T / log(N J)). A
            list or "cv" is cross-validated, as for `sieve_order`.
        huber_t : float or list of float, optional
            An alternative to `huber_c`: the threshold is t s_i, as in statsmodels' ``HuberT(t)``.
        huber_scale : {"series", "common"}
            The scale s_i in the threshold. With "series" it is the root mean square of the
            least-squares residuals of series i. With "common" it is 1 for every series.
        cv : int, "forward" or "interleaved"
            The cross-validation scheme. An integer gives that many folds of consecutive dates.
            "forward" trains only on the dates before each held-out block. "interleaved" gives five
            folds that each hold out every fifth row, and is meant for rows that are not dates.
        scores : {"ls", "huber"}
            Estimate each date's factors by a least-squares or a Huber regression on the loadings.
        noise_df : float or "ml"
            The degrees of freedom of the joint estimator's Student-t noise. "ml" estimates them,
            between 1.5 and 500. Infinity means normal noise.
        cov_type : {"HC", "HAC"}
            "HC" makes the loadings' standard errors robust to heteroskedasticity. "HAC" makes them
            robust to serial correlation as well.
        cov_kwds : dict, optional
            With "HAC", ``{"maxlags": 6}`` sets the number of lags in the standard errors and in
            ``wald_test_terms``. By default the standard errors have floor(4 (T / 100)^(2/9)).

        Returns
        -------
        AugmentedFactorResults
            The loadings, the factors and their explained parts, with tests, forecasts and plots.

        Warns
        -----
        WeakCovariatesWarning
            If the covariates explain a factor too weakly for smoothed PCA. The joint estimator or
            fewer factors would probably work better.
        InfluenceWarning
            If one cell or one series drives a factor or the choice of K.
        ConvergenceWarning
            If an iteration did not converge.

        See Also
        --------
        AugmentedFactorModel.select_k_factors : Compare the criteria for the number of factors.
        AugmentedFactorResults.s_test : Test whether the covariates are the factors.

        Notes
        -----
        Smoothed PCA regresses each centred series on the sieve phi(x) under the Huber loss rho,
        and takes principal components of the fitted values:

        .. math:: b_i = \text{argmin}_b \sum_t \rho((y_{it} - \phi(x_t)' b) / \alpha_i)
        .. math:: \Sigma = \hat Y' \hat Y / T, \quad \hat Y_{ti} = \phi(x_t)' b_i
        .. math:: \Lambda = \sqrt{N} \times \text{the top K eigenvectors of } \Sigma
        .. math:: f = Y \Lambda / N, \quad g = \hat Y \Lambda / N, \quad \gamma = f - g

        Cross-validation chooses the sieve's order and the threshold alpha_i that best predict the
        panel on held-out blocks of dates.

        The joint estimator maximises, by variational EM, the likelihood of:

        .. math:: y_{it} = \mu_i + \lambda_i' f_t + \sigma_i e_{it}, \quad e_{it} \sim t(\nu)
        .. math:: f_t = B' \phi(x_t) + \gamma_t, \quad \gamma_t \sim N(0, \Omega)

        Its factors are posterior means: the less precisely the panel determines them, the more they
        are shrunk toward g(x). A missing value has weight zero, and K may exceed J - 1.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications
        to validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Li, G., Yang, D., Nobel, A. B. and Shen, H. (2016). Supervised singular value decomposition
        and its asymptotic properties. Journal of Multivariate Analysis 146.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> res = model.fit()
        >>> res.loadings.shape
        (30, 3)
        >>> res.explained_share.round(3).to_dict()
        {'f1': 0.984, 'f2': 0.875, 'f3': 0.807}
        """
        options = checked.fit_options(
            self._options,
            method=method,
            sieve_order=sieve_order,
            huber_c=huber_c,
            huber_t=huber_t,
            huber_scale=huber_scale,
            cv=cv,
            scores=scores,
            noise_df=noise_df,
        )
        maxlags = checked.covariance_lags(cov_type, cov_kwds, len(self._sample.index))
        state = self._tune_and_fit(self._covariates, options)
        alerts.warn_of_fit_problems(state)
        edge = None
        if options.estimator.smooths:
            edge = diagnostics.noise_edge(state.panel, state.tuned.q, state.tuned.estimate)
        alerts.warn_of_weak_covariates(state, edge)
        note = alerts.warn_of_influence(state)
        return AugmentedFactorResults(self, state, cov_type, maxlags, edge, note)

    def _tune_and_fit(self, covariates: Covariates, options: tuning.FitOptions) -> FitState:
        has_same_k = options.k_factors == self.k_factors and options.demean == self._options.demean
        panel = self._sample.scaled(options.demean, options.standardize)
        known_k = self._k if has_same_k else None
        tuned = procedure.solve(panel, covariates, options, known_k)
        factor_names = [f"f{i + 1}" for i in range(tuned.k)]
        return FitState(self._sample, tuned, factor_names)

    def _joint(self, sieve_order: int) -> tuning.FitOptions:
        """Return the options of a joint fit with a sieve of the given order."""
        order = checked.check_order("sieve_order", sieve_order)
        return self._passed_to_fit({"method": "joint", "sieve_order": order})

    def _passed_to_test(self, where: str, options: Mapping[str, Any]) -> STestOptions:
        """Check the `s_test` keywords that were given to the method named `where`."""
        given = checked.with_defaults(
            where, options, AugmentedFactorResults.s_test, ("n_jobs", "progress")
        )
        return s_test_options(self._sample, **given)
