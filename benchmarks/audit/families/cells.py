"""Cells that do not feel each other, and a switch in the medium: one small master equation."""

import numpy as np
from scipy import stats

from benchmarks.audit.case import (
    Case,
    hill,
    law,
    of_independent_cells,
    of_populations,
    times_until,
)
from benchmarks.audit.chains import Chain, detailed_balance, one_step, poisson_top


def bursts(dice):
    """Geometric bursts. The generating function is ((1 + b e⁻ᵗ u) / (1 + b u))^k, u = 1 - z.

    For a whole k that is a negative binomial whose order is Binomial(k, 1 - e⁻ᵗ).
    """
    rate, size, cells = dice.whole(1, 8), dice.size(0.3, 8), dice.whole(1, 1e4)
    tail, times = dice.size(1e-7, 0.1), times_until(dice.size(0.5, 8))
    counts, orders = np.arange(round(70 * (1 + size))), np.arange(rate + 1)
    laws = [counts == 0, *(stats.nbinom.pmf(counts, n, 1 / (1 + size)) for n in orders[1:])]
    course = stats.binom.pmf(orders, rate, -np.expm1(-times)[:, None]) @ np.array(laws)
    text = (
        f"species X; [x] -> [x + b] @ {rate} where b ~ Geometric({size}); [x] -> [x - 1] @ x; "
        f"initial {cells} [0]"
    )
    truths = (of_independent_cells("X", each, cells, tail) for each in (course, laws[-1]))
    return Case(text, times, *truths)


def telegraph(dice):
    """A gene that is seldom on, and whose product may keep it on."""
    on, off, rate = dice.size(1e-5, 1), dice.size(0.05, 2), dice.size(3, 30)
    hold, cells, tail = dice.in_turn(0, 0.2), dice.whole(1, 100), dice.size(1e-7, 0.01)
    top, times = poisson_top(rate), times_until(dice.size(2, 15))

    def moves(state):
        gene, count = state
        yield off / (1 + hold * count) if gene else on, (1 - gene, count)
        yield rate * gene * (count < top), (gene, count + 1)
        yield count, (gene, count - 1)

    chain = Chain((0, 0), moves)
    text = (
        f"binary G; species X; [x] -> [x + G] @ {on} * (1 - x.G); "
        f"[x] -> [x - G] @ {off} * x.G / (1 + {hold} * x.X); [x] -> [x + X] @ {rate} * x.G; "
        f"[x] -> [x - X] @ x.X; initial {cells} [0]"
    )
    truths = (
        of_independent_cells("X", chain.by(weights, lambda state: state[1:]), cells, tail)
        for weights in (chain.at(times), chain.stationary())
    )
    return Case(text, times, *truths)


def _regulated(dice, rate, up, top, start, end):
    """Made at a rate that reads the count, and lost at the rate 1."""
    cells, tail, times = dice.whole(1, 20), dice.size(1e-6, 0.1), times_until(end)
    laws = one_step(up, float, start, top, times), detailed_balance(up, float, top)
    text = f"species X; [x] -> [x + 1] @ {rate}; [x] -> [x - 1] @ x; initial {cells} [{start}]"
    return Case(text, times, *(of_independent_cells("X", each, cells, tail) for each in laws))


def feedback(dice):
    """A product that represses itself."""
    rate, half, power = dice.size(0.5, 60), dice.size(2, 60), dice.in_turn(1, 2, 4)
    text = f"{rate} / (1 + (x / {half})^{power})"
    top, end = poisson_top(rate), dice.size(1, 8)
    return _regulated(dice, text, lambda n: rate / (1 + (n / half) ** power), top, 0, end)


def threshold(dice):
    """Production jumps at a count, which may lie far out in the tail."""
    rate, factor = dice.size(2, 15), dice.in_turn(0.1, 2, 4)
    edge = round(rate * dice.size(0.7, 3))
    text = f"{rate} * ({factor} if x >= {edge} else 1)"
    top, end = poisson_top(4 * rate), dice.size(2, 10)
    return _regulated(dice, text, lambda n: rate * (factor if n >= edge else 1), top, 0, end)


def _switch(dice, name):
    """Two modes, with a barrier that takes from a few lifetimes to many millions."""
    half = dice.whole(8, 70)
    low, high = round(half * dice.size(0.08, 0.25), 1), round(half * dice.size(1.9, 4), 1)
    text, start = f"{low} + {high} * hill({name}, {half}, 4)", dice.in_turn(0, 0, 2 * half)
    top, end = poisson_top(low + high), dice.size(3, 15)
    return text, lambda n: low + high * hill(n, half, 4), top, start, end


def cell_switch(dice):
    return _regulated(dice, *_switch(dice, "x"))


def bulk_switch(dice):
    rate, up, top, start, end = _switch(dice, "Z")
    times = times_until(end)
    laws = one_step(up, float, start, top, times), detailed_balance(up, float, top)
    text = f"bulk Z; 0 -> Z @ {rate}; Z -> 0 @ Z; initial Z = {start}"
    return Case(text, times, *(of_populations("Z", each) | law("Z", each) for each in laws))
