"""``python -m afm_sm.demo``: do the Fama-French factors span the factors of 30 portfolios?"""

from __future__ import annotations

import sys

import afm_sm as afm


def main() -> None:
    """Measure what the CAPM and the three-factor model miss, then estimate the betas."""
    try:
        data = afm.datasets.load_portfolios()
    except ImportError as error:
        sys.exit(str(error))
    model = afm.AugmentedFactorModel.from_formula(
        "MktRF + SMB + HML", data.factors, endog=data.returns, k_factors=3
    )
    sets = {"CAPM": ["MktRF"], "FF3": ["MktRF", "SMB", "HML"]}
    print(model.assess_proxies(sets).summary(), end="\n\n")
    print(model.fit("spca", sieve_order=1).rotate("betas").summary())


if __name__ == "__main__":
    main()
