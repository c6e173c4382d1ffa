"""The notation of real contents, flows, ages, conditions and waits."""

import re

import pytest
import sympy as sp

from compartor_nb import (
    Binomial,
    Compartments,
    Content,
    Gamma,
    LogNormal,
    Model,
    ModelError,
    Poisson,
    Step,
    Transition,
)
from compartor_nb.network.ages import is_age_moment, uses_age, with_age
from compartor_nb.notation.questions import read_question
from compartor_nb.notation.reader import read_network

ADDER = """
species R
real V, Goal                  # contents that are real numbers
dV/dt = mu * V

Make:   [x] -> [x + R] @ k * x.V
Divide: [x] -> [V = x.V / 2, Goal = x.V / 2 + a, R = y] + [x with V = x.V / 2, R = x.R - y]
        when x.V >= x.Goal    # a comment between
        where a ~ Gamma(mean=D, cv=0.2), y ~ Binomial(x.R, 0.5)
initial 1 [V = 1, Goal = 2]
mu = 0.7
k = 20
D = 1
"""
MODELS = [
    ADDER,
    "[x] -> [x] + [x] after LogNormal(mean=1, cv=0.25)\ninitial Poisson(2) [age = 0.5]",
    "species S\n[x] -> [x + 1] after 1 + Exponential(rate=2) if x.S == 1 and t > 2",
    "species S\n[x] -> 0 after (1 if x.S else 2)",
    "species Nas, Mat\n[x] -> [x - Nas + Mat] after 130 per Nas",
    "bulk Z, Y\nZ -> 0 after 5\nY -> 2 Z after Gamma(shape=2, scale=3)\n0 -> Y when Z > 3 * Y",
    "real V\nreal bulk S\ndV/dt = g\ndS/dt = -g * N\ng = S / (1 + S)\ninitial S = 0.5",
    "species X\nh(a) = a^2\n[x] -> [x + 1] @ h(x.age) * sum(age * X)\n[x] -> [x with age = 0] @ 1",
    "real V\ndV/dt = x.V * age\n[x] -> [f * x] + [x - f * x] @ x where f ~ Beta(3, 3)",
    "real U\ninitial 3 [U = u, age = a] where u ~ Normal(0, 1), a ~ Exponential(mean=1)",
    "[x] -> [x] + [x] @ 1\nwhen N > 1000: stop\nat 5: stop\nevery 1: keep 1 if age < 2 else 0.5",
]


@pytest.mark.parametrize("text", MODELS)
def test_what_is_written_reads_back_the_same(text):
    model = Model.parse(text)
    assert Model.parse(repr(model)) == model


def test_python_objects_give_the_same_models():
    x, (a, y, mu, k, d, v) = Content("x", ["R", "V", "Goal"]), sp.symbols("a y mu k D V")
    daughters = [(y, x.V / 2, x.V / 2 + a), (x.R - y, x.V / 2, x.Goal)]
    draws = {a: Gamma(mean=d, cv=0.2), y: Binomial(x.R, 0.5)}
    transitions = [
        Transition([x], [x + (1, 0, 0)], k * x.V, name="Make"),  # noqa: RUF005
        Transition([x], daughters, when=sp.Ge(x.V, x.Goal), draws=draws, name="Divide"),
    ]
    for flow in (mu * v, mu * x.V):
        assert Model.parse(ADDER) == Model(
            ["R"],
            transitions,
            {"mu": 0.7, "k": 20, "D": 1},
            real=["V", "Goal"],
            flows={"V": flow},
            initial=[Compartments(1, (0, 1, 2))],
        )
    timer = Transition(["x"], [(), ()], after=LogNormal(mean=1, cv=0.25))
    founders = Compartments(Poisson(2), (), age=0.5)
    stopped = Model([], [timer], initial=[founders], steps=[Step(3, "stop")])
    assert stopped == Model.parse(MODELS[1] + "\nat 3: stop")


