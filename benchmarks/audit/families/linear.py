"""Closed forms, at counts from 0 to 10⁹, where rounding is the danger."""

import numpy as np
from scipy import integrate, stats

from benchmarks.audit.case import Case, Truth, hill, of_cells, per_cell, times_until, total
from benchmarks.audit.chains import poisson_top

#: Distributions and tails are asked for up to this mean count.
_MOST_FOR_A_LAW = 2000


def abundant(dice):
    """Made and lost: the survivors are binomial, and the new molecules Poisson."""
    level = dice.size(*dice.in_turn((1e-3, 1), (1, 1e3), (1e3, 1e6), (1e6, 1e9)))
    loss, cells = dice.size(0.01, 10), dice.whole(1, 1e6)
    start, tail = dice.pick(0, round(2 * level)), dice.size(1e-7, 0.1)
    times = times_until(dice.size(1, 20) / loss)

    def truth(time):
        kept, gone = np.exp(-loss * time), -np.expm1(-loss * time)
        mean, variance = start * kept + level * gone, (start * kept + level) * gone
        found = per_cell("X", mean, variance) | total("X", cells * mean, cells * variance)
        if level > _MOST_FOR_A_LAW:
            return found
        counts = np.arange(poisson_top(start + level))
        shares = [
            np.convolve(stats.binom.pmf(counts, start, p), stats.poisson.pmf(counts, level * q))
            for p, q in zip(np.atleast_1d(kept), np.atleast_1d(gone), strict=True)
        ]
        return of_cells("X", np.squeeze(shares), tail) | found

    text = (
        f"species X; [x] -> [x + 1] @ {level} * {loss}; [x] -> [x - 1] @ {loss} * x; "
        f"initial {cells} [{start}]"
    )
    return Case(text, times, truth(times), truth(np.inf))


def stockpile(dice):
    """A few molecules join a huge stock, some of them in pairs."""
    stocks, cells = (dice.whole(1e4, 3e9), dice.whole(1, 1e9)), dice.whole(1, 1000)
    single, paired, times = dice.size(0.1, 30), dice.size(0.1, 30), times_until(dice.size(0.5, 5))
    truth = Truth({"pearson(A,B)": np.sqrt(paired / (single + paired)) + 0 * times})
    for name, stock, rate in zip("AB", stocks, (single + paired, paired), strict=True):
        mean, variance = stock + rate * times, rate * times
        truth |= per_cell(name, mean, variance) | total(name, cells * mean, cells * variance)
    text = (
        f"species A, B; [x] -> [x + A] @ {single}; [x] -> [x + A + B] @ {paired}; "
        f"initial {cells} [{stocks}]"
    )
    return Case(text, times, truth)


def subpopulation(dice):
    """A gene turns on for good. The ever fewer cells without it stay Poisson."""
    rate, boost, cells = dice.size(1, 1e5), dice.size(0.5, 5), dice.whole(1e3, 1e9)
    times = times_until(dice.size(2, 13))
    mean, off = rate * -np.expm1(-times), np.exp(-times)
    values = {"avg(X if not G)": mean, "var(X if not G)": mean, "fano(X if not G)": mean / mean}
    values |= {"fraction(G == 0)": off, "avg(X)": (1 + boost) * mean - boost * rate * times * off}
    text = (
        f"binary G; species X; [x] -> [x + X] @ {rate} * (1 + {boost} * x.G); "
        f"[x] -> [x - X] @ x.X; [x] -> [x + G] @ 1 - x.G; initial {cells} [0]"
    )
    course = Truth(values) | total("G", cells * (1 - off), cells * off * (1 - off))
    return Case(text, times, course, per_cell("X", *[rate * (1 + boost)] * 2))


def timed(dice):
    """Made at a rate that jumps, rises steeply or swings in time: Poisson, by quadrature."""
    rate, middle, power = dice.size(0.1, 1e6), dice.size(1, 500), dice.whole(4, 150)
    width, loss = dice.size(1e-4, 0.1) * middle, dice.size(0.1, 2) / middle
    shape, function = dice.in_turn(
        (f"hill(t, {middle}, {power})", lambda t: hill(t / middle, 1, power)),
        (f"({middle} < t < {middle + width})", lambda t: middle < t < middle + width),
        (f"(1 + sin(9 * t / {middle}))", lambda t: 1 + np.sin(9 * t / middle)),
    )
    times = times_until(2.2 * middle)

    def made(end):
        def left(time):
            return function(time) * np.exp(loss * (time - end))

        breaks = [each for each in (middle, middle + width) if each < end]
        return rate * integrate.quad(left, 0, end, points=breaks, epsabs=0, epsrel=1e-9)[0]

    mean = np.array([made(end) for end in times])
    text = f"bulk Z; 0 -> Z @ {rate} * {shape}; Z -> 0 @ {loss} * Z"
    return Case(text, times, total("Z", mean, mean))


def two_speeds(dice):
    """A fast exchange beside a turnover that is up to 10⁹ times slower."""
    fast, slow = dice.size(1, 1e4), dice.size(1e-5, 1e-2)
    stock, level = dice.whole(1, 1e9), dice.size(0.1, 1e6)

    def truth(time):
        moved, made = -np.expm1(-2 * fast * time) / 2, -level * np.expm1(-slow * time)
        return total("B", stock * moved, stock * moved * (1 - moved)) | total("Z", made, made)

    text = (
        f"bulk A, B, Z; A -> B @ {fast} * A; B -> A @ {fast} * B; 0 -> Z @ {level} * {slow}; "
        f"Z -> 0 @ {slow} * Z; initial A = {stock}"
    )
    times = times_until(dice.in_turn(2 / fast, 2 / slow))
    return Case(text, times, truth(times), truth(np.inf))
