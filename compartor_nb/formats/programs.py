"""A closed system as a stand-alone Python module, or as Julia for DifferentialEquations.jl."""

from collections.abc import Iterable, Mapping

from compartor_nb.formats.listing import CodePrinter, Listing, julia_printer, python_printer

_ABOUT = "Moment equations written by compartor_nb. The states are means and central moments."

_PYTHON_SOLVE = '''
def solve(times, rtol=1e-8):
    """The states at these ascending times, from time 0: a dict of arrays, under their names."""
    times = np.atleast_1d(np.asarray(times, dtype=float))
    state, parameters = np.array(list(INITIAL.values())), dict(PARAMETERS)
    rows, now = np.empty((len(times), len(state))), 0.0
    steps = [step for step in STEPS if step[0] <= times[-1]]
    for end, new_parameters, new_states, doses in [*steps, (times[-1], {}, {}, {})]:
        rows[times == now] = state
        if end > now:
            # BDF is slower, but takes back a trial step that leaves a root's range.
            for method in ("LSODA", "BDF"):
                with np.errstate(invalid="ignore"):
                    found = solve_ivp(
                        derivatives, (now, end), state, method, args=(parameters,),
                        dense_output=True, max_step=LONGEST_STEP * times[-1],
                        rtol=rtol, atol=rtol / 1000,
                    )
                if not np.isnan(found.y).any():
                    break
            if not found.success:
                raise RuntimeError(found.message)
            if (inside := (times > now) & (times <= end)).any():
                rows[inside] = found.sol(times[inside]).T
            state, now = found.y[:, -1].copy(), end
        parameters.update(new_parameters)
        for name, value in new_states.items():
            state[list(INITIAL).index(name)] = value
        for name, value in doses.items():
            state[list(INITIAL).index(name)] += value
    return dict(zip(INITIAL, rows.T))
'''

_JULIA_SOLVE = """
# The states at these ascending times, from time 0: a Dict of vectors, under their names.
function solve_moments(times; reltol = 1e-8)
    u, p, now = copy(INITIAL), copy(PARAMETERS), 0.0
    rows = zeros(length(times), length(u))
    steps = [step for step in STEPS if step[1] <= times[end]]
    for (stop, new_parameters, new_states, doses) in [steps; [(Float64(times[end]), [], [], [])]]
        for i in findall(==(now), times)
            rows[i, :] = u
        end
        if stop > now
            problem = ODEProblem(derivatives!, copy(u), (now, stop), copy(p))
            longest = LONGEST_STEP * times[end]
            found = solve(problem; reltol = reltol, abstol = reltol / 1000, dtmax = longest)
            found.t[end] == stop || error("The integration ended early, at t = $(found.t[end]).")
            for i in findall(time -> now < time <= stop, times)
                rows[i, :] = found(times[i])
            end
            u, now = copy(found.u[end]), stop
        end
        for (i, value) in new_parameters
            p[i] = value
        end
        for (i, value) in new_states
            u[i] = value
        end
        for (i, value) in doses
            u[i] += value
        end
    end
    return Dict(name => rows[:, i] for (i, name) in enumerate(STATES))
end
"""


def _indented(lines: Iterable[str]) -> list[str]:
    return ["    " + line for line in lines]


def _block(opening: str, lines: Iterable[str], closing: str) -> list[str]:
    return [opening, *_indented(lines), closing]


def _assignments(listing: Listing, printer: CodePrinter) -> list[str]:
    return [f"{name} = {printer.doprint(value)}" for name, value in listing.intermediates.items()]


def _longest_step(listing: Listing) -> list[str]:
    why = "# As a share of the time span, so that no pulse in a rate is stepped over."
    return [why, f"LONGEST_STEP = {0.001 if listing.uses_time else 1.0}"]


def _units(listing: Listing) -> list[str]:
    why = "# For each state, the size that the absolute tolerance is a share of."
    units = (f"{unit:.1e}," for unit in listing.units)
    return [why, *_block("UNITS = [", units, "]")] if listing.units else []


def _in_units(solve: str, listing: Listing, units: str) -> str:
    """The solving function, with an absolute tolerance for each state if they differ."""
    return solve.replace("tol / 1000", f"tol / 1000 * {units}") if listing.units else solve


def python_module(listing: Listing) -> str:
    printer, states, parameters = python_printer(), listing.states, listing.parameters
    steps = [
        (
            time,
            {parameters[i].label: v for i, v in values.items()},
            *({states[i].label: v for i, v in each.items()} for each in counts),
        )
        for time, values, *counts in listing.changes
    ]
    body = [
        *(f"{entry.identifier} = y[{index}]" for index, entry in enumerate(states)),
        *(f"{entry.identifier} = parameters[{entry.label!a}]" for entry in parameters),
        *_assignments(listing, printer),
        "return [",
        *_indented(
            f"{printer.doprint(slope)},  # {entry.identifier}"
            for entry, slope in zip(states, listing.derivatives, strict=True)
        ),
        "]",
    ]
    lines = [
        f'"""{_ABOUT}"""\n\nimport math\n\nimport numpy as np\n'
        "from scipy.integrate import solve_ivp\n",
        *_block("PARAMETERS = {", (f"{e.label!a}: {e.value!r}," for e in parameters), "}"),
        *_block("INITIAL = {", (f"{e.label!a}: {e.value!r}," for e in states), "}"),
        "# Each step change: its time, the new parameter values, the new states, and the doses.",
        *_block("STEPS = [", (f"{step!a}," for step in steps), "]"),
        *_longest_step(listing),
        *_units(listing),
        "\n\ndef derivatives(t, y, parameters):",
        *_indented(body),
        "\n" + _in_units(_PYTHON_SOLVE, listing, "np.array(UNITS)"),
    ]
    return "\n".join(lines)


def julia_program(listing: Listing) -> str:
    printer, states, parameters = julia_printer(), listing.states, listing.parameters

    def pairs(values: Mapping[int, float]) -> str:
        return f"[{', '.join(f'({index + 1}, {value!r})' for index, value in values.items())}]"

    body = [
        *(f"{entry.identifier} = u[{index}]" for index, entry in enumerate(states, 1)),
        *(f"{entry.identifier} = p[{index}]" for index, entry in enumerate(parameters, 1)),
        *_assignments(listing, printer),
        *(f"du[{i}] = {printer.doprint(slope)}" for i, slope in enumerate(listing.derivatives, 1)),
        "return nothing",
    ]
    lines = [
        f"# {_ABOUT}\n\nusing DifferentialEquations\n",
        # Labels are made of names, so they hold no '$', quote or backslash.
        *_block("STATES = [", (f'"{entry.label}",' for entry in states), "]"),
        *_block("INITIAL = Float64[", (f"{e.value!r},  # {e.label}" for e in states), "]"),
        *_block("PARAMETERS = Float64[", (f"{e.value!r},  # {e.label}" for e in parameters), "]"),
        "# Each step change: its time, then (index, value) for the parameters, states and doses.",
        *_block(
            "STEPS = Any[",
            (f"({t!r}, {', '.join(map(pairs, rest))})," for t, *rest in listing.changes),
            "]",
        ),
        *_longest_step(listing),
        *_units(listing),
        "\nfunction derivatives!(du, u, p, t)",
        *_indented(body),
        "end",
        _in_units(_JULIA_SOLVE, listing, "UNITS"),
    ]
    return "\n".join(lines)
