"""From Compartor's objects to this package's, and from results back again."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from compartor_nb.compat.symbols import Bulk, Content, ContentChange, Moment
from compartor_nb.compat.transitions import TransitionClass, contents_of, laws_of
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions import symbols as own
from compartor_nb.expressions.symbols import plain_name
from compartor_nb.network.distributions import Distribution, Poisson
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, expression_map
from compartor_nb.notation.initial_state import with_initial
from compartor_nb.notation.validation import validated
from compartor_nb.notebook.model import Model, model_of


def _expressions(classes: Iterable[TransitionClass]) -> list[sp.Basic]:
    laws = [sp.Tuple(y, *given) for c in classes for y, (_, given) in (laws_of(c) or {}).items()]
    parts = (part for c in classes for part in (c.transition.lhs, c.transition.rhs, c.k, c.g))
    return [*laws, *map(sp.S, parts)]


def species_count(
    classes: Sequence[TransitionClass], moments: Iterable[sp.Expr], given: int | None
) -> int:
    parts = [*_expressions(classes), *map(sp.S, moments)]
    sizes = {len(each.args) for part in parts for each in part.atoms(ContentChange, Moment)}
    sizes |= {given} if given else set()
    indices = (int(entry.indices[0]) for part in parts for entry in part.atoms(sp.Indexed))
    least = 1 + max(indices, default=0)
    if len(sizes) > 1 or least > min(sizes, default=least):
        raise ModelError(
            "The number of species is not the same everywhere: "
            f"{sorted(sizes | {least} if least > min(sizes) else sizes)}."
        )
    return min(sizes, default=least)


class ClassTranslation:
    def __init__(
        self, classes: Sequence[TransitionClass], species: Sequence[str], binary: Iterable[int] = ()
    ) -> None:
        self._species, self._taken = tuple(species), {*species, *own.RESERVED, "where"}
        #: The original of each symbol here, and the other way round.
        self.originals: dict[sp.Symbol, sp.Expr] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self.parameters: list[str] = []
        parts = _expressions(classes)
        switches = {
            int(entry.indices[0])
            for part in parts
            for delta in part.atoms(sp.KroneckerDelta)
            for entry in delta.atoms(sp.Indexed)
        }
        transitions = [self._transition(each) for each in classes]
        names = [transition.name for transition in transitions]
        self.network = Network(
            species=self._species,
            binary=tuple(self._species[i] for i in sorted(switches | set(binary))),
            bulk=tuple(
                s.name for s, original in self.originals.items() if isinstance(original, Bulk)
            ),
            transitions=tuple(
                replace(c, name="") if names.count(c.name) > 1 else c for c in transitions
            ),
        )

    def _named(self, original: sp.Expr, wanted: str) -> sp.Symbol:
        if original not in self._symbols:
            name = plain_name(re.sub(r"\W", "", wanted))
            name = name if own.NAME.fullmatch(name) else f"c{name}"
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            self._symbols[original] = symbol = sp.Symbol(name)
            self.originals[symbol] = original
        return self._symbols[original]

    def entry(self, indexed: sp.Indexed, is_reactant: bool) -> sp.Symbol:
        index = int(indexed.indices[0])
        if is_reactant:
            name = self._named(indexed.base, str(indexed.base)).name
            return own.Content(name, self._species)[index]
        return self._named(indexed, f"{indexed.base}{index}")

    def expression(self, expression: Any, reactants: Sequence[sp.Expr] = ()) -> sp.Expr:
        expression = sp.sympify(expression, strict=True)
        if isinstance(expression, sp.Indexed):
            return self.entry(expression, expression.base in reactants)
        if isinstance(expression, Moment):
            return own.moment(*map(int, expression.args))
        if isinstance(expression, Bulk):
            return self._named(expression, "B" + "_".join(map(str, expression.args)))
        if expression.is_Symbol:
            symbol = self._named(expression, expression.name)
            self.parameters += [symbol.name] * (symbol.name not in self.parameters)
            return symbol
        parts = [self.expression(part, reactants) for part in expression.args]
        if isinstance(expression, sp.KroneckerDelta):
            value, entry = sorted(parts, key=lambda part: not part.is_Number)
            if value not in (0, 1):
                raise ModelError(
                    f"{expression} is not supported: only a species that is 0 or 1 may stand in "
                    "one."
                )
            return entry if value == 1 else 1 - entry
        return own.applied(expression.func, parts) if parts else expression

    def _entries(self, content: sp.Expr, index: int) -> sp.Expr:
        if isinstance(content, Content | ContentChange):
            return content[index] if isinstance(content, Content) else content.args[index]
        if isinstance(content, sp.Indexed) or not content.args:
            return content
        return content.func(*(self._entries(part, index) for part in content.args))

    def _transition(self, source: TransitionClass) -> Transition:
        reactants = contents_of(source.transition.lhs)
        if (
            len(reactants) > 2
            or len(set(reactants)) < len(reactants)
            or not all(isinstance(x, Content) for x in reactants)
        ):
            raise ModelError(
                f"{source.transition}: the reactants are up to two different plain contents."
            )
        products = [
            [self._entries(c, i) for i in range(len(self._species))]
            for c in contents_of(source.transition.rhs)
        ]
        entries = {e for product in products for part in product for e in part.atoms(sp.Indexed)}
        drawn = sorted((entry for entry in entries if entry.base not in reactants), key=str)
        # A law that only a function describes gets stand-ins, which are never evaluated.
        given = laws_of(source)
        laws = dict.fromkeys(drawn, (Poisson, (0,))) if given is None else given
        if undrawn := [entry for entry in drawn if entry not in laws]:
            raise ModelError(
                f"{source.transition}: {undrawn[0]} is not drawn by its OutcomeDistribution."
            )
        draws: dict[Any, Distribution] = {
            self.entry(y, False): kind(*(self.expression(a, reactants) for a in arguments))
            for y, (kind, arguments) in laws.items()
        }
        return Transition(
            [self._named(x, str(x)).name for x in reactants],
            [[self.expression(part, reactants) for part in product] for product in products],
            self.expression(source.k * source.g, reactants),
            name=" ".join(re.sub(r"[:#]", " ", source.name or "").split()),
            draws=draws,
        )


def to_model(
    transition_classes: Sequence[TransitionClass],
    parameters: Mapping[Any, float],
    initial: Any = None,
    species: Sequence[str] | None = None,
    *,
    boolean_variables: Iterable[int] = (),
    until: float | None = None,
) -> Model:
    """The transition classes as a ``Model``, with its sliders, simulation and all the rest.

    ``parameters`` gives each constant a value, under its symbol or its name. ``initial`` is as
    in ``Model.solve``. Without ``species`` they are X, or X0, X1 and so on.
    """
    count = species_count(transition_classes, [], (species and len(species)) or None)
    names = species or (["X"] if count == 1 else [f"X{index}" for index in range(count)])
    for each in transition_classes:
        if laws_of(each) is None:
            raise ModelError(f"{each.transition}: its outcome is not a count that can be drawn.")
    translation = ClassTranslation(transition_classes, names, boolean_variables)
    if translation.network.bulk:
        raise ModelError(
            "Bulk variables have no transitions here. Write the model in the notation."
        )
    known = {
        key: name
        for name in translation.parameters
        for key in (name, str(translation.originals[sp.Symbol(name)]))
    }
    for key in map(str, parameters):
        if key not in known:
            raise ModelError(
                f"'{key}' is not a constant of these transitions.{suggestion(key, known)}"
            )
    values = {known[str(key)]: value for key, value in parameters.items()}
    if lacking := [name for name in translation.parameters if name not in values]:
        raise ModelError(f"parameters gives no value for {', '.join(lacking)}.")
    network = replace(translation.network, parameters=expression_map(values), until=until)
    return model_of(validated(with_initial(network, initial)))
