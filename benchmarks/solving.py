"""A warm solve beside SciPy and libRoadRunner, at rtol 1e-6 and 201 times, and a cold start."""

import subprocess
import sys
from functools import partial

import numpy as np
import sympy as sp
from scipy.integrate import odeint

from benchmarks.measure import duration, in_turns, medians, ratio, table
from compartor_nb import examples
from compartor_nb.engine.engine import Engine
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
#: Of a small system, and of one whose `lambdify` solve takes about a second.
REPEATS, FEW_REPEATS = 101, 15
TOLERANCES = {"rtol": 1e-6, "atol": 1e-9}


def by_lsoda(solution, start, function, arguments_for, **options):
    """A call that runs ``odeint`` through the step changes, with no test of its result."""
    phases, times = readout_of(solution).schedule.phases, solution.t
    stretches = []
    for phase, end in zip(phases, [*(p.start for p in phases[1:]), times[-1]], strict=True):
        grid = np.array([phase.start, *times[(times > phase.start) & (times < end)], end])
        stretches.append((grid, phase.values, np.isin(grid[1:], times)))

    def solve():
        state, rows = start, [[start]]
        for grid, values, wanted in stretches:
            done = odeint(function, state, grid, arguments_for(values), **options, **TOLERANCES)
            state = done[-1]
            rows.append(done[1:][wanted])
        return np.concatenate(rows)

    return solve


def with_compiled(_, solution):
    """Our right-hand side and Jacobian, which ``odeint`` calls with no Python in between."""
    solved = readout_of(solution)
    solver = Engine(solved.network).closure(solved.method).compiled
    system, start = solver.right_hand_side, solved.course.states[0]
    arguments_for = partial(system.arguments, matrix=True)
    return by_lsoda(
        solution, start, system.function, arguments_for, Dfun=system.jacobian, col_deriv=True
    )


def with_lambdify(equations, solution):
    system = equations.to_sympy()
    states = sp.symbols(f"y:{len(system)}")
    plain = {equation.lhs.expr: state for equation, state in zip(system, states, strict=True)}
    names = list(readout_of(solution).schedule.phases[0].values)
    arguments = [sp.Symbol("t"), states, sp.symbols(names)]
    sides = [equation.rhs.xreplace(plain) for equation in system]
    # Shared subexpressions, on plain floats: the fastest form of lambdify here.
    on_floats = sp.lambdify(arguments, sides, "math", cse=True)

    def function(state, t, values):
        return on_floats(t, state.tolist(), values)

    start = [solution.mean(name)[0] for name in equations.moments]
    return by_lsoda(solution, start, function, lambda values: ([values[n] for n in names],))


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


PEERS = {
    "LSODA, compiled": with_compiled,
    "LSODA, `lambdify`": with_lambdify,
    "libRoadRunner": with_roadrunner,
}


def _rows():
    for name in CASES:
        equations = getattr(examples, name)().equations()
        solution = equations.solve()
        peers = [prepare(equations, solution) for prepare in PEERS.values()]
        expected = solution.mean(equations.moments[1])
        for peer in peers:
            assert any(np.allclose(column, expected, rtol=1e-3) for column in peer().T), peer
        # Each runs three times in its turn: first with cold processor caches, last with warm.
        works = [work for each in (equations.solve, *peers) for work in (each, each, each)]
        # Other load on the machine can only add to a time, so the least is the truest.
        times = list(map(min, in_turns(works, REPEATS if len(equations) < 50 else FEW_REPEATS)))
        for caches, (ours, *theirs) in (("warm", times[2::3]), ("cold", times[::3])):
            yield name, len(equations), caches, duration(ours), *(ratio(t / ours) for t in theirs)


def run(_):
    table(["model", "equations", "caches", "`solve`", *PEERS], _rows())
    starts = [partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in STARTS]
    imports, ours = medians(*starts, repeats=5)
    head = ["import sympy, scipy.integrate and bqplot", "first repression solution", "ratio"]
    table(head, [(duration(imports), duration(ours), ratio(ours / imports))])
