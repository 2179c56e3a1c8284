"""The augmented factor model."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import Model

from afm_sm import _checks
from afm_sm.base import defaults
from afm_sm.base import options as checked
from afm_sm.base.keywords import lists_options_of
from afm_sm.base.options import ModelOptions
from afm_sm.core.estimation import factor_count, tuning
from afm_sm.data import frames
from afm_sm.data import from_formula as formulas
from afm_sm.data import sample as samples
from afm_sm.exceptions import AfmWarning, InputError
from afm_sm.inference import proxies
from afm_sm.inference.proxy_results import ProxyResults
from afm_sm.model.rolling import RollingMethods
from afm_sm.pricing import fitting as pricing
from afm_sm.pricing import options as pricing_options
from afm_sm.pricing.results import RiskPremiaResults
from afm_sm.storage import Pickled

_SELECTION_LIMIT = 10
"""By default, `select_covariates` adds up to this many covariates, or 2 K if that is more."""


class AugmentedFactorModel(RollingMethods, Pickled, Model):
    r"""A factor model in which observed covariates partly explain the factors (Fan, Ke and Liao).

    Parameters
    ----------
    endog : DataFrame or array
        The panel of N series at T dates, T x N. NaN marks a missing value.
    exog : DataFrame, Series or array
        The covariates, T x d. If both tables have dates, their rows are matched by date. Do not add
        a constant: the sieve includes one. Text and categorical columns become dummies.
    k_factors : int or str
        The number of factors, or the criterion that chooses it: "er", "gr", "icp1" to "icp3",
        "pcp1" to "pcp3" or "ed". See :meth:`select_k_factors`.
    sieve : {"polynomial", "fourier", "spline"}
        The family of basis functions in the sieve, the additive expansion that approximates g.
    demean : bool
        Subtract each series' mean. False gives the paper's model, which has no intercepts.
    standardize : bool
        Scale each series to variance one. Use it when the series have different units.
    missing : {"available", "drop", "drop-series", "raise", "none"}
        What to do about missing values. "available" uses every observed value, "drop" drops
        incomplete dates, "drop-series" drops incomplete series, and "raise" raises an error.
        Dropped dates and series are named in a warning and counted in the summary. statsmodels'
        "none" is the same as "raise".
    outliers : {"keep", "clip", "missing"}
        What to do with a value that lies more than `outlier_iqr` interquartile ranges from its
        series' median. "keep" leaves it unchanged, "clip" moves it to that limit, and "missing"
        treats it as missing. Both "clip" and "missing" also clip the numeric covariates. The
        rolling methods compute the limits separately in each window.
    outlier_iqr : float
        The outlier threshold, in interquartile ranges from the median.

    See Also
    --------
    AugmentedFactorModel.from_formula : Build the model from a formula.
    AugmentedFactorModel.fit : Estimate the model.
    statsmodels.multivariate.pca.PCA : Principal components without covariates.

    Notes
    -----
    For N series, K factors and T dates:

    .. math:: y_t = \mu + \Lambda f_t + u_t
    .. math:: f_t = g(x_t) + \gamma_t, \quad g(x) = E(f_t \mid x_t = x)

    The covariates x are unrelated to the noise u, so E(y_t | x_t) = mu + Lambda g(x_t) depends on
    the loadings Lambda but is free of the noise. The function g is approximated by an additive
    sieve of J terms. gamma is the part of the factors that the covariates do not explain. If gamma
    = 0, the covariates are the true factors, up to the transformation g. The factors are identified
    only up to a rotation. The estimate is normalised so that Lambda' Lambda / N = I and the factors
    are in decreasing order of their eigenvalues.

    References
    ----------
    Fan, J., Ke, Y. and Liao, Y. (2016, revised 2018). Augmented factor models with applications
    to validating market risk factors and forecasting bond risk premia. arXiv:1603.07041.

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
        k_factors: int | str = "er",
        *,
        sieve: str = "polynomial",
        demean: bool = True,
        standardize: bool = False,
        missing: str = "available",
        outliers: str = "keep",
        outlier_iqr: float = defaults.OUTLIER_IQR,
    ) -> None:
        options = ModelOptions(
            k_factors=k_factors,
            sieve=sieve,
            demean=demean,
            standardize=standardize,
            missing=missing,
            outliers=outliers,
            outlier_iqr=outlier_iqr,
        ).checked()
        formula, read = self.__dict__.pop("_read_formula", (None, None))
        inputs = _with_tables(read, endog, exog) if read else samples.from_tables(endog, exog)
        sample = samples.build(inputs, options.missing, options.k_factors)
        sample = sample.with_outliers_treated(options.outliers, options.outlier_iqr)
        self._set_up(sample, options, formula)

    @classmethod
    @lists_options_of(__init__)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        endog: Any = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **options: Any,
    ) -> AugmentedFactorModel:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula : str
            The series go on the left and the covariates on the right, as in ``"a + b + c ~ x"``,
            with any number of series. In ``". ~ x"`` the dot stands for every other numeric column,
            and ``". - RF ~ x"`` leaves the column RF out. If you pass `endog`, give only the right
            side. A formula is executed as Python code.
        data : DataFrame or dict
            The columns that the formula names.
        subset : mask, slice or labels, optional
            The rows of `data` to use.
        drop_cols : list, optional
            Accepted only if empty. To drop a covariate, leave its term out of the formula.
        endog : DataFrame, array or list of names, optional
            The panel, for a formula without a left side.
        eval_env : int or EvalEnvironment
            Where to look up names that are not columns of `data`: 0 is the calling function's
            namespace, 1 is the namespace of its caller, and so on.
        k_factors, sieve, demean, standardize, missing, outliers, outlier_iqr
            See :class:`AugmentedFactorModel`.
        **options
            Any further keywords of a subclass. Its constructor gets the keywords that you pass, the
            panel as `endog`, and the formula's untransformed columns as `exog`, before `subset`.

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
        if drop_cols is not None and np.size(drop_cols):
            raise InputError(
                "drop_cols is not supported, because the covariates are built again from the "
                "formula for new data and in rolling windows. Leave the term out of the formula, "
                "or subtract it, as in 'a * b - a:b'. The sieve always has its own constant."
            )
        if not isinstance(eval_env, patsy.EvalEnvironment):
            outermost = len(inspect.stack(0)) - 2  # This frame is not counted, and its caller is 0.
            _checks.integer("eval_env", eval_env, -1, outermost)
        if eval_env == -1:
            scope = {}
        else:
            scope = patsy.EvalEnvironment.capture(eval_env, reference=1).namespace
        inputs = formulas.read(formula, data, subset, endog, scope)
        # The formula is not an argument, because a subclass's constructor might not pass it on.
        model = cls.__new__(cls)
        model._read_formula = formula, inputs
        cls.__init__(model, inputs.endog.frame, inputs.exog.frame.copy(), **options)
        return model

    def _set_up(self, sample: samples.Sample, options: ModelOptions, formula: str | None) -> None:
        self._sample = sample
        self._options = options
        x = sample.matrix.x.view()
        x.flags.writeable = False
        has_panel = sample.values is not None
        labelled = sample.calendar.labelled
        shape = (len(x), len(sample.series))
        # These views share the sample's memory. statsmodels reads their labels on demand.
        endog = sample.panel if has_panel else np.broadcast_to(np.nan, shape)
        exog = x
        if labelled:
            endog = pd.DataFrame(endog, sample.index, sample.series, copy=False)
            exog = pd.DataFrame(x, sample.index, self.exog_names, copy=False)
        Model.__init__(self, endog, exog, hasconst=False)
        if not labelled or sample.series.nlevels > 1:
            self.data.ynames = sample.series.tolist()
            self.data.xnames = self.exog_names
        self.endog = sample.panel if has_panel else None
        self.formula = formula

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
        """The names of the covariates' columns, including dummies and formula terms."""
        return list(self._sample.matrix.names)

    @property
    def nobs(self) -> int:
        """T, the number of dates in use."""
        return len(self._sample.index)

    @property
    def k_endog(self) -> int:
        """N, the number of series in use."""
        return len(self._sample.series)

    def predict(self, params: Any, exog: Any = None) -> NoReturn:
        """Raise an error, since a prediction needs more than loadings. Use ``fit().predict``."""
        raise NotImplementedError("The model cannot predict from params. Use fit().predict(exog).")

    def select_k_factors(
        self, max_factors: int | None = None, *, sieve_order: int | None = None
    ) -> pd.DataFrame:
        r"""Apply every criterion for the number of factors to the raw panel.

        Parameters
        ----------
        max_factors : int, optional
            The largest number of factors to consider. By default, min(12, min(N, T) / 2).
        sieve_order : int, optional
            Add the criterion "er-smoothed": the eigenvalue ratio of the panel's least-squares fit
            on a sieve of this order. It considers only k below the rank of that fit, because at the
            rank the ratio is infinite.

        Returns
        -------
        DataFrame
            A row for each criterion. The column ``k_factors`` is the number that it chooses, and
            the columns 0, 1, ... are its values at each k. The ratios are maximised and the Bai-Ng
            criteria are minimised. For "ed" the values are the gaps between successive eigenvalues.

        See Also
        --------
        AugmentedFactorResults.plot_scree : The eigenvalues, with each criterion's choice.

        Notes
        -----
        With mu_k the k-th eigenvalue of Y'Y / T, and V(k) = (mu_k+1 + mu_k+2 + ...) / N:

        .. math:: \text{er} = \mu_k / \mu_{k+1}
        .. math:: \text{gr} = \log(V(k - 1) / V(k)) / \log(V(k) / V(k + 1))
        .. math:: \text{icp} = \log V(k) + k\, p(N, T)
        .. math:: \text{pcp} = V(k) + k\, V(k_{\max})\, p(N, T)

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
            _, q = tuning.checked_sieve(self._covariates, self._options.sieve, order)
            if self._options.demean:
                q = q[:, 1:]  # Leave out the constant.
            smoothed = factor_count.smoothed_ratio(self._panel, q, spectrum.max_factors)
            choices["er-smoothed"] = smoothed
        rows = [pd.Series(choice.values) for choice in choices.values()]
        table = pd.DataFrame(rows, pd.Index(choices, name="criterion"))
        chosen = pd.array([choice.k for choice in choices.values()], dtype="Int64")
        table.insert(0, "k_factors", chosen)
        return table

    def assess_proxies(
        self,
        sets: Mapping[Any, str | Sequence[str]] | None = None,
        *,
        sieve_order: int = 1,
        groups: Any = None,
        maxlags: int | None = None,
        bias_correction: bool = True,
    ) -> ProxyResults:
        r"""Measure the share of the factors' variance that each set of covariates fails to explain.

        The joint estimator is fitted once, on all the covariates, so that every set is compared
        with the same factors.

        Parameters
        ----------
        sets : dict, optional
            Maps the name of each set to a formula of the model's terms, such as
            ``"MktRF + SMB + HML"``, or to a list of its covariates, from ``exog_names``. The name
            of a categorical variable or a spline term stands for all its columns. By default, there
            is one set that holds all the covariates.
        sieve_order : int
            The number of sieve terms for each numeric covariate. Order 1 is linear.
        groups, maxlags : optional
            As for :meth:`AugmentedFactorResults.s_test`. Without groups, noise that is correlated
            across series is counted in the missed share. By default, the shares' standard errors
            use more lags if the factors are persistent.
        bias_correction : bool
            Remove the bias that the error in the loadings gives the shares of noisy series. False
            gives the shares of release 0.3.

        Returns
        -------
        ProxyResults
            The missed shares and their differences, the canonical R2, how much each covariate
            lowers the missed share (with a test), and the S tests.

        Warns
        -----
        SpecificationWarning
            If a factor's ``reliability`` is under 0.3, as when K is too large.

        See Also
        --------
        AugmentedFactorModel.select_covariates : Find a good set among many candidates.
        AugmentedFactorResults.s_test : Test whether the covariates fully explain the factors.

        Notes
        -----
        With A = Lambda' Lambda:

        .. math:: \text{missed share} = \frac{\text{tr}(A\, \text{cov}(f \mid \text{the set}))}
           {\text{tr}(A\, \text{cov}(f))}

        The missed share does not depend on the rotation. The variance of the factors' estimation
        error is subtracted from both covariances, and that of the loadings' error from A. The share
        grows with K, so use the same K when you compare sets.

        References
        ----------
        Bai, J. and Ng, S. (2006). Evaluating latent and observed factors in macroeconomics and
        finance. Journal of Econometrics 131.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> res = model.assess_proxies({"CAPM": "MktRF", "FF3": "MktRF + SMB + HML"})
        >>> res.missed_share.round(3).to_dict()
        {'CAPM': 0.154, 'FF3': 0.002}
        >>> bool(res.difference("CAPM", "FF3")["lower"] > 0.05)
        True
        """
        columns = proxies.read_sets(sets, self._sample.matrix)
        options = self._passed_to_test("assess_proxies()", {"groups": groups, "maxlags": maxlags})
        corrects = _checks.flag("bias_correction", bias_correction)
        state = self._tune_and_fit(self._covariates, self._joint(sieve_order))
        return proxies.assess(state, columns, options, corrects)

    def select_covariates(
        self, max_covariates: int | None = None, *, sieve_order: int = 1
    ) -> pd.DataFrame:
        """Select covariates one at a time, each time adding the one that explains the most.

        Each step adds the covariate that lowers the missed share (see :meth:`assess_proxies`) the
        most. The factors are estimated without covariates, so there may be more candidates than
        dates. The missed share is cross-validated on five blocks of dates, and the selection is
        repeated without the dates of each held-out block.

        Parameters
        ----------
        max_covariates : int, optional
            The largest number of covariates to add. By default, max(10, 2 K).
        sieve_order : int
            The number of sieve terms for each numeric covariate.

        Returns
        -------
        DataFrame
            A row for each covariate, in the order of selection. In row n, ``missed_share`` is the
            cross-validated missed share with n covariates. ``chosen`` is True in the first n rows,
            for the smallest n whose share is within one standard error of the lowest share.

        See Also
        --------
        AugmentedFactorModel.assess_proxies : Intervals and tests for sets of covariates. They do
            not allow for the covariates having been selected on the same data.
        """
        limit = _checks.optional_integer("max_covariates", max_covariates)
        if limit is None:
            limit = max(_SELECTION_LIMIT, 2 * self._k)
        order = checked.check_order("sieve_order", sieve_order)
        no_covariates = self._covariates.select_columns([])
        state = self._tune_and_fit(no_covariates, self._joint(1))
        options = self._passed_to_test("select_covariates()", {})
        table = proxies.select(state, options, order, limit)
        if max_covariates is None and table.chosen.sum() == limit:
            _checks.warn(
                f"The selection reached its limit of {limit} covariates. Raise max_covariates.",
                AfmWarning,
            )
        return table

    def risk_premia(
        self,
        method: str = "pca",
        *,
        k_factors: int | str | None = None,
        maxlags: int | None = None,
        zero_beta: bool = False,
        traded: str | Sequence[str] | None = None,
    ) -> RiskPremiaResults:
        r"""Estimate each covariate's risk premium, controlling for the latent factors.

        The panel must hold excess returns. A covariate need not be a return, and its premium does
        not depend on the other covariates. ``standardize`` and ``outliers`` affect only the weights
        of the factors' portfolios: no return or covariate is clipped. ``demean`` has no effect.

        Parameters
        ----------
        method : {"pca", "joint"}
            The estimator of the loadings, which uses no covariates. "joint" is robust to outliers,
            and weights each series by its precision.
        k_factors : int or str, optional
            The number of factors, or a criterion. By default, the model's. Too few factors bias
            the premia, while a few too many cost little, so report several values, such as 4, 8
            and 20.
        maxlags : int, optional
            The number of lags in the HAC standard errors. By default, floor(4 (T / 100)^(2/9)).
        zero_beta : bool
            Estimate a zero-beta rate: an excess return that every series earns, whatever its
            loadings. The alphas and the spanning tests do not use it.
        traded : list of str, optional
            The covariates that are excess returns. Their premia are checked against their means,
            and they are the default of ``spanning_test``.

        Returns
        -------
        RiskPremiaResults
            The premia, the factors' portfolios, the series' alphas, and tests of spanning.

        Warns
        -----
        SpecificationWarning
            If the series are too noisy for a covariate's premium (``reliability`` under 0.8), if a
            traded covariate's mean contradicts its premium, or if the series look centred, or look
            like gross returns.

        Notes
        -----
        Each date's returns are regressed on the loadings. The coefficients F_t are returns of
        portfolios, with mean pi. Each covariate is then regressed on them:

        .. math:: x_t = a + \eta' (F_t - \pi) + z_t, \quad \text{premium} = \eta' \pi

        With ``zero_beta``, each date's returns are also regressed on a constant and the loadings.
        The mean constant is the rate, and the mean slopes take the place of pi.

        References
        ----------
        Giglio, S. and Xiu, D. (2021). Asset pricing with omitted factors. Journal of Political
        Economy 129.

        Examples
        --------
        >>> import afm_sm as afm
        >>> data = afm.datasets.load_portfolios()
        >>> model = afm.AugmentedFactorModel.from_formula(
        ...     "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
        ... )
        >>> model.risk_premia(k_factors=6).params.round(2).to_dict()
        {'MktRF': 0.7, 'SMB': 0.13, 'HML': 0.16}
        """
        zero_beta = _checks.flag("zero_beta", zero_beta)
        traded_names = pricing_options.read_traded(traded, self._sample.matrix)
        k = self.k_factors if k_factors is None else k_factors
        model = replace(self._options, demean=True, k_factors=k).checked()
        method = _checks.choice("method", method, ("pca", "joint"))
        given = {"method": method, "sieve_order": 1}
        keywords = checked.with_defaults("", given, self.fit, skip=checked.COVARIANCE_OPTIONS)
        options = checked.fit_options(model, **keywords)
        no_covariates = self._covariates.select_columns([])
        state = self._tune_and_fit(no_covariates, options)
        return pricing.fit(state, maxlags, zero_beta, traded_names)


def _with_tables(read: samples.Inputs, endog: Any, exog: Any) -> samples.Inputs:
    """Return the inputs `read` from a formula, with the tables that a subclass may have changed."""
    rows, columns = read.exog.frame.axes
    if not (
        isinstance(exog, pd.DataFrame) and rows.equals(exog.index) and columns.equals(exog.columns)
    ):
        raise InputError(
            "The subclass's constructor changed the rows or columns of exog, which the formula "
            "determines. Change the formula or the data instead, or do not use from_formula."
        )
    panel = read.endog if endog is read.endog.frame else frames.as_table(endog, "endog", "y")
    covariates = replace(read.exog, frame=exog)
    return replace(read, endog=panel, exog=covariates)
