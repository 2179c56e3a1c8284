"""``python -m afm_sm.demo``: are the Fama-French factors the factors of 30 portfolios?"""

from __future__ import annotations

import sys

import afm_sm as afm


def main() -> None:
    """Fit the portfolios on the three Fama-French factors, then forecast the market's return."""
    try:
        data = afm.datasets.load_portfolios()
    except ImportError as error:
        sys.exit(str(error))
    model = afm.AugmentedFactorModel.from_formula(
        "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
    )
    results = model.fit()
    print(results.summary(), end="\n\n")
    print(results.fit_forecast(data.factors["MktRF"], horizon=1).get_forecast().summary())


if __name__ == "__main__":
    main()
