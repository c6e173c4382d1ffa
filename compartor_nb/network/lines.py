"""Lines of descent: which transitions divide, and whether a line can be followed by itself."""

from collections.abc import Iterator

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import AGE, names_in
from compartor_nb.network.descent import descents
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, Step, Transition
from compartor_nb.network.steps import step_text


def is_division(network: Network, transition: Transition) -> bool:
    """Whether one compartment gives rise to a new one. A mother machine leaves no other."""
    return len(transition.reactants) == 1 and not all(
        each.lives_on for each in descents(network, transition)
    )


def changes_compartments(network: Network, transition: Transition) -> bool:
    is_same = list(transition.products) == network.reactant_contents(transition)
    return not is_same or bool(transition.ages)


def has_own_waits(network: Network) -> bool:
    """Whether a compartment has waits that start again if it begins anew."""
    return any(c.reactants and c.after and not c.after.per for c in network.transitions)


def is_inherited(network: Network, species: str) -> bool:
    """Whether nothing ever changes it along a line of descent."""
    place = network.species.index(species)
    return species not in network.flows and all(
        y[place] == x[place]
        for each in network.transitions
        for x in network.reactant_contents(each)
        for y in each.products
    )


def is_blind(network: Network, step: Step) -> bool:
    """Whether it thins or stops a culture without regard to any compartment's contents."""
    return step.name in ("", STOP) and names_in(step.value).isdisjoint([*network.species, AGE])


def shared_by(network: Network, *expressions: sp.Expr) -> set[str]:
    """The totals that these read, and the bulk species that depend on the compartments."""
    free = set(network.bulk)

    def felt(*parts: sp.Expr) -> set[str]:
        return set(filter(network.is_variable, names_in(*parts))) - free

    for _ in network.bulk:
        for each in network.transitions:
            if each.reactants or felt(*each.expressions()):
                free -= {name for name in network.bulk if each.bulk_change(name) != 0}
        free -= {name for name, flow in network.flows.items() if felt(flow)}
        free -= {step.name for step in network.steps if felt(*parts_of(step))}
    return felt(*expressions)


def parts_of(step: Step) -> list[sp.Expr]:
    return [step.value, *([] if step.when is None else [step.when])]


def influences(network: Network) -> Iterator[tuple[str, list[sp.Expr]]]:
    """All that decides a compartment's life, by name, with the expressions that it reads."""
    for label, each in zip(network.labels, network.transitions, strict=True):
        if changes_compartments(network, each):
            yield label, each.expressions()
    for name, flow in network.flows.items():
        if name not in network.bulk:
            yield f"the flow of {name}", [flow]
    for step in network.steps:
        if not is_blind(network, step) and step.name not in network.bulk:
            yield f"'{step_text(step)}'", parts_of(step)


def require_lines(network: Network) -> None:
    """Raises unless compartments divide, and each lives as if it were alone."""
    meaningless = (
        "One line of descent has no meaning by itself here, since {}. Take that out of the model, "
        "or simulate the whole population and read its lineage() or tracks()."
    )
    for label, each in zip(network.labels, network.transitions, strict=True):
        if each.reactants[1:] and changes_compartments(network, each):
            raise ModelError(meaningless.format(f"{label} joins two compartments"))
    for label, parts in influences(network):
        if felt := shared_by(network, *parts):
            reason = f"{label} depends on {min(felt)}, and so on the other compartments"
            raise ModelError(meaningless.format(reason))
    if not any(is_division(network, each) for each in network.transitions):
        raise ModelError("Nothing divides in this model. A division is as in [x] -> [y] + [x - y].")
    if not network.knows_age:
        raise ModelError(
            f"A line of descent needs the name '{AGE}' for the time since a division, but this "
            "model uses it for something else. Rename that."
        )
