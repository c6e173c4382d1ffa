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


def mixed_model(seed):
    """A small model that combines the notation's features, and stays small up to t = 2."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def some(count, *options):
        return [options[index] for index in random.choice(len(options), count, replace=False)]

    def law(*others):
        usual = "Poisson(k)", "Geometric(1.2)", "Uniform(1, 3)", "NegativeBinomial(1.5, 0.6)"
        rarer = "Bernoulli(0.7)", "Binomial(4, 0.3)", "BetaBinomial(4, 2, 1)"
        return pick(*usual, *rarer, "Hypergeometric(9, 4, 5)", *others)

    def rate(*own):
        """A parameter, perhaps a factor in the reactants, and one that all compartments share."""
        in_time = "(1 + sin(3*t))", "(1 + cos(4*t + Z))", "exp(-t)", "(2 if 0.4 < t < 1.1 else 0.3)"
        in_totals = "3 / (1 + N)", "2 * hill(Z, 3, 2)", "(1 + count(A > 2)) / (1 + N)", "crowding"
        in_sums = "4 / (2 + sum(sqrt(B)))", "min(2, sum(A * B) / 9)", "(2 / Z if Z > 0)"
        shared = pick("1", pick(*in_time), pick(*in_totals, *in_sums))
        return " * ".join([pick("k", "j", "0.8"), *([pick(*own)] if own else []), shared])

    a, b = some(2, "A", "B")
    has_switch = random.random() < 0.5
    one = ["1", f"sqrt(x.{a})", f"repress(x.{b})", "(size(x) > 4)", f"2 * hill(x.{a}, 1 + Z, 1)"]
    one += [f"(1 + sin(t * x.{b} / (1 + x.{b})))", *["2 * x.G", "(not x.G)"] * has_switch]
    two = "1", f"min(x.{a}, 3)", f"(x.{a} > w.{a})", f"tanh(x.{a} * w.{b})", f"log(1 + w.{b})"
    burst = law(f"Binomial(x.{a}, 0.4)", f"Poisson(repress(x.{a}))", "Poisson(t)")
    split = pick("Binomial({}, 0.3)", "Uniform(0, {})", "BetaBinomial({}, 2, 3)")
    division = (
        f"[(u, v, x.G)] + [(x.A - u, x.B - v, x.G)] @ 0.5 * {rate(*one)} if N < 6 "
        f"where u ~ {split.format('x.A')}, v ~ {split.format('x.B')}"
        if has_switch
        else f"[y] + [x - y] @ 0.5 * {rate(*one)} if N < 6 where y ~ {split.format('x')}"
    )
    fused = "(x.A + w.A, x.B + w.B, max(x.G, w.G))" if has_switch else "x + w"
    transitions = some(
        4,
        f"0 -> [n*{a}] @ {rate()} where n ~ {law()}",
        f"Z -> [{a} + 2*{b}] @ 0.2 * Z * {rate()} if N < 7",
        f"0 -> n Z @ {rate()} where n ~ {law()}",
        f"2 Z -> 0 @ Z * (Z - 1) / 8 * {rate()}",
        f"[x] -> x.{a} Z @ 0.5 * {rate(*one)}",
        f"[x] -> [x + n*{b}] @ {rate(*one)} where n ~ {burst}",
        f"[x] -> [x - {a} + {b}] @ x.{a} * {rate()}",
        f"[x] + Z -> [x + {a}] @ 0.2 * Z * {rate(*one)}",
        f"[x] -> {division}",
        f"[x] -> [x - n*A - (m - n)*B] + m Z @ {rate(*one)} "
        "where m ~ Binomial(size(x), 0.4), n ~ Hypergeometric(size(x), x.A, m)",
        f"[x] + [w] -> [{fused}] @ 0.3 * {rate(*two)}",
        f"[x] + [w] -> [x - {a}] + [w + {a}] @ 0.2 * x.{a} * {rate(*two)}",
        f"[x] + [w] -> [x] + Z @ 0.3 * {rate(*two)}",
    )
    steps = some(
        random.integers(4),
        pick("at 0.5: k = 2 * k", "at 0.7 if k > 1: k = 0.2", "when M(1,0) > 9: k = 0.3"),
        pick("every 0.6 from 0.2 until 1.5: Z = Z + 2", "every 0.9: Z = Z + about(2.01 * j / k)"),
        pick("at 1: Z = 6", f"at 1: Z = count({a} > 1), {a} = min(Z, 4)"),
        pick("at 1.2: keep 0.6", f"every 0.8 from 0.4: keep 0.9 if {a} > 2 else 0.4"),
        pick(f"at 0.3: {b} = 2", f"at 1.3: {a} = {b}, {b} = floor({a} / 2)"),
        pick("when N > 3: keep 0.7", f"when {a} / N > 3: {a} = 1", "when Z < 2: Z = Z + 3"),
        pick("when sin(5*t) > 0.5: Z = Z + 1", "when Z > 5 - 2*t: keep 0.8, Z = 0"),
    )
    lines = ["species A, B", "bulk Z", *transitions, *steps]
    lines += ["size(c) = c.A + c.B", "repress(u) = 3 / (1 + u)", "crowding = 9 / (4 + M(1,0))"]
    lines += [f"k = {pick(0.7, 1.3)}", "j = 1.5 * k", f"initial Z = {pick(0, 4)}"]
    lines += [f"initial {pick(1, 2)} [3*A + B]"]
    if has_switch:
        lines += ["binary G", f"[x] -> [x + (1 - 2*x.G)*G] @ {rate(*one)}"]
        lines += [f"initial 2 [(n, 2, g)] where n ~ {law()}, g ~ Bernoulli(0.4)"]
        return "\n".join(lines).replace("M(1,0)", "M(1,0,0)")
    return "\n".join([*lines, f"initial 2 [y] where y ~ {pick('Poisson(2)', 'Uniform(0, 4)')}"])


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
