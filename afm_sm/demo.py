"""``python -m afm_sm.demo``: the README's three jobs, on 30 portfolios."""

from __future__ import annotations

import sys

import afm_sm as afm


def main() -> None:
    """Measure what the Fama-French factors miss and test them, then price them and forecast."""
    try:
        data = afm.datasets.load_portfolios()
    except ImportError as error:
        sys.exit(str(error))
    ff3 = ["MktRF", "SMB", "HML"]
    model = afm.AugmentedFactorModel(data.returns, data.factors[[*ff3, "Mom"]], k_factors=4)
    candidates = {"CAPM": ["MktRF"], "FF3": ff3, "FF3 + Mom": [*ff3, "Mom"]}
    missed = model.assess_proxies(candidates)
    res = model.fit()
    path = res.fit_forecast("S1V5", [1, 2, 3], lags=1, shrinkage=0.1, weighting="volatility")
    print(missed, res.s_test(), model.risk_premia(), path, sep="\n\n")


if __name__ == "__main__":
    main()
