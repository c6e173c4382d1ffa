"""A warm solve beside SciPy on the same equations, at rtol 1e-6 and 201 times."""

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


def _rows():
    for name in CASES:
        equations = getattr(examples, name)().equations()
        solution = equations.solve()
        scipy = with_lambdify(equations, solution)
        np.testing.assert_allclose(scipy()[:, 1], solution.mean(equations.moments[1]), rtol=1e-3)
        ours, theirs = medians(equations.solve, scipy)
        yield name, len(equations), duration(ours), duration(theirs), ratio(theirs / ours)


def run(_):
    table(["model", "equations", "`solve`", "`lambdify`, `solve_ivp`", "times faster"], _rows())
