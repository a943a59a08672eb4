"""Imports run one way, between packages and inside them."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mosimopt"
DRIVER = {"core", "statistics", "tables", "results", "storage", "simulation", "driver"}
MAY_IMPORT = {
    "core": set(),
    "statistics": {"core"},
    "models": {"core", "statistics"},
    "tables": {"core"},
    "results": {"core", "statistics", "tables"},
    "storage": {"core", "statistics", "results", "tables"},
    "simulation": {"core"},
    "problems": {"core", "tables", "results", "simulation"},
    "driver": DRIVER,
    "optimizers": DRIVER | {"models"},
    "decisions": DRIVER | {"models", "optimizers"},
    "analysis": DRIVER | {"models", "decisions"},
    "sheets": DRIVER | {"models", "optimizers", "analysis"},
    "metrics": DRIVER | {"problems", "decisions", "optimizers"},
    "comparison": DRIVER | {"metrics"},
    "plotting": DRIVER | {"problems", "metrics", "comparison", "analysis", "sheets"},
}
FILES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    """The modules that one imports: anywhere in its file, and also for type checkers alone."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in FILES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


GRAPH = {module: set(imports(module)) & set(FILES) for module in FILES}


def imported_by(package):
    members = [module for module in GRAPH if f"{module}.".startswith(f"mosimopt.{package}.")]
    assert members
    return {other for module in members for other in GRAPH[module]}


def test_every_package_has_a_place_in_the_order():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {f"{module}.".split(".")[1] for module in imported_by(layer)}
    assert used - {layer, "exceptions"} <= MAY_IMPORT[layer]


@pytest.mark.parametrize(
    "family", sorted(path.parent.name for path in PACKAGE.glob("optimizers/*/__init__.py"))
)
def test_a_family_imports_no_other(family):
    used = [module.split(".") for module in imported_by(f"optimizers.{family}")]
    assert {path[2] for path in used if path[1] == "optimizers"} <= {family}


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_models_know_nothing_of_fronts():
    assert not imported_by("models") & {"mosimopt.core.dominance", "mosimopt.core.search"}


@pytest.mark.parametrize("package", ["analysis", "decisions"])
def test_models_are_fitted_without_the_search(package):
    assert not [name for name in imported_by(package) if ".optimizers.adaptive" in name]


def test_no_module_is_marked_private_by_its_name():
    """What is public is listed in the API reference, so an underscore would say nothing."""
    assert [file.name for file in PACKAGE.rglob("_[!_]*")] == []


def test_tuned_numbers_have_names():
    """Inside the functions of the numerical packages, only the plainest numbers stand bare."""
    files = [*PACKAGE.glob("models/*.py"), *PACKAGE.glob("optimizers/adaptive/*.py")]
    bare = [
        (file.name, node.lineno, node.value)
        for file in files
        for function in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if node.value not in (0, 0.5, 1, 2, 3)
    ]
    assert files and bare == []
