"""Imports go one way."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "equilibrate"
LAYERS = [
    *("_startup", "errors", "parallel", "rounding", "compat", "kernels", "model", "solver"),
    *("patches", "reconstruction", "estimation", "adaptivity", "examples", "plot", "io"),
    *("cli", "__main__"),
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = (prefix + alias.name).partition(".")
                if package == "equilibrate" and rest.partition(".")[0] in LAYERS:
                    yield rest.partition(".")[0]


def test_each_folder_imports_only_from_those_above_it():
    upwards = [
        f"{path.relative_to(PACKAGE)} imports {layer}"
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(Path(path.relative_to(PACKAGE).parts[0]).stem)
    ]
    assert not upwards
