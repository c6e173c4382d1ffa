"""The immutable parts of a model: transitions, initial compartments, step changes, definitions."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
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


@dataclass(frozen=True, init=False)
class Transition:
    """A transition class: reactant compartments turn into products at a rate.

    Parameters
    ----------
    reactants : sequence of Content or str
        None, one or two compartments, by name. Two react once for each unordered pair.
    products : sequence of contents
        The compartments that replace them, each with one number or expression for each species.
    rate : number or SymPy expression
        The rate for one choice of reactants. It may use their contents, parameters, bulk counts,
        ``moment(...)`` and the time ``t``. Mass action in bulk species is not implied.
    name : str, optional
        What displays and error messages call it.
    draws : mapping of Content, Symbol or str to distribution, optional
        The random variables in the outcome, in the order drawn. A later one may use earlier ones.
    consumes, produces : mapping of str to number or SymPy expression, optional
        How many of each bulk species a firing takes and gives.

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

    def __init__(
        self,
        reactants: Sequence[Content | str],
        products: Sequence[ContentLike],
        rate: Expression,
        *,
        name: str = "",
        draws: Mapping[Name, Distribution] | None = None,
        consumes: Mapping[str, Expression] | None = None,
        produces: Mapping[str, Expression] | None = None,
    ) -> None:
        self.__dict__.update(
            reactants=tuple(map(name_of, _listed(reactants, "reactants"))),
            products=tuple(map(as_vector, _listed(products, "products"))),
            rate=as_expression(rate),
            name=name,
            draws=_draw_map(draws),
            consumes=expression_map(consumes),
            produces=expression_map(produces),
        )

    def expressions(self) -> list[sp.Expr]:
        """The rate, and all that the outcome is worked out from."""
        laws = (single for law in self.draws.values() for single in law.components())
        return [
            self.rate,
            *itertools.chain(*self.products, *(law.arguments for law in laws)),
            *self.consumes.values(),
            *self.produces.values(),
        ]

    def bulk_change(self, name: str) -> sp.Expr:
        return self.produces.get(name, sp.S.Zero) - self.consumes.get(name, sp.S.Zero)


@dataclass(frozen=True, init=False)
class Compartments:
    """``count`` compartments at time 0. Each one makes its own ``draws``.

    Parameters
    ----------
    count : number or SymPy expression
        How many: a whole number, which may depend on parameters.
    content : sequence of numbers or SymPy expressions
        One count for each species, from parameters and draws. With one species, a lone number
        will do.
    draws : mapping of Content, Symbol or str to distribution, optional
        The random variables in ``content``, in the order drawn.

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

    count: sp.Expr
    content: Vector
    draws: Mapping[str, Distribution]

    def __init__(
        self,
        count: Expression,
        content: ContentLike,
        *,
        draws: Mapping[Name, Distribution] | None = None,
    ) -> None:
        self.__dict__.update(
            count=as_expression(count), content=as_vector(content), draws=_draw_map(draws)
        )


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
    value : number or SymPy expression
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
    #: Empty for a passage.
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
        value: Expression,
        *,
        every: Expression | None = None,
        until: Expression | None = None,
        when: sp.Basic | None = None,
        only_if: sp.Basic | None = None,
    ) -> None:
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
