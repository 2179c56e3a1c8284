"""``python -m afm_sm.demo``: the README's example, on 30 portfolios."""

from __future__ import annotations

import sys

import afm_sm as afm

DRAWS = 199
"""Fewer bootstrap draws than the default of 999, so that the demo takes a few seconds."""


def main() -> None:
    """Fit a formula, test it, bootstrap it and forecast. Then measure what the proxies miss."""
    try:
        data = afm.datasets.load_portfolios()
    except ImportError as error:
        sys.exit(str(error))
    from_formula = afm.AugmentedFactorModel.from_formula
    ff3 = "MktRF + SMB + HML"
    res = from_formula(ff3, data.factors, endog=data.returns, k_factors=3).fit()
    _show(res.summary(max_series=3))
    _show(res.s_test("asymptotic"))
    _show(res.bootstrap(DRAWS, rng=0, progress=False).summary(max_series=3))

    link = res.fit_forecast("S1V5", link="multi-index", lags=1)
    _show(link.summary())
    _show(link.get_forecast(reps=DRAWS, rng=0, progress=False))

    with_momentum = f"{ff3} + Mom"
    larger = from_formula(with_momentum, data.factors, endog=data.returns, k_factors=4)
    _show(larger.assess_proxies({"CAPM": "MktRF", "FF3": ff3, "FF3 + Mom": with_momentum}))


def _show(result: object) -> None:
    print(result, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
