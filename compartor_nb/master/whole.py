"""A whole population as the content of one compartment, where a few counts describe it.

The master equation of that content is then the population's own, with no mean field in it.
"""

from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Greater
from compartor_nb.expressions.symbols import TIME, Content, names_in, substituted
from compartor_nb.master.reduction import MASTER_EQUATION, MOST_COUNT_SPECIES, needed_draws
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, FrozenMap, Transition, single_draws
from compartor_nb.network.quantities import main_variables

#: With its space, no name in a model can be the same.
_POPULATION = "the population"
_N = sp.Symbol("N")


@lru_cache(maxsize=64)
def as_one_compartment(network: Network) -> Network | None:
    """Its species are N, if there are compartments, and the bulk species that transitions change.

    It goes with the schedule of ``network``. None if those are more than two, or if what changes
    them depends on the compartments' contents.
    """
    moving = [n for n in network.bulk if any(t.bulk_change(n) != 0 for t in network.transitions)]
    counts = ("N",) * ("N" in main_variables(network)) + tuple(moving)
    has_passages = not all(step.name for step in network.steps)
    if not 0 < len(counts) <= MOST_COUNT_SPECIES or has_passages:
        return None
    if MASTER_EQUATION.obstacle(network):
        return None
    content = Content(_POPULATION, counts)
    renamed = dict(zip(map(sp.Symbol, counts), content, strict=True))
    known = {TIME.name, *counts, *network.bulk, *network.parameters}
    transitions = []
    for label, each in zip(network.labels, network.transitions, strict=True):
        born = sp.Integer(len(each.products) - len(each.reactants))
        changes = [born if name == "N" else each.bulk_change(name) for name in counts]
        if all(change == 0 for change in changes):
            continue
        singles = single_draws(each.draws, network.species)
        draws = dict(needed_draws(tuple((s.name, law) for s, law in singles.items()), changes))
        arguments = [argument for law in draws.values() for argument in law.arguments]
        if not names_in(each.rate, *changes, *arguments) <= {*known, *draws}:
            return None
        rate = substituted(_total_rate(each), renamed)
        product = content + [substituted(change, renamed) for change in changes]
        laws = {
            name: type(law)(*(substituted(argument, renamed) for argument in law.arguments))
            for name, law in draws.items()
        }
        transitions.append(Transition([_POPULATION], [product], rate, name=label, draws=laws))
    sizes = {f"group {place}": group.count for place, group in enumerate(network.initial)}
    drawn = {name: size for name, size in sizes.items() if isinstance(size, Distribution)}
    founders = sp.Add(*(sp.Symbol(name) if name in drawn else size for name, size in sizes.items()))
    start = {**network.initial_bulk, "N": founders}
    held = tuple(name for name in network.bulk if name not in counts)
    return Network(
        counts,
        bulk=held,
        transitions=tuple(transitions),
        parameters=network.parameters,
        initial=(Compartments(1, [start.get(name, 0) for name in counts], draws=drawn),),
        initial_bulk=FrozenMap({name: start[name] for name in held if name in start}),
    )


def _total_rate(transition: Transition) -> sp.Expr:
    """Without enough reactants it is 0, also where the rate divides by N."""
    if not (needed := len(transition.reactants)):
        return transition.rate
    choices = _N if needed == 1 else _N * (_N - 1) / 2
    return Choice(Greater(_N, needed - 1), transition.rate * choices, 0)
