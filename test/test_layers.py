"""Imports run one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "cwls_attitude"
CORE = {"gnss", "solver", "estimator", "fusion", "compass", "sim", "settings", "formats"}
MAY_IMPORT = {
    "solver": set(),
    "gnss": {"solver"},
    "estimator": {"gnss", "solver"},
    "fusion": {"gnss", "solver", "estimator"},
    "compass": {"gnss", "estimator", "fusion"},
    "calibration": {"gnss", "solver", "estimator", "fusion"},
    "sim": {"gnss", "fusion"},
    "settings": {"gnss", "solver", "estimator", "fusion"},
    "formats": {"gnss", "estimator", "fusion", "settings"},
    "devices": {"gnss", "settings", "formats"},
    "live": {"gnss", "estimator", "fusion", "compass", "settings", "formats", "devices"},
    "report": {"gnss", "estimator", "fusion", "compass", "formats"},
    "ros": CORE | {"devices", "live", "msg"},
    "cli": CORE | {"calibration", "devices", "live", "report", "ros"},
}


def imports(layer):
    """Yield each file of a layer with each dotted name that it imports, inside functions too."""
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: a relative import"
                yield from ((path.name, [*node.module.split("."), a.name]) for a in node.names)


def test_every_folder_is_a_known_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    ours = {(file, name[1]) for file, name in imports(layer) if name[0] == PACKAGE.name}
    assert ours
    assert not {(file, used) for file, used in ours if used not in MAY_IMPORT[layer] | {layer}}


@pytest.mark.parametrize("layer", sorted(set(MAY_IMPORT) - {"ros"}))
def test_only_the_ros_layer_imports_ros(layer):
    tops = {(file, name[0]) for file, name in imports(layer)}
    assert not {(file, top) for file, top in tops if top == "rclpy" or top.endswith("_msgs")}
