"""Imports run one way."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mosimopt"
MAY_IMPORT = {
    "core": set(),
    "simulation": {"core"},
    "problems": {"core", "simulation"},
    "driver": {"core", "simulation"},
    "optimizers": {"core", "simulation", "driver"},
    "confirmation": {"core", "driver"},
    "metrics": {"core", "simulation", "problems", "confirmation", "optimizers"},
    "comparison": {"core", "simulation", "driver", "metrics"},
    "plotting": {"core", "simulation", "driver", "problems", "metrics", "comparison"},
}


def imports(part):
    files = [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "mosimopt":
                yield node.module.split(".")[1:] or ["mosimopt"]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    assert {path[0] for path in imports(layer)} - {layer} <= MAY_IMPORT[layer]


@pytest.mark.parametrize(
    "family", sorted(path.parent.name for path in PACKAGE.glob("optimizers/*/__init__.py"))
)
def test_a_family_imports_no_other(family):
    assert {path[1] for path in imports(f"optimizers/{family}") if path[0] == "optimizers"} <= {
        family
    }
