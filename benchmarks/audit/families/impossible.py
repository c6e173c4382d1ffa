"""Models that cannot be simulated, and ones that only look so."""

import numpy as np

from benchmarks.audit.case import Case, per_cell, times_until, total


def impossible(dice):
    """Most have exact moment equations, which know nothing of the fault."""
    rate, cells, count = dice.size(1, 4), dice.whole(3, 30), dice.whole(2, 5)
    made = f"[x] -> [x + 1] @ {rate}"
    turnover = f"{made}; [x] -> [x - 1] @ x"
    fault = dice.in_turn(
        f"{made}; [x] -> [y] + [x - y] @ 0.5 where y ~ Uniform(1, x - 1)",
        f"[x] -> [x + 1] @ {rate} * (1 + {dice.size(1.1, 3)} * sin(t))",
        f"[x] -> [x + 1] @ {rate} * ({count}.5 - x); [x] -> [x - 1] @ 0.3 * x",
        f"{made}; [x] -> [x - 1] @ {rate}",
        f"{turnover}; [x] -> [x - 2] @ 0.5 * x",
        f"{turnover}; [x] -> [x + y] @ 0.5 where y ~ Binomial(1, x / {count})",
        f"{turnover}; [x] -> [x + y] @ 0.5 where y ~ Poisson({count} - x)",
        f"{turnover}; bulk Z; 0 -> Z @ 1; [x] + Z -> [x + 1] @ 0.3",
        f"0 -> [0] @ {rate} * ({cells + count}.5 - N); [x] -> 0 @ 0.05",
        f"[x] -> [x + 1] @ {rate} * (1 - t / 4.5); [x] -> [x - 1] @ x",
        f"{turnover}; [x] -> [x - y] @ 0.5 where y ~ Binomial({count}, 0.5)",
        f"{turnover}; [x] + [z] -> [x - 1] + [z + 1] @ (x - z) / {4 * cells}",
    )
    text = f"species X; {fault}; initial {cells} [2]"
    return Case(text, times_until(5), is_impossible=True)


def barely_possible(dice):
    """Rates that would be negative at counts which are never reached. The law is binomial."""
    sites, rate, cells = dice.whole(2, 1e6), dice.size(0.1, 10), dice.whole(1, 1e4)
    step, times = dice.in_turn(1, 2), times_until(dice.size(0.5, 3))

    def truth(time):
        bound = rate / (1 + rate) * -np.expm1(-(1 + rate) * time)
        mean, variance = step * sites * bound, step**2 * sites * bound * (1 - bound)
        return per_cell("X", mean, variance) | total("X", cells * mean, cells * variance)

    text = (
        f"species X; [x] -> [x + {step}] @ {rate} * ({sites} - x / {step}); "
        f"[x] -> [x - {step}] @ x / {step}; initial {cells} [0]"
    )
    return Case(text, times, truth(times), truth(np.inf))
