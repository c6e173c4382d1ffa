"""Code for sum trees, which pick a compartment in proportion to any weights in O(log N).

Node p has the children 4p to 4p + 3, the root is 1, and the leaves start at the capacity. A
node is always summed anew from its children, so no rounding error builds up.
"""

from typing import Any

from compartor_nb.native.code import Number
from compartor_nb.ssa.layout import BRANCHES, Count
from compartor_nb.ssa.machine import Machine


class Tree:
    def __init__(self, machine: Machine, number: int) -> None:
        self._machine, self._code = machine, machine.code
        self._leaves = machine.count[Count.CAPACITY].now()
        self._nodes = machine.weights + self._leaves * (2 * number)

    def total(self) -> Number:
        return self._nodes[1]

    def leaf(self, index: Number) -> Number:
        return self._nodes[self._leaves + index]

    def total_without(self, index: Number) -> Number:
        """Summed from the other leaves' nodes: a subtraction could leave none of its digits."""
        code = self._code
        node, total = code.variable(self._leaves + index), code.variable(0.0)
        with code.repeat(lambda: node > 1):
            for sibling in range(1, BRANCHES):
                total.add(self._nodes[node ^ sibling])
            node.set(node >> 2)
        return total.now()

    def dominant(self) -> Number:
        """The compartment that has most of the total, if one has."""
        code = self._code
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
        code, nodes = self._code, self._nodes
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
        """A compartment, and a uniform number below its weight."""
        index, level = self.find()
        self._machine.pass_unless(level < self.leaf(index))
        return index, level

    def find(self) -> tuple[Number, Number]:
        """As ``pick``, but through rounding the leaf may be one of weight 0."""
        code = self._code
        node, rest = code.variable(1), code.variable(self._machine.uniform() * self.total())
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
