"""Sorts what happens between events: flows, conditions and waits, and who must hear of what.

A *body* is a compartment or the medium. Beside its content it keeps the paths of its flowing
values, bounds on those that rates read, and the times at which its waits end.
"""

from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, Equal, Relation
from compartor_nb.expressions.symbols import TIME, Content, names_in, substituted
from compartor_nb.expressions.text import expression_text
from compartor_nb.network.descent import descents
from compartor_nb.network.parts import Transition, Wait
from compartor_nb.notation.sums import term_of
from compartor_nb.ssa.channels import ROLES, RatePlan, in_roles

#: Of the Runge-Kutta method.
STAGES = 7
HEAP_WORDS = 3


class Field(Enum):
    """A body's own columns. Zeros in all of them stand for one that has just come."""

    #: 1 once its paths go through its content, and 1 once its waits are drawn.
    PINNED = auto()
    BEGUN = auto()
    #: For each flowing value: where its path starts.
    BASE = auto()
    #: For each closed form of dV/dt = a + b V: when it starts, a and b.
    STAMP = auto()
    CONSTANT = auto()
    FACTOR = auto()
    #: For each integrated value: its largest size so far, and the slopes of a step, whose place
    #: the step's polynomial then takes.
    PEAK = auto()
    SLOPES = auto()
    #: The step's start, the inverse of its length, its end, and the length to try next.
    START = auto()
    PACE = auto()
    END = auto()
    STEP = auto()
    #: For each value that a rate reads: its bounds over the window.
    LOW = auto()
    HIGH = auto()
    #: The length that a window may have, and that this one has; from when on the next may be
    #: longer; and the darts that were wasted.
    LENGTH = auto()
    WIDTH = auto()
    EXPIRY = auto()
    WASTE = auto()
    #: For each wait: when it ends, and 1 while its condition holds.
    DUE = auto()
    HOLDS = auto()
    #: For each species whose molecules wait: the integers of their heap.
    HEAP = auto()
    #: The medium's entry in the agenda, and for each ``Listener`` the values that it last saw.
    NEXT = auto()
    RANK = auto()
    HEARD = auto()
    #: The run's random number, from which the lots of rivals are made.
    SALT = auto()


class Listener(Enum):
    """Who must act when a total or a bulk species that it reads has jumped."""

    FLOWS = 0
    COMPARTMENTS = auto()
    MEDIUM = auto()
    WATCH = auto()


class BodyPlan:
    """What happens in the compartments, which are written in the first role, or in the medium."""

    def __init__(self, plan: RatePlan, reactants: int) -> None:
        network = plan.network
        self.names = network.species if reactants else network.bulk
        self.symbols = list(
            Content(ROLES[0], self.names) if reactants else map(sp.Symbol, self.names)
        )
        own = dict(zip(map(sp.Symbol, self.names), self.symbols, strict=True))
        #: These are by column.
        self.flows = {
            column: substituted(network.flows[name], own)
            for column, name in enumerate(self.names)
            if name in network.flows
        }
        forms = {
            column: linear_form(flow, self.symbols[column], plan.flowing)
            for column, flow in self.flows.items()
        }
        self.closed = {column: form for column, form in forms.items() if form}
        self.integrated = [column for column, form in forms.items() if not form]
        self.molecules: dict[int, dict[int, Wait]] = {}
        #: These are by transition.
        self.whens: dict[int, sp.Expr] = {}
        self.waits: dict[int, Wait] = {}
        for index, written in enumerate(network.transitions):
            if len(written.reactants) == reactants and not written.has_rate:
                self._add(index, _renamed(plan, written))
        self.conditions = [
            *self.whens.values(),
            *(wait.condition for wait in self.waits.values() if wait.condition is not None),
        ]
        rated = plan.read_by_rates
        second = Content(ROLES[1], self.names) if reactants else self.symbols
        #: The flowing values that rates read. The medium keeps the bounds on totals too.
        self.bounded = [
            self.symbols[column].name
            for column in self.flows
            if {self.symbols[column].name, second[column].name} & rated
        ]
        if not reactants:
            self.bounded += [name for name in plan.tracked if name in rated & plan.flowing]
        self.columns: dict[tuple[Field, object], int] = {}
        self.width = 0

    def _add(self, index: int, transition: Transition) -> None:
        if not (wait := transition.after):
            self.whens[index] = transition.when
        elif wait.per:
            self.molecules.setdefault(self.names.index(wait.per), {})[index] = wait
        else:
            self.waits[index] = wait

    @property
    def has_waits(self) -> bool:
        return bool(self.waits or self.molecules)

    @property
    def reads(self) -> set[str]:
        return names_in(*self.flows.values(), *self.conditions)

    def reserve(self, field: Field, keys: Iterable[object] = (None,), words: int = 1) -> None:
        for key in keys:
            self.columns[field, key] = self.width
            self.width += words

    def lay_out(self) -> None:
        """What each dart needs comes first, next to the content."""
        for column, form in self.closed.items():
            for field in (Field.BASE, Field.STAMP):
                self.reserve(field, [column])
            for field, part in zip((Field.CONSTANT, Field.FACTOR), form, strict=True):
                self.reserve(field, [column] * (not part.is_Number))
        for field in (Field.LOW, Field.HIGH):
            self.reserve(field, self.bounded)
        if self.bounded:
            for field in (Field.LENGTH, Field.WIDTH, Field.EXPIRY, Field.WASTE):
                self.reserve(field)
        self.reserve(Field.BASE, self.integrated)
        self.reserve(Field.SLOPES, self.integrated, STAGES)
        self.reserve(Field.PEAK, self.integrated)
        self.reserve(Field.DUE, self.waits)
        self.reserve(Field.HOLDS, [i for i, w in self.waits.items() if w.condition is not None])
        self.reserve(Field.HEAP, self.molecules, HEAP_WORDS)


