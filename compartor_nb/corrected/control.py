"""The control variate: the part of each run's noise that the moment equations can account for.

Let X be one run's moments and bulk counts, and F their exact drift. dM = dX - F dt has mean zero
whatever happened before. So for any matrix J(t) that does not depend on the run, both

    dZ = J Z dt + dM                                Z(0) = δ(0)
    dW = (J W + W Jᵀ) dt + δ dMᵀ + dM δᵀ            W(0) = δ(0) δ(0)ᵀ - Cov X(0)

have mean zero, where δ is X less a fixed curve near its mean. With J near ∂F/∂X, Z follows δ, and
W follows δδᵀ. Then X - Z and δδᵀ - W have the mean and the covariance of X, and far less noise.
(Backenköhler, Bortolussi and Wolf, 2019, use moment constraints so for bulk networks.)

Between two grid times h apart, J is constant and the remainder F - J X is taken to be linear in
time. That is exact for a linear model, however stiff, and gives

    Z' = A Z + μ        W' = A W Aᵀ + A δ μᵀ + μ δᵀ Aᵀ        μ = φ₁ (ΔX - h F) - h φ₂ ΔF

with A = exp(h J), φ₁ = (A - 1) / (h J) and φ₂ = (φ₁ - 1) / (h J).
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.native.addresses import address_of
from compartor_nb.native.code import INT, INTS, REALS, Code, Memory, Number, Variable
from compartor_nb.native.expressions import least
from compartor_nb.native.jit import MachineCode
from compartor_nb.native.lanes import WIDTH, aligned, in_every_lane, lane_array


class Steps(NamedTuple):
    """For each interval of the grid: h, and where its J, A, φ₁ and φ₂ stand in ``matrices``."""

    lengths: Array
    places: NDArray[np.int64]
    matrices: Array


class ControlVariates(NamedTuple):
    """Sums over the runs of each lane. The axes are time, variable or pair, and lane."""

    of_means: Array
    of_pairs: Array


def controls(
    runs: Array, steps: Steps, centre: Array, start: Array, pairs: NDArray[np.int64]
) -> ControlVariates:
    """Z, and the entries of W that ``pairs`` lists.

    ``runs`` is a ``lane_array`` with the axes time, run, X and then F, and lane. ``centre`` is the
    curve that δ is measured from. It begins at the exact mean, with the covariance ``start``.
    """
    times, count, columns, lanes = runs.shape
    size = centre.shape[1]
    # The compiled code trusts its arguments.
    assert (columns, lanes, len(centre), start.shape) == (2 * size, WIDTH, times, (size, size))
    assert steps.matrices.shape[1:] == (4, size, size) and len(steps.places) == times - 1
    assert runs.flags.c_contiguous and address_of(runs) % (8 * WIDTH) == 0
    found = ControlVariates(
        lane_array((times, size, WIDTH)), lane_array((times, len(pairs), WIDTH))
    )
    work = lane_array((2 * size * size + (count + 6) * size, WIDTH))
    small = [np.ascontiguousarray(each) for each in (*steps, centre, start, pairs)]
    addresses = [address_of(each) for each in (runs, *small, *found, work)]
    # Held through the call, since the cache keeps only one of two threads' code.
    correct, _code = _compiled()
    correct(times, count, size, len(pairs), *addresses)
    return found


@cache
def _compiled() -> tuple[Callable[..., Any], MachineCode]:
    """Once for all models. Each lane is a run, so no sum depends on the processor's width."""
    module = ir.Module()
    takes = [*[INT] * 4, REALS, REALS, INTS, *[REALS] * 3, INTS, *[REALS] * 3]
    _ControlWriter(Code(module, "controls", INT, takes)).write()
    code = MachineCode(module)
    types = [ctypes.c_int64 if kind == INT else ctypes.c_void_p for kind in takes]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(code.address("controls")), code


