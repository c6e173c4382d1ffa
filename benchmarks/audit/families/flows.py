"""Real contents: sizes, traits, flows between jumps, and a medium that flows."""

import math

import numpy as np
from scipy import integrate, linalg, stats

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


def _spread(name, mean, variance):
    return Truth({f"avg({name})": mean, f"var({name})": variance})


def _with_law(name, known, tail):
    """From a law of SciPy's, whose arguments may have an entry for each time."""
    edge = float(f"{np.ravel(known.isf(tail))[-1]:.3g}")
    last = known.dist(*(np.ravel(each)[-1] for each in known.args))
    shares = Truth({f"fraction({name} >= {edge})": known.sf(edge)}, {name: last.cdf})
    return _spread(name, known.mean(), known.var()) | shares


def halving(dice):
    """Linear growth in any unit, and halving at a constant rate: the moments close.

    In balanced growth V is a sum of exponentials with the means g / 2r, g / 4r, ...
    """
    unit, rate, cells = dice.in_turn(1, 1e-15, 1e6), dice.size(0.05, 5), dice.whole(1, 50)
    growth, times = dice.size(0.3 * unit * rate, 3 * unit * rate), times_until(4 / rate)
    g, rt = growth / unit, rate * times
    drift = np.array([[rate, 0, 0], [g, 0, 0], [0, 2 * g, -rate / 2]])
    number, first, second = np.transpose([linalg.expm(drift * t).sum(axis=1) for t in times])
    # V is its start plus g ∫ N dt, and Cov(N(s), N(t)) = exp(r t) (exp(r s) - 1) for s < t.
    variance = (growth / rate) ** 2 * (np.expm1(2 * rt) - 2 * rt * np.exp(rt))
    course = total("N", cells * number, cells * number * (number - 1))
    course |= total("V", cells * unit * first, cells * variance)
    course |= _spread(
        "V", unit * first / number, unit**2 * (second / number - (first / number) ** 2)
    )
    paces = 2.0 ** np.arange(1, 50) * rate / growth
    weights = [math.prod(q / (q - p) for q in paces if q != p) for p in paces]
    steady = _spread("V", growth / rate, (growth / rate) ** 2 / 3)
    steady |= Truth({}, {"V": lambda v: 1 - np.exp(-np.outer(v.clip(0), paces)) @ weights}, rate)
    text = f"real V; dV/dt = {growth}; [x] -> [x / 2] + [x / 2] @ {rate}; initial {cells} [{unit}]"
    return Case(text, times, course, steady)


def size_control(dice):
    """Exponential growth under an adder, a sizer, or a rate of division in the size.

    Follow a piece of mass: it goes to a daughter in proportion to her share. If its cell's sizes
    at birth and at division have the laws B and D, the sizes in balanced growth have the density
    (B(v) - D(v)) / v². The shares are random, since exact halves would stay in step for ever.
    """
    rate, cv, tail = dice.size(0.02, 3), dice.size(0.1, 0.4), dice.size(1e-3, 0.2)
    added, cells = f"Gamma(mean=1, cv={cv})", dice.whole(1, 20)

    def by_rate(power):
        def divided(born, v):
            return -np.expm1((born**power - v**power).clip(max=0) / power)

        return f"@ {rate} * x.V^{power}", "{1}", "Beta(1, 1)", divided

    # The trigger, a daughter's goal from her size and her draw, that draw, and D given her size.
    trigger, goal, draw, divided = dice.in_turn(
        (
            "when x.V >= x.G",
            "{} + {}",
            added,
            lambda b, v: stats.gamma.cdf((v - b) / cv**2, cv**-2),
        ),
        (
            "when x.V >= x.G",
            "1.6 + 0.8 * {1}",
            "Beta(3, 3)",
            lambda b, v: stats.beta.cdf(v + 0 * b, 3, 3, 1.6, 0.8),
        ),
        by_rate(1),
        by_rate(4),
    )
    sizes = np.geomspace(2e-3, 30, 1500) if trigger.endswith("^1") else np.geomspace(0.05, 8, 1200)
    kernel, logs = divided(np.sqrt(sizes[1:] * sizes[:-1])[:, None], sizes), np.log(sizes)
    nodes, weights = np.polynomial.legendre.leggauss(32)
    shares, weights = 0.5 + 0.15 * nodes, weights * (1 - nodes**2) * (0.5 + 0.15 * nodes)
    born = 1.0 * (sizes > 1)
    for _ in range(60):
        ended = np.diff(born) @ kernel / (born[-1] - born[0])
        born = weights @ np.interp(logs - np.log(shares)[:, None], logs, ended) / weights.sum()
    density = (born - ended).clip(0) / sizes
    steady = of_reals("V", sizes, density[1:] + density[:-1], tail) | Truth(growth_rate=rate)
    first, second = "(0.35 + 0.3 * f) * x.V", "(0.65 - 0.3 * f) * x.V"
    text = (
        f"real V, G; dV/dt = {rate} * V; [x] -> [V = {first}, G = {goal.format(first, 'a')}] + "
        f"[V = {second}, G = {goal.format(second, 'b')}] {trigger} "
        f"where f ~ Beta(2, 2), a ~ {draw}, b ~ {draw}; initial {cells} [V = 1, G = 2]"
    )
    times = times_until(3 / rate)
    return Case(text, times, total("V", cells * np.exp(rate * times), 0 * times), steady)


