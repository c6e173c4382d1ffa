"""Reads an SBML reaction network, as bulk species or as the chemistry inside compartments."""

import math
import os
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.formats.sbml.directions import directions
from compartor_nb.formats.sbml.document import library, read_document
from compartor_nb.formats.sbml.identifiers import Identifiers, element
from compartor_nb.formats.sbml.maths import number
from compartor_nb.network.distributions import COUNT
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, FrozenMap, Step, Transition
from compartor_nb.network.symbols import TIME, Content, names_in, substituted
from compartor_nb.network.validation import validated
from compartor_nb.network.writer import expression_text, write_network


def sbml_text(
    path: str | os.PathLike[str], compartments: int | None, scale: float | None
) -> tuple[str, dict[str, str]]:
    """The model in the notation, and the ids that had to be renamed."""
    document = read_document(path)
    _refuse_what_cannot_be_held(document)
    reader = _Reader(document.getModel(), compartments, scale)
    text = write_network(validated(reader.network()))
    return "".join(f"# {note}\n" for note in reader.notes()) + text, reader.renamed()


def _refuse_what_cannot_be_held(document: Any) -> None:
    model = document.getModel()
    packages = (
        [document.getPlugin(i) for i in range(document.getNumPlugins())]
        if document.getLevel() > 2
        else []
    )
    found = [
        *(
            f"the package '{p.getPackageName()}'"
            for p in packages
            if p.getPrefix()
            and document.getPackageRequired(p.getURI())
            and p.getPackageName() != "l3v2extendedmath"
        ),
        *(f"the rate rule for '{r.getVariable()}'" for r in model.getListOfRules() if r.isRate()),
        *("an algebraic rule" for rule in model.getListOfRules() if rule.isAlgebraic()),
        *(f"the fast reaction '{r.getId()}'" for r in model.getListOfReactions() if r.getFast()),
        *(
            f"the conversion factor of '{each.getId()}'"
            for each in (model, *model.getListOfSpecies())
            if each.isSetConversionFactor()
        ),
        *("a constraint" for _ in model.getListOfConstraints()),
    ]
    if found:
        raise ModelError(f"A model of random events cannot hold {', '.join(dict.fromkeys(found))}.")


