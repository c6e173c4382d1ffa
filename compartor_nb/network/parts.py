"""The immutable parts of a model: transitions, initial compartments and step changes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.symbols import Content, Vector, as_expression, as_vector

V = TypeVar("V")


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


def _name_of(variable: object) -> str:
    return variable._name if isinstance(variable, Content) else str(variable)


def _draw_map(draws: Mapping[Any, Distribution] | None) -> FrozenMap[Distribution]:
    for law in (draws or {}).values():
        if not isinstance(law, Distribution):
            raise ModelError(f"A draw needs a distribution such as Poisson(5), not {law!r}.")
    return FrozenMap({_name_of(variable): law for variable, law in (draws or {}).items()})


def _listed(compartments: Any, role: str) -> Iterable[Any]:
    if isinstance(compartments, Vector | str) or not isinstance(compartments, Iterable):
        raise ModelError(f"The {role} are a list of compartments, such as [x], or [] for none.")
    return compartments


@dataclass(frozen=True, init=False)
class Transition:
    """A transition class: reactant compartments turn into products at a rate.

    ``draws`` maps each random variable in the products to its distribution, in the order
    drawn. ``consumes`` and ``produces`` map bulk species to their counts.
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
        products: Sequence[Any],
        rate: Any,
        *,
        name: str = "",
        draws: Mapping[Any, Distribution] | None = None,
        consumes: Mapping[str, Any] | None = None,
        produces: Mapping[str, Any] | None = None,
    ) -> None:
        self.__dict__.update(
            reactants=tuple(map(_name_of, _listed(reactants, "reactants"))),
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
    """``count`` compartments at time 0. Each one makes its own ``draws``."""

    count: sp.Expr
    content: Vector
    draws: Mapping[str, Distribution]

    def __init__(
        self, count: Any, content: Any, *, draws: Mapping[Any, Distribution] | None = None
    ) -> None:
        self.__dict__.update(
            count=as_expression(count), content=as_vector(content), draws=_draw_map(draws)
        )


@dataclass(frozen=True, init=False)
class Step:
    """At ``time``, the parameter or bulk species ``name`` is set to ``value``."""

    time: sp.Expr
    name: str
    value: sp.Expr

    def __init__(self, time: Any, name: str, value: Any) -> None:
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