class _ControlWriter:
    def __init__(self, code: Code) -> None:
        self._code = code
        self._times, self._count, self._size, self._pair_count, runs, *rest = code.arguments
        self._lengths, self._places, self._matrices, self._centre, self._start, *rest = rest
        self._pairs, *in_lanes = rest
        self._runs, self._of_means, self._of_pairs, work = map(aligned, (runs, *in_lanes))
        square = self._size * self._size
        self._w, self._half_done = work, work + square
        self._vectors = [work + (2 * square + self._size * number) for number in range(6)]
        self._all_z = work + (2 * square + self._size * 6)

    def write(self) -> None:
        self._begin()
        self._report(self._code.constant(0))
        with self._code.range(0, self._times - 1) as step:
            matrices = self._matrices + self._places[step] * (4 * self._size * self._size)
            a, phi1, phi2 = (matrices + self._size * self._size * place for place in (1, 2, 3))
            self._carry_w(a)
            with self._code.range(0, self._count) as run:
                self._advance(step, run, a, phi1, phi2)
            self._report(step + 1)
        self._code.end()

    def _state(self, time: Number, run: Number) -> Memory:
        return self._runs + (time * self._count + run) * (2 * self._size)

    def _zero(self) -> Variable:
        return self._code.variable(in_every_lane(self._code.constant(0.0)))

    @contextmanager
    def _lower_triangle(self) -> Iterator[tuple[Number, Number]]:
        with self._code.range(0, self._size) as i, self._code.range(0, i + 1) as j:
            yield i, j

    def _begin(self) -> None:
        code, size, w = self._code, self._size, self._w
        with self._lower_triangle() as (i, j):
            w[i * size + j] = in_every_lane((0.0 - self._count.real()) * self._start[i * size + j])
        with code.range(0, self._count) as run:
            z, state = self._all_z + run * size, self._state(code.constant(0), run)
            with code.range(0, size) as i:
                z[i] = state[i] - in_every_lane(self._centre[i])
            with self._lower_triangle() as (i, j):
                w[i * size + j] = w[i * size + j] + z[i] * z[j]

    def _carry_w(self, a: Memory) -> None:
        """W becomes A W Aᵀ. Only its lower triangle is kept up."""
        code, size, w, half = self._code, self._size, self._w, self._half_done
        with self._lower_triangle() as (i, j):
            w[j * size + i] = w[i * size + j]
        with code.range(0, size) as i, self._by_fours(size) as columns:
            found = self._products(*((a + i * size, w + j * size) for j in columns))
            for j, product in zip(columns, found, strict=True):
                half[i * size + j] = product
        with code.range(0, size) as i, self._by_fours(i + 1) as columns:
            found = self._products(*((a + j * size, half + i * size) for j in columns))
            for j, product in zip(columns, found, strict=True):
                w[i * size + j] = product

    @contextmanager
    def _by_fours(self, stop: Number) -> Iterator[list[Number]]:
        """The last number is repeated to fill up. Four sums at once keep the processor busy."""
        with self._code.range(0, (stop + 3) >> 2) as turn:
            yield [least([turn * 4 + offset, stop - 1]) for offset in range(4)]

    def _products(self, *factors: tuple[Memory, Memory]) -> list[Number]:
        """For each row of a matrix and vector in lanes, their scalar product."""
        totals = [self._zero() for _ in factors]
        with self._code.range(0, self._size) as j:
            for total, (row, vector) in zip(totals, factors, strict=True):
                total.add(in_every_lane(row[j]) * vector[j])
        return [total.now() for total in totals]

    def _advance(self, step: Number, run: Number, a: Memory, phi1: Memory, phi2: Memory) -> None:
        code, size, w = self._code, self._size, self._w
        delta, jump, bend, old_z, mu, carried = self._vectors
        now, then, z = self._state(step, run), self._state(step + 1, run), self._all_z + run * size
        h = in_every_lane(self._lengths[step])
        with code.range(0, size) as i:
            delta[i], old_z[i] = now[i] - in_every_lane(self._centre[step * size + i]), z[i]
            jump[i] = then[i] - now[i] - h * now[size + i]
            bend[i] = h * (then[size + i] - now[size + i])
        with code.range(0, size) as i:
            rows = (matrix + i * size for matrix in (phi1, phi2, a, a))
            jumped, bent, kept, carried[i] = self._products(
                *zip(rows, (jump, bend, old_z, delta), strict=True)
            )
            mu[i], z[i] = jumped - bent, kept + (jumped - bent)
        with self._lower_triangle() as (i, j):
            w[i * size + j] = w[i * size + j] + (carried[i] * mu[j] + mu[i] * carried[j])

    def _report(self, time: Number) -> None:
        code, size = self._code, self._size
        with code.range(0, size) as i:
            total = self._zero()
            with code.range(0, self._count) as run:
                total.add(self._all_z[run * size + i])
            self._of_means[time * size + i] = total
        with code.range(0, self._pair_count) as pair:
            i, j = self._pairs[2 * pair], self._pairs[2 * pair + 1]
            place = (i > j).choose(i * size + j, j * size + i)
            self._of_pairs[time * self._pair_count + pair] = self._w[place]
