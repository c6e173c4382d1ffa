"""Ages and delays: renewal equations, and queues with no limit on their servers (M/G/∞)."""

import math

import numpy as np
from scipy import integrate, optimize, stats

from benchmarks.audit.case import (
    Case,
    Truth,
    law,
    of_independent_cells,
    of_populations,
    of_reals,
    times_until,
    total,
)
from benchmarks.audit.chains import poisson_top

#: Of a grid in time or age. The rules on it are of second order, and leave about 1e-6.
STEPS = 4000
#: The places of the output times on that grid.
OUTPUTS = np.arange(1, 6) * STEPS // 5


def _wait(dice, mean):
    """Its text, and its law."""
    cv = dice.size(0.15, 0.5)
    return dice.pick(
        (f"Gamma(mean={mean}, cv={cv})", stats.gamma(cv**-2, scale=mean * cv**2)),
        (
            f"LogNormal(mean={mean}, cv={cv})",
            stats.lognorm(math.sqrt(math.log1p(cv**2)), scale=mean / math.hypot(1, cv)),
        ),
    )


def _renewed(source, kernel):
    """Solves u(t) = source(t) + ∫ kernel(a) u(t - a) da, where the kernel is 0 at a = 0."""
    found = np.array(source)
    for step in range(1, len(found)):
        found[step] += kernel[step:0:-1] @ found[:step] - kernel[step] * found[0] / 2
    return found


def _middles(values):
    return (values[..., 1:] + values[..., :-1]) / 2


def timer(dice):
    """Division after a wait, and perhaps death at any age: a Bellman-Harris process."""
    mean, cells, tail = dice.size(0.1, 100), dice.whole(1, 30), dice.size(1e-3, 0.2)
    (wait, cycle), end = _wait(dice, mean), mean * dice.size(3, 5)
    death = dice.in_turn(0, dice.size(0.05 / mean, 0.4 / mean))
    ages, step = np.linspace(0, end, STEPS + 1, retstep=True)
    alive = cycle.sf(ages) * np.exp(-death * ages)
    daughters = 2 * step * cycle.pdf(ages) * np.exp(-death * ages)
    # For one founder: E N, E N (N - 1), and the births in a step.
    number = _renewed(alive, daughters)
    pairs = _renewed(np.convolve(daughters, number**2)[: STEPS + 1] - daughters / 2, daughters)
    births, by_age = _renewed(daughters, daughters), np.zeros((5, STEPS))
    for row, now in zip(by_age, OUTPUTS, strict=True):
        row[:now] = _middles(births[now::-1] * alive[: now + 1])
        row[now - 1] += alive[now]
    course = total("N", *cells * np.array([number, pairs + number - number**2])[:, OUTPUTS])
    # Euler and Lotka: 2 E exp(-(r + death) T) = 1.
    gross = optimize.brentq(lambda r: 2 * cycle.expect(lambda a: np.exp(-r * a)) - 1, 0, 2 / mean)
    old = np.linspace(0, 8 * mean, STEPS + 1)
    steady = of_reals("age", old, _middles(cycle.sf(old) * np.exp(-gross * old)), tail)
    text = f"[x] -> [x] + [x] after {wait}; [x] -> 0 @ {death}; initial {cells} [0]"
    course |= of_reals("age", ages, by_age, tail)
    return Case(text, times_until(end), course, steady | Truth(growth_rate=gross - death))


def ageing(dice):
    """Arrivals, and death at a rate that rises with age. Their number is Poisson."""
    rate, life, power = dice.size(0.5, 300), dice.size(0.1, 50), dice.in_turn(1, 2, 0.5, 4)
    tail, end = dice.size(1e-4, 0.2), life * dice.size(1, 4)

    def truth(ages, is_reached):
        alive = _middles(np.exp(-((ages / life) ** (power + 1)) / (power + 1))) * ages[1]
        numbers = rate / life * alive * is_reached
        return total("N", *[numbers.sum(axis=-1)] * 2) | of_reals("age", ages, numbers, tail)

    course = truth(np.linspace(0, end, STEPS + 1), np.arange(STEPS) < OUTPUTS[:, None])
    text = f"0 -> [0] @ {rate} / {life}; [x] -> 0 @ (x.age / {life})^{power} / {life}"
    return Case(text, times_until(end), course, truth(np.linspace(0, 12 * life, 4 * STEPS), True))


def delayed_bursts(dice):
    """Each molecule stays for a fixed time, so the bursts that are present are Poisson."""
    delay, size, cells = dice.size(0.1, 200), dice.size(0.5, 6), dice.whole(1, 200)
    rate, tail = dice.size(0.3 / delay, 8 / delay), dice.size(1e-5, 0.1)
    times, counts = times_until(delay * dice.size(1.1, 4)), np.arange(round(90 * (1 + size)))
    orders = np.arange(poisson_top(rate * delay))
    laws = [counts == 0, *(stats.nbinom.pmf(counts, n, 1 / (1 + size)) for n in orders[1:])]
    course = stats.poisson.pmf(orders, rate * np.fmin(times, delay)[:, None]) @ np.array(laws)
    text = (
        f"species X; [x] -> [x + b] @ {rate} where b ~ Geometric({size}); "
        f"[x] -> [x - 1] after {delay} per X; initial {cells} [0]"
    )
    truths = (of_independent_cells("X", each, cells, tail) for each in (course, course[-1]))
    return Case(text, times, *truths)


def maturation(dice):
    """A precursor in the medium matures after a wait, unless it is lost first. Both are Poisson."""
    rate, mean, loss = dice.size(0.5, 200), dice.size(0.2, 10), dice.in_turn(0, 0.2)
    (wait, delay), times = _wait(dice, mean), times_until(mean * dice.size(2, 5))

    def means(time):
        def early(a):
            return delay.sf(a) * math.exp(-loss * a)

        def mature(a):
            return delay.pdf(a) * math.exp(-loss * a) * -math.expm1(a - time)

        top = min(time, 20 * mean)
        return [rate * integrate.quad(f, 0, top, points=[mean])[0] for f in (early, mature)]

    def truth(means):
        counts = np.arange(poisson_top(np.max(means)))
        early, mature = (stats.poisson.pmf(counts, each[..., None]) for each in means)
        return of_populations("Y", early) | of_populations("Z", mature) | law("Z", mature)

    text = f"bulk Y, Z; 0 -> Y @ {rate}; Y -> 0 @ {loss} * Y; Y -> Z after {wait}; Z -> 0 @ Z"
    course, steady = np.transpose(list(map(means, times))), np.array(means(math.inf))
    return Case(text, times, truth(course), truth(steady))
