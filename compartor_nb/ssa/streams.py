"""Code for the uniform numbers, exponential numbers and random bits that every step takes.

NumPy's samplers draw one number at a time, which costs a fifth of an event. Here SFC64, the
generator that NumPy has too, runs in several lanes at once. The run's own generator seeds them.
"""

import math
from collections.abc import Callable

import numpy as np
from llvmlite import ir

from compartor_nb.native.code import INT, REALS, Code, Memory, Number, Variable
from compartor_nb.native.lanes import WIDTH, aligned

#: Numbers are drawn this many at a time.
BATCH = 128
#: Three for each lane, and its counter.
_STATE_WORDS = 4 * WIDTH
#: The size of the ``lane_array`` that holds the generators' states, and then the three batches.
STREAM_WORDS = _STATE_WORDS + 3 * BATCH
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1, math.sqrt(0.5), 2.0**52]).view(np.int64).tolist()
#: The series for the logarithm is exact to rounding with this many terms.
_TERMS = 10


def next_bits(a: Variable, b: Variable, c: Variable, counter: Variable) -> Number:
    """One step of SFC64."""
    drawn = a + b + counter
    counter.add(1)
    a.set(b ^ (b >> 11))
    b.set(c + (c << 3))
    c.set(((c << 24) | (c >> 40)) + drawn)
    return drawn


def seed_streams(memory: Memory, generator: Memory) -> None:
    """``generator`` is the state of the run's own, which moves on."""
    with memory.code.range(0, _STATE_WORDS) as word:
        memory[word] = next_bits(*map(generator.cell, range(4)))


class Streams:
    def __init__(self, code: Code, memory: Memory) -> None:
        self._code, self._states, module = code, memory, code.builder.module
        batches = [memory + (_STATE_WORDS + place * BATCH) for place in range(3)]
        self.uniforms, self.exponentials, self.bits = batches
        shapes: dict[str, Callable[[Number], Number]] = {
            "uniforms": lambda bits: _from_one(bits) - 1.0,
            "exponentials": lambda bits: _minus_log(2.0 - _from_one(bits)),
            "bits": Number.same_bits,
        }
        fills = (_define_fill(module, name, shaped) for name, shaped in shapes.items())
        self._fills = dict(zip(batches, fills, strict=True))

    def refill(self, batch: Memory) -> None:
        self._code.run(self._fills[batch], self._states, batch)


def _define_fill(module: ir.Module, name: str, shaped: Callable[[Number], Number]) -> ir.Function:
    """``shaped`` is given random bits."""
    code = Code(module, name, INT, [REALS, REALS])
    states, out = aligned(code.arguments[0].of_type(INT)), aligned(code.arguments[1])
    words = [code.variable(states[word]) for word in range(4)]
    with code.range(0, BATCH // WIDTH) as index:
        out[index] = shaped(next_bits(*words))
    for word, variable in enumerate(words):
        states[word] = variable
    return code.end()


def _from_one(bits: Number) -> Number:
    """Uniform from 1 to below 2."""
    return ((bits >> 12) | _ONE).same_bits()


def _minus_log(x: Number) -> Number:
    """With x = m 2^e and m within √2 of 1, log x = e log 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = x.same_bits() + (_ONE - _ROOT_HALF)
    minus_e = (2.0**52 + 1023) - ((bits >> 52) | _TWO_TO_52).same_bits()
    m = ((bits & (2**52 - 1)) + _ROOT_HALF).same_bits()
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = square * (2 / (2 * _TERMS - 1))
    for odd in range(2 * _TERMS - 3, 1, -2):
        series = square * (series + 2 / odd)
    return minus_e * math.log(2) - s * (series + 2.0)
