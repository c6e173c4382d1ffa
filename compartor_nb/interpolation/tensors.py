"""Products of arrays with named axes. Jumps factor by species, and are never multiplied out."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.interpolation.work import PER_CALL, PER_ENTRY, PER_PRODUCT, spend
from compartor_nb.ode.course import Array

#: A letter for its role and the number of its species: i and j are the two reactants, and k
#: and l are the rows and the columns of a result.
Labels = tuple[str, ...]
#: The best order is searched for up to this many factors: the search grows factorially.
_SEARCHED = 4
#: By default NumPy allows no intermediate result larger than the inputs, and so misses fast orders.
_ANY_SIZE = 10**9


class Factor(NamedTuple):
    array: Array
    labels: Labels

    def renamed(self, names: Mapping[str, str]) -> "Factor":
        return Factor(self.array, tuple(names.get(label, label) for label in self.labels))


def labels_of(role: str, species: int) -> Labels:
    return tuple(f"{role}{index}" for index in range(species))


def contract(factors: Sequence[Factor], labels: Labels) -> Array:
    """The product, summed over all other axes. An axis that no factor has comes out of length 1."""
    arrays = [factor.array for factor in factors]
    steps, present, work = _contraction_order(
        tuple([(labels_in, array.shape) for array, labels_in in factors]), labels
    )
    spend(work)
    for positions, step in steps:
        arrays.append(step(*[arrays.pop(position) for position in positions]))
    return arrays[0][present]


def accumulate(target: Array, labels: Labels, factors: Sequence[Factor], scale: float) -> None:
    """Adds the product to ``target``. A label that is repeated stands for a diagonal."""
    distinct = tuple(dict.fromkeys(labels))
    if len(distinct) < len(labels):
        target = np.einsum(_subscripts((labels,), distinct), target)
    first, *others = factors
    scaled = Factor(np.asarray(scale * first.array), first.labels) if scale != 1 else first
    target += contract([scaled, *others], distinct)


@lru_cache(maxsize=4096)
def _subscripts(inputs: tuple[Labels, ...], output: Labels) -> str:
    letters = {label: chr(ord("a") + n) for n, label in enumerate(dict.fromkeys(sum(inputs, ())))}
    words = ["".join(map(letters.__getitem__, labels)) for labels in (*inputs, output)]
    return f"{','.join(words[:-1])}->{words[-1]}"


_Multiplication = Callable[..., Array]


@lru_cache(maxsize=4096)
def _contraction_order(
    factors: tuple[tuple[Labels, tuple[int, ...]], ...], labels: Labels
) -> tuple[list[tuple[list[int], _Multiplication]], tuple[Any, ...], float]:
    """NumPy's order of pairwise products and their work, kept since finding it is slow."""
    inputs = [each for each, _ in factors]
    lengths = {label: n for each, shape in factors for label, n in zip(each, shape, strict=True)}
    output = tuple(label for label in labels if label in lengths)
    dummies = [np.broadcast_to(0.0, shape) for _, shape in factors]
    method = "optimal" if len(factors) <= _SEARCHED else "greedy"
    path = np.einsum_path(
        _subscripts(tuple(inputs), output), *dummies, optimize=(method, _ANY_SIZE)
    )[0]

    def entries(labels: Labels) -> int:
        return math.prod(map(lengths.__getitem__, set(labels)))

    steps, work = [], float(PER_CALL)
    for positions in (sorted(step, reverse=True) for step in path[1:]):
        taken = tuple(inputs.pop(position) for position in positions)
        needed = {*output, *sum(inputs, ())}
        kept = tuple(a for a in dict.fromkeys(sum(taken, ())) if a in needed) if inputs else output
        steps.append((positions, step := _multiplication(taken, kept, lengths)))
        price = PER_ENTRY if isinstance(step, partial) else PER_PRODUCT
        work += PER_CALL / 2 + price * entries(sum(taken, ()))
        work += PER_ENTRY * sum(map(entries, (*taken, kept)))
        inputs.append(kept)
    return (
        steps,
        tuple(slice(None) if label in lengths else None for label in labels) or (...,),
        work,
    )


def _multiplication(
    inputs: tuple[Labels, ...], output: Labels, lengths: Mapping[str, int]
) -> _Multiplication:
    """A matrix product where it can be one, since einsum's own loops are slow."""
    left, right = inputs[0], inputs[-1]
    summed = [a for a in left if a in right and a not in output]
    batch = [a for a in output if a in left and a in right]
    rows, columns = ([a for a in output if a in side and a not in batch] for side in (left, right))
    sides = (batch, rows, summed), (batch, summed, columns)
    is_plain = all(
        sorted(each) == sorted(chain(*groups)) for each, groups in zip(inputs, sides, strict=False)
    )
    if len(inputs) != 2 or not summed or not is_plain:
        return partial(np.einsum, _subscripts(inputs, output))
    (first_order, first_shape), (second_order, second_shape) = (
        (
            [each.index(a) for a in chain(*groups)],
            [math.prod(map(lengths.__getitem__, g)) for g in groups],
        )
        for each, groups in zip(inputs, sides, strict=True)
    )
    result = [*batch, *rows, *columns]
    shape, order = [lengths[a] for a in result], [result.index(a) for a in output]

    def multiply(first: Array, second: Array) -> Array:
        first = first.transpose(first_order).reshape(first_shape)
        return (
            (first @ second.transpose(second_order).reshape(second_shape))
            .reshape(shape)
            .transpose(order)
        )

    return multiply
