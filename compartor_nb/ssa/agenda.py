"""Code for the agenda: when each body is next due, and for what.

An entry's rank is the transition that fires then, or ``REVIEW``. The earliest comes first, and at
one time the lowest rank, and then the lowest lot if compartments compete. Their entries are the
leaves of a tournament tree, laid out as a sum tree is, in which each node holds the first entry
below it. Times and ranks are counted down from their largest, so that zeros are an empty tree.
"""

import math
from functools import reduce
from typing import Any

from llvmlite import ir

from compartor_nb.native.code import INT, INTS, Code, Number
from compartor_nb.ssa.layout import BRANCHES, IN_CACHE, Count
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import Field

#: The rank of a fresh look at a body's paths, bounds and conditions.
REVIEW = -1
#: Times that differ by this share are one instant, so that three waits of 0.1 end at 0.3.
SAME_INSTANT = 2.0**-46
_NEVER, _LAST_TAG = 0x7FF << 52, 2**62
#: A tag holds, from its lowest bits up: the compartment, its lot, and the rank.
_INDEX_BITS = 30
#: The multipliers of SplitMix64, as signed numbers.
_MIXERS = 0x9E3779B97F4A7C15 - 2**64, 0xBF58476D1CE4E5B9 - 2**64, 0x94D049BB133111EB - 2**64
#: The levels that are too large to stay in the cache.
_LOW_LEVELS = 4
#: An entry that wins one of so many nodes is due after about as many others. That is time enough
#: to fetch its compartment, and then what the compartment points to.
_FAR, _NEAR = BRANCHES**3, BRANCHES**2
_Entry = tuple[Number, Number]


class Agenda:
    def __init__(self, machine: Machine) -> None:
        self._machine, code = machine, machine.code
        #: The time at which the main loop must next turn to the agenda.
        self.soonest = code.variable(math.inf)
        self._has_tree = machine.motion.times_compartments
        self._rank_shift = 62 - (len(machine.network.transitions) + 1).bit_length()
        if self._has_tree:
            self._leaves = machine.count[Count.CAPACITY].now()
            each, fixed = machine.record.pickers_memory
            self._nodes = machine.weights.of_type(INT) + (self._leaves * each + fixed)
            self._update = _define_update(machine.module)
            self._height = code.call("llvm.ctpop.i64", INT, self._leaves - 1)
            machine.fetches_beside.append(self._prefetch)

    def set(self, body: Body, time: Number, rank: Any) -> None:
        rank = Number(time.code, time.code.typed(rank, INT))
        if not body.reactants:
            body(Field.NEXT).set(time)
            body(Field.RANK).set(rank.real())
            return
        (index,) = body.reactants
        key = _NEVER - time.same_bits()
        self._put(index, key, self._tag(index, key, rank))

    def _tag(self, index: Number, key: Number, rank: Number) -> Number:
        """A lot is a hash and no draw, so that an entry that is made again changes no run."""
        machine, low = self._machine, index
        if machine.motion.has_rivals:
            mixed = (key ^ machine.medium(Field.SALT).now().same_bits()) + index * _MIXERS[0]
            for mixer in _MIXERS[1:]:
                mixed = (mixed ^ (mixed >> 30)) * mixer
            lot = mixed >> (64 - self._rank_shift + _INDEX_BITS)
            low = rank.equals(REVIEW).choose(index, (lot << _INDEX_BITS) | index)
        return _LAST_TAG - (((rank + 1) << self._rank_shift) | low)

    def _rank(self, tag: Number) -> Number:
        return ((_LAST_TAG - tag) >> self._rank_shift) - 1

    def _put(self, index: Number, key: Any, tag: Any) -> None:
        machine, leaf = self._machine, self._leaves + index
        machine.code.run(self._update, self._nodes, leaf, key, tag)
        with machine.code.when(machine.size > IN_CACHE, likely=False):
            machine.prefetch(self._winner_above(leaf, _FAR))
            machine.prefetch_behind(self._winner_above(leaf, _NEAR))

    def _winner_above(self, leaf: Number, nodes: int) -> Number:
        """In the level that has so many nodes."""
        node = leaf >> (self._height - (nodes - 1).bit_length())
        return _compartment(self._nodes[node * 2 + 1])

    def ask_for_review(self, body: Body) -> None:
        """Mostly one compartment asks at a time, and a register spares it a climb of the tree."""
        machine, code, asked = self._machine, self._machine.code, self._machine.count[Count.ASKED]
        self.soonest.set(machine.time)
        machine.ask_for_tidying()
        if not body.reactants:
            self.set(body, machine.time.now(), REVIEW)
            return
        number = body.reactants[0] + 1
        asked.set(asked.equals(0).choose(number, asked))
        with code.when(asked.differs(number)):
            self.set(body, machine.time.now(), REVIEW)

    def _prefetch(self, index: Number) -> None:
        for level in range(_LOW_LEVELS):
            (self._nodes + ((self._leaves + index) >> 2 * level) * 2).prefetch()

    def move(self, source: Number, target: Number) -> None:
        if self._has_tree:
            leaf, asked = (
                self._nodes + (self._leaves + source) * 2,
                self._machine.count[Count.ASKED],
            )
            self._put(target, leaf[0], self._tag(target, leaf[0], self._rank(leaf[1])))
            self._put(source, 0, 0)
            asked.set(
                asked.equals(target + 1).choose(
                    0, asked.equals(source + 1).choose(target + 1, asked)
                )
            )

    def of_medium(self) -> tuple[Number, Number]:
        medium = self._machine.medium
        return medium(Field.NEXT).now(), medium(Field.RANK).whole()

    def of_compartments(self) -> tuple[Number, Number, Number]:
        """The first entry's time, rank and compartment."""
        code = self._machine.code
        if not self._has_tree:
            return code.constant(math.inf), code.constant(0), code.constant(0)
        time, tag = (_NEVER - self._nodes[2]).same_bits(), self._nodes[3]
        return time, self._rank(tag), _compartment(tag)


def _compartment(tag: Number) -> Number:
    return (_LAST_TAG - tag) & (2**_INDEX_BITS - 1)


def _define_update(module: ir.Module) -> ir.Function:
    """``update(nodes, leaf, key, tag)``. It stops at the first node that stays as it is."""
    code = Code(module, "update_agenda", INT, [INTS, INT, INT, INT])
    nodes, *given = code.arguments
    node, key, tag = map(code.variable, given)
    with code.repeat(lambda: nodes[node * 2].differs(key) | nodes[node * 2 + 1].differs(tag)):
        nodes[node * 2], nodes[node * 2 + 1] = key, tag
        with code.when(node.equals(1)):
            code.give(0)
        siblings = [nodes + (node ^ sibling) * 2 for sibling in range(1, BRANCHES)]
        # The entry that climbs comes last, since the others need not wait for it.
        first = reduce(_earlier, [*((each[0], each[1]) for each in siblings), (key, tag)])
        key.set(first[0])
        tag.set(first[1])
        node.set(node >> 2)
    return code.end()


def _earlier(one: _Entry, other: _Entry) -> _Entry:
    wins = one[0].joined(one[1]) > other[0].joined(other[1])
    key, tag = (wins.choose(a, b, is_erratic=True) for a, b in zip(one, other, strict=True))
    return key, tag
