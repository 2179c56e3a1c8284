"""One of each kind of result, from simulated data with every kind of label and term."""

import numpy as np
import pandas as pd
import pytest

import afm_sm as afm
from tests.helpers import FIXED, dated

ODD = r"<b>&%_^~$x$\{}#"


def inputs():
    y, x, z = dated(60, 8)
    y = y.rename(columns={"y1": ODD})
    y.iloc[3, 2] = np.nan
    x = x.rename(columns={"x2": ODD + "x"}).assign(state=pd.Categorical(["up", ODD] * 30))
    return y, x, z.rename(ODD + "z")


def every_result():
    y, x, z = inputs()
    formula = f"center(np.tanh(x1)) + Q({ODD + 'x'!r}) + C(state)"
    model = afm.AugmentedFactorModel.from_formula(formula, x, endog=y, k_factors=2)
    res = model.fit(sieve_order=[1, 2])
    linear = res.fit_forecast(z, predictors=["factors", "covariates"], lags=1)
    curved = res.fit_forecast(z, link="multi-index", n_slices=4)
    now = res.fit_nowcast(z[:58])
    run = model.rolling_forecast(z.to_frame(), 45, fit_kwds=FIXED)
    with pytest.warns(
        afm.AfmWarning, match="holds .* of the information"
    ):  # There are only eight series.
        proxies = model.assess_proxies({ODD: [ODD + "x"], "state": ["C(state)"]}, groups="auto")
        by_window = model.rolling_proxies(50, {ODD: [ODD + "x"], "state": ["C(state)"]}, 5)
    with pytest.warns(afm.SpecificationWarning, match="noise biases these premia"):
        premia = model.risk_premia()
        with_rate = model.risk_premia(zero_beta=True, traded=[])
    return {
        "fit": res,
        "rotated": model.fit(scores="huber", cov_type="HAC", **FIXED).rotate(
            "covariates", [ODD + "x"]
        ),
        "joint": model.fit("joint", sieve_order=1).rotate("betas", [ODD + "x"]),
        "proxies": proxies,
        "rolling_proxies": by_window,
        "premia": premia,
        "premia_with_rate": with_rate,
        "spanning_test": premia.spanning_test(ODD + "x"),
        "s_test": res.s_test(),
        "bootstrap": res.bootstrap(9, rng=0),
        "linear": linear,
        "shrunk": res.fit_forecast(z, 3, cumulate="sum", shrinkage=0.1, moving_averages=[3]),
        "multi_index": curved,
        "multi_index_draws": curved.bootstrap(19, rng=0),
        "multi_index_shrunk": res.fit_forecast(z, link="sir", shrinkage=0.1, bandwidth=0.5),
        "linearity_test": curved.linearity_test(19),
        "prediction": linear.get_forecast("bootstrap", reps=9, rng=0),
        "rolling_s_test": model.rolling_s_test(45, 5, fit_kwds=FIXED),
        "rolling_forecast": run,
        "forecast_test": run.clark_west(),
        "path": res.fit_forecast(
            f"Q({z.name!r}) ~ center(x1)", [1, 3], data=x.join(z), weighting="volatility"
        ),
        "nowcast": now,
        "nowcast_with_lags": res.fit_nowcast(y.y2[:58], aggregate="last", lags=1),
        "nowcast_prediction": now.get_nowcast(),
        "news": now.news(1.1 * y[-2:]),
        "comparison": afm.compare_forecasts({(ODD, "a"): run, (ODD, "b"): run}),
    }
