"""The simulator's own uniform and exponential numbers, against NumPy."""

import numpy as np
import pytest
from llvmlite import ir

from compartor_nb.native import jit
from compartor_nb.native.callbacks import compile_callbacks
from compartor_nb.native.code import INT, REALS, Code
from compartor_nb.native.lanes import WIDTH, lane_array
from compartor_nb.ssa.driver import driver
from compartor_nb.ssa.samplers import Source
from compartor_nb.ssa.seeding import STATE_WORDS, seed_pool, state_of
from compartor_nb.ssa.streams import BATCH, STREAM_WORDS, Streams

BATCHES = 2000


def seeded(seed):
    memory = lane_array((STREAM_WORDS,)).view(np.uint64)
    memory[:] = np.random.SFC64(seed).random_raw(STREAM_WORDS)
    return memory


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**64 + 3, 2**128 - 1, 2**128, 3**200])
def test_each_run_has_the_generator_that_numpy_would_spawn(seed):
    pool, source = seed_pool(seed), Source(np.random.SFC64(0))
    for first in (0, 2**32 - 3):
        states = np.empty((3, STATE_WORDS), np.int64)
        driver().seed(pool.ctypes.data, first, len(states), states.ctypes.data)
        for number, state in enumerate(states, first):
            state_of(source)[:] = state
            spawned = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(number,)))
            expected = np.random.Generator(spawned).integers(1000, size=5, dtype=np.uint32)
            assert (source.generator.integers(1000, size=5, dtype=np.uint32) == expected).all()


def drawn(kind, memory):
    module = ir.Module()
    code = Code(module, "draw", INT, [REALS, REALS])
    streams, out = Streams(code, code.arguments[0]), code.arguments[1]
    with code.range(0, BATCHES) as batch:
        streams.refill(getattr(streams, kind))
        with code.range(0, BATCH) as i:
            out[batch * BATCH + i] = getattr(streams, kind)[i]
    (draw,) = compile_callbacks(module, code.end(1))
    return draw(memory, np.empty(BATCHES * BATCH)).reshape(-1, WIDTH)


@pytest.mark.parametrize("kind", ["uniforms", "exponentials"])
def test_each_lane_is_an_sfc64_stream(kind):
    memory = seeded(1)
    states = memory[: 4 * WIDTH].reshape(4, WIDTH).T.copy()
    assert len(np.unique(states)) == states.size
    for state, lane in zip(states, drawn(kind, memory).T, strict=True):
        bits = np.random.SFC64()
        bits.state = bits.state | {"state": {"state": state}}
        uniforms = (bits.random_raw(len(lane)) >> np.uint64(12)) / 2.0**52
        if kind == "uniforms":
            np.testing.assert_array_equal(lane, uniforms)
        else:
            np.testing.assert_allclose(lane, -np.log1p(-uniforms), rtol=1e-15)


@pytest.mark.parametrize("kind", ["uniforms", "exponentials"])
def test_a_processor_with_no_wide_registers_draws_the_same(kind, monkeypatch):
    memories = seeded(2), seeded(2)
    usual = drawn(kind, memories[0])
    monkeypatch.setattr(jit.llvm, "get_host_cpu_name", lambda: "generic")
    monkeypatch.setattr(jit, "_host_features", lambda: "")
    np.testing.assert_array_equal(drawn(kind, memories[1]), usual)
