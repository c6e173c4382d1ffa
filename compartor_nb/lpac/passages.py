"""A passage, or a count set in every compartment, as transitions that act for an instant.

To keep each compartment with probability p is to let it die at the rate -ln p for a unit of time.
To set a count is to let each compartment take that count at a high rate. So a closure's own
equations, for these transitions alone, carry its state through the step.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from compartor_nb.expressions.symbols import Content
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import Approximation, MomentSystem
from compartor_nb.network.ages import aged_for
from compartor_nb.network.features import FLOWING, JUMP_PROCESS, Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Transition
from compartor_nb.schedule.phases import Phase

Derivation = Callable[[Network, Request], MomentSystem]
MOMENT_EQUATIONS = Support("Moment equations", JUMP_PROCESS | FLOWING | {Feature.RANDOM_FOUNDERS})
#: exp(-this) is lost in the rounding of 1, even as a share of a million times more.
_SURELY = 50.0
_LEAVING = "<leaving>"
_TRUNCATED = "Higher moments are approximated where a step acts on the compartments"


def with_passages(
    derive: Derivation, network: Network, request: Request
) -> tuple[MomentSystem, MomentSystem | None]:
    """The model's equations and those of its passages, each with all that the other needs.

    Their network has the age, if the model or the request needs it.
    """
    network = aged_for(network, (name for product in request.products for name in product))
    MOMENT_EQUATIONS.require(network)
    system, passing = derive(network, request), _passing(network)
    while passing and system.dynamics:
        request = request._replace(products=tuple(system.dynamics.states), is_usual=False)
        passage = derive(passing, request)
        if passage.dynamics and passage.dynamics.states.keys() <= set(request.products):
            notes = (Approximation(_TRUNCATED),) * bool(passage.approximations)
            return replace(system, approximations=system.approximations + notes), passage
        needed = passage.dynamics.states if passage.dynamics else passage.missing
        system = derive(
            network, request._replace(products=tuple(dict.fromkeys([*request.products, *needed])))
        )
    return system, None


def _passing(network: Network) -> Network | None:
    names, x = {step.name for step in network.steps}, Content("x", network.species)
    transitions = [Transition([x], [], sp.Symbol(_LEAVING), name="keep")] * ("" in names)
    for species in filter(names.__contains__, network.species):
        after = [
            sp.Symbol(species) if s == species else e
            for s, e in zip(network.species, x, strict=True)
        ]
        rate, name = sp.Symbol(f"<{species}>"), f"The step change of {species}"
        transitions.append(Transition([x], [after], rate, name=name))
    parameters = FrozenMap(dict.fromkeys(passage_values(network, Phase(0.0, {})), sp.S.Zero))
    # A passage starts from a random state, so no bulk species may be taken for a certain one.
    real = tuple(name for name in network.real if name in network.species)
    passing = replace(
        network.skeleton, transitions=tuple(transitions), parameters=parameters, real=real
    )
    return passing if transitions else None


def passage_values(network: Network, phase: Phase, surely: float = _SURELY) -> Mapping[str, float]:
    """The parameters with which a unit of time does what the start of this phase does."""
    values = {_LEAVING: -math.log(phase.kept) if phase.kept else surely}
    for species in network.species:
        values[species] = float(phase.contents.get(species, 0.0))
        values[f"<{species}>"] = surely * (species in phase.contents)
    return values
