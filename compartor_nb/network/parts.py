"""The immutable parts of a model: transitions, initial compartments and step changes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.symbols import (
    Content,
    Expression,
    Vector,
    as_expression,
    as_vector,
    name_of,
)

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
    """At ``time``, the parameter or bulk species ``name`` is set to ``value``.

    Parameters
    ----------
    time : number or SymPy expression
        0 or later. It may depend on parameters.
    name : str
        A parameter or a bulk species.
    value : number or SymPy expression
        The new value, which may depend on parameters. For a bulk species, a whole number.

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
    name: str
    value: sp.Expr

    def __init__(self, time: Expression, name: str, value: Expression) -> None:
        self.__dict__.update(time=as_expression(time), name=str(name), value=as_expression(value))


def single_draws(
    draws: Mapping[str, Distribution], species: Sequence[str]
) -> dict[sp.Symbol, Distribution]:
    """The draws one number at a time, in the order drawn."""
    singles: dict[sp.Symbol, Distribution] = {}
    for name, law in draws.items():
        symbols = Content(name, species) if law.is_vector else [sp.Symbol(name)]
        singles.update(zip(symbols, law.components(), strict=True))
    return singles
