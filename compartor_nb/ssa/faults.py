"""Puts into words why the compiled simulator stopped."""

import math

from compartor_nb.arrays import Array
from compartor_nb.errors import RunTooLarge, SimulationError
from compartor_nb.network.network import Network
from compartor_nb.notation.writer import transition_text
from compartor_nb.ssa.kernel import Kernel
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.state import RunState

_MOST_COUNTS_SHOWN = 12


def fault_error(
    status: Status, network: Network, kernel: Kernel, run: int, scene: RunState
) -> SimulationError:
    counts, value = scene.counts, scene.reals[Real.FAULTY_VALUE]
    when = f"at t = {scene.reals[Real.TIME]:.6g} in run {run}"
    variables = zip(
        [*network.bulk, *kernel.plan.tracked], scene.bulk[:_MOST_COUNTS_SHOWN], strict=False
    )
    state = ", ".join(
        [f"N = {counts[Count.STOCK]}", *(f"{name} = {n:.0f}" for name, n in variables)]
    )
    if status is Status.TOO_MANY_COMPARTMENTS:
        return RunTooLarge(
            f"The population passes max_compartments = {counts[Count.MAX_COMPARTMENTS]:,} {when}. "
            "If it is meant to grow this large, raise that limit; otherwise shorten t."
        )
    if status is Status.TOO_MANY_EVENTS:
        return RunTooLarge(
            f"The events pass max_events = {counts[Count.MAX_EVENTS]:,} {when}, with {state}. "
            "If a run is meant to be this long, raise that limit; otherwise shorten t."
        )
    shown = "not a number" if math.isnan(value) else f"{value:g}"
    if status is Status.BAD_RATE:
        index, problem = int(counts[Count.FAULT]), f"its rate is {shown}"
        advice = "A rate must be finite and not negative in every state that can occur."
        if value == math.inf and kernel.plan.uses_time:
            advice += (
                " One that changes with t too fast for the clock counts as infinite: write a jump "
                "as a step change, as in 'at 5: k = 1e30'."
            )
    else:
        index, description, domain = kernel.checks[counts[Count.FAULT]]
        problem = f"{description} would be {shown}"
        advice = f"It must be {domain.description}: make the rate 0 where the event cannot happen."
    places = zip(
        network.transitions[index].reactants, counts[[Count.FIRST, Count.SECOND]], strict=False
    )
    contents = scene.records()[:, : len(network.species)]
    reactants = "".join(f"{name} = {_text(contents[i])}, " for name, i in places if i >= 0)
    return SimulationError(
        f"{network.labels[index]}: {problem} {when}, with {reactants}{state}. {advice}\n"
        f"    {transition_text(network, index)}"
    )


def _text(content: Array) -> str:
    entries = [f"{entry:.0f}" for entry in content]
    return entries[0] if len(entries) == 1 else f"({', '.join(entries)})"
