"""Imports point one way."""

import ast

from support import ROOT

# A module may import from its own layer and from those before it.
LAYERS = [
    {"errors", "options", "columns"},
    {"threads"},
    {"native"},
    {"backend"},
    {"problem"},
    {"kernels"},
    {"solution"},
    {"solvers"},
    {"clouds", "color"},
    {"files"},
    {"cli", "__init__", "__main__"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def test_imports_point_down():
    paths = list((ROOT / "uotcli").rglob("*.py"))
    assert paths
    for path in paths:
        part = path.relative_to(ROOT / "uotcli").parts[0].removesuffix(".py")
        modules = [
            node.module or "" for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
        ]
        imported = {module.split(".")[1] for module in modules if module.startswith("uotcli.")}
        assert all(DEPTH[name] <= DEPTH[part] for name in imported), path
        assert part != "files" or imported <= {"files", *LAYERS[0]}, path