class _Reader:
    def __init__(self, model: Any, compartments: int | None, scale: float | None) -> None:
        self._model, self._compartments, self._rounds = model, compartments, scale is not None
        self._ids = ids = Identifiers(model, scale or 1)
        free = {name: each for name, each in ids.species.items() if name not in ids.rules}
        self._fixed = [
            n for n, each in free.items() if each.getConstant() or each.getBoundaryCondition()
        ]
        self._changing = [name for name in free if name not in self._fixed]
        self._set_by_events = {
            a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
        }
        self._sums = {name: weights for name in ids.rules if (weights := self._whole_sum(name))}
        # A fixed species that is no count, such as a clamped concentration, is a parameter.
        counted = [name for name in self._fixed if COUNT.contains(ids.start(name))]
        self._inside = [] if compartments is None else [*self._changing, *self._sums]
        self._bulk = [
            name
            for name in ids.species
            if name in (*counted, *self._changing, *self._sums) and name not in self._inside
        ]
        self._reactant = ids.fresh("x")

    def _whole_sum(self, name: str) -> Mapping[str, int] | None:
        """A rule such as y = 2 X gives a count, which can go up and down with the reactions."""
        if name not in self._ids.species:
            return None
        terms = sp.expand(self._ids.definition(name)).as_coefficients_dict()
        known = {
            self._ids.symbol(each): each
            for each in self._changing
            if each not in self._set_by_events
        }
        if all(
            term in known and weight > 0 and float(weight).is_integer()
            for term, weight in terms.items()
        ):
            return {known[term]: int(weight) for term, weight in terms.items()}
        return None

    def network(self) -> Network:
        ids = self._ids
        transitions = [
            each
            for reaction in self._model.getListOfReactions()
            for each in self._transitions(reaction)
        ]
        steps = [step for event in self._model.getListOfEvents() for step in self._steps(event)]
        used = names_in(
            *(c.rate for c in transitions), *(e for s in steps for e in (s.time, s.value))
        )
        content = [self._count(name) for name in self._inside]
        return Network(
            species=tuple(map(ids.name, self._inside)),
            bulk=tuple(map(ids.name, self._bulk)),
            transitions=tuple(transitions),
            parameters=FrozenMap(
                self._parameters(used | {step.name for step in steps}) | ids.local_values
            ),
            initial=(Compartments(self._compartments, content),) if self._compartments else (),
            initial_bulk=FrozenMap(
                {ids.name(n): sp.Integer(c) for n in self._bulk if (c := self._count(n))}
            ),
            steps=tuple(steps),
        )

    def _count(self, name: str) -> int:
        if name in self._sums:
            return sum(weight * self._count(each) for each, weight in self._sums[name].items())
        count = self._ids.start(name)
        if not (count >= 0 and (self._rounds or math.isclose(count, round(count), rel_tol=1e-9))):
            raise ModelError(
                f"The species '{name}' starts at {count:g}, which is no count of molecules. Say "
                "how many make one unit of amount, with molecules_per_unit=."
            )
        return round(count)

    def _parameters(self, used: set[str]) -> dict[str, sp.Expr]:
        ids, model = self._ids, self._model
        names = [
            each.getId() for each in (*model.getListOfParameters(), *model.getListOfCompartments())
        ]
        names = [name for name in names if name not in ids.rules or ids.is_linked(name)]
        names += [name for name in self._fixed if name not in self._bulk]
        found, problems = {}, {}
        for name in names:
            try:
                value = ids.definition(name)
                # An initial assignment holds at time 0 only, so it may not follow what changes.
                follows = name in ids.rules or (ids.is_constant(value) and not self._set_by_events)
                found[ids.name(name)] = value if follows else number(ids.start(name))
            except ModelError as error:
                problems[ids.name(name)] = error
        # A value that the file leaves out matters only if something needs it.
        for name in sorted(problems.keys() & (used | names_in(*found.values()))):
            raise problems[name]
        return found

    def _transitions(self, reaction: Any) -> Iterator[Transition]:
        ids, name = self._ids, reaction.getId()
        with element("The reaction", name):
            rate = ids.kinetic_law(reaction) * ids.scale
            left, right = map(
                self._side, (reaction.getListOfReactants(), reaction.getListOfProducts())
            )
            backward = sp.S.Zero
            if reaction.getReversible():
                used_up, made = (
                    [ids.symbol(s) for s in a if s in self._changing and a[s] > b.get(s, 0)]
                    for a, b in ((left, right), (right, left))
                )
                rate, backward = directions(rate, used_up, made)
        yield self._transition(f"{name} forward" if backward != 0 else name, left, right, rate)
        if backward != 0:
            yield self._transition(f"{name} backward", right, left, backward)

    def _side(self, references: Any) -> dict[str, int]:
        side: dict[str, int] = {}
        for reference in references:
            if (name := reference.getSpecies()) not in self._ids.species:
                raise ModelError(f"It uses '{name}', which is no species.")
            if name in self._changing:
                side[name] = side.get(name, 0) + int(self._ids.stoichiometry(reference))
        for name, weights in self._sums.items():
            side[name] = sum(weight * side.get(each, 0) for each, weight in weights.items())
        return {name: count for name, count in side.items() if count}

    def _transition(
        self, name: str, left: Mapping[str, int], right: Mapping[str, int], rate: sp.Expr
    ) -> Transition:
        ids = self._ids
        if self._compartments is None:
            consumes, produces = (
                {ids.name(n): count for n, count in side.items()} for side in (left, right)
            )
            return Transition([], [], rate, name=name, consumes=consumes, produces=produces)
        x = Content(self._reactant, list(map(ids.name, self._inside)))
        change = [right.get(each, 0) - left.get(each, 0) for each in self._inside]
        inside = dict(zip(map(ids.symbol, self._inside), x, strict=True))
        return Transition([x], [x + change], substituted(rate, inside), name=name)

    def _steps(self, event: Any) -> Iterator[Step]:
        ids = self._ids
        with element("The event", event.getId() or event.getName() or "without an id"):
            if event.isSetDelay():
                raise ModelError("It has a delay. Only events at fixed times are supported.")
            time = self._time(event.getTrigger())
            for assignment in event.getListOfEventAssignments() if time is not None else ():
                name, value = assignment.getVariable(), ids.maths(assignment.getMath())
                if name in self._inside:
                    raise ModelError(
                        f"It sets '{name}' inside the compartments, which a step change cannot."
                    )
                if not ids.is_constant(value := substituted(value, {TIME: time})):
                    raise ModelError(f"Its value for '{name}' depends on a species.")
                if name in ids.species:
                    value /= ids.per_count(name)
                    value = (
                        sp.floor(value + sp.S.Half)
                        if self._rounds and name in self._bulk
                        else value
                    )
                yield Step(time, ids.name(name), value)

    def _time(self, trigger: Any) -> sp.Expr | None:
        """When the trigger turns true, and None if that is never."""
        ids, node = self._ids, trigger.getMath() if trigger else None
        relation = (
            node.getName()
            if node is not None and node.isRelational() and node.getNumChildren() == 2
            else None
        )
        if node is not None and relation in ("geq", "gt", "leq", "lt"):
            sides = [ids.maths(node.getChild(i)) for i in (0, 1)]
            clock, time = sides if relation in ("geq", "gt") else sides[::-1]
            is_fixed = ids.is_constant(time) and not self._follows_events(time)
            if clock == TIME and is_fixed:
                start = ids.at_start(time)
                is_true_at_start = start < 0 or (start == 0 and relation in ("geq", "leq"))
                if is_true_at_start:
                    return None if trigger.getInitialValue() else sp.S.Zero
                return time
        formula = library().formulaToL3String(node) if node else "none"
        raise ModelError(
            f"Its trigger ({formula}) is not a fixed time. "
            "Events triggered by the state are not supported."
        )

    def _follows_events(self, expression: sp.Expr) -> bool:
        ids = self._ids
        linked = (ids.rule(name) for name in ids.rules if expression.has(ids.symbol(name)))
        return expression.has(*map(ids.symbol, self._set_by_events)) or any(
            map(self._follows_events, linked)
        )

    def renamed(self) -> dict[str, str]:
        model = self._model
        parts = (
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
        )
        return {
            name: new
            for name in (each.getId() for each in parts)
            if (new := self._ids.name(name)) != name
        }

    def notes(self) -> Iterator[str]:
        ids = self._ids
        for name, new in self.renamed().items():
            yield f"The SBML id {name} is {new} here."
        for name in ids.rules:
            if name not in self._sums and not ids.is_linked(name):
                yield f"Written out in the rates: {name} = {expression_text(ids.rule(name))}"
