"""Puts into words why the compiled simulator stopped."""

import math

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import RunTooLarge, SimulationError
from compartor_nb.expressions.text import expression_text
from compartor_nb.network.network import Network
from compartor_nb.notation.writer import transition_text
from compartor_nb.ssa.kernel import Kernel
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.state import RunState

_MOST_COUNTS_SHOWN = 12


def fault_error(
    status: Status, network: Network, kernel: Kernel, run: int, scene: RunState
) -> SimulationError:
    counts, value, plan = scene.counts, scene.reals[Real.FAULTY_VALUE], kernel.plan
    when = f"at t = {scene.reals[Real.TIME]:.6g} in run {run}"
    variables = zip([*network.bulk, *plan.tracked], scene.bulk[:_MOST_COUNTS_SHOWN], strict=False)
    state = ", ".join(
        [
            f"N = {counts[Count.STOCK]}",
            *(f"{name} = {_number(n)}" for name, n in variables if name not in plan.flowing),
        ]
    )
    if status is Status.TOO_MANY_COMPARTMENTS:
        return RunTooLarge(
            f"The population passes max_compartments = {counts[Count.MAX_COMPARTMENTS]:,} {when}. "
            "If it is meant to grow this large, raise that limit; otherwise shorten t."
        )
    if status is Status.TOO_MANY_EVENTS:
        steps = network.flows and counts[Count.TRIALS] > counts[Count.MAX_EVENTS]
        return RunTooLarge(
            f"The {'steps of the flows' if steps else 'events'} pass max_events = "
            f"{counts[Count.MAX_EVENTS]:,} {when}, with {state}. "
            "If a run is meant to be this long, raise that limit; otherwise shorten t."
        )
    if status is Status.TOO_MANY_MOLECULES:
        return RunTooLarge(
            f"More molecules wait {when} than a run can keep, which is up to {limits.WAITS:,}. "
            "Simulate fewer, or give their transition a rate."
        )
    fault, contents = int(counts[Count.FAULT]), scene.records()[:, : len(network.species)]
    places = [i for i in counts[[Count.FIRST, Count.SECOND]] if i >= 0]
    if status is Status.BAD_FLOW:
        name = [*plan.network.variables][fault]
        own = "".join(f"x = {_text(contents[i])}, " for i in places)
        own = own or f"{name} = {_number(value)}, "
        return SimulationError(
            f"The flow of {name} blows up or has no value {when}, with {own}{state}. Look for a "
            "division by 0, a root of a negative number, or growth without bound.\n"
            f"    d{name}/dt = {expression_text(plan.network.flows[name])}"
        )
    index, problem, advice = _of_transition(status, kernel, fault, value)
    named = zip(network.transitions[index].reactants, places, strict=False)
    reactants = "".join(f"{name} = {_text(contents[i])}, " for name, i in named if network.species)
    if plan.network.is_aged and places:
        age = scene.records()[places[0], kernel.record.species - 1]
        reactants += f"age = {_number(age)}, "
        if status is Status.BAD_RATE and value == math.inf and age == 0:
            advice += (
                " For a hazard that is infinite at birth, give the wait itself: a Weibull law of "
                "shape k and scale L is 'after L * Exponential(mean=1)^(1 / k)'."
            )
    return SimulationError(
        f"{network.labels[index]}: {problem} {when}, with {reactants}{state}. {advice}\n"
        f"    {transition_text(network, index)}"
    )


def _of_transition(
    status: Status, kernel: Kernel, fault: int, value: float
) -> tuple[int, str, str]:
    """Which one it is, what is wrong, and the advice."""
    shown = "not a number" if math.isnan(value) else f"{value:g}"
    if status is Status.ENDLESS:
        advice = "Its outcome must make its condition false, or its wait must be above 0."
        return fault, "it fires again and again, with no time between,", advice
    if status is Status.BAD_RATE:
        advice = "A rate must be finite and not negative in every state that can occur."
        if value == math.inf and kernel.plan.uses_time:
            advice += (
                " One that changes with t too fast for the clock counts as infinite: write a jump "
                "as a step change, as in 'at 5: k = 1e30'."
            )
        return fault, f"its rate is {shown}", advice
    index, description, domain = kernel.checks[fault]
    if status is Status.TOO_OLD:
        advice = "Start it younger, or write the wait as one Gamma, LogNormal or Exponential."
        return index, f"next to no wait is as long as the age {shown}", advice
    transition = kernel.plan.network.transitions[index]
    advice = ": make the rate 0 where the event cannot happen." if transition.has_rate else "."
    return index, f"{description} would be {shown}", f"It must be {domain.description}{advice}"


def _number(value: float) -> str:
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e18 else f"{value:.6g}"


def _text(content: Array) -> str:
    entries = list(map(_number, content))
    return entries[0] if len(entries) == 1 else f"({', '.join(entries)})"
