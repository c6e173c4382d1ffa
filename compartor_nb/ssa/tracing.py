"""Code that labels the compartments, and logs how each one begins and ends."""

from collections.abc import Sequence

from compartor_nb.native.code import Memory, Number
from compartor_nb.network.descent import descents
from compartor_nb.network.lines import is_division
from compartor_nb.ssa.layout import Count, LogColumn
from compartor_nb.ssa.machine import Machine


def trace(
    machine: Machine, index: int, reactants: Sequence[Number], contents: Sequence[Memory]
) -> list[Number]:
    """Logs one firing before it is applied, and gives the label of each product."""
    network, column = machine.network, machine.record.label
    found = descents(network, network.transitions[index])
    if machine.plan.extras.is_barren and is_division(network, network.transitions[index]):
        found = [each._replace(lives_on=False) for each in found]
    before = [machine.compartment(place)[column] for place in reactants]
    nobody, after = machine.code.constant(-1.0), []
    for role, place in enumerate(reactants):
        if ((role,), True) not in found:
            _log(machine, [index, before[role], 0, nobody, nobody], machine.compartment(place))
    for (parents, lives_on), content in zip(found, contents, strict=True):
        if lives_on:
            after.append(before[parents[0]])
            continue
        after.append(machine.count[Count.LABEL].real())
        machine.count[Count.LABEL].add(1)
        labels = [*(before[role] for role in parents), nobody, nobody]
        _log(machine, [index, after[-1], 1, *labels[:2]], content)
    return after


def _log(machine: Machine, entries: Sequence[Number | int], content: Memory) -> None:
    record, logged = machine.record, machine.count[Count.LOGGED]
    width = record.carried if machine.plan.extras.is_barren else record.species
    row = machine.code.memory_at(machine.count[Count.LOG]) + logged * (len(LogColumn) + width)
    for column, value in enumerate([machine.time, *entries, *(content[s] for s in range(width))]):
        row[column] = value
    logged.add(1)
