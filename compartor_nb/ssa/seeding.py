"""Gives each run its own generator, so that it does not matter who simulates it.

Run n draws from ``SFC64(SeedSequence(seed, spawn_key=(n,)))``. Making that takes NumPy longer than
a short run takes, so its state is worked out here, by O'Neill's hashes that ``SeedSequence`` uses.
"""

import ctypes
import itertools
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.native.addresses import capsule_address
from compartor_nb.native.code import INT, INTS, Code, Number
from compartor_nb.ssa.samplers import Source
from compartor_nb.ssa.streams import next_bits

#: The state of NumPy's SFC64: three words, a counter, and a word for half a draw that is left over.
STATE_WORDS = 5
_POOL = 4
_LOW_HALF = 2**32 - 1
#: The first factor of a hash and its growth, for words that enter the pool and that leave it.
_ENTERING, _LEAVING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_MIXING = 0xCA01F9DD, 0x4973F715
#: The draws that SFC64 throws away after seeding.
_WARM_UP = 12


@lru_cache(maxsize=16)
def seed_pool(seed: int) -> NDArray[np.int64]:
    """The pool before a run's number enters it, and then the factors for that number's hashes."""
    # Each word of the seed, padded to the pool's size, has taken one hash for each of the pool's.
    used = _POOL * max(_POOL, -(-seed.bit_length() // 32))
    factors = itertools.islice(_factors(*_ENTERING), used, used + _POOL + 1)
    return np.array([*np.random.SeedSequence(seed).pool.tolist(), *factors], np.int64)


def _factors(factor: int, growth: int) -> Iterator[int]:
    while True:
        yield factor
        factor = factor * growth & _LOW_HALF


def _folded(word: Number) -> Number:
    word &= _LOW_HALF
    return word ^ (word >> 16)


def define_seeding(module: ir.Module) -> None:
    """``seed(pool, first run, number of runs, their states)``, for runs below 2³²."""
    code = Code(module, "seed", INT, [INTS, INT, INT, INTS])
    given, first, count, states = code.arguments
    factors, leaving = given + _POOL, list(itertools.islice(_factors(*_LEAVING), 7))
    with code.range(0, count) as run:
        hashes = [_folded(((first + run) ^ factors[i]) * factors[i + 1]) for i in range(_POOL)]
        pool = [_folded(given[i] * _MIXING[0] - hashes[i] * _MIXING[1]) for i in range(_POOL)]
        halves = [_folded((pool[i % _POOL] ^ leaving[i]) * leaving[i + 1]) for i in range(6)]
        words = [code.variable(halves[i] | (halves[i + 1] << 32)) for i in (0, 2, 4)]
        words.append(code.variable(1))
        with code.range(0, _WARM_UP):
            next_bits(*words)
        for place, word in enumerate([*words, 0]):
            states[run * STATE_WORDS + place] = word
    code.end()


def state_of(source: Source) -> NDArray[np.int64]:
    """The generator's own memory: writing to it sets the state."""
    _check_layout()
    return _memory(source.address)


def _memory(generator_address: int) -> NDArray[np.int64]:
    # The first field of NumPy's bitgen_t points to the state.
    address = ctypes.c_void_p.from_address(generator_address).value or 0
    memory = memoryview((ctypes.c_int64 * STATE_WORDS).from_address(address))
    return np.ndarray(STATE_WORDS, np.int64, memory)


@cache
def _check_layout() -> None:
    bits = np.random.SFC64(0)
    np.random.Generator(bits).integers(2, dtype=np.uint32)
    known, found = bits.state, _memory(capsule_address(bits.capsule))
    spare = np.array([known["has_uint32"], known["uinteger"]], np.uint32)
    if found.tobytes() != known["state"]["state"].tobytes() + spare.tobytes():
        raise RuntimeError("This build of NumPy lays out its generators in an unknown way.")
