"""The immutable parts of a model: transitions, initial compartments, step changes, definitions."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import truth
from compartor_nb.expressions.source import Line, Node
from compartor_nb.expressions.symbols import (
    Content,
    Expression,
    Vector,
    as_expression,
    as_vector,
    name_of,
)
from compartor_nb.network.distributions import Distribution

#: As the name of a step. No user's name can equal it.
STOP = "<stop>"
V = TypeVar("V")
#: One entry for each species. A lone number will do for a single species.
ContentLike: TypeAlias = Iterable[Expression] | Expression
#: What names a reactant or a draw. A type variable, since a mapping is invariant in its keys.
Name = TypeVar("Name", bound=Content | sp.Symbol | str)


class FrozenMap(Mapping[str, V]):
    """A read-only dict that can be hashed and pickled, which MappingProxyType cannot."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = {str(key): value for key, value in (items or {}).items()}

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def expression_map(items: Mapping[Any, Any] | None) -> FrozenMap[sp.Expr]:
    return FrozenMap({name: as_expression(value) for name, value in (items or {}).items()})


def _draw_map(draws: Mapping[Name, Distribution] | None) -> FrozenMap[Distribution]:
    for law in (draws or {}).values():
        if not isinstance(law, Distribution):
            raise ModelError(f"A draw needs a distribution such as Poisson(5), not {law!r}.")
    return FrozenMap({name_of(variable): law for variable, law in (draws or {}).items()})


def _listed(compartments: Iterable[V], role: str) -> Iterable[V]:
    if isinstance(compartments, Vector | str) or not isinstance(compartments, Iterable):
        raise ModelError(f"The {role} are a list of compartments, such as [x], or [] for none.")
    return compartments


@dataclass(frozen=True)
class Wait:
    """What stands after ``after``."""

    length: sp.Expr
    #: The random variables in the length, which are drawn when the wait starts.
    draws: Mapping[str, Distribution] = field(default_factory=FrozenMap)
    #: The wait starts when this turns true, and is dropped if it turns false.
    condition: sp.Expr | None = None
    #: The species of which each molecule has a wait of its own, or empty.
    per: str = ""

    def expressions(self) -> list[sp.Expr]:
        arguments = (each for law in self.draws.values() for each in law.arguments)
        return [self.length, *arguments, *([] if self.condition is None else [self.condition])]


def wait_draw(number: int) -> sp.Symbol:
    """Stands for a distribution that is written in a wait. No user's name can equal it."""
    return sp.Symbol(f"<wait {number}>")


def _wait(after: Any, only_if: sp.Basic | None, per: str | None) -> Wait | None:
    if after is None and (only_if is not None or per):
        raise ModelError("only_if and per belong to a wait. Give after= too.")
    if after is None or isinstance(after, Wait):
        return after
    condition = None if only_if is None else truth(as_expression(only_if))
    if isinstance(after, Distribution):
        return Wait(wait_draw(1), FrozenMap({wait_draw(1).name: after}), condition, per or "")
    return Wait(as_expression(after), FrozenMap(), condition, per or "")


