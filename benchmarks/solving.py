"""A warm solve beside SciPy and libRoadRunner, at rtol 1e-6 and 201 times, and a cold start."""

import subprocess
import sys
from functools import partial

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from benchmarks.measure import duration, medians, ratio, table
from compartor_nb import examples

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
IN_A_ROW = 10
TOLERANCES = {"rtol": 1e-6, "atol": 1e-9}


def with_lambdify(equations, solution):
    system = equations.to_sympy()
    states = sp.symbols(f"y:{len(system)}")
    plain = {equation.lhs.expr: state for equation, state in zip(system, states, strict=True)}
    phases, times = solution._schedule.phases, solution.t
    names = list(phases[0].values)
    arguments = [sp.Symbol("t"), states, sp.symbols(names)]
    function = sp.lambdify(arguments, [equation.rhs.xreplace(plain) for equation in system])
    start = [solution.mean(name)[0] for name in equations.moments]

    def solve():
        state, rows = start, [start]
        for phase, end in zip(phases, [*(p.start for p in phases[1:]), times[-1]], strict=True):
            wanted = np.append(times[(times > phase.start) & (times < end)], end)
            values = [phase.values[name] for name in names]
            span = phase.start, end
            done = solve_ivp(function, span, state, "LSODA", wanted, args=(values,), **TOLERANCES)
            state = done.y[:, -1]
            rows += list(done.y.T[np.isin(wanted, times)])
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


def _in_a_row(work):
    for _ in range(IN_A_ROW):
        work()


def _rows():
    for name in CASES:
        equations = getattr(examples, name)().equations()
        solution = equations.solve()
        peers = with_lambdify(equations, solution), with_roadrunner(equations, solution)
        expected = solution.mean(equations.moments[1])
        for peer in peers:
            assert any(np.allclose(column, expected, rtol=1e-3) for column in peer().T), peer
        works = [equations.solve, peers[1], partial(_in_a_row, equations.solve)]
        once, runner, several, scipy = medians(*works, peers[0], repeats=9)
        repeated = several / IN_A_ROW
        ratios = map(ratio, (scipy / once, scipy / repeated, runner / once))
        yield name, len(equations), duration(once), duration(repeated), *ratios


def run(_):
    head = ["model", "equations", "one `solve`", f"each of {IN_A_ROW} in a row"]
    table([*head, "SciPy / one", "SciPy / in a row", "libRoadRunner / one"], _rows())
    starts = [partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in STARTS]
    imports, ours = medians(*starts, repeats=5)
    head = ["import sympy, scipy.integrate and bqplot", "first repression solution", "ratio"]
    table(head, [(duration(imports), duration(ours), ratio(ours / imports))])
