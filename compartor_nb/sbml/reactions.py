"""A reaction as one transition, or as two if it is reversible."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.network.parts import Transition
from compartor_nb.sbml.directions import directions
from compartor_nb.sbml.identifiers import Identifiers, element, is_count
from compartor_nb.sbml.species import Species

Side = Mapping[str, sp.Expr]


def transitions_of(reaction: Any, ids: Identifiers, species: Species) -> Iterator[Transition]:
    name = reaction.getId()
    with element("The reaction", name):
        rate, backward = ids.kinetic_law(reaction) * ids.scale, sp.S.Zero
        factors = _conversion_factors(reaction, ids)
        if not has_uneven_units(reaction, ids):
            rate, factors = rate * sp.Mul(*set(factors.values())), {}
        left, right = _sides(reaction, factors, ids, species)
        if reaction.getReversible():
            used_up, made = (
                [
                    ids.symbol(each)
                    for each in side
                    if each in species.changing
                    and ids.published(side[each] - other.get(each, 0)) > 0
                ]
                for side, other in ((left, right), (right, left))
            )
            forward, backward = directions(ids.written_out(rate), used_up, made)
            rate = rate if backward == 0 else forward
    if backward == 0:
        yield _transition(name, left, right, rate, ids, species)
    else:
        yield _transition(f"{name} forward", left, right, rate, ids, species)
        yield _transition(f"{name} backward", right, left, backward, ids, species)


def _sides(reaction: Any, factors: Side, ids: Identifiers, species: Species) -> list[Side]:
    sides: list[dict[str, sp.Expr]] = [{}, {}]
    for place, listed in enumerate((reaction.getListOfReactants(), reaction.getListOfProducts())):
        for reference in listed:
            if (name := reference.getSpecies()) not in ids.species:
                raise ModelError(f"It uses '{name}', which is no species.")
            if name in ids.flowing and not ids.species[name].getBoundaryCondition():
                raise ModelError(
                    f"It changes '{name}', which a rate rule changes too. For the rule alone to "
                    "count, set the species' boundaryCondition to true."
                )
            if name in species.changing:
                amount = ids.stoichiometry(reference) * factors.get(name, 1)
                if not ids.is_constant(amount) or not is_count(abs(ids.published(amount))):
                    what = f"'{name}'" + " with its conversion factor" * bool(factors)
                    raise ModelError(f"The stoichiometry of {what} is not a fixed whole number.")
                # A negative one belongs on the other side.
                is_negative = ids.published(amount) < 0
                amount = sp.Integer(round(amount)) if amount.is_number else amount
                side = sides[place ^ is_negative]
                side[name] = side.get(name, 0) + (-amount if is_negative else amount)
    for side in sides:
        for name, weights in species.sums.items():
            side[name] = sp.Add(*(weight * side.get(each, 0) for each, weight in weights.items()))
    return [{name: amount for name, amount in side.items() if amount != 0} for side in sides]


def net_rate(name: str, ids: Identifiers) -> sp.Expr:
    """The molecules of a species that all reactions make in a unit of time, less those used."""
    terms = []
    for reaction in ids.reactions:
        for sign, listed in (
            (-1, reaction.getListOfReactants()),
            (1, reaction.getListOfProducts()),
        ):
            for reference in (each for each in listed if each.getSpecies() == name):
                amount = ids.stoichiometry(reference) * _conversion_factors(reaction, ids)[name]
                with element("The reaction", reaction.getId()):
                    terms.append(sign * amount * ids.kinetic_law(reaction) * ids.scale)
    return sp.Add(*terms)


def _conversion_factors(reaction: Any, ids: Identifiers) -> dict[str, sp.Expr]:
    """For each species that it changes: from the kinetic law's unit to that of the species."""
    usual, found = reaction.getModel().getConversionFactor(), {}
    for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
        if ids.is_free(name := reference.getSpecies()):
            factor = ids.species[name].getConversionFactor() or usual
            found[name] = ids.meaning(factor) if factor else sp.S.One
    return found


def has_uneven_units(reaction: Any, ids: Identifiers) -> bool:
    """A common factor changes how often it fires. Different ones can only change by how much."""
    return len(set(_conversion_factors(reaction, ids).values())) > 1


def _transition(
    name: str, left: Side, right: Side, rate: sp.Expr, ids: Identifiers, species: Species
) -> Transition:
    if not species.in_compartments:
        consumes, produces = ({ids.name(n): side[n] for n in side} for side in (left, right))
        return Transition([], [], rate, name=name, consumes=consumes, produces=produces)
    x, change = species.content, [right.get(n, 0) - left.get(n, 0) for n in species.inside]
    return Transition([x], [x + change], species.in_one_compartment(rate), name=name)
