"""Imports point down the layers, and the public names are the documented ones."""

import ast
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import afm_sm as afm
from tests.release import interface

PACKAGE = Path(afm.__file__).parent
LAYERS = [
    "_arrays exceptions", "_checks", "_parallel _threads", "storage",
    "core", "core/estimation", "core/dynamics", "core/inference core/forecasting",
    "data/dates", "data/foreign", "data/frames", "data/alignment", "data/formula", "data",
    "report", "targets", "base", "inference forecast nowcast evaluation pricing",
    "fit", "rolling", "model",
    "datasets simulation", "__init__", "demo",
]  # fmt: skip
HEIGHTS = {part: height for height, parts in enumerate(LAYERS) for part in parts.split()}
GROUND = {"_arrays", "exceptions", "_checks", "_parallel"}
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


def part_of(names):
    return "/".join(names[:2]) if "/".join(names[:2]) in HEIGHTS else names[0]


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_down(path):
    part = part_of(path.relative_to(PACKAGE).with_suffix("").parts)
    for top, *rest in imports(path):
        if top == "afm_sm":
            used = part_of(rest or ["__init__"])
            assert used == part or HEIGHTS[used] < HEIGHTS[part], rest
            if part in ("datasets", "simulation"):
                assert used.split("/")[0] in {part, "data", *GROUND}, rest
        elif top not in sys.stdlib_module_names:
            assert top in LIBRARIES.get(part.split("/")[0], {top})
            assert top not in ("joblib", "tqdm") or part == "_parallel"


@pytest.mark.parametrize("package", ["dates", "formula"])
def test_dates_and_formulas_are_used_through_their_entries(package):
    folder = PACKAGE / "data" / package
    exported = pkgutil.resolve_name(f"afm_sm.data.{package}:__all__")
    used = {
        names[3]
        for path in PACKAGE.rglob("*.py")
        for names in imports(path)
        if folder not in path.parents and names[:3] == ["afm_sm", "data", package] and names[3:]
    }
    assert used and used <= set(exported)


def test_nowcasts_do_not_import_forecasts():
    used = [names[:2] for path in PACKAGE.glob("nowcast/*.py") for names in imports(path)]
    assert ["afm_sm", "targets"] in used
    assert ["afm_sm", "forecast"] not in used


def test_no_class_calls_a_method_that_only_its_subclass_defines():
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.parse(path.read_text("utf-8")).body:
            if not isinstance(node, ast.ClassDef):
                continue
            cls = pkgutil.resolve_name(f"{module.removesuffix('.__init__')}:{node.name}")
            called = set(re.findall(r"\bself\.(\w+)\(", ast.unparse(node)))
            fields = set(getattr(cls, "__dataclass_fields__", ()))
            fields |= set(re.findall(r"\bself\.(\w+) = ", ast.unparse(node)))
            assert called <= fields | set(dir(cls)), cls
            checked += len(called)
    assert checked > 100


def test_assignments_are_joined_only_to_swap():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple):
                names = {ast.unparse(target) for target in node.targets[0].elts}
                is_swap = names & set(map(ast.unparse, ast.walk(node.value)))
                assert is_swap or not isinstance(node.value, ast.Tuple), (path, node.lineno)


def test_every_folder_has_a_layer():
    folders = {p.parent.relative_to(PACKAGE).as_posix() for p in PACKAGE.glob("*/__init__.py")}
    folders |= {p.parent.relative_to(PACKAGE).as_posix() for p in PACKAGE.glob("*/*/__init__.py")}
    assert folders - set(HEIGHTS) == {"forecast/multi_index"}  # It is in the layer of forecast/.


def test_no_folder_holds_over_18_modules():
    for init in PACKAGE.rglob("__init__.py"):
        assert len(list(init.parent.glob("*.py"))) <= 18, init.parent


def test_options_do_not_travel_through_locals():
    assert not [p for p in PACKAGE.rglob("*.py") if "locals()" in p.read_text("utf-8")]


def test_whatever_returns_something_says_what():
    for name, parameters in interface.describe().items():
        function = pkgutil.resolve_name(name) if parameters is not None else None
        if inspect.isroutine(function):
            returns = function.__annotations__["return"] not in ("None", "NoReturn")
            assert ("Returns\n" in inspect.getdoc(function)) == returns, name


def test_importing_needs_no_extra():
    extras = {"matplotlib", "linearmodels", "distributed"}
    code = f"import sys, afm_sm; print(*{extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/api.rst").read_text("utf-8")
    listed = set(re.findall(r"~([\w.]+)", page))
    modules = (afm, afm.datasets, afm.simulation)
    public = {f"{m.__name__}.{name}" for m in modules for name in m.__all__}
    assert listed == public - {m.__name__ for m in modules}
