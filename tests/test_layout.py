"""Imports point down the layers, and the public names are the documented ones."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import afm_sm as afm

PACKAGE = Path(afm.__file__).parent
LAYERS = {
    "exceptions": 0, "_checks": 0, "_parallel": 0, "_encoding": 0, "storage": 0,
    "core": 1, "data": 2, "report": 3,
    "datasets": 5, "simulation": 5, "__init__": 6, "demo": 7,
}  # fmt: skip
CLASSES = 4
LIBRARIES = {
    "core": {"numpy", "scipy"},
    "data": {"numpy", "pandas", "patsy"},
    "report": {"numpy", "pandas", "statsmodels", "matplotlib"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_down(path):
    part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        if top == "afm_sm":
            used = LAYERS.get(rest[0] if rest else "__init__", CLASSES)
            assert used <= LAYERS.get(part, CLASSES), rest
            if part in ("datasets", "simulation"):
                assert used in (0, 5), rest
        elif top not in sys.stdlib_module_names:
            assert top in LIBRARIES.get(part, {top})
            assert top not in ("joblib", "tqdm") or part == "_parallel"


def test_importing_needs_no_extra():
    extras = {"matplotlib", "linearmodels", "distributed"}
    code = f"import sys, afm_sm; print(*{extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/api.rst").read_text("utf-8")
    listed = set(re.findall(r"auto(?:class|function|exception):: ([\w.]+)", page))
    modules = (afm, afm.datasets, afm.simulation)
    public = {f"{m.__name__}.{name}" for m in modules for name in m.__all__}
    assert listed == public - {m.__name__ for m in modules}
