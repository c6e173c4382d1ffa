"""Autocorrelations and spectra in the long run, from the closed forms of linear processes."""

import numpy as np

from benchmarks.audit.case import Case, Truth, times_until


def _truth(quantity, time, covariance, spectrum):
    """At lags and frequencies around this time."""
    lags, frequencies = time * np.array([0.1, 0.4, 1, 2.5]), np.array([0.02, 0.1, 0.3]) / time
    keys = (
        f"{kind}({quantity}) at {' '.join(map(str, at.tolist()))}"
        for kind, at in (("autocorrelation", lags), ("spectrum", frequencies))
    )
    values = covariance(lags) / covariance(0.0), spectrum(frequencies)
    return Truth(dict(zip(keys, values, strict=True)))


def _decaying(quantity, time, *terms):
    """The autocovariance is Σ a exp(-r τ), over the pairs (a, r)."""
    return _truth(
        quantity,
        time,
        lambda lags: np.real(sum(a * np.exp(-r * lags) for a, r in terms)),
        lambda f: np.real(sum(4 * a / (r + 2j * np.pi * f) for a, r in terms)),
    )


def _driven(dice, rate):
    """P is made while a gene is on. The gene is each cell's own, or one for all of them."""
    on, off = dice.size(rate, 3 * rate), dice.size(rate, 3 * rate)
    make, cells = dice.size(5 * rate, 20 * rate), dice.whole(1, 6)
    share, flips = on / (on + off), on + off
    part = make**2 * share * (1 - share) / (flips**2 - rate**2)
    terms = (make * share / rate + part * flips / rate, rate), (-part, flips)
    text = dice.pick(
        f"binary G; species P; [x] -> [x + G] @ {on} * (1 - x.G); [x] -> [x - G] @ {off} * x.G; "
        f"[x] -> [x + P] @ {make} * x.G; [x] -> [x - P] @ {rate} * x.P; initial {cells} [(0, 0)]",
        f"species P; bulk G; 0 -> G @ {on} * (1 - G); G -> 0 @ {off} * G; "
        f"[x] -> [x + 1] @ {make} * G; [x] -> [x - 1] @ {rate} * x; initial {cells} [0]",
    )
    return text, _decaying("P", 1 / rate, *terms)


def _shots(dice, rate):
    often, size = dice.size(0.5 * rate, 10 * rate), dice.size(1e-3, 1e3)
    text = f"real V; dV/dt = -{rate} * V; [x] -> [x + {size}] @ {often}; initial 4 [0]"
    return text, _decaying("V", 1 / rate, (often * size**2 / (2 * rate), rate))


def _delay(dice, rate):
    """Each molecule lasts for the same time, which gives a triangle."""
    make, wait = dice.size(rate, 8 * rate), float(f"{1 / rate:.3g}")
    text = f"species P; [x] -> [x + 1] @ {make}; [x] -> [x - 1] after {wait} per P; initial 3 [0]"
    return text, _truth(
        "P",
        wait,
        lambda lags: make * np.maximum(wait - lags, 0),
        lambda f: 2 * make * wait**2 * np.sinc(f * wait) ** 2,
    )


def _ring(dice, rate):
    """A cycle of equal stages, in which a rate that reads the age calls for runs."""
    stages = dice.whole(3, 8)
    timing = dice.pick(f"@ {rate}", f"@ {rate} * (x.age >= 0)")
    step = f"[x + 1 if x < {stages - 1} else 0]"
    text = f"species S; [x] -> {step} {timing}; initial 2 [0]"
    roots = np.exp(2j * np.pi * np.arange(1, stages) / stages)
    return text, _decaying("S == 0", 2 / rate, *((stages**-2, rate * (1 - z)) for z in roots))


def memory(dice):
    rate = dice.size(0.01, 100)
    text, truth = dice.in_turn(_driven, _shots, _delay, _ring)(dice, rate)
    return Case(text, times_until(1 / rate), steady=truth)