class Change(NamedTuple):
    """What a transition upsets."""

    #: A compartment's own paths, conditions or molecules; the common step; a watched total.
    own: bool
    common: bool
    watched: bool


class Motion:
    def __init__(self, plan: RatePlan) -> None:
        self._plan, flowing = plan, plan.flowing
        inside, medium = self.compartments, self.medium = BodyPlan(plan, 1), BodyPlan(plan, 0)
        shared = {"N", *plan.network.bulk, *plan.tracked}
        #: The totals of flowing values that something other than a watch follows in time.
        self.totals = flowing & {*plan.tracked} & (inside.reads | medium.reads | plan.read_by_rates)
        #: Whether all bodies are integrated in common steps.
        self.is_joint = bool(self.totals or inside.reads & shared & flowing)
        self.watches = {
            place: condition
            for place, condition in enumerate(plan.extras.watches)
            if names_in(condition) & flowing
        }
        flows = [*medium.flows.values(), *(inside.flows.values() if self.is_joint else ())]
        heard = {
            Listener.FLOWS: names_in(*flows),
            Listener.COMPARTMENTS: inside.reads,
            Listener.MEDIUM: names_in(*medium.conditions)
            | {medium.names[column] for column in medium.molecules},
            Listener.WATCH: names_in(*self.watches.values()),
        }
        self.inputs = {who: sorted(names & shared - flowing) for who, names in heard.items()}
        #: Whether each compartment must be looked at after a common step.
        self.follows = self.is_joint and bool(inside.integrated or inside.reads & shared)
        #: Whether the compartments, and whether any bodies, have times in the agenda.
        self.times_compartments = bool(
            inside.integrated
            or inside.bounded
            or inside.whens
            or inside.has_waits
            or inside.reads & shared
        )
        self.is_timed = self.times_compartments or bool(
            medium.flows or medium.bounded or medium.whens or medium.has_waits
        )
        timed = [each for each in plan.network.transitions if each.reactants and not each.has_rate]
        read = names_in(*(part for each in timed for part in each.expressions()))
        #: Whether it matters which of the compartments that are due at one instant is first.
        self.has_rivals = bool(timed and (read & shared or plan.extras.stops))
        self.medium_steps = bool(medium.integrated or (self.is_joint and inside.integrated))
        self._lay_out()
        _refuse_equality([*inside.conditions, *medium.conditions, *self.watches.values()], flowing)

    def _lay_out(self) -> None:
        inside, medium = self.compartments, self.medium
        for part, steps in ((inside, inside.integrated), (medium, self.medium_steps)):
            part.lay_out()
            for field in (Field.START, Field.PACE, Field.END, Field.STEP) if steps else ():
                part.reserve(field)
        if inside.flows or self.times_compartments:
            inside.reserve(Field.PINNED)
        if inside.waits:
            inside.reserve(Field.BEGUN)
        if self.is_timed:
            for field in (Field.PINNED, Field.BEGUN, Field.NEXT, Field.RANK):
                medium.reserve(field)
        if self.has_rivals:
            medium.reserve(Field.SALT)
        for who, names in self.inputs.items():
            medium.reserve(Field.HEARD, [who], len(names))

    def change(self, transition: Transition) -> Change:
        plan, inside = self._plan, self.compartments
        flowing = {symbol.name for symbol in inside.symbols} & plan.flowing
        waiting = {inside.symbols[column].name for column in inside.molecules}
        changed = set(self._changed(transition))
        outside = any(
            transition.bulk_change(self.medium.names[column]) != 0 for column in self.medium.flows
        )

        def touches(*groups: Iterable[str]) -> bool:
            return bool(changed & {"N", *flowing}.union(*groups))

        in_flows = self._in_terms(self.totals) | names_in(*inside.flows.values())
        takes_part = self.is_joint and bool(self.totals or inside.integrated)
        common = outside or (takes_part and touches(in_flows))
        watched = names_in(*self.watches.values(), *inside.flows.values())
        watched |= self._in_terms(watched & plan.flowing & {*plan.tracked})
        return Change(
            touches(inside.reads, waiting),
            common,
            bool(self.watches) and (outside or touches(watched)),
        )

    @property
    def is_upset_by_rates(self) -> bool:
        """Whether an event at a rate can make a compartment's entry in the agenda change."""
        transitions = self._plan.network.transitions
        return any(each.has_rate and self.change(each).own for each in transitions)

    def _changed(self, transition: Transition) -> Iterator[str]:
        """The species that it changes in a compartment, and N if one begins or ends."""
        network = self._plan.network
        reactants = network.reactant_contents(transition)
        if descents(network, transition) != [((role,), True) for role in range(len(reactants))]:
            yield "N"
        for before, after in zip(reactants, transition.products, strict=False):
            for symbol, old, new in zip(self.compartments.symbols, before, after, strict=True):
                if old != new:
                    yield symbol.name

    def _in_terms(self, totals: Iterable[str]) -> set[str]:
        return names_in(*(term_of(self._plan.network, name, ROLES[0]) for name in totals))


