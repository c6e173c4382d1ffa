"""The models on which closures are judged: the examples, and some that spread their contents."""

from math import inf
from pathlib import Path

from compartor_nb import Model, examples

FIELD = Path(__file__).with_name("field")
HILL_SWITCH = """
species X
Production:  [x] -> [x + 1]  @ k_0 + k_1 * x^n / (K^n + x^n)
Degradation: [x] -> [x - 1]  @ k_d * x
k_0 = 5
k_1 = 45
K = 26
n = 4
k_d = 1
initial 50 [y] where y ~ Poisson(18)
until 30
"""
FUSION_WITH_ENZYME = """
species X
Intake:      0 -> [y]                @ k_I   where y ~ Poisson(10)
Fusion:      [x] + [x'] -> [x + x']  @ k_F
Exit:        [x] -> 0                @ k_E
Degradation: [x] -> [x - 1]          @ v * x / (K + x)
k_I = 10
k_F = 0.02
k_E = 0.05
v = 2
K = 5
until 50
"""
BROWNIAN_FUSION = """
species X
Intake: 0 -> [y + 1]            @ 10   where y ~ Geometric(4)
Fusion: [x] + [x'] -> [x + x']  @ k_F * (2 + (x / x')^(1/3) + (x' / x)^(1/3))
Exit:   [x] -> 0                @ 0.05 * sqrt(x)
k_F = 0.002
until 40
"""
SIZE_CONTROL = """
species X
bulk Z
Supply:   0 -> Z                @ 400
Uptake:   Z + [x] -> [x + 1]    @ 0.2 * Z * x / (20 + x)
Division: [x] -> [y] + [x - y]  @ x^4 / (60^4 + x^4)   where y ~ Binomial(x, 0.5)
Death:    [x] -> 0              @ 0.2 / (1 + x / 20)
initial 20 [30]
until 40
"""
REPRESSILATOR = """
species A, B, C
[x] -> [x + A] @ k / (1 + x.C / 3)
[x] -> [x + B] @ k / (1 + x.A / 3)
[x] -> [x + C] @ k / (1 + x.B / 3)
[x] -> [x - A] @ x.A
[x] -> [x - B] @ x.B
[x] -> [x - C] @ x.C
k = 30
initial 30 [(10, 0, 0)]
until 8
"""
#: Examples that stand here in another form, or have no moment equations.
LEFT_OUT = (
    "timer",
    "adder",
    "delayed_gene",
    "mutual_repression",
    "antithetic_control_virtual",
    "erlang_cycle",
    "mtdna_drift",
    "persisters",
    "bursty_expression",
)
REGIMES = (inf, 20000, 2000, 200, 20)


def ring(genes):
    """Each gene represses the next, in cells that divide and die as in the repression example."""
    names = [f"G{number}" for number in range(genes)]
    lines = [
        f"species {', '.join(names)}",
        "[x] -> [y] + [x - y] @ k_D where y ~ Uniform(0, x)",
        "[x] + [x'] -> [x] @ 2 * k_D / 49",
    ]
    for number, name in enumerate(names):
        lines.append(f"[x] -> [x + {name}] @ k_b * 10 / (10 + x.{names[number - 1]})")
        lines.append(f"[x] -> [x - {name}] @ 0.1 * x.{name}")
    return "\n".join([*lines, "k_b = 100", "k_D = 0.5", "initial 25 [0]", "until 50"])


def cases():
    """Each name with its model and its parameters."""
    for ratio in REGIMES:
        yield f"repression, {ratio}", examples.mutual_repression(), {"k_b/k_D": ratio}
    for name in examples.__all__:
        if name not in LEFT_OUT:
            yield name.replace("_", " "), getattr(examples, name)(), {}
    texts = {
        "Hill switch": HILL_SWITCH,
        "fusion, Michaelis-Menten decay": FUSION_WITH_ENZYME,
        "fusion, Brownian kernel": BROWNIAN_FUSION,
        "size control with a nutrient": SIZE_CONTROL,
        "ring of three genes": REPRESSILATOR,
    }
    for name, text in texts.items():
        yield name, Model.parse(text), {}


def field_cases():
    """Models of the kinds that the field publishes."""
    for path in sorted(FIELD.glob("*.cmp")):
        yield path.stem, Model.load(path), {}
