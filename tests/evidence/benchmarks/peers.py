"""Smoothed PCA as a user would script it, and the least-squares floor."""

import warnings

import numpy as np
import statsmodels.api as sm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import HuberRegressor
from statsmodels.multivariate.pca import PCA


def basis(x, order):
    z = ((x - x.mean()) / x.std()).to_numpy()
    return sm.add_constant(np.hstack([z**j for j in range(1, order + 1)]))


def _loadings(fitted, k):
    return PCA(np.column_stack(fitted), k, standardize=False).loadings


def rlm(y, x, order, k):
    phi, norm = basis(x, order), sm.robust.norms.HuberT(1.345)
    return _loadings([sm.RLM(series, phi, norm).fit().fittedvalues for series in y.to_numpy().T], k)


def rlm_with_gaps(y, x, order, k):
    phi, norm, fitted = basis(x, order), sm.robust.norms.HuberT(1.345), []
    for series in y.to_numpy().T:
        seen = ~np.isnan(series)
        fitted.append(phi @ sm.RLM(series[seen], phi[seen], norm).fit().params)
    return _loadings(fitted, k)


def huber_regressor(y, x, order, k):
    phi, model = basis(x, order)[:, 1:], HuberRegressor(epsilon=1.345)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return _loadings([model.fit(phi, series).predict(phi) for series in y.to_numpy().T], k)


def floor(q, y):
    return q @ (q.T @ y)
