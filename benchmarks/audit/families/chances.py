"""The chance of an outcome: Kendall's formula, and the master equation of N."""

import numpy as np
from scipy import special, stats

from benchmarks.audit.case import Case, Truth, times_until
from benchmarks.audit.chains import one_step

GONE, LEFT = "probability(N == 0)", "probability(N > 0)"


def _before(left, birth, death, span):
    """The chance that a cell has descendants, from that for a cell ``span`` later."""
    net = (death - birth) * span
    return 1 / (np.exp(net) / left + birth * span * special.exprel(net))


def cure(dice):
    """A drug is given and taken away, and the culture is diluted at that time."""
    birth, cells, kept = dice.size(0.3, 2), dice.whole(1, 1e9), dice.in_turn(1, 0.1)
    death, kill = round(birth * dice.size(0.1, 0.9), 4), round(birth * dice.size(2, 6), 4)
    stop = round((np.log(cells) + dice.size(0.3, 4)) / (kill - birth), 3)
    times = times_until(1.3 * stop)

    def gone(left, span):
        return cells * np.log1p(-_before(left, birth, kill, span))

    later = np.where(times >= stop, kept * _before(1, birth, death, (times - stop).clip(0)), 1)
    logs, final = gone(later, times.clip(0, stop)), gone(kept * (1 - death / birth), stop)
    text = (
        f"species X; d = {kill}; [x] -> [x] + [x] @ {birth}; [x] -> 0 @ d; "
        f"at {stop}: d = {death}, keep {kept}; initial {cells} [0]"
    )
    course = Truth({GONE: np.exp(logs), LEFT: -np.expm1(logs)})
    return Case(text, times, course, Truth({GONE: np.exp(final)}, growth_rate=birth - death))


def outcome(dice):
    """A tail of a crowded culture, which is exact, or of a total of contents, which takes runs."""
    rate, cells, times = dice.size(0.5, 2), dice.whole(2, 8), times_until(dice.size(0.5, 2))
    if dice.in_turn(True, False):
        edge = int(stats.poisson.isf(dice.size(1e-6, 0.5), cells * rate * times[-1]))
        tail = stats.poisson.sf(edge, cells * rate * times)
        text = f"species X; [x] -> [x + 1] @ {rate}; initial {cells} [0]"
        return Case(text, times, Truth({f"probability(X > {edge})": tail}))
    room, edge = dice.whole(5, 30), cells + dice.whole(1, 10)
    shares = one_step(lambda n: 2 * rate * n, lambda n: n * (1 + n / room), cells, 400, times)
    text = (
        f"species X; [x] -> [x] + [x] @ {2 * rate}; [x] -> 0 @ 1 + N / {room}; initial {cells} [0]"
    )
    values = {GONE: shares[:, 0], f"probability(N > {edge})": shares[:, edge + 1 :].sum(axis=1)}
    return Case(text, times, Truth(values))
