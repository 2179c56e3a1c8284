"""Check what the sdist and the wheel hold, and that the wheel works without any extra."""

import importlib.util
import sys
import tarfile
import warnings
import zipfile
from pathlib import Path

import afm_sm as afm

root, dist = map(Path, sys.argv[1:])
package = {p.relative_to(root).as_posix() for p in root.glob("afm_sm/**/*.py")} | {
    "afm_sm/py.typed"
}

with zipfile.ZipFile(next(dist.glob("*.whl"))) as wheel:
    held = {name for name in wheel.namelist() if ".dist-info/" not in name}
assert held == package, held ^ package
with tarfile.open(next(dist.glob("*.tar.gz"))) as sdist:
    held = {m.name.split("/", 1)[1] for m in sdist if m.isfile() and ".egg-info/" not in m.name}
assert held - package == {"MANIFEST.in", "PKG-INFO", "README.md", "pyproject.toml", "setup.cfg"}, (
    held - package
)
assert package <= held, package - held

assert root not in Path(afm.__file__).parents
assert not any(map(importlib.util.find_spec, ["matplotlib", "linearmodels", "dask"]))
warnings.simplefilter("error")
sim = afm.simulation.simulate(150, 30, 2, design="B", noise_scale=1, rng=0)
res = afm.AugmentedFactorModel.from_formula("x1 + x2", sim.exog, endog=sim.endog).fit()
print(res.summary(), res.s_test("bootstrap", reps=99, rng=0), sep="\n\n")
print(res.fit_forecast(sim.target, link="multi-index").get_forecast(reps=99, rng=0))
