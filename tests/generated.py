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


def timed_model(seed):
    """A small model with sizes, ages and waits beside the other features. It stays small to t = 2.

    Its fixed times are not round, so that nothing comes at an output time or ties by chance.
    """
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def some(count, *options):
        return [options[index] for index in random.choice(len(options), count, replace=False)]

    def law(mean):
        spread = "Gamma(mean={}, cv=0.3)", "LogNormal(mean={}, cv=0.5)", "Gamma(mean={}, sd=0.4)"
        return pick(*spread, "Exponential(mean={})").format(mean)

    def wait(mean, *others):
        fixed = f"{mean * random.uniform(0.8, 1.2):.5f}"
        return pick(fixed, law(mean), f"{fixed} / 2 + {law(mean / 2)}", *others)

    def rate(*own):
        shared = "(1 + sin(3*t))", "3 / (1 + N)", "2 * hill(Z, 3, 2)", "S", "4 / (1 + sum(V))"
        sums = "(1 + count(V > 1.31)) / (1 + N)", "3 / (1 + sum(age))", "4 / (2 + sum(sqrt(V)))"
        factors = pick("k", "0.8"), pick(*own or ["1"]), pick("1", "1", pick(*shared, *sums))
        return " * ".join(factors)

    one = "1", "x.V", "x.age", "2 * hill(x.V, 1.5, 4)", "exp(-x.age)", "x.A / (1 + x.V)", "x.U^2"
    one += "(2 if x.V > 1.27 else 0.3)", "(x.age > 0.43)", "(1 + cos(3 * x.V + t))"
    two = "1", "x.V * w.V / 2", "(x.V > w.V + 0.01)", "exp(-x.age - w.age)", "min(x.A, 3)"
    alone = "0.6 * V", "0.7", "k * (2.6 - V)", "V * (1 - V / 3)", "0.3 * V * (1 + sin(3*t))"
    alone += "0.2 + min(A, 4) / 5", "0.9 * age", "V^(2/3) - 0.3 * V", "0.5 * V * hill(A, 2, 1)"
    coupled = "V * S / (1 + S)", "2 * V / (1 + N)", "2 * V / (1 + sum(V))", "hill(Z, 2, 1)"
    flows = [f"dV/dt = {pick(*alone, *coupled)}"] * (random.random() < 0.85)
    flows += some(pick(0, 0, 1), "dU/dt = -U", "dU/dt = V - 1 - U", "dU/dt = cos(2*t) - U * S")
    flows += some(pick(0, 1), "dS/dt = 1 - S", "dS/dt = 0.5 - 0.2 * S * V", "dS/dt = N / 4 - S")
    trigger = pick(
        "when x.V >= 1.93",
        "when x.V >= 1.71 + x.U^2 and x.age > 0.217",
        "when x.V * (1 + S) > 3.9 and x.V > 1.5",
        f"after {wait(1.2)}",
        f"after {wait(1.2)}",
        f"after {wait(0.7)} if x.V > 1.23",
        f"@ 0.5 * {rate(*one)} if N < 6",
    )
    share = pick("Beta(6, 6)", "Beta(mean=0.4, sd=0.05)")
    division = pick(
        f"[V = f * x.V, A = y, U = u] + [x with V = (1 - f) * x.V, A = x.A - y] {trigger} "
        f"where f ~ {share}, y ~ Binomial(x.A, f), u ~ Normal(x.U / 2, 0.3)",
        f"[x with V = x.V / 2, A = y] + [V = x.V / 2, A = x.A - y] {trigger} "
        "where y ~ Binomial(x.A, 0.5)",
        f"[x with V = 0.6 * x.V, age = x.age / 4] + [V = 0.4 * x.V] {trigger}",
    )
    timed = some(
        2,
        f"[x] -> [x - A + B] after {wait(0.6, '0.2 + x.V / 3.1')} per A",
        f"[x] -> [x - B] + Z after {wait(0.5)} per B",
        f"[x] -> [x + B] after {wait(0.9)} per A",
        f"Z -> {pick('0', '0.2 S', '[V = 0.7]')} after {wait(0.9)}",
        f"[x] -> [x + 2*A] after {wait(0.5, 'x.V / 2.3')}",
        f"[x] -> 0 after {wait(1.7)}",
        f"[x] -> [x + B] after {wait(0.3)} if {pick('x.A > 2', 'x.U > 0.1', 'Z > 2', 'S < 0.9')}",
        f"0 -> 2 Z after {wait(0.4)} if {pick('N > 2', 'sum(V) > 3.1', 'sin(5*t) > 0.1')}",
        f"[x] -> [x - 2*A + B] when x.A >= {pick('4', '2 + x.V', '2 + 3 * exp(-t)')}",
        "[x] -> [x with U = 0] + Z when x.U^2 > 0.49",
        f"2 Z -> 0.3 S when Z > {pick('3', '1 + S', '4.1 - t')}",
    )
    rated = some(
        3,
        f"0 -> [V = v, A = 1, age = {pick(0, 'v / 3')}] @ {rate()} where v ~ Beta(8, 2)",
        f"0 -> n Z @ {rate()} where n ~ Poisson(1.5)",
        f"[x] -> [x + n*A] @ {rate(*one)} where n ~ {pick('Geometric(1.2)', 'Poisson(x.V)')}",
        f"[x] -> [x - A] @ 0.5 * x.A * {rate()}",
        f"[x] -> [x with U = x.U + u] @ {rate(*one)} where u ~ Normal(0.1, 0.4)",
        f"[x] -> [x with V = x.V + v] @ {rate(*one)} if x.V < 2 where v ~ {law(0.2)}",
        f"[x] -> x.V S @ 0.3 * {rate(*one)}",
        f"[x] -> [x] + [V = 0.6] @ 0.4 * {rate(*one)} if N < 5",
        f"[x] + Z -> [x + A] @ 0.2 * Z * {rate(*one)}",
        f"[x] + [w] -> [x + w] @ 0.2 * {rate(*two)}",
        f"[x] + [w] -> [x - A] + [w + A] @ 0.2 * x.A * {rate(*two)}",
        f"[x] + [w] -> [x] + Z @ 0.2 * {rate(*two)}",
    )
    steps = some(
        random.integers(3),
        pick("at 0.5: k = 1.5 * k", "when V > 3.3: k = 0.3", "at 0.7: S = S + 0.75"),
        pick("every 0.6 from 0.2: Z = Z + 2", "at 1: Z = 1", "at 0.6: A = 2"),
        pick("at 1.2: keep 0.6", "every 0.8 from 0.4: keep 0.9 if age < 0.31 else 0.5"),
        pick("at 0.9: V = 0.8 * V", "when S > 1.37: S = 0.5", "when sum(age) > 2.03: U = U / 2"),
        pick("at 1.5: stop", "when Z > 4: stop", "when V > 4.1: stop"),
    )
    founders = pick("1", "2", "Poisson(1.5)", "Uniform(1, 2)")
    lines = ["species A, B", "real V, U", "bulk Z", "real bulk S", *flows, f"[x] -> {division}"]
    lines += [*timed, *rated, *steps, f"k = {pick(0.7, 1.1)}", "initial S = 1.1"]
    lines += [f"initial Z = {pick(0, 3)}", f"initial 1 [V = 1.1, A = 3, age = {pick(0, 0.313)}]"]
    lines += [
        f"initial {founders} [V = 0.5 + v, B = 2, U = u] where v ~ Beta(2, 2), u ~ Normal(0, 0.5)"
    ]
    return "\n".join(lines)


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
