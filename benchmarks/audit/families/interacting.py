"""Compartments that feel each other, so that no master equation of one compartment is exact.

Each has a symmetry that leaves a small chain, which the model's text does not give away.
"""

import itertools
from functools import reduce

import numpy as np
from scipy import special, stats

from benchmarks.audit.case import (
    Case,
    Truth,
    hill,
    law,
    moments,
    of_cells,
    of_populations,
    times_until,
    total,
)
from benchmarks.audit.chains import Chain, detailed_balance, one_step, poisson_top


def crowding(dice):
    """Logistic growth with immigration. Contents start Poisson, and so they stay."""
    room, entry, level = dice.whole(4, 30), dice.size(0.5, 3), dice.size(0.5, 5)
    start, tail, times = dice.whole(1, 10), dice.size(1e-5, 0.1), times_until(dice.size(2, 6))
    rates = (lambda n: entry + n), (lambda n: n * (n - 1) / room + 0.2 * n)
    top, contents = poisson_top(room + entry), np.arange(poisson_top(level))

    def truth(shares):
        mean, variance = moments(shares)
        numbers = np.multiply.outer(mean, stats.poisson.pmf(contents, level))
        sums = total("X", level * mean, level * mean + level**2 * variance)
        return of_populations("N", shares) | sums | of_cells("X", numbers, tail)

    draw = f"where y ~ Poisson({level})"
    text = (
        f"species X; 0 -> [y] @ {entry} {draw}; [x] -> [x] + [y] @ 1 {draw}; [x] -> 0 @ 0.2; "
        f"[x] + [z] -> [x] @ 2 / {room}; [x] -> [x + 1] @ {level}; [x] -> [x - 1] @ x; "
        f"initial {start} [y] {draw}"
    )
    laws = one_step(*rates, start, top, times), detailed_balance(*rates, top)
    return Case(text, times, *map(truth, laws))


def _marked(shares, cells):
    """From the shares of populations with each number of cells that have G."""
    share = moments(shares)[0] / cells
    pooled = Truth({"avg(G)": share, "var(G)": share * (1 - share)})
    return of_populations("G", shares) | pooled | law("G", np.stack([1 - share, share], axis=-1))


def _two_types(text, up, down, cells, start, times):
    laws = one_step(up, down, start, cells, times), detailed_balance(up, down, cells)
    text = f"binary G; {text}; initial {cells - start} [0]" + f"; initial {start} [1]" * (start > 0)
    return Case(text, times, *(_marked(each, cells) for each in laws))


def epidemic(dice):
    """Infection by contact and from outside, below and above the epidemic threshold."""
    cells, contact, outside = dice.whole(8, 60), dice.size(0.5, 3), dice.size(0.005, 0.2)
    text = (
        f"[x] + [z] -> [x] + [z + G] @ 2 * {contact} / {cells} * x.G * (1 - z.G); "
        f"[x] -> [x + G] @ {outside} * (1 - x.G); [x] -> [x - G] @ x.G"
    )

    def up(ill):
        return (outside + contact * ill / cells) * (cells - ill)

    return _two_types(text, up, float, cells, dice.pick(0, 2), times_until(dice.size(2, 8)))


def selection(dice):
    """Moran's process, with a fitter type that arises often or very seldom."""
    cells, gain = dice.whole(5, 25), dice.size(0.1, 1)
    mutation = dice.size(*dice.in_turn((0.01, 0.1), (1e-7, 1e-4)))
    text = (
        f"[x] + [z] -> [x] + [x] @ 2 * (1 + {gain} * x.G) / {cells}; "
        f"[x] -> [x + G] @ {mutation} * (1 - x.G); [x] -> [x - G] @ {mutation} * x.G"
    )
    return _two_types(
        text,
        lambda n: (cells - n) * (mutation + (1 + gain) * n / cells),
        lambda n: n * (mutation + (cells - n) / cells),
        cells,
        0,
        times_until(dice.size(2, 10)),
    )


def coagulation(dice):
    """Kingman's coalescent: given m clusters, all ways to cut the mass into m parts are alike."""
    mass, rate, tail = dice.whole(10, 150), dice.size(0.01, 1), dice.size(1e-5, 0.1)
    times = times_until(dice.size(2, 15) / (rate * mass))
    shares = one_step(lambda n: 0, lambda n: rate * n * (n - 1) / 2, mass, mass, times)
    clusters, sizes = np.ogrid[2 : mass + 1, 1 : mass + 1]
    numbers = np.zeros((mass + 1, mass + 1))
    numbers[1, mass] = 1
    ways = special.comb(mass - sizes - 1, clusters - 2) / special.comb(mass - 1, clusters - 1)
    numbers[2:, 1:] = clusters * ways
    text = f"species X; [x] + [z] -> [x + z] @ {rate}; initial {mass} [1]"
    course = of_populations("N", shares) | of_cells("X", shares @ numbers, tail)
    return Case(text, times, course, Truth({"N": 1.0, "avg(X)": float(mass)}))