def linear_form(
    expression: sp.Expr, symbol: sp.Symbol, flowing: frozenset[str]
) -> tuple[sp.Expr, sp.Expr] | None:
    """The a and b of a + b · symbol, if it has that form and they stand still between events."""
    if not names_in(expression) & {TIME.name, symbol.name, *flowing}:
        return expression, sp.S.Zero
    if expression == symbol:
        return sp.S.Zero, sp.S.One
    if expression.is_Add or expression.is_Mul:
        parts = [linear_form(part, symbol, flowing) for part in expression.args]
    elif isinstance(expression, Choice) and linear_form(expression.args[0], symbol, flowing):
        parts = [linear_form(part, symbol, flowing) for part in expression.args[1:]]
    else:
        return None
    forms = [part for part in parts if part]
    if len(forms) < len(parts):
        return None
    constants, factors = zip(*forms, strict=True)
    if isinstance(expression, Choice):
        return Choice(expression.args[0], *constants), Choice(expression.args[0], *factors)
    if expression.is_Add:
        return sp.Add(*constants), sp.Add(*factors)
    varying = [form for form in forms if form[1] != 0]
    rest = sp.Mul(*(constant for constant, factor in forms if factor == 0))
    if len(varying) != 1:
        return None if varying else (rest, sp.S.Zero)
    return rest * varying[0][0], rest * varying[0][1]


def _renamed(plan: RatePlan, transition: Transition) -> Transition:
    network = plan.network
    return transition.mapped(lambda each: in_roles(network, transition, each), network.species)


def _refuse_equality(conditions: Iterable[sp.Expr], flowing: frozenset[str]) -> None:
    """No floating-point time need have the two sides equal, so it would be missed."""

    def glides(part: sp.Expr) -> bool:
        if part.is_Symbol:
            return part.name in flowing and not part.name.startswith("count(")
        is_stepwise = isinstance(part, Relation | sp.floor | sp.ceiling | sp.Heaviside)
        return not is_stepwise and any(map(glides, part.args))

    for condition in conditions:
        for relation in condition.atoms(Equal):
            if any(map(glides, relation.args)):
                text = expression_text(relation).replace(ROLES[0], "x")
                raise ModelError(
                    f"'{text}' holds for no length of time, since a side of it flows. "
                    "Write >= or <= instead."
                )