@dataclass(frozen=True, init=False)
class Transition:
    """A transition class: reactants turn into products at a rate, on a condition or after a wait.

    Parameters
    ----------
    reactants : sequence of Content or str
        None, one or two compartments, by name. Two react once for each unordered pair.
    products : sequence of contents
        The compartments that replace them, each with one number or expression for each species.
    rate : number or SymPy expression, optional
        The rate for one choice of reactants. It may use their contents, parameters, bulk counts,
        ``moment(...)`` and the time ``t``. Mass action in bulk species is not implied.
    name : str, optional
        What displays and error messages call it.
    draws : mapping of Content, Symbol or str to distribution, optional
        The random variables in the outcome, in the order drawn. A later one may use earlier ones.
    consumes, produces : mapping of str to number or SymPy expression, optional
        How many of each bulk species a firing takes and gives.
    when : SymPy relation, optional
        In place of a rate: fires in a compartment as soon as this holds there.
    after : number, SymPy expression or distribution, optional
        In place of a rate: fires this long after the compartment began.
    only_if : SymPy relation, optional
        The wait starts when this turns true instead, and is dropped if it turns false.
    per : str, optional
        The species of which each molecule has a wait of its own.
    ages : sequence of numbers, SymPy expressions or None, optional
        For each product, the age at which it begins. None leaves it to its descent.

    Raises
    ------
    ModelError
        If ``reactants`` or ``products`` is not a list of compartments, a draw has no
        distribution, or text stands for an expression. ``Model`` checks the rest.

    Examples
    --------
    >>> from compartor_nb import Binomial
    >>> x, y = Content("x", ["A", "B"]), Content("y", ["A", "B"])
    >>> division = Transition([x], [y, x - y], x.A / 10, draws={y: Binomial(x, 0.5)})
    >>> division.products
    ((y.A, y.B), (x.A - y.A, x.B - y.B))
    """

    reactants: tuple[str, ...]
    products: tuple[Vector, ...]
    rate: sp.Expr
    name: str
    draws: Mapping[str, Distribution]
    consumes: Mapping[str, sp.Expr]
    produces: Mapping[str, sp.Expr]
    #: With one of these two, the rate is 0.
    when: sp.Expr | None
    after: Wait | None
    #: Empty if none is set.
    ages: tuple[sp.Expr | None, ...]

    def __init__(
        self,
        reactants: Sequence[Content | str],
        products: Sequence[ContentLike],
        rate: Expression | None = None,
        *,
        name: str = "",
        draws: Mapping[Name, Distribution] | None = None,
        consumes: Mapping[str, Expression] | None = None,
        produces: Mapping[str, Expression] | None = None,
        when: sp.Basic | None = None,
        after: Expression | Distribution | Wait | None = None,
        only_if: sp.Basic | None = None,
        per: str | None = None,
        ages: Sequence[Expression | None] = (),
    ) -> None:
        triggers = (when is not None) + (after is not None)
        if triggers > 1 or (rate not in (None, 0) if triggers else rate is None):
            raise ModelError("A transition has one of a rate, when= and after=.")
        set_ages = tuple(None if age is None else as_expression(age) for age in ages)
        self.__dict__.update(
            when=None if when is None else truth(as_expression(when)),
            after=_wait(after, only_if, per),
            ages=set_ages if any(age is not None for age in set_ages) else (),
            reactants=tuple(map(name_of, _listed(reactants, "reactants"))),
            products=tuple(map(as_vector, _listed(products, "products"))),
            rate=as_expression(0 if rate is None else rate),
            name=name,
            draws=_draw_map(draws),
            consumes=expression_map(consumes),
            produces=expression_map(produces),
        )

    def expressions(self) -> list[sp.Expr]:
        """The rate, then all that the outcome and any other timing is worked out from."""
        laws = (single for law in self.draws.values() for single in law.components())
        return [
            self.rate,
            *itertools.chain(*self.products, *(law.arguments for law in laws)),
            *self.consumes.values(),
            *self.produces.values(),
            *(each for each in (*self.ages, self.when) if each is not None),
            *(self.after.expressions() if self.after else ()),
        ]

    @property
    def has_rate(self) -> bool:
        return self.when is None and self.after is None

    def mapped(self, change: Callable[[sp.Expr], sp.Expr], species: Sequence[str]) -> "Transition":
        """With every expression changed, and the draws one number at a time."""

        def optional(expression: sp.Expr | None) -> sp.Expr | None:
            return None if expression is None else change(expression)

        def drawn(draws: Mapping[str, Distribution]) -> FrozenMap[Distribution]:
            singles = single_draws(draws, species).items()
            return FrozenMap(
                {s.name: d.with_arguments(map(change, d.arguments)) for s, d in singles}
            )

        wait = self.after
        return replace(
            self,
            products=tuple(Vector(map(change, content)) for content in self.products),
            rate=change(self.rate),
            draws=drawn(self.draws),
            consumes={name: change(amount) for name, amount in self.consumes.items()},
            produces={name: change(amount) for name, amount in self.produces.items()},
            when=optional(self.when),
            after=wait
            and Wait(change(wait.length), drawn(wait.draws), optional(wait.condition), wait.per),
            ages=tuple(map(optional, self.ages)),
        )

    def bulk_change(self, name: str) -> sp.Expr:
        return self.produces.get(name, sp.S.Zero) - self.consumes.get(name, sp.S.Zero)


