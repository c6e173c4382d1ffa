"""Code for sum trees, which pick a compartment in proportion to any weights in O(log N).

Node p has the children 4p to 4p + 3, the root is 1, and the leaves start at the capacity. A
node is always summed anew from its children, so no rounding error builds up.
"""

from collections.abc import Callable
from typing import Any

from compartor_nb.native.code import Number, Variable
from compartor_nb.ssa.channels import PickerNeeds
from compartor_nb.ssa.layout import BRANCHES, Count
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.picker import Picker

#: A difference that is this share of its terms has fewer than seven good digits.
_CANCELLED = 1e-9


class SumTree(Picker):
    needs = PickerNeeds(memory=(2, 0), weight_in_record=False, exact_pairs=True)

    def __init__(self, machine: Machine, number: int) -> None:
        super().__init__(machine, number)
        self._leaves = machine.count[Count.CAPACITY].now()
        self._nodes = machine.weights + self._leaves * (2 * number)

    def total(self) -> Number:
        return self._nodes[1]

    def leaf(self, index: Number) -> Number:
        return self._nodes[self._leaves + index]

    def total_without(self, index: Number) -> Number:
        """Summed from the other leaves' nodes: a subtraction could leave none of its digits."""
        code = self.code
        node, total = code.variable(self._leaves + index), code.variable(0.0)
        with code.repeat(lambda: node > 1):
            for sibling in range(1, BRANCHES):
                total.add(self._nodes[node ^ sibling])
            node.set(node >> 2)
        return total.now()

    def dominant(self) -> Number:
        """The compartment that has most of the total, if one has."""
        code = self.code
        node = code.variable(1)
        with code.repeat(lambda: node < self._leaves):
            first = node * BRANCHES
            node.set(first)
            for child in range(1, BRANCHES):
                node.set(
                    (self._nodes[first + child] > self._nodes[node]).choose(first + child, node)
                )
        return node - self._leaves

    def set(self, index: Number, weight: Any) -> None:
        code, nodes = self.code, self._nodes
        node = code.variable(self._leaves + index)
        nodes[node] = weight
        with code.repeat(lambda: node > 1):
            node.set(node >> 2)
            children = nodes + node * BRANCHES
            nodes[node] = (children[0] + children[1]) + (children[2] + children[3])

    def move(self, source: Number, target: Number) -> None:
        self.set(target, self.leaf(source))
        self.set(source, 0.0)

    def maintain(self) -> None:
        """A tree is always up to date."""

    def pick(self) -> tuple[Number, Number]:
        index, level = self.find()
        self.machine.pass_unless(level < self.leaf(index))
        return index, level

    def find(self) -> tuple[Number, Number]:
        """As ``pick``, but through rounding the leaf may be one of weight 0."""
        code = self.code
        node, rest = code.variable(1), code.variable(self.machine.uniform() * self.total())
        sums = code.scratch(BRANCHES)
        sums[0] = 0.0
        with code.repeat(lambda: node < self._leaves):
            children = self._nodes + node * BRANCHES
            one, two = children[0], children[0] + children[1]
            three = two + children[2]
            sums[1], sums[2], sums[3] = one, two, three
            # Counting instead of branching: these branches could not be predicted.
            child = (rest >= one).whole() + (rest >= two).whole() + (rest >= three).whole()
            rest.set(rest - sums[child])
            node.set(node * BRANCHES + child)
        return node - self._leaves, rest.now()

    def pair_total(self, other: "SumTree", product: Callable[[], "SumTree"]) -> Number:
        """The weight of all pairs, less those of a compartment with itself."""
        both = product()
        pairs = self.code.variable(self.total() * other.total() - both.total())
        with self.code.when(pairs < _CANCELLED * both.total(), likely=False):
            # Only one compartment that outweighs all others can do this, so it is set apart.
            heavy = both.dominant()
            ones, twos, own = (tree.total_without(heavy) for tree in (self, other, both))
            pairs.set(self.leaf(heavy) * twos + ones * other.leaf(heavy) + (ones * twos - own))
        return (pairs < 0).choose(0.0, pairs)

    def picked_twice(self, other: "SumTree", first: Variable, second: Variable) -> None:
        """Independent picks until they differ.

        A compartment picked twice probably outweighs all others, as in gelation, so its pair
        with itself is left out of the next tries.
        """
        code, one, two, heavy = self.code, self, other, first.now()
        own = [one.leaf(heavy), two.leaf(heavy)]
        one.set(heavy, 0.0)
        two.set(heavy, 0.0)
        as_first, as_second = own[0] * two.total(), one.total() * own[1]
        total = as_first + as_second + one.total() * two.total()
        with code.repeat(lambda: first.equals(second) & (total > 0)):
            amount = self.machine.uniform() * total
            picks = [tree.find()[0] for tree in (one, two)]
            first.set((amount < as_first).choose(heavy, picks[0]))
            second.set(
                ((amount >= as_first) & (amount < as_first + as_second)).choose(heavy, picks[1])
            )
        one.set(heavy, own[0])
        two.set(heavy, own[1])
        self.machine.pass_unless(
            first.differs(second) & (one.leaf(first) > 0) & (two.leaf(second) > 0)
        )