@pytest.mark.parametrize(
    "word", ["real", "age", "after", "when", "per", "with", "stop", "Gamma", "Beta", "dt"]
)
def test_a_new_word_may_be_a_name(word):
    for text in (
        "species A\n[x] -> [x + w] @ w * x\nw = 2\nat 1: w = 3\ninitial w [w]",
        "species w, B\n[x] -> [x + w] @ x.w\n0 -> [0] @ sum(w)\nat 1: w = 3",
        "bulk w, Z\nw -> 2 w @ w\nZ -> 0 w @ Z\nw -> Z @ w\ninitial w = 1",
        "species A\n[x] -> [x] @ 1\nw: [w] -> [w + 1] @ w",
        "species A\n[x] -> [x + w] @ 1 where w ~ Poisson(2)",
        "species A\n[x] -> [x] @ w(x)\nw(u) = u + 1\ninitial w(2) [0]",
    ):
        usual = repr(Model.parse(re.sub(r"\bw\b", "Q", text)))
        named = repr(Model.parse(re.sub(r"\bw\b", word, text)))
        assert sorted(re.findall(r"\w+", named)) == sorted(
            re.findall(r"\w+", usual.replace("Q", word))
        )


def test_the_age_goes_on_with_a_compartment_and_starts_anew_with_a_new_one():
    network = read_network("""
        species X
        [x] -> [x + 1] @ x.age
        [x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)
        [x] -> [x] + [0] @ 1
        [x] -> [x with age = x.age / 2] @ 1
    """)
    ages = [[str(y[-1]) for y in each.products] for each in with_age(network).transitions]
    assert ages == [["x.age"], ["0", "0"], ["x.age", "0"], ["x.age/2"]]
    assert uses_age(network) and not uses_age(read_network(ADDER))


def test_moments_keep_their_names_with_the_age():
    network = read_network("species X\n[x] -> 0 @ 1")
    aged, (_, first, second) = with_age(network), read_question("var(X * age)", network).product
    assert {aged.exponents(first), aged.exponents(second)} == {(1, 1), (2, 2)}
    assert (aged.total("X"), aged.exponents("M(2)"), aged.exponents("N")) == (
        "M(1)",
        (2, 0),
        (0, 0),
    )
    assert is_age_moment(network, first) and not is_age_moment(network, "sum(X/age)")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dR/dt = 1", "R is a whole number.*real R"),
        ("dW/dt = 1", "'W' is no species"),
        ("dV/dt = 1\ndV/dt = 2", "already given"),
        ("[x] -> [x with R = x.V] @ 1", r"R is a whole number, but x.V is a real one.*floor"),
        ("[x] -> [x + b * R] @ 1 where b ~ Exponential(mean=1)", "but b is a real one"),
        ("[x] -> [x] + x.age Z @ 1", "but x.age is a real one"),
        ("at 1: Z = V", "is a real one"),
        ("initial 1 [R = 0.5]", "whole number"),
        ("[x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)", "Draw each count by itself"),
        ("[x] -> 0 after -1", "the wait must be 0 or more"),
        ("[x] -> 0 after Gamma(1, 2)", r"Gamma\(mean=..., cv=...\)"),
        ("[x] -> 0 after Gamma(mean=1, cv=-1)", "'cv' of Gamma must be 0 or more"),
        ("[x] -> 0 after w where w ~ Poisson(1)", "Write the distribution itself"),
        ("[x] + [z] -> 0 after 1", "take one at most"),
        ("0 -> Z after 1", "Nothing waits"),
        ("[x] -> [x] after 1 per V", "no molecules"),
        ("[x] -> 0 @ 1 when x.V > 2", "one of '@ rate', 'when' and 'after'"),
        ("[x] -> 0 when V > 2", "write x.V"),
        ("[x] -> 0 @ age", "Write x.age"),
        ("[x] -> [x with V = V / 2] @ 1", "Write x.V"),
        ("[x] -> [V = 1, V = 2] @ 1", "set twice"),
        ("[x] -> [v = 1] @ 1", "Did you mean 'V'"),
        ("initial 1 [age = -1]", "the age must be 0 or more"),
        ("initial Normal(3, 1) [0]", "whole number"),
        ("[x] -> 0\n  when x.V > 1\n  where y ~ Poisson(q)", r"Line 6: 'q' is not defined"),
    ],
)
def test_bad_input_is_named(line, message):
    with pytest.raises(ModelError, match=f"(?s)(?=Line).*{message}"):
        Model.parse(f"species R\nreal V\nbulk Z\n{line}")


def test_rounding_makes_a_count_of_a_real():
    text = "species R\nreal V\n[x] -> [x with R = floor(x.V) + (1 if x.V > 2 else y)] @ 1"
    assert Model.parse(f"{text} where y ~ Poisson(x.V)").real == ("V",)
