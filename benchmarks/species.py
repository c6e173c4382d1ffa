"""Time and peak memory as the number of species grows, each in a new process."""

from benchmarks.measure import duration, in_new_process, table
from benchmarks.models import ring

# ru_maxrss would inherit the parent's peak.
CODE = """
import json, sys
from benchmarks.measure import seconds
from compartor_nb import Model
model = Model.parse(sys.argv[1])
derived = seconds(model.equations)
equations = model.equations()
compiled = seconds(lambda: equations.solve(1e-9))
solved = min(seconds(equations.solve) for _ in range(3 if len(equations) < 5000 else 1))
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
print(json.dumps([len(equations), derived, compiled, solved, peak // 1024]))
"""
#: The first two genes turn into each other ten million times faster than they decay.
FAST_EXCHANGE = """
[x] -> [x - G0 + G1] @ 1e6 * x.G0
[x] -> [x + G0 - G1] @ 1e6 * x.G1
"""


def _rows():
    models = {str(genes): ring(genes) for genes in (2, 5, 10, 15, 20)}
    for name, text in (models | {"20, stiff": ring(20) + FAST_EXCHANGE}).items():
        count, *times, memory = in_new_process(CODE, text)
        yield name, f"{count:,}", *map(duration, times), f"{memory} MB"


def run(_):
    table(["species", "equations", "derive", "compile", "solve", "peak memory"], _rows())