def exchange(dice):
    """Molecules hop between cells by a saturated carrier: a zero-range process.

    In the long run its law is a product over the cells, given the total. A tiny population has
    its whole master equation too.
    """
    cells, each = dice.in_turn(dice.whole(3, 4), dice.whole(8, 20)), dice.whole(2, 4)
    half, tail, times = dice.size(1, 6), dice.size(1e-4, 0.1), times_until(dice.size(1, 5))
    mass = cells * each

    def moves(state):
        for giver, taker in itertools.permutations(range(cells), 2):
            after = [n - (cell == giver) + (cell == taker) for cell, n in enumerate(state)]
            yield 5 * hill(state[giver], half, 1) / (cells - 1), tuple(sorted(after))

    course = None
    if cells <= 4:
        chain = Chain((each,) * cells, moves)
        course = of_cells("X", chain.by(chain.at(times), tuple), tail)
    weights = np.cumprod([1, *(1 / hill(np.arange(1, mass + 1), half, 1))])
    others = reduce(lambda a, b: np.convolve(a, b)[: mass + 1], [weights] * (cells - 1))
    text = (
        f"species X; [x] + [z] -> [x - 1] + [z + 1] @ 10 / {cells - 1} * x / ({half} + x); "
        f"initial {cells} [{each}]"
    )
    return Case(text, times, course, of_cells("X", weights * others[::-1], tail))


def environment(dice):
    """All cells follow one signal that flips. Two of them and the signal tell all."""
    on, off, rate = dice.size(0.2, 2), dice.size(0.2, 2), dice.size(2, 8)
    half, cells, tail = dice.size(2, 8), dice.whole(4, 20), dice.size(1e-4, 0.1)
    times = times_until(dice.size(2, 6))

    def moves(state):
        signal, *pair = state
        yield off if signal else on, (1 - signal, *pair)
        for count, other in (pair, pair[::-1]):
            # Repression leaves under 1e-13 of the cells at 25.
            making = (0.3 + rate * signal) / (1 + count / half) * (count < 25)
            yield making, (signal, *sorted([count + 1, other]))
            yield count, (signal, *sorted([count - 1, other]))

    chain = Chain((0, 0, 0), moves)

    def truth(weights):
        shares = chain.by(weights, lambda state: state[1:]) / 2
        mean, variance = moments(shares)
        covariance = weights @ [a * b for _, a, b in chain.states] - mean**2
        sums = total("X", cells * mean, cells * (variance + (cells - 1) * covariance))
        signal = of_populations("Z", chain.by(weights, lambda state: state[:1]))
        return of_cells("X", shares, tail) | sums | signal

    text = (
        f"species X; bulk Z; 0 -> Z @ {on} * (1 - Z); Z -> 0 @ {off} * Z; [x] -> [x - 1] @ x; "
        f"[x] -> [x + 1] @ (0.3 + {rate} * Z) / (1 + x / {half}); initial {cells} [0]"
    )
    return Case(text, times, truth(chain.at(times)), truth(chain.stationary()))


def quorum(dice):
    """Cells that are on secrete a signal, which turns others on."""
    cells, basal, gain = dice.whole(4, 12), dice.size(0.02, 0.3), dice.size(1, 5)
    half, top = round(cells * dice.size(0.3, 0.7), 1), poisson_top(cells)

    def moves(state):
        on, signal = state
        yield (cells - on) * (basal + gain * hill(signal, half, 2)), (on + 1, signal)
        yield on, (on - 1, signal)
        yield 2 * on * (signal < top), (on, signal + 1)
        yield 2 * signal, (on, signal - 1)

    chain, times = Chain((0, 0), moves), times_until(dice.size(3, 10))

    def truth(weights):
        signal = chain.by(weights, lambda state: state[1:])
        on = _marked(chain.by(weights, lambda state: state[:1]), cells)
        return Truth(on.values) | of_populations("Z", signal) | law("Z", signal)

    text = (
        f"binary G; bulk Z; [x] -> [x + G] @ ({basal} + {gain} * hill(Z, {half}, 2)) * (1 - x.G); "
        f"[x] -> [x - G] @ x.G; [x] -> [x] + Z @ 2 * x.G; Z -> 0 @ 2 * Z; initial {cells} [0]"
    )
    return Case(text, times, truth(chain.at(times)), truth(chain.stationary()))
