"""Derivation beside Compartor 1.2, on the models of its three LPAC notebooks."""

import json
import statistics
from pathlib import Path

from benchmarks.measure import duration, in_new_process, ratio, table
from compartor_nb import examples

# Compartor's first notebook adds pairwise exit and fragmentation to birth-death-fusion.
FIRST = (
    examples.birth_death_fusion().to_text()
    + """
Exit:          [x] + [x'] -> [x]     @ k_E
Fragmentation: [x] -> [y] + [x - y]  @ k_S * x   where y ~ Uniform(0, x)
k_E = 0.01
k_S = 0.01
"""
)
MODELS = {
    "1": ("birth-death-fusion, with exit and fragmentation", FIRST),
    "2": ("virtual controller", examples.antithetic_control_virtual().to_text()),
    "3": ("mutual repression", examples.mutual_repression().to_text()),
}
OURS = """
import json, sys, time
import sympy
from compartor_nb import Model
# SymPy finishes importing itself at its first sum. Compartor has paid that before it is timed.
sympy.Symbol("a") + sympy.Symbol("b")
start = time.perf_counter()
equations = Model.parse(sys.argv[1]).equations()
derived = time.perf_counter()
equations.to_sympy()
print(json.dumps([len(equations), derived - start, time.perf_counter() - start]))
"""
# Runs a notebook's own cells, and times the one call that derives.
THEIRS = """
import json, sys, time
import compartor
derive = compartor.automated_moment_equations
def timed(*arguments, **options):
    start = time.perf_counter()
    count = len(derive(*arguments, **options))
    print("\\n" + json.dumps([count, time.perf_counter() - start]))
    sys.exit()
compartor.automated_moment_equations = timed
names = {"display": lambda *_: None}
for cell in json.loads(sys.argv[1]):
    exec(cell, names)
"""


def _peer(options, number):
    (path,) = Path(options.compartor).glob(f"(LPAC) {number} *.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return in_new_process(
        THEIRS, json.dumps(code), python=options.compartor_python, cwd=options.compartor
    )


def _rows(options):
    for number, (name, text) in MODELS.items():
        runs = [in_new_process(OURS, text) for _ in range(5)]
        count, derived, written = (statistics.median(column) for column in zip(*runs, strict=True))
        peer = ["not run", "", ""]
        if options.compartor and options.compartor_python:
            their_count, theirs = _peer(options, number)
            assert their_count == count, (their_count, count)
            peer = [duration(theirs), ratio(theirs / derived), ratio(theirs / written)]
        yield name, count, duration(derived), duration(written), *peer


def run(options):
    head = ["model", "equations", "parse and derive", "with `to_sympy()`", "Compartor 1.2"]
    table([*head, "times faster", "with `to_sympy()`"], _rows(options))
