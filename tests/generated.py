"""Seeded random models, as text."""

import re

import numpy as np


def polynomial_model(seed):
    """One or two count species, perhaps a binary and a bulk one, and rates up to degree 2."""
    random = np.random.default_rng(seed)
    species = ["A", "B"][: random.integers(1, 3)]

    def pick(*options):
        return options[random.integers(len(options))]

    a, b = pick(*species), pick(*species)
    binary, bulk = random.random() < 0.4, random.random() < 0.5
    one = pick("1", f"x.{a}", f"(1 + x.{a} * x.{b})", f"x.{a} * (x.{a} - 1)", "N", "(1 + t)")
    two = pick("1", f"(x.{a} + x'.{a})", f"x.{a} * x'.{b}", f"x'.{b}^2")
    law = pick("Poisson(0.7)", "Geometric(0.4)", "Uniform(1, 3)", "NegativeBinomial(1.5, 0.8)")
    menu = [
        f"0 -> [b*{a}] @ k where b ~ {law}",
        f"[x] -> 0 @ k * {one}",
        f"[x] -> [x + {a}] @ k * {one}",
        f"[x] -> [x - {a} + 2*{b}] @ k * x.{a}",
        f"[x] -> [x + b*{b}] @ k where b ~ {pick(law, f'Binomial(x.{a}, 0.3)', 'Bernoulli(0.2)')}",
        f"[x] -> [y] + [x - y] @ k * {one} where y ~ {pick('Uniform(0, x)', 'Binomial(x, 0.4)')}",
        f"[x] -> [b*{a}] + [c*{a}] + [x - (b + c)*{a}] @ k "
        f"where b ~ Binomial(x.{a}, 0.3), c ~ Uniform(0, x.{a} - b)",
        f"[x] + [x'] -> [x] @ k * {two}",
        f"[x] + [x'] -> [x + x'.{a}*{a}] @ k * {two}",
        f"[x] + [x'] -> [x - {a}] + [x' + {a}] @ k * x.{a}",
    ]
    lines = [menu[index] for index in random.choice(len(menu), 3, replace=False)]
    if binary:
        lines += ["binary G", f"[x] -> [x + G] @ k * (1 - x.G) * x.{a}", "[x] -> [x - G] @ k * x.G"]
    if bulk:
        lines += ["bulk Z", pick(f"Z + [x] -> [x + {a}] @ k * Z", f"[x] -> x.{b} Z @ k")]
        lines += [pick("2 Z -> 0 @ k * Z * (Z - 1)", f"0 -> b Z @ k where b ~ {law}")]
    return "\n".join([f"species {', '.join(species)}", *lines, "k = 0.3"])


def linear_model(seed):
    """A model whose usual moment equations close without truncation."""
    random = np.random.default_rng(seed)
    law = ["Poisson(2)", "Geometric(1.5)", "Uniform(0, 4)", "NegativeBinomial(2.5, 0.6)"][seed % 4]
    menu = [
        f"0 -> [y] @ {{}} where y ~ {law}",
        "[x] -> 0 @ {} / 3",
        f"[x] -> [x + b*A] @ {{}} where b ~ {law}",
        "[x] -> [x - A + B] @ {} * x.A",
        "[x] -> [x - B] + Z @ {} * x.B",
        "[x] -> [y] + [x - y] @ {} / 3 where y ~ Binomial(x, 0.3)",
        "[x] -> [y] + [x - y] @ {} / 3 where y ~ Uniform(0, x)",
        "[x] -> [x + b*B] @ {} * (1 + sin(2*t)) where b ~ Bernoulli(0.6)",
        "Z -> 0 @ {} * Z",
        "Z -> [(1, 0)] @ {} * Z / 4",
        "0 -> 2 Z @ {} * N",
    ]
    chosen = random.choice(len(menu), 6, replace=False)
    lines = [menu[index].format(round(random.uniform(0.2, 1), 2)) for index in chosen]
    start = ["initial 3 [(4, 1)]", f"initial 2 [y] where y ~ {law}", "initial Z = 3", "at 1: Z = 5"]
    return "\n".join(["species A, B", "bulk Z", *lines, *start])


def small_state(model, seed):
    random = np.random.default_rng(seed)
    tops = [2 if name in model.binary else 4 for name in model.species]
    contents = [tuple(map(int, random.integers(tops))) for _ in range(random.integers(2, 5))]
    return tuple(sorted(contents)), tuple(int(random.integers(5)) for _ in model.bulk)


WORDS = """
[ ] ( ) + - * / ^ ** -> @ ~ = , : . ' # _ \\ 0 1 2 0.5 1e400 1e-400 99999999999 ∅ → λ ² " % $
x x' y k t N A B Z M(1) M(1,0) x.A where at initial until species bulk binary
Poisson Uniform Binomial exp sqrt log min step floor inf nan lambda __import__
"""
PIECES = (*WORDS.split(), " ", "\n", "\t", "\x00", "\u202e")


def damaged_model(seed):
    """A valid model with a few of its tokens dropped, doubled, swapped or replaced."""
    random = np.random.default_rng(seed)
    tokens = re.findall(r"\w+|\s+|.", (linear_model, polynomial_model)[seed % 2](seed))
    for _ in range(random.integers(1, 4)):
        here, there = random.integers(len(tokens), size=2)
        piece = PIECES[random.integers(len(PIECES))]
        changes = [], [tokens[here]] * 2, [tokens[there]], [piece], [piece, tokens[here]]
        tokens[here : here + 1] = changes[random.integers(len(changes))]
    return "".join(tokens)
