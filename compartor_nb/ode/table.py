"""The polynomial part of a right-hand side, as a table of multiplications.

Every value has a slot in one array. Each row of the table fills the next slot with
Σ weight * slot[left] * slot[right]. Being data, a table of any size needs no compiling.
"""

import itertools
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.lpac.system import Dynamics
from compartor_nb.native.addresses import address_of
from compartor_nb.native.code import INT, INT32, REAL, Code, Memory, Number

Term = tuple[float, int, int]


class TermTable(NamedTuple):
    #: The slot that the first row fills. The states, a 1 and the formulas come before it.
    first: int
    #: Where each row's terms start, and where the last one's end.
    starts: NDArray[np.int32]
    weights: NDArray[np.float64]
    #: The two slots of each term.
    factors: NDArray[np.int32]
    #: The slot of each state's derivative.
    results: NDArray[np.int32]
    #: The slot of each entry of ``Dynamics.drift``, row by row.
    drift: NDArray[np.int32]


def tabulate(dynamics: Dynamics) -> TermTable:
    inputs: list[Monomial] = [
        *((atom,) for atom in dynamics.states.values()),
        (),
        *((atom,) for atom in dynamics.formulas),
    ]
    slots = {monomial: slot for slot, monomial in enumerate(inputs)}
    # As tuples, the terms of a large system would take ten times the memory.
    terms, starts = array("d"), [0]

    def row(row_terms: list[Term]) -> int:
        terms.extend(itertools.chain.from_iterable(row_terms))
        starts.append(starts[-1] + len(row_terms))
        return len(inputs) + len(starts) - 2

    def term(monomial: Monomial, weight: float) -> Term:
        # Monomials share their leading atoms, which are the parameters.
        leading = monomial[:-1]
        if leading not in slots:
            slots[leading] = row([term(leading, 1.0)])
        return weight, slots[leading], slots[monomial[-1:]]

    def slot_of(polynomial: Polynomial) -> int:
        for monomial, coefficient in polynomial.items():
            if len(polynomial) == 1 == coefficient and monomial in slots:
                return slots[monomial]
        return row([term(monomial, float(weight)) for monomial, weight in polynomial.items()])

    for atom, polynomial in dynamics.sums.items():
        slots[atom,] = slot_of(polynomial)
    results = [slot_of(derivative) for derivative in dynamics.derivatives]
    drift = [slot_of(entry) for entries in dynamics.drift.values() for entry in entries.values()]
    slots.clear()
    columns = np.asarray(terms).reshape(-1, 3)
    return TermTable(
        len(inputs),
        np.array(starts, dtype=np.int32),
        columns[:, 0].copy(),
        columns[:, 1:].astype(np.int32, order="C"),
        np.array(results, dtype=np.int32),
        np.array(drift, dtype=np.int32),
    )


@contextmanager
def terms_of(
    code: Code, row: Number, starts: Memory, weights: Memory, factors: Memory
) -> Iterator[tuple[Number, Number, Number]]:
    """A loop over a row's terms: each one's weight, and its two slots."""
    with code.range(starts[row].whole(), starts[row + 1].whole()) as term:
        yield weights[term], factors[2 * term].whole(), factors[2 * term + 1].whole()


def held(code: Code, values: Any) -> Memory:
    """An array by its address. The compiled functions must hold it."""
    kind = REAL if values.dtype == np.float64 else INT32
    return Memory(code, INT(address_of(values)).inttoptr(kind.as_pointer()))
