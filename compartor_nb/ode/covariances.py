"""The covariances among the states as a matrix C, and code for J C + C Jᵀ."""

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.lpac.system import Dynamics
from compartor_nb.native.code import REAL, Code, Memory
from compartor_nb.native.lanes import WIDTH, aligned, in_every_lane
from compartor_nb.native.vectors import blocks_for
from compartor_nb.ode.table import TermTable, held


class Covariances:
    """An entry of C that is no state counts as 0. No state's equation has it."""

    def __init__(self, dynamics: Dynamics) -> None:
        places = {name: place for place, name in enumerate(dynamics.drift)}
        columns = {product: column for column, product in enumerate(dynamics.states)}
        self.size = len(places)
        #: The column of each variable's mean.
        self.means = np.array([columns[name,] for name in places])
        #: The row and the column in C of each state after the means.
        pairs = [[places[name] for name in product] for product in columns if product[1:]]
        self._pairs = np.array(pairs, np.int32)
        self.first = len(columns) - len(pairs)
        #: The places of each in the flattened C, above and below the diagonal.
        self._above, self._below = (self._pairs @ [[self.size, 1], [1, self.size]]).T.copy()
        #: The row and the column in J of each of ``TermTable.drift``.
        entries = [(places[a], places[b]) for a, row in dynamics.drift.items() for b in row]
        self._entries = np.array(entries, np.int32).reshape(-1, 2)
        self._width = blocks_for(self.size) * WIDTH
        #: The numbers that ``add_products`` works in, and its multiplications in lanes.
        self.room = 2 * self.size * self._width + WIDTH
        self.products = len(entries) * blocks_for(self.size)

    def matrix(self, states: Array) -> Array:
        entries = np.zeros(self.size**2)
        entries[self._above] = entries[self._below] = states[self.first :]
        return entries.reshape(self.size, self.size)

    def states(self, matrix: Array) -> Array:
        """Those after the means, from matrix + matrixᵀ."""
        return matrix.take(self._above) + matrix.take(self._below)

    def drift(self, entries: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[tuple(self._entries.T)] = entries
        return matrix

    def add_products(
        self, code: Code, table: TermTable, slots: Memory, room: Memory, out: Memory
    ) -> None:
        """Adds J C + C Jᵀ to the covariances' slopes. The slots start with the states."""
        width, blocks = self._width, self._width // WIDTH
        matrix = aligned(room)
        product = matrix + self.size * blocks
        pairs, entries = held(code, self._pairs), held(code, self._entries)
        with code.range(0, 2 * self.size * blocks) as block:
            matrix[block] = in_every_lane(code.constant(0.0))
        with code.range(0, len(self._pairs)) as pair:
            i, k = pairs[2 * pair].whole(), pairs[2 * pair + 1].whole()
            singly = matrix.of_type(REAL)
            singly[i * width + k] = singly[k * width + i] = slots[pair + self.first]
        with code.range(0, len(self._entries)) as entry:
            slope = in_every_lane(slots[held(code, table.drift)[entry].whole()])
            target = product + entries[2 * entry].whole() * blocks
            source = matrix + entries[2 * entry + 1].whole() * blocks
            with code.range(0, blocks) as block:
                target[block] = target[block] + slope * source[block]
        with code.range(0, len(self._pairs)) as pair:
            i, k = pairs[2 * pair].whole(), pairs[2 * pair + 1].whole()
            singly = product.of_type(REAL)
            both = singly[i * width + k] + singly[k * width + i]
            out[pair + self.first] = out[pair + self.first] + both
