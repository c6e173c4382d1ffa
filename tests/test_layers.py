import ast
import subprocess
import sys
from pathlib import Path

import pytest

import compartor_nb

ROOT = Path(compartor_nb.__file__).parent
#: From the top down, as in docs/code.md. A layer imports only from itself and those after it.
LAYERS = [
    "compat",
    "examples",
    "notebook",
    "display",
    "analysis",
    "formats",
    "interpolation",
    "ode",
    "ssa",
    "lpac",
    "native",
    "network",
    "workers",
    "interrupts",
    "errors",
    "limits",
]
JUPYTER = {"IPython", "ipywidgets", "bqplot", "matplotlib", "traitlets"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize(
    "layer",
    sorted(
        {p.relative_to(ROOT).parts[0].removesuffix(".py") for p in ROOT.rglob("*.py")}
        - {"__init__"}
    ),
)
def test_imports_point_down(layer):
    level = LAYERS.index(layer)
    for path in [*ROOT.glob(f"{layer}/**/*.py"), *ROOT.glob(f"{layer}.py")]:
        for package, *inside in imports(path):
            if package == "compartor_nb":
                assert LAYERS.index(inside[0]) >= level, f"{path.name} imports {inside[0]}"
            elif level > LAYERS.index("display"):
                assert package not in JUPYTER, f"{path.name} imports {package}"


def test_solving_imports_no_plotting_library():
    code = (
        "import sys, compartor_nb as c; c.examples.birth_death_fusion().solve();"
        "print([m for m in ('matplotlib', 'bqplot', 'ipywidgets') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
