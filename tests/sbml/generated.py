"""Seeded models of bulk species, with awkward names and steps that come together."""

import random

_SPECIES = ["Z", "λ", "time", "Größe", "S'", "pi", "medium", "细胞", "exp", "step1", "_", "lamda"]
_PARAMETERS = ["k", "k_", "k'", "lambda", "E", "NaN", "true", "delay", "μ", "avogadro"]
_LABELS = ["", "", "Make: ", "a &lt; b & <c>: ", "2nd step: ", "k: ", "细: "]


def bulk_model(seed):
    """Its rates are linear, so that the means follow the rate equations."""
    rng = random.Random(seed)
    a, b, s = rng.sample(_SPECIES, 3)
    k, link, n, start = rng.sample(_PARAMETERS, 4)
    labels = rng.sample(_LABELS, 3)
    factors = [k, link, f"{k} * {link}", f"(1 + sin(t)^2) / {k}", f"max({k}, {link}, 0.9)"]
    factors += [f"({k} if t < 1.1 or not {link} > 1 else 2^-{k})", f"min(t, {k})", "step(t - 0.6)"]
    lines = [
        f"bulk {a}, {b}",
        f"real bulk {s}",
        rng.choice(["", f"d{s}/dt = {a} / 9 - {k} * {s}", f"d{s}/dt = -{link}^2 * cos(t)"]),
        f"{labels[0]}0 -> {rng.choice(['', '2', n])} {a} @ 5 * {rng.choice(factors)}",
        f"{labels[1]}{a} -> {b} @ {rng.choice(factors)} * {a}",
        f"{labels[2]}{b} -> 0 @ loss({b})",
        f"0 -> {b} @ both / 10",
        f"loss(u) = {rng.choice(factors)} * u / 3",
        f"both = {a} + {b}",
        f"{k} = {rng.choice([0.5, 1.25, '2 / 3'])}",
        f"{link} = {rng.choice([f'2 * {k}', f'sqrt({k})', 1.5])}",
        f"{n} = {rng.randint(1, 3)}",
        f"{start} = {rng.choice([0, 0.5, 1])}",
        f"initial {a} = {rng.choice([0, 7, f'3 * {n}', f'about(5 * {k})'])}",
        f"initial {s} = {rng.choice([-1.5, k])}",
        "until 3",
    ]
    timings = ["at 0", "at 1", "at 1", f"at {start}", f"at 1 if {k} < 1", f"at 2 * {start}"]
    timings += ["every 1", "every 0.5 from 1 until 2", f"every 0.75 from {start} until 2.25"]
    timings += ["when t >= 1", f"when {k} > 1", "when sin(5 * t) > 0.5"]
    doses = [f"{a} = {a} + 4", f"{a} = {a} + {n}", f"{s} = {s} - {k}"]
    settings = [f"{k} = 2.5 - {k}", f"{link} = {k} / 2", f"{n} = 4", f"{b} = 9", f"{start} = 2"]
    actions = rng.choices(doses, k=rng.randint(0, 3)) + rng.sample(settings, rng.randint(0, 3))
    return "\n".join(lines + [f"{rng.choice(timings)}: {action}" for action in actions])
