"""Write format1_formulas.pkl: fits whose formulas release 0.1.0 read in a way of its own.

Run this file with that release on the path. The sample never changes.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import afm_sm as afm
from afm_sm.storage import FORMAT_VERSION

FORMULAS = ["up:b", "I(a > 0):b + a", "a + C(k.astype(str))", "I(a * cfg['scale']) + b"]

if __name__ == "__main__":
    assert FORMAT_VERSION == 1
    rng, cfg, sample = np.random.default_rng(0), {"scale": 2.0}, {}
    x = pd.DataFrame(rng.normal(size=(24, 2)), columns=["a", "b"])
    y = x.to_numpy() @ rng.normal(size=(2, 3)) + 0.1 * rng.normal(size=(24, 3))
    x = x.assign(up=x.a > 0, k=np.arange(24) % 3)
    new = x[:6].to_dict("list")
    for formula in FORMULAS:
        model = afm.AugmentedFactorModel.from_formula(formula, x, endog=y, k_factors=1)
        res = model.fit("spca-ls", sieve_order=1)
        sample[formula] = res, model.exog_names, new, np.asarray(res.predict(new)).tolist()
    with open(Path(__file__).with_name("format1_formulas.pkl"), "xb") as file:
        pickle.dump(sample, file, protocol=4)
