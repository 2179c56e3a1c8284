"""The augmented factor model."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import Model

from afm_sm import _checks
from afm_sm.base import defaults
from afm_sm.base import options as checked
from afm_sm.base import warnings as alerts
from afm_sm.base.fit_state import FitState
from afm_sm.base.options import ModelOptions, Orders, Thresholds
from afm_sm.core.estimation import diagnostics, factor_count, procedure, tuning
from afm_sm.core.estimation.sieve import Covariates
from afm_sm.core.panel import ScaledPanel
from afm_sm.data import from_formula as formulas
from afm_sm.data import sample as samples
from afm_sm.exceptions import AfmWarning
from afm_sm.fit.results import AugmentedFactorResults
from afm_sm.inference import proxies
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.rolling.methods import RollingMethods
from afm_sm.storage import Pickled

__all__ = ["AugmentedFactorModel"]


class AugmentedFactorModel(RollingMethods, Pickled, Model):
    """A factor model whose factors some covariates partly explain (Fan, Ke and Liao).

    Parameters
    ----------
    endog : DataFrame or array
        The panel, T x N. NaN marks a missing cell.
    exog : DataFrame, Series or array
        The covariates, T x d, aligned with the panel by date where both have dates. The sieve
        supplies the constant. Text and categorical columns become dummies.
    k_factors : int or str
        The number of factors, or a criterion: "er", "gr", "icp1" to "icp3", "pcp1" to "pcp3" or
        "ed". See :meth:`select_k_factors`.
    sieve : {"polynomial", "fourier", "spline"}
        The family of the additive sieve.
    demean : bool
        Centre each series. False gives the paper's uncentred form.
    standardize : bool
        Scale each series to variance one. Use it when the series have different units.
    missing : {"available", "drop", "drop-series", "raise"}
        Use every observed cell, drop incomplete dates, drop incomplete series, or refuse gaps.
        Whatever is dropped is named in a warning and counted in the summary.
    outliers : {"keep", "clip", "missing"}
        What to do with a cell that lies over `outlier_iqr` interquartile ranges from its series'
        median: nothing, move it to that distance, or make it a gap. The last two clip the numeric
        covariates as well. Rolling work applies the rule window by window.
    outlier_iqr : float
        That distance.

    See Also
    --------
    AugmentedFactorModel.from_formula : The same model from a formula.
    AugmentedFactorModel.fit : Estimate it.
    statsmodels.multivariate.pca.PCA : Principal components without covariates.

    Notes
    -----
    For N series, K factors and T dates::

        y_t = mu + Lambda f_t + u_t
        f_t = g(x_t) + gamma_t,    g(x) = E(f_t | x_t = x)

    The covariates x are unrelated to the noise u, so E(y_t | x_t) = mu + Lambda g(x_t) holds
    the loadings and none of the noise. g is approximated by an additive sieve of J terms. If
    gamma = 0, the covariates are the true factors, up to that transformation. Factors are
    identified up to a rotation, which Lambda' Lambda / N = I and falling eigenvalues fix.

    References
    ----------
    Fan, J., Ke, Y. and Liao, Y. Augmented factor models with applications to validating
    market risk factors and forecasting bond risk premia. arXiv:1603.07041.

    Examples
    --------
    >>> import afm_sm as afm
    >>> data = afm.datasets.load_portfolios()
    >>> model = afm.AugmentedFactorModel(data.returns, data.factors[["MktRF", "SMB", "HML"]], 3)
    >>> model.fit("spca-ls", sieve_order=1).eigenvalues.round(2).tolist()
    [639.35, 47.6, 23.45]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        k_factors: int | str = defaults.K_FACTORS,
        *,
        sieve: str = defaults.SIEVE,
        demean: bool = defaults.DEMEAN,
        standardize: bool = defaults.STANDARDIZE,
        missing: str = defaults.MISSING,
        outliers: str = defaults.OUTLIERS,
        outlier_iqr: float = defaults.OUTLIER_IQR,
    ) -> None:
        options = checked.model_options(
            k_factors=k_factors,
            sieve=sieve,
            demean=demean,
            standardize=standardize,
            missing=missing,
            outliers=outliers,
            outlier_iqr=outlier_iqr,
        )
        inputs = samples.from_tables(endog, exog)
        self._set_up(_sample_of(inputs, options), options, None)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        endog: Any = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        k_factors: int | str = defaults.K_FACTORS,
        sieve: str = defaults.SIEVE,
        demean: bool = defaults.DEMEAN,
        standardize: bool = defaults.STANDARDIZE,
        missing: str = defaults.MISSING,
        outliers: str = defaults.OUTLIERS,
        outlier_iqr: float = defaults.OUTLIER_IQR,
    ) -> AugmentedFactorModel:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula : str
            ``"a + b + c ~ x"``, at any width; ``". ~ x"`` for every other numeric column, or
            ``". - RF ~ x"`` to leave some out; or a right side alone, with `endog`. A formula is
            Python code, and is run.
        data : DataFrame or dict
            The columns that the formula names.
        subset : mask, slice or labels, optional
            The rows of `data` to use.
        endog : DataFrame, array or list of names, optional
            The panel, for a formula without a left side.
        eval_env : int or EvalEnvironment
            Where to look for the formula's other names: 0 is the caller, 1 its caller.
        k_factors, sieve, demean, standardize, missing, outliers, outlier_iqr
            As for the class.

        Returns
        -------
        AugmentedFactorModel
            The model, ready to fit.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> model.exog_names
        ['MktRF', 'SMB', 'HML']
        """
        options = checked.model_options(
            k_factors=k_factors,
            sieve=sieve,
            demean=demean,
            standardize=standardize,
            missing=missing,
            outliers=outliers,
            outlier_iqr=outlier_iqr,
        )
        if not isinstance(eval_env, patsy.EvalEnvironment):
            _checks.integer("eval_env", eval_env, -1, len(inspect.stack(0)) - 2)
        scope = (
            {} if eval_env == -1 else patsy.EvalEnvironment.capture(eval_env, reference=1).namespace
        )
        inputs = formulas.read(formula, data, subset, endog, scope)
        return cls._from_saved(_sample_of(inputs, options), options, formula)

    def _set_up(self, sample: samples.Sample, options: ModelOptions, formula: str | None) -> None:
        self._sample, self._options = sample, options
        x = sample.matrix.x.view()
        x.flags.writeable = False
        has_panel = sample.values is not None
        # statsmodels reads the labels of these views when it is asked for them.
        shape, labelled = (len(x), len(sample.series)), sample.calendar.labelled
        endog, exog = sample.panel if has_panel else np.broadcast_to(np.nan, shape), x
        if labelled:
            endog = pd.DataFrame(endog, sample.index, sample.series, copy=False)
            exog = pd.DataFrame(x, sample.index, self.exog_names, copy=False)
        Model.__init__(self, endog, exog, hasconst=False)
        if not labelled or sample.series.nlevels > 1:
            self.data.ynames, self.data.xnames = sample.series.tolist(), self.exog_names
        self.endog, self.formula = sample.panel if has_panel else None, formula

    def _saved_fields(self) -> dict[str, Any]:
        return {"sample": self._sample, "options": self._options, "formula": self.formula}

    @classmethod
    def _from_saved(
        cls, sample: samples.Sample, options: ModelOptions, formula: str | None
    ) -> AugmentedFactorModel:
        model = cls.__new__(cls)
        model._set_up(sample, options, formula)
        return model

    def __repr__(self) -> str:
        sizes = f"{self.nobs} dates, {self.k_endog} series, {len(self.exog_names)} covariates"
        return f"<AugmentedFactorModel: {sizes}, k_factors={self.k_factors!r}>"

    @property
    def endog_names(self) -> list[Any]:
        """The labels of the series in use."""
        return list(self._sample.series)

    @property
    def exog_names(self) -> list[str]:
        """The names of the covariates, dummies and formula terms expanded."""
        return list(self._sample.matrix.names)

    @property
    def nobs(self) -> int:
        """T, the number of dates in use."""
        return len(self._sample.index)

    @property
    def k_endog(self) -> int:
        """N, the number of series in use."""
        return len(self._sample.series)

    @property
    def k_factors(self) -> int | str:
        """The number of factors, or the criterion that chooses it."""
        return self._options.k_factors

    @cached_property
    def _panel(self) -> ScaledPanel:  # type: ignore[override]
        return self._sample.scaled(self._options.demean, self._options.standardize)

    @cached_property
    def _k(self) -> int:  # type: ignore[override]
        return procedure.count_factors(self._panel, self.k_factors, self._options.demean)

    @cached_property
    def _covariates(self) -> Covariates:  # type: ignore[override]
        return Covariates(self._sample.matrix.x, self._sample.matrix.expand)

    def _passed_to_fit(
        self, fit_kwds: Mapping[str, Any] | None, by_forecasts: bool = False
    ) -> tuning.FitOptions:
        given = checked.with_defaults("fit_kwds", fit_kwds, self.fit)
        options = checked.fit_options(self._options, **given)
        _checks.warn_unused(
            "here, where no standard errors are kept",
            cov_type=given["cov_type"] != defaults.COV_TYPE,
        )
        _checks.warn_unused(
            "when the forecasts do the tuning", cv=by_forecasts and options.cv != defaults.CV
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
    ) -> AugmentedFactorResults:
        """Estimate the loadings and the factors.

        Parameters
        ----------
        method : {"spca", "spca-ls", "pca", "pca-stacked", "interactive", "joint"}
            Principal components of: the panel's Huber fit on the sieve; its least-squares fit;
            the panel; the panel beside the standardised covariates; or the sieve's residuals.
            "joint" maximises the model's own robust likelihood, which weighs the covariates by
            what they know. Choose it for weak covariates, heavy tails or many gaps.
        sieve_order : int, list of int or "cv"
            The number of terms for each numeric covariate. Order 1 is linear.
        huber_c : float, list of float or "cv"
            The paper's C: series i has the threshold C s_i sqrt(T / log(N J)).
        huber_t : float or list of float, optional
            Sets the threshold as t s_i instead, like statsmodels' ``HuberT(t)``.
        huber_scale : {"series", "common"}
            s_i is the root mean square of the series' least-squares residuals, or 1.
        cv : int, "forward" or "interleaved"
            The number of contiguous folds; validation that trains on the past only; or five
            folds of every fifth row, for rows that are not dates.
        scores : {"ls", "huber"}
            Regress each date on the loadings by least squares, or robustly.
        noise_df : float or "ml"
            The degrees of freedom of the joint estimator's Student-t noise. "ml" estimates them,
            between 1.5 and 500. Infinity is normal noise.
        cov_type : {"HC", "HAC"}
            Make the loadings' standard errors robust to heteroskedasticity, or to serial
            correlation as well.

        Returns
        -------
        AugmentedFactorResults
            The loadings, the factors and their explained parts, with tests, forecasts and plots.

        Warns
        -----
        WeakCovariatesWarning
            If the joint estimator or fewer factors would probably serve better.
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
        and takes principal components of the fitted values::

            b_i    = argmin sum_t rho((y_it - phi(x_t)' b) / alpha_i)
            Sigma  = Yhat' Yhat / T,    Yhat_ti = phi(x_t)' b_i
            Lambda = sqrt(N) times the top K eigenvectors of Sigma
            f = Y Lambda / N,    g = Yhat Lambda / N,    gamma = f - g

        Cross-validation chooses the sieve's order and the threshold alpha_i that best predict the
        panel on held-out blocks of dates.

        The joint estimator maximises, by variational EM, the likelihood of::

            y_it = mu_i + lambda_i' f_t + sigma_i e_it,    e_it ~ t(nu)
            f_t  = B' phi(x_t) + gamma_t,                  gamma_t ~ N(0, Omega)

        Its factors are posterior means, which lean toward g as far as the panel leaves them
        uncertain. A missing cell has weight zero, and K may exceed J - 1.

        References
        ----------
        Fan, J., Ke, Y. and Liao, Y. Augmented factor models with applications to validating
        market risk factors and forecasting bond risk premia. arXiv:1603.07041.

        Li, G., Yang, D., Nobel, A. B. and Shen, H. (2016). Supervised singular value decomposition
        and its asymptotic properties. Journal of Multivariate Analysis 146.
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
            cov_type=cov_type,
        )
        state = self._solve(self._covariates, options)
        alerts.warn_of_fit_problems(state)
        edge = None
        if options.estimator.smooths:
            edge = diagnostics.noise_edge(state.panel, state.tuned.q, state.tuned.estimate)
        alerts.warn_of_weak_covariates(state, edge)
        note = alerts.warn_of_influence(state)
        return AugmentedFactorResults(self, state, cov_type, edge, note)

    def predict(self, params: Any, exog: Any = None) -> NoReturn:
        """Refuse: the loadings alone give no prediction. Use the results' ``predict``."""
        raise NotImplementedError("The loadings alone give no prediction. Use fit().predict(exog).")

    def select_k_factors(
        self, max_factors: int | None = None, *, sieve_order: int | None = None
    ) -> pd.DataFrame:
        """Apply every criterion for the number of factors to the raw panel.

        Parameters
        ----------
        max_factors : int, optional
            The most factors to consider. By default, min(12, min(N, T) / 2).
        sieve_order : int, optional
            Add "er-smoothed": the eigenvalue ratio of the least-squares fit on this sieve, below
            the sieve's rank, where it would be infinite.

        Returns
        -------
        DataFrame
            A row for each criterion: its choice, ``k_factors``, then its value at k = 0, 1, ...
            The ratios are maximised and the Bai-Ng criteria minimised. For "ed" the values are
            the gaps between eigenvalues.

        See Also
        --------
        AugmentedFactorResults.plot_scree : The eigenvalues, with each criterion's choice.

        Notes
        -----
        With mu_k the k-th eigenvalue of Y'Y / T and V(k) the sum of those after it, over N::

            er   = mu_k / mu_k+1
            gr   = log(V(k - 1) / V(k)) / log(V(k) / V(k + 1))
            icp  = log V(k) + k p(N, T)
            pcp  = V(k) + k V(max_factors) p(N, T)

        The three forms of each Bai-Ng criterion differ in the penalty p.

        References
        ----------
        Ahn, S. C. and Horenstein, A. R. (2013). Eigenvalue ratio test for the number of
        factors. Econometrica 81.

        Bai, J. and Ng, S. (2002). Determining the number of factors in approximate factor
        models. Econometrica 70.

        Onatski, A. (2010). Determining the number of factors from empirical distribution of
        eigenvalues. Review of Economics and Statistics 92.
        """
        spectrum = factor_count.raw_spectrum(self._panel, self._options.demean, max_factors)
        choices = {name: factor_count.choose(spectrum, name) for name in factor_count.CRITERIA}
        if sieve_order is not None:
            order = checked.check_order("sieve_order", sieve_order)
            q = tuning.checked_sieve(self._covariates, self._options.sieve, order)[1]
            q = q[:, int(self._options.demean) :]
            choices["er-smoothed"] = factor_count.smoothed_ratio(
                self._panel, q, spectrum.max_factors
            )
        table = pd.DataFrame(
            [pd.Series(c.values) for c in choices.values()], pd.Index(choices, name="criterion")
        )
        table.insert(0, "k_factors", pd.array([c.k for c in choices.values()], dtype="Int64"))
        return table

    def assess_proxies(
        self,
        sets: Mapping[Any, Sequence[str]] | None = None,
        *,
        sieve_order: int = 1,
        groups: Any = None,
        maxlags: int | None = None,
    ) -> ProxyResults:
        """Measure how much of the factors each set of covariates misses.

        The joint estimator is fitted once, on all the covariates, so that every set is judged
        against the same factors.

        Parameters
        ----------
        sets : dict, optional
            Each set's name and its covariates, among ``exog_names``. A category or a spline may
            be named as a whole. By default, one set of them all.
        sieve_order : int
            The number of terms for each numeric covariate. Order 1 is linear.
        groups : list, Series, mapping or "auto", optional
            Groups of series inside which the noise may be correlated, as for
            :meth:`AugmentedFactorResults.s_test`. Without them, such noise counts as missed.
        maxlags : int, optional
            Lags of serial correlation to allow for. By default, floor(4 (T / 100)^(2/9)).

        Returns
        -------
        ProxyResults
            The missed shares and their differences, the canonical R2, each covariate's gain and
            test, and the S tests.

        See Also
        --------
        AugmentedFactorModel.select_covariates : Find a good set among many candidates.
        AugmentedFactorResults.s_test : Test whether a set misses anything at all.

        Notes
        -----
        With A = Lambda' Lambda::

            missed share = tr(A cov(f given the set)) / tr(A cov(f))

        It does not depend on the rotation, and the noise in the estimated factors is taken out of
        both variances. It grows with K, so compare sets at one K.

        References
        ----------
        Bai, J. and Ng, S. (2006). Evaluating latent and observed factors in macroeconomics and
        finance. Journal of Econometrics 131.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel(data.returns, data.factors[["MktRF", "SMB", "HML"]], 3)
        >>> res = model.assess_proxies({"CAPM": ["MktRF"], "FF3": ["MktRF", "SMB", "HML"]})
        >>> bool(res.difference("CAPM", "FF3")["lower"] > 0.05)
        True
        """
        columns = proxies.read_sets(sets, self._sample.matrix)
        given = {"groups": groups, "maxlags": maxlags}
        options = self._passed_to_test("assess_proxies()", given)
        return proxies.assess(self._joint(self._covariates, sieve_order), columns, options)

    def select_covariates(
        self, max_covariates: int | None = None, *, sieve_order: int = 1
    ) -> pd.DataFrame:
        """Let the covariates enter one by one, each time the one that leaves the least missed.

        The factors are fitted without covariates, so the candidates may outnumber the dates. The
        missed share is measured on five held-out blocks of dates, each after a selection made
        without it.

        Parameters
        ----------
        max_covariates : int, optional
            The most that may enter. By default 10, or 2 K if that is more.
        sieve_order : int
            The number of terms for each numeric covariate.

        Returns
        -------
        DataFrame
            A row for each covariate, in order of entry. ``missed_share`` is the held-out share
            of that many covariates. ``chosen`` flags the fewest whose share is within one standard
            error of the lowest.

        See Also
        --------
        AugmentedFactorModel.assess_proxies : Intervals and tests, which do not allow for a
            selection made on the same dates.
        """
        most = _checks.optional_integer("max_covariates", max_covariates) or max(10, 2 * self._k)
        order = checked.check_order("sieve_order", sieve_order)
        table = proxies.select(self._joint(self._covariates.only([]), 1), order, most)
        if max_covariates is None and table.chosen.sum() == most:
            _checks.warn(
                f"All {most} covariates that entered are chosen. Raise max_covariates.", AfmWarning
            )
        return table

    def _joint(self, covariates: Covariates, sieve_order: int) -> FitState:
        order = checked.check_order("sieve_order", sieve_order)
        return self._solve(
            covariates, self._passed_to_fit({"method": "joint", "sieve_order": order})
        )

    def _solve(self, covariates: Covariates, options: tuning.FitOptions) -> FitState:
        tuned = procedure.solve(self._panel, covariates, options, self._k)
        return FitState(self._sample, tuned, [f"f{i + 1}" for i in range(tuned.k)])


def _sample_of(inputs: samples.Inputs, options: ModelOptions) -> samples.Sample:
    sample = samples.build(inputs, options.missing, options.k_factors)
    return sample.treated(options.outliers, options.outlier_iqr)
