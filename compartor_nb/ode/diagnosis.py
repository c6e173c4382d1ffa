"""Says why a solution ends early, and what to do about it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import OUT_OF_WORK
from compartor_nb.errors import WAY_OUT
from compartor_nb.expressions.text import expression_text
from compartor_nb.lpac.flows import certain_variables, flowing_name, share_labels
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.notation.advice.impossible import impossible_in_words
from compartor_nb.notation.writer import transition_text
from compartor_nb.ode.course import Failure
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.schedule import Schedule

#: Where a state blows up, it changes by far more than this many times itself in the time so far.
_STEEP = 100.0


class Ending(NamedTuple):
    """The last valid state, and its time to within a gap."""

    state: Array
    time: float
    gap: float
    phase: Phase
    #: The quantity that left its range, and how. None where the integrator itself gave up.
    violation: tuple[str, str] | None
    out_of_work: bool = False


def breakdown(time: float, quantity: str, what: str) -> Failure:
    return Failure(time, quantity, f"The moment equations break down at t = {time:.4g}: {what}.")


def with_advice(failure: Failure, network: Network, schedule: Schedule) -> Failure:
    """No closure mends an impossible transition, so one is named in place of the way out."""
    if failure.quantity in certain_variables(network) & network.flows.keys():
        # Nothing in its equation is approximate.
        return failure
    sentence, newline, transition = failure.message.partition("\n")
    if faults := impossible_in_words(network, schedule):
        return replace(failure, message=f"{failure.message}\n{faults}")
    return replace(failure, message=f"{sentence} {WAY_OUT}{newline}{transition}")


def diagnosis(
    network: Network,
    columns: Mapping[Product, int],
    labels: list[list[str]],
    system: RightHandSide,
    ending: Ending,
) -> Failure:
    """``labels`` has the names of each state's factors."""
    state, time, gap, phase, violation, out_of_work = ending
    if violation:
        return breakdown(time, *violation)
    slope = system.function(state.copy(), time, *system.arguments(phase.values))
    further = slope
    for ahead in () if out_of_work else (0.0, gap, 1e3 * gap):
        with np.errstate(all="ignore"):
            probe = state + ahead * slope if ahead else state
        if not np.isfinite(probe).all():
            break
        for formula in system.singular_formulas(probe, time + ahead, phase.values):
            label = share_labels(network)[index := formula.transitions[0]]
            if (name := flowing_name(network, index)) and name in certain_variables(network):
                return _of_flow(network, name, time, "is not finite")
            return Failure(
                time,
                label,
                f"{label} cannot be expanded at t = {time:.4g}{_place(network, columns, state)}: "
                "its rate, or a derivative of it, is not finite there."
                f"\n    {_share_text(network, index)}",
            )
        further = system.function(probe.copy(), time + ahead, *system.arguments(phase.values))
    with np.errstate(all="ignore"):
        sizes = np.abs(state) + system.state_units
        growth = np.nan_to_num(np.abs(slope) / sizes, nan=np.inf)
        if growth.max() * time < _STEEP:
            # Nothing is steep yet, so what stopped the integrator is a jump just ahead.
            growth = np.fmax(growth, np.abs(further) / sizes)
    # The first state that changes about as fast as any is the simplest one to name.
    name = "*".join(labels[int((growth >= growth.max() / 10).argmax())])
    what = f"{name} blows up, or changes too fast to follow"
    if name in certain_variables(network) & network.flows.keys() and not out_of_work:
        return _of_flow(network, name, time, "blows up, or changes too fast to follow,")
    if out_of_work:
        what = (
            f"{OUT_OF_WORK}, as happens where fast reactions are followed over a long span. Among "
            f"its {len(state):,} equations, {what}"
        )
    failure = breakdown(time, name, what)
    if name in network.flows and not out_of_work:
        cause = f"No method serves if its flow blows up by itself:\n    {_flow_text(network, name)}"
        return replace(failure, message=f"{failure.message}\n{cause}")
    return failure


def _of_flow(network: Network, name: str, time: float, what: str) -> Failure:
    sentence = (
        f"The flow of {name} {what} at t = {time:.4g}. Check it, or end the time before then."
    )
    return Failure(time, name, f"{sentence}\n    {_flow_text(network, name)}")


def _flow_text(network: Network, name: str) -> str:
    return f"d{name}/dt = {expression_text(network.written_flows.get(name, network.flows[name]))}"


def _share_text(network: Network, index: int) -> str:
    name = flowing_name(network, index)
    return _flow_text(network, name) if name else transition_text(network.unaged or network, index)


def _place(network: Network, columns: Mapping[Product, int], state: Array) -> str:
    means = {p[0]: state[column] for p, column in columns.items() if len(p) == 1}
    shown = [f"{name} = {means[name]:.4g}" for name in ("N", *network.bulk) if name in means]
    for species in network.species if means.get("N", 0) > 0 else ():
        if (total := network.total(species)) in means:
            shown.append(f"{species} per compartment = {means[total] / means['N']:.4g}")
    return f" (mean {', '.join(shown)})" if shown else ""