def trait(dice):
    """Each cell has a rate of its own, from a gamma law. Its count is a negative binomial."""
    mean, cv, cells = dice.size(0.5, 60), dice.size(0.1, 1), dice.whole(1, 500)
    tail, times = dice.size(1e-5, 0.1), times_until(dice.size(0.5, 6))
    counts, reached = np.arange(round(60 * (1 + mean))), -np.expm1(-np.append(times, np.inf))
    laws = stats.nbinom.pmf(counts, cv**-2, 1 / (1 + mean * cv**2 * reached[:, None]))
    text = (
        "species X; real K; [x] -> [x + X] @ x.K; [x] -> [x - X] @ x.X; "
        f"initial {cells} [K = k] where k ~ Gamma(mean={mean}, cv={cv})"
    )
    truths = (of_independent_cells("X", each, cells, tail) for each in (laws[:-1], laws[-1]))
    return Case(text, times, *truths)


def frailty(dice):
    """The trait is the rate of death. Among the survivors it keeps a gamma law, which shrinks."""
    mean, cv, cells = dice.size(0.01, 10), dice.size(0.1, 1), dice.whole(20, 3000)
    tail, times = dice.size(1e-4, 0.1), times_until(dice.size(0.5, 3) / mean)
    shrunk = 1 / (1 + mean * cv**2 * times)
    left = stats.binom.pmf(np.arange(cells + 1), cells, shrunk[:, None] ** cv**-2)
    course = _with_law("K", stats.gamma(cv**-2, 0, mean * cv**2 * shrunk), tail)
    text = f"real K; [x] -> 0 @ x.K; initial {cells} [k] where k ~ Gamma(mean={mean}, cv={cv})"
    return Case(text, times, course | of_populations("N", left) | law("N", left))


def shot_noise(dice):
    """Exponential bursts of a level that decays. In the long run it has a gamma law."""
    rate, size, cells = dice.size(0.5, 20), dice.size(1e-3, 1e3), dice.whole(1, 200)
    tail, times = dice.size(1e-5, 0.1), times_until(dice.size(0.5, 8))
    mean, variance = rate * size * -np.expm1(-times), rate * size**2 * -np.expm1(-2 * times)
    course = _spread("P", mean, variance) | total("P", cells * mean, cells * variance)
    steady = _with_law("P", stats.gamma(rate, 0, size), tail)
    text = (
        f"real P; dP/dt = -P; [x] -> [x + b] @ {rate} where b ~ Exponential(mean={size}); "
        f"initial {cells} [0]"
    )
    return Case(
        text, times, course, steady | total("P", cells * rate * size, cells * rate * size**2)
    )


def switched_flow(dice):
    """A level that follows a gene, and may hold it on.

    No probability flows in the long run, so the density is p^(on - 1) (1 - p)^(off - 1) e^(h p).
    """
    on, off, cells = dice.size(1, 8), dice.size(1, 8), dice.whole(1, 100)
    hold, levels = dice.in_turn(0, dice.size(0.5, 5)), np.linspace(0, 1, 40_001)
    masses = np.diff(stats.beta.cdf(levels, on, off))
    masses *= np.exp(hold * (levels[1:] + levels[:-1]) / 2)
    text = (
        f"binary G; real P; dP/dt = G - P; [x] -> [x + G] @ ({on} + {hold} * x.P) * (1 - x.G); "
        f"[x] -> [x - G] @ {off} * x.G; initial {cells} [0]"
    )
    return Case(text, times_until(5), None, of_reals("P", levels, masses, dice.size(1e-3, 0.1)))


def fed_batch(dice):
    """Cells grow on a medium that they use up. Mass and medium have no noise, and N is Poisson."""
    half, food, cells = dice.size(0.02, 5), dice.size(5, 100), dice.whole(1, 10)
    feed, split, times = dice.in_turn(0, 0.3), dice.size(0.1, 1), times_until(dice.size(2, 8))

    def slopes(_, state):
        mass, medium, _ = state
        uptake = mass * medium / (half + medium)
        return uptake, feed * (food - medium) - uptake, split * mass

    start, options = (cells, food, 0), {"method": "LSODA", "rtol": 1e-11, "atol": 1e-14}
    mass, medium, born = integrate.solve_ivp(
        slopes, (0, times[-1]), start, t_eval=times, **options
    ).y
    course = total("N", cells + born, born) | total("V", mass, 0 * mass)
    text = (
        f"real V; real bulk S; dV/dt = V * S / ({half} + S); "
        f"dS/dt = {feed} * ({food} - S) - V * S / ({half} + S); "
        f"[x] -> [x / 2] + [x / 2] @ {split} * x; initial {cells} [1]; initial S = {food}"
    )
    return Case(text, times, course | total("S", medium, 0 * mass))


def secretion(dice):
    """Cells come and go, and the medium clears what they secrete: linear equations."""
    rate, death, made = dice.size(0.1, 300), dice.size(0.05, 5), dice.size(1e-3, 1e3)
    times = times_until(dice.size(1, 10))
    # For 1, E N = Var N, E S, Cov(N, S) and Var S.
    drift = np.diag([0, -death, -1, -death - 1, -2.0])
    drift[[1, 2, 3, 4], [0, 1, 1, 3]] = rate, made, made, 2 * made

    def truth(moments):
        number, mean, _, variance = moments
        return total("N", number, number) | total("S", mean, variance)

    course = np.transpose([linalg.expm(drift * t)[1:, 0] for t in times])
    text = f"real bulk S; 0 -> [0] @ {rate}; [x] -> 0 @ {death}; dS/dt = {made} * N - S"
    return Case(text, times, truth(course), truth(linalg.solve(drift[1:, 1:], -drift[1:, 0])))
