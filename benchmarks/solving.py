"""A warm solve beside SciPy and libRoadRunner, at rtol 1e-6 and 201 times, and a cold start."""

import subprocess
import sys
from functools import partial

import numpy as np
import sympy as sp
from scipy.integrate import odeint

from benchmarks.measure import duration, medians, ratio, table
from compartor_nb import examples
from compartor_nb.notebook.result import readout_of

CASES = (
    "birth_death_fusion",
    "antithetic_control",
    "antithetic_control_virtual",
    "mutual_repression",
)
STARTS = (
    "import sympy, scipy.integrate, bqplot",
    "import compartor_nb; compartor_nb.examples.mutual_repression().solve()",
)
REPEATS = 41
TOLERANCES = {"rtol": 1e-6, "atol": 1e-9}


def with_lambdify(equations, solution):
    system = equations.to_sympy()
    states = sp.symbols(f"y:{len(system)}")
    plain = {equation.lhs.expr: state for equation, state in zip(system, states, strict=True)}
    phases, times = readout_of(solution).schedule.phases, solution.t
    names = list(phases[0].values)
    arguments = [sp.Symbol("t"), states, sp.symbols(names)]
    sides = [equation.rhs.xreplace(plain) for equation in system]
    # Shared subexpressions, on plain floats, under odeint: the fastest of SciPy's ways here.
    on_floats = sp.lambdify(arguments, sides, "math", cse=True)

    def function(state, t, values):
        return on_floats(t, state.tolist(), values)

    start = [solution.mean(name)[0] for name in equations.moments]

    def solve():
        state, rows = start, [start]
        for phase, end in zip(phases, [*(p.start for p in phases[1:]), times[-1]], strict=True):
            wanted = np.append(times[(times > phase.start) & (times < end)], end)
            values = [phase.values[name] for name in names]
            done = odeint(function, state, [phase.start, *wanted], (values,), **TOLERANCES)[1:]
            state = done[-1]
            rows += list(done[np.isin(wanted, times)])
        return np.array(rows)

    return solve


def with_roadrunner(equations, solution):
    import roadrunner

    runner = roadrunner.RoadRunner(equations.to_sbml())
    runner.integrator.relative_tolerance = TOLERANCES["rtol"]
    runner.integrator.absolute_tolerance = TOLERANCES["atol"]
    runner.timeCourseSelections = runner.getRateRuleIds()

    def solve():
        runner.resetAll()
        return runner.simulate(0, solution.t[-1], len(solution.t))

    return solve


def _rows():
    for name in CASES:
        equations = getattr(examples, name)().equations()
        solution = equations.solve()
        peers = with_lambdify(equations, solution), with_roadrunner(equations, solution)
        expected = solution.mean(equations.moments[1])
        for peer in peers:
            assert any(np.allclose(column, expected, rtol=1e-3) for column in peer().T), peer
        # Each runs three times in its turn: first with cold processor caches, last with warm.
        works = [work for each in (equations.solve, *peers) for work in (each, each, each)]
        times = medians(*works, repeats=REPEATS if len(equations) < 50 else 3)
        (cold, *cold_peers), (warm, *warm_peers) = times[::3], times[2::3]
        yield (
            *(name, len(equations), duration(warm), *(ratio(peer / warm) for peer in warm_peers)),
            *(duration(cold), *(ratio(peer / cold) for peer in cold_peers)),
        )


def run(_):
    peers = "SciPy / ours", "libRoadRunner / ours"
    table(["model", "equations", "`solve`", *peers, "with cold caches", *peers], _rows())
    starts = [partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in STARTS]
    imports, ours = medians(*starts, repeats=5)
    head = ["import sympy, scipy.integrate and bqplot", "first repression solution", "ratio"]
    table(head, [(duration(imports), duration(ours), ratio(ours / imports))])