@dataclass(frozen=True, init=False)
class Compartments:
    """``count`` compartments at time 0. Each one makes its own ``draws``.

    Parameters
    ----------
    count : number, SymPy expression or distribution
        How many: a whole number, which may depend on parameters or be drawn.
    content : sequence of numbers or SymPy expressions
        One value for each species, from parameters and draws. With one species, a lone number
        will do.
    draws : mapping of Content, Symbol or str to distribution, optional
        The random variables in ``content``, in the order drawn.
    age : number or SymPy expression, optional
        How long ago each began. It may use the draws.

    Raises
    ------
    ModelError
        If a draw has no distribution, or text stands for an expression. ``Model`` checks the rest.

    Examples
    --------
    >>> from compartor_nb import Model, Poisson
    >>> y = sp.Symbol("y")
    >>> cells = Compartments(20, (y, 3), draws={y: Poisson(5)})
    >>> Model(species=["A", "B"], initial=[cells]).solve([0]).mean("A")
    array([100.])
    """

    count: sp.Expr | Distribution
    content: Vector
    draws: Mapping[str, Distribution]
    age: sp.Expr

    def __init__(
        self,
        count: Expression | Distribution,
        content: ContentLike,
        *,
        draws: Mapping[Name, Distribution] | None = None,
        age: Expression = 0,
    ) -> None:
        self.__dict__.update(
            count=count if isinstance(count, Distribution) else as_expression(count),
            content=as_vector(content),
            draws=_draw_map(draws),
            age=as_expression(age),
        )

    @property
    def mean_count(self) -> sp.Expr:
        if not isinstance(law := self.count, Distribution):
            return law
        return sp.sympify(law.raw_moment(1, law.moment_arguments(1)))

    @property
    def is_random(self) -> bool:
        return bool(self.draws) or isinstance(self.count, Distribution)


@dataclass(frozen=True, init=False)
class Step:
    """At ``time``, ``name`` is set to ``value``: a step change, a dose or a passage.

    Parameters
    ----------
    time : number or SymPy expression
        0 or later. It may depend on parameters.
    name : str or None
        A parameter, a bulk species, or a species to be set in every compartment. None is a
        passage, in which each compartment stays with the probability ``value``.
        ``"stop"`` without a value makes the run stand still from then on.
    value : number or SymPy expression, optional
        The new value, from the parameters and the state just before. A count is a whole number.
    every, until : number or SymPy expression, optional
        Repeats the step at this interval from ``time`` on, for ever or up to ``until``.
    when : SymPy relation, optional
        Makes the step each time that this condition turns true. ``time`` is then 0.
    only_if : SymPy relation, optional
        A condition on the parameters' first values, without which a timed step is left out.

    Raises
    ------
    ModelError
        If ``time`` or ``value`` is neither a number nor an expression. ``Model`` checks the rest.

    Examples
    --------
    >>> from compartor_nb import Model
    >>> Model(bulk=["Drug"], steps=[Step(8, "Drug", 100)]).solve([5, 10]).mean("Drug")
    array([  0., 100.])
    """

    time: sp.Expr
    #: Empty for a passage, and ``STOP`` for a stop.
    name: str
    value: sp.Expr
    every: sp.Expr | None
    until: sp.Expr | None
    when: sp.Expr | None
    only_if: sp.Expr | None

    def __init__(
        self,
        time: Expression,
        name: str | None,
        value: Expression | None = None,
        *,
        every: Expression | None = None,
        until: Expression | None = None,
        when: sp.Basic | None = None,
        only_if: sp.Basic | None = None,
    ) -> None:
        if name == "stop" and value is None:
            name, value = STOP, 1
        self.__dict__.update(
            time=as_expression(time),
            name="" if name is None else str(name),
            value=as_expression(value),
            every=None if every is None else as_expression(every),
            until=None if until is None else as_expression(until),
            when=None if when is None else truth(as_expression(when)),
            only_if=None if only_if is None else truth(as_expression(only_if)),
        )


@dataclass(frozen=True)
class Definition:
    """A named expression or a function. It gets its meaning where it is used."""

    arguments: tuple[str, ...]
    #: What stands after the ``=``.
    text: str
    line: Line = field(compare=False)
    body: Node = field(compare=False)


def single_draws(
    draws: Mapping[str, Distribution], species: Sequence[str]
) -> dict[sp.Symbol, Distribution]:
    """The draws one number at a time, in the order drawn."""
    singles: dict[sp.Symbol, Distribution] = {}
    for name, law in draws.items():
        symbols = Content(name, species) if law.is_vector else [sp.Symbol(name)]
        singles.update(zip(symbols, law.components(), strict=True))
    return singles
