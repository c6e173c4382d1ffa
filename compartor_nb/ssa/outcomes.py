"""Code that draws random variables and checks each number against the range that it must lie in."""

from collections.abc import Mapping, Sequence
from typing import cast

import sympy as sp

from compartor_nb.expressions.symbols import AGE, Content, is_sum
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import function_value
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import NOT_NEGATIVE, ROUNDING, Domain
from compartor_nb.network.network import Network
from compartor_nb.network.parts import single_draws
from compartor_nb.ssa.channels import ROLES, in_roles
from compartor_nb.ssa.layout import RangeCheck, Status
from compartor_nb.ssa.machine import Machine


def described(network: Network, species: str) -> str:
    if network.is_aged and species == AGE:
        return "the age"
    return f"the {'value' if species in network.real else 'count'} of {species}"


def allowed(network: Network, species: str) -> Domain:
    return NOT_NEGATIVE if network.is_aged and species == AGE else network.domain(species)


class Drawing:
    """Of one transition, for the compartments at these indices, in one straight run of code."""

    def __init__(self, machine: Machine, index: int, reactants: Sequence[Number]) -> None:
        self._machine, self._index, self._reactants = machine, index, reactants
        network, self._drawn = machine.network, dict[str, Number]()
        self._emit = machine.emitter(reactants, self._drawn)
        contents = (
            zip(Content(role, network.species), network.species, strict=True) for role in ROLES
        )
        self._reals = {"t", *network.parameters, *network.real, *machine.plan.real_totals}
        self._reals |= {s.name for own in contents for s, name in own if name in network.real}

    def value(self, expression: sp.Expr) -> Number:
        return self._emit(self._in_roles(expression))

    def _in_roles(self, expression: sp.Expr) -> sp.Expr:
        network = self._machine.network
        return in_roles(network, network.transitions[self._index], expression)

    def draw(self, draws: Mapping[str, Distribution]) -> None:
        for symbol, law in single_draws(draws, self._machine.network.species).items():
            arguments = [self.checked(*each) for each in law.requirements()]
            drawn = law.compile_sample(self._machine, *arguments[: len(law.arguments)])
            self._drawn[symbol.name] = cast(Number, drawn if law.is_real else drawn.real())
            if law.is_real:
                self._reals.add(symbol.name)

    def checked(self, description: str, expression: sp.Expr, domain: Domain) -> Number:
        code = self._machine.code
        value = result = self.value(expression)
        is_close = code.constant(0).equals(0)
        if domain.whole and not self._is_whole(self._in_roles(expression)):
            result = code.maths("floor", value + 0.5)
            is_close = function_value("abs", [value - result]) <= ROUNDING
        valid = is_close & (result >= domain.low) & (result <= domain.high)
        with code.when(~valid, likely=False):
            self.fail(description, value, domain)
        return result

    def fail(
        self, description: str, value: Number, domain: Domain, status: Status = Status.BAD_OUTCOME
    ) -> None:
        machine = self._machine
        machine.note_fault(len(machine.checks), value, self._reactants)
        machine.leave(status)
        machine.checks.append(RangeCheck(self._index, description, domain))

    def _is_whole(self, expression: sp.Expr) -> bool:
        if expression.is_Add or expression.is_Mul:
            return all(map(self._is_whole, expression.args))
        if not expression.is_Symbol:
            return bool(expression.is_Integer)
        return expression.name not in self._reals and not is_sum(expression.name)
