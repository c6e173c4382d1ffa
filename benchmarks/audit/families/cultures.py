"""Cultures that grow or die out: branching processes, and the master equation of N."""

import numpy as np
from scipy import linalg, stats

from benchmarks.audit.case import (
    Case,
    Truth,
    of_cells,
    of_populations,
    per_cell,
    times_until,
    total,
)
from benchmarks.audit.chains import Chain, detailed_balance, one_step, poisson_top

EXTINCT = Truth({"N": 0.0})


def culture(dice):
    """Kendall's birth and death. Along a line of descent, X is halved at twice the birth rate."""
    birth, rate, cells = dice.size(0.1, 3), dice.size(1, 1e6), dice.whole(1, 1e9)
    death = round(birth * dice.in_turn(0, 0.6, 1.05, 2), 5)
    net, times = birth - death, times_until(dice.size(1, 8) / birth)
    fold = np.exp(net * times)
    sizes = total("N", cells * fold, cells * (birth + death) / net * fold * (fold - 1))

    def contents(time):
        # m' = k - b m for the mean, and f' = 2 k m - 3 b f / 2 for the mean of X (X - 1).
        level, fading = rate / birth, np.exp(-birth * time)
        mean, pairs = level * (1 - fading), level**2 * (4 / 3 - 4 * fading + 8 / 3 * fading**1.5)
        return per_cell("X", mean, pairs + mean - mean**2)

    text = (
        f"species X; [x] -> [x + 1] @ {rate}; [x] -> 0 @ {death}; "
        f"[x] -> [y] + [x - y] @ {birth} where y ~ Binomial(x, 0.5); initial {cells} [0]"
    )
    steady = contents(np.inf) | Truth(growth_rate=net) if net > 0 else EXTINCT
    return Case(text, times, sizes | contents(times), steady)


def mutants(dice):
    """A rare mutant takes over if it is fitter, and is otherwise held at mutation / cost."""
    mutation, cells = dice.size(1e-12, 1e-3), dice.whole(1, 1e9)
    gain = dice.size(0.02, 0.5) * dice.in_turn(1, -1)
    times = times_until(dice.size(2, 20))
    wild = cells * np.exp((1 - mutation) * times)
    mutant = wild * mutation * np.expm1((gain + mutation) * times) / (gain + mutation)
    course = Truth({"N": wild + mutant, "G": mutant, "avg(G)": mutant / (wild + mutant)})
    share, rate = (1.0, 1 + gain) if gain > 0 else (mutation / -gain, 1 - mutation)
    text = (
        f"binary G; [x] -> [x] + [x] @ 1 + {gain} * x.G; [x] -> [x + G] @ {mutation} * (1 - x.G); "
        f"initial {cells} [0]"
    )
    return Case(text, times, course, Truth({"avg(G)": share}, {"G": [1 - share, share]}, rate))


def cycle_moments(stages, daughters, rate, size):
    """The linear equations of Σ 1, Σ P and Σ P (P - 1) in each stage, for a cycle of length 1."""
    # A geometric burst has the factorial moments b and 2 b².
    making = rate * np.array([[0, 0, 0], [size, 0, 0], [2 * size**2, 2 * size, 0]])
    advance = np.kron(np.eye(stages, k=-1) - np.eye(stages), np.eye(3))
    division = np.kron(np.eye(stages, k=stages - 1), daughters * np.diag([1, 1 / 2, 1 / 4]))
    return np.kron(np.eye(stages), making) + stages * (advance + division)


def cycle_contents(matrix, start, times):
    sums = np.array([linalg.expm(matrix * time)[:, :3] @ start for time in np.atleast_1d(times)])
    cells, first, pairs = np.squeeze(sums.reshape(len(sums), -1, 3).sum(axis=1)).T
    return per_cell("P", first / cells, (pairs + first) / cells - (first / cells) ** 2)


