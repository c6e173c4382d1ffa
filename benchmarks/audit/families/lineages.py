"""Cell cycles and mother machines, from renewal theory and autoregressions."""

import math

from scipy import integrate, optimize

from benchmarks.audit.case import Case, Truth, per_cell, times_until


def timed_cycles(dice):
    """Gamma cycles with death at any age, and a stable protein that is shared out.

    Weighting a gamma law by exp(-s τ) adds s to its rate. Lifetimes are independent in both views.
    """
    mean, shape, making = dice.size(0.05, 200), dice.size(1, 30), dice.size(2, 30)
    death, rate = dice.in_turn(0, dice.size(0.05, 0.3)), shape

    def truth(tilt):
        life, spread = shape / (rate + tilt), shape / (rate + tilt) ** 2
        # With Q made in a cycle, the count at birth follows B' = Binomial(B + Q, 1/2).
        made, scatter = making * life, making * life + making**2 * spread
        at_birth = (scatter + 2 * made) / 3
        return {
            "avg(lifetime)": mean * life,
            "cv(lifetime)": shape**-0.5,
            "avg(P at birth)": made,
            "var(P at end)": at_birth + scatter,
            "mother: P at end": 0.5,
            "grandmother: P at end": 0.25,
            "sister: lifetime": 0.0,
        }

    gross = optimize.brentq(lambda s: 2 * (rate / (rate + s)) ** shape - 1, 0, 2)
    text = (
        f"species P; [x] -> [x + P] @ {making} / {mean}; [x] -> 0 @ {death} / {mean}; "
        f"[x] -> [y] + [x - y] after Gamma(shape={shape}, scale={mean} / {shape}) "
        f"where y ~ Binomial(x, 0.5); initial {dice.whole(1, 20)} [{dice.whole(1, 1000)}]"
    )
    cycles = {"lineage": truth(death), "population": truth(gross)}
    return Case(text, times_until(mean), cycles=cycles)


def added_size(dice):
    """An adder, whose size at birth follows B' = (B + A) / 2.

    In a culture a cycle weighs 2 B / (B + A). Along a line these weights cancel but for 1 / B of
    the last newborn, so there the mean of B is its harmonic mean along a lineage.
    """
    added, cv, growth = dice.size(0.01, 100), dice.size(0.05, 0.4), dice.size(0.01, 10)
    law = f"Gamma(mean={added}, cv={cv})"
    text = (
        f"real V, Goal; dV/dt = {growth} * V; "
        "[x] -> [V = x.V / 2, Goal = x.V / 2 + a] + [V = x.V / 2, Goal = x.V / 2 + b] "
        f"when x.V >= x.Goal where a ~ {law}, b ~ {law}; "
        f"initial 1 [V = {added * dice.size(0.01, 100):.3g}, Goal = {200 * added:.3g}]"
    )
    lineage = {
        "avg(V at birth)": added,
        "cv(V at birth)": cv / math.sqrt(3),
        "avg(V at end - V at birth)": added,
        "sister: V at end": 0.25,
        "cousin: V at end": 0.0625,
    }
    # E 1/B is the integral of its Laplace transform, a product over the ancestors' A.
    inverse, _ = integrate.quad(
        lambda s: math.prod((1 + s * cv**2 / 2**j) ** -(cv**-2) for j in range(1, 50)), 0, math.inf
    )
    population = {"avg(V at end)": 2 * added / inverse}
    return Case(
        text, times_until(1 / growth), cycles={"lineage": lineage, "population": population}
    )


def uneven_shares(dice):
    """Division at a rate into two or three unlike daughters, of which a machine keeps one."""
    making, rate, share = dice.size(1, 30), dice.size(0.3, 3), dice.size(0.05, 0.45)
    products, shares = dice.in_turn(
        ("[y] + [x - y]", (share, 1 - share)),
        ("[y] + [x - y] + [0]", (share, 1 - share, 0)),
        ("[x] + [y]", (1, share)),
    )
    first, second = (sum(each**power for each in shares) / len(shares) for power in (1, 2))
    mean = making / rate / (1 - first)
    pairs = 2 * making * mean / rate / (1 - second)
    text = (
        f"species X; [x] -> [x + 1] @ {making}; "
        f"[x] -> {products} @ {rate} where y ~ Binomial(x, {share}); initial 3 [0]"
    )
    machine = per_cell("X", mean, pairs + mean - mean**2) | Truth({"N": 3})
    cycles = {"lineage": {"avg(X at end)": mean, "avg(lifetime)": 1 / rate}}
    return Case(text, times_until(1 / rate), machine=machine, cycles=cycles)
