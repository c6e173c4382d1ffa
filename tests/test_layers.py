import ast
import graphlib
import re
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
    "fitting",
    "studies",
    "tables",
    "sbml",
    "formats",
    "engine",
    "master",
    "interpolation",
    "corrected",
    "ode",
    "ssa",
    "lpac",
    "native",
    "notation",
    "schedule",
    "network",
    "expressions",
    "verdict",
    "budget",
    "workers",
    "interrupts",
    "blas",
    "locks",
    "arrays",
    "errors",
    "limits",
    "version",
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


def modules():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), path


def import_cycle(sources):
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = {
        name: {
            next(filter(sources.__contains__, (".".join(parts), ".".join(parts[:-1]))), None)
            for parts in imports(path)
        }
        for name, path in sources.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_there_is_no_import_cycle(tmp_path):
    assert import_cycle(dict(modules())) is None
    (tmp_path / "a.py").write_text("def lazy():\n    from p.b import name")
    (tmp_path / "b.py").write_text("if TYPE_CHECKING:\n    from p import a")
    assert import_cycle({"p.a": tmp_path / "a.py", "p.b": tmp_path / "b.py"})
    for _, path in modules():
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"^\s*from \.|import_module", text, re.MULTILINE), path.name


#: Documented names of the standard library and of IPython that start with an underscore.
NOT_PRIVATE = {"_replace", "_asdict", "_fields", "_make", "_thread"}


def foreign_private_names(path):
    """Private names that a module imports, or uses as attributes without defining them."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {
        node.attr
        for node in attributes
        if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    used = {node.attr for node in attributes} - own
    used |= {part for parts in imports(path) for part in parts}
    return {name for name in used - NOT_PRIVATE if name[0] == "_" and name[-1] != "_"}


#: Other libraries' private names that there is no way around.
BORROWED = {
    # SymPy's printers are extended through it.
    "_print",
    # NumPy's samplers for compiled code. There is a fallback.
    "_generator",
}


def test_no_module_uses_the_private_names_of_another(tmp_path):
    found = {name: foreign_private_names(path) - BORROWED for name, path in modules()}
    assert {name: used for name, used in found.items() if used} == {}
    (tmp_path / "a.py").write_text("from b import _one\nmodel._two\nself._own = 1\nself._own")
    assert foreign_private_names(tmp_path / "a.py") == {"_one", "_two"}


def test_each_class_name_means_one_thing():
    """``compat`` has to keep Compartor's names."""
    texts = [path.read_text(encoding="utf-8") for name, path in modules() if "compat" not in name]
    names = re.findall(r"^class (\w+)", "\n".join(texts), re.MULTILINE)
    assert len(names) > 100 and {name for name in names if names.count(name) > 1} == set()