def cycle(dice):
    """A cell cycle in stages, with bursts. A division keeps one daughter, or both."""
    stages, daughters, start = dice.whole(2, 5), dice.in_turn(1, 2), dice.pick(0, 20)
    rate, size, times = dice.size(2, 8), dice.size(0.5, 2), times_until(dice.size(1, 3))
    matrix, first = cycle_moments(stages, daughters, rate, size), [1, start, start * (start - 1)]
    text = (
        f"species S, P; [x] -> [x + S] @ {stages} if x.S < {stages - 1}; "
        f"[x] -> [(0, p)]{' + [(0, x.P - p)]' * (daughters - 1)} @ {stages} if x.S >= {stages - 1} "
        f"where p ~ Binomial(x.P, 0.5); [x] -> [x + b*P] @ {rate} where b ~ Geometric({size}); "
        f"initial {dice.whole(1, 10)} [(0, {start})]"
    )
    # Euler-Lotka. After 60 cycles the start is forgotten to the last digit.
    growth = Truth(growth_rate=stages * (daughters ** (1 / stages) - 1))
    steady = cycle_contents(matrix, first, 60) | growth
    return Case(text, times, cycle_contents(matrix, first, times), steady)


def sizer(dice):
    """Cells divide from a count on, and die at a rate below or above that of their growth."""
    rate, division, cells = dice.size(4, 12), dice.size(0.5, 2), dice.whole(3, 30)
    edge, top, tail = round(rate * dice.size(0.5, 1.2)), poisson_top(rate), dice.size(1e-6, 0.1)

    def moves(count):
        yield rate * (count < top), count + 1
        yield count, count - 1
        if count >= edge:
            for part, chance in enumerate(stats.binom.pmf(range(count + 1), count, 0.5)):
                yield division * chance, part, count - part

    chain, times = Chain(0, moves), times_until(dice.size(2, 5))
    growth, shares = chain.balanced()
    death = round(growth * dice.in_turn(0, 0.5, 2), 4)
    numbers = cells * chain.by(chain.at(times)) * np.exp(-death * times)[:, None]
    text = (
        f"species X; [x] -> [x + 1] @ {rate}; [x] -> [x - 1] @ x; [x] -> 0 @ {death}; "
        f"[x] -> [y] + [x - y] @ {division} if x >= {edge} where y ~ Binomial(x, 0.5); "
        f"initial {cells} [0]"
    )
    course = of_cells("X", numbers, tail) | Truth({"N": numbers.sum(axis=1)})
    steady = of_cells("X", chain.by(shares), tail) | Truth(growth_rate=growth - death)
    return Case(text, times, course, steady if growth > death else EXTINCT)


def threshold_in_n(dice):
    """Too few cells to grow, enough to grow, or growth that stops at a ceiling."""
    birth, far, near = dice.size(1.5, 2.5), dice.whole(500, 1e6), dice.whole(5, 15)
    few, ceiling = dice.whole(3, 20), dice.whole(30, 500)
    # The starts are so far from the threshold that under 1e-12 of the cultures cross it.
    rate, division, entry, start, steady = dice.in_turn(
        (f"{birth} * N / (N + {far})", lambda n: birth * n / (n + far), 0, few, EXTINCT),
        (f"{birth} if N > {far} else 0.5", lambda n: birth if n > far else 0.5, 0, few, EXTINCT),
        (
            f"{birth} * N / (N + {near})",
            lambda n: birth * n / (n + near),
            0,
            150,
            Truth(growth_rate=birth - 1),
        ),
        (f"{birth} if N < {ceiling} else 0.5", lambda n: birth if n < ceiling else 0.5, 1, 5, None),
    )

    def up(cells):
        return entry + cells * division(cells)

    times = times_until(0.8)
    course = of_populations("N", one_step(up, float, start, 200 + 6 * start, times))
    steady = steady or of_populations("N", detailed_balance(up, float, ceiling + 100))
    text = f"species X; [x] -> [x] + [x] @ {rate}; [x] -> 0 @ 1; initial {start} [0]"
    return Case(text + "; 0 -> [0] @ 1" * entry, times, course, steady)
