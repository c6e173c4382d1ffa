"""Conditions, named expressions and functions, in every part that reads a rate."""

import math
import pickle
import random

import numpy as np
import pytest
import sympy as sp

from compartor_nb import ClosureWarning, Content, Model, ModelError, ModelWarning, Transition
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.text import expression_text
from compartor_nb.notebook.model import origin_of
from compartor_nb.ssa.kernel import kernel_for
from tests.truth import Process


def python_expression(rng, depth, is_test=False):
    """Text that means the same in Python."""

    def part(is_test=False):
        return python_expression(rng, depth - 1, is_test)

    if is_test and depth > 0 and rng.random() < 0.5:
        form = rng.choice(
            ["{} and {}", "{} or {}", "not {}", "({} or {}) and {}", "not ({} and {})"]
        )
        return form.format(*(part(True) for _ in range(3)))
    if is_test:
        sign = rng.choice(["<", "<=", ">", ">=", "==", "!="])
        return f"{part()} {sign} {part()}" + f" < {part()}" * (rng.random() < 0.2)
    if depth <= 0:
        return rng.choice(["a", "b", "c", "1", "2"])
    forms = [
        f"({part()} + {part()})",
        f"{part()} * {part()}",
        f"({part()} if {part(True)} else {part()})",
        f"(a / b if b != 0 else {part()})",
        f"({part(True)})",
    ]
    return rng.choice(forms)


@pytest.mark.parametrize("seed", range(25))
def test_a_condition_means_what_it_does_in_python(seed):
    rng = random.Random(seed)
    text = python_expression(rng, 3)
    model = Model.parse(f"bulk a, b, c, Z\n0 -> Z @ 1\nf = {text} + 0 * a\n0 -> Z @ abs(f)")
    rate = model.transitions[1].rate
    again = Model.parse(f"bulk a, b, c, Z\n0 -> Z @ {expression_text(rate)}").transitions[0].rate
    for _ in range(8):
        values = {name: float(rng.randrange(3)) for name in "abc"}
        true = abs(eval(text, {}, values))
        for found in (value_of(rate, values), values_of(rate, values), value_of(again, values)):
            assert found == pytest.approx(true)
    if seed < 6:
        start = {name: round(value) for name, value in values.items()}
        assert model.simulate([0], runs=1, initial=start).mean("f") == pytest.approx(true)


def test_new_keywords_are_still_names():
    names = [
        "if",
        "else",
        "and",
        "or",
        "not",
        "when",
        "every",
        "from",
        "keep",
        "hill",
        "avg",
        "sum",
        "count",
        "var",
        "fraction",
    ]
    text = "\n".join(f"{name} = {index + 1}" for index, name in enumerate(names))
    model = Model.parse(f"bulk Z\n0 -> Z @ {' + '.join(names)}\n{text}\nat 1: keep = 0, if = 0")
    assert model.solve([2]).mean("Z") == pytest.approx(2 * 120 - 9 - 1)
    drawn = Model.parse(
        "species X\nnot = 2\n0 -> [y] @ not where y ~ Poisson(3) and z ~ Poisson(1)"
    )
    assert drawn.solve([1]).mean("X") == pytest.approx(6)


def test_an_untaken_branch_is_never_evaluated():
    model = Model.parse("bulk Z\n0 -> Z @ sqrt(t - 1) if t > 1\nk = 0\nc = 1 / k if k > 0 else 7")
    assert model.params["c"] == 7
    for closure in ("taylor", "auto", "interpolation"):
        assert model.solve([5], closure=closure).mean("Z") == pytest.approx(16 / 3, rel=3e-3)
    assert model.simulate([5], runs=4000).mean("Z") == pytest.approx(16 / 3, abs=0.15)


def test_a_short_window_in_time_is_exact_and_not_stepped_over():
    model = Model.parse("species X\n[x] -> [x - 1] @ 100 * x if 500 < t < 500.01\ninitial 9 [100]")
    assert model.equations().is_exact
    assert model.solve([1000]).mean("X") == pytest.approx(900 / math.e, rel=1e-4)
    assert model.simulate([1000], runs=200).mean("X") == pytest.approx(900 / math.e, abs=4)


SMALL = """
    species S
    binary G
    bulk Z
    size(c) = 1 + c.S
    growth = r * hill(size(x), 2, 2)
    Step:   [x] -> [x + S]       @ 2 if x.S < 2 and (Z > 0 or not x.G)
    Divide: [x] -> [(0, x.G)] + [x - x.S*S if x.G else x - S] @ growth if x.S == 2 and N < 3
    Flip:   [x] -> [x + G]       @ 1 / N if x.G == 0 else 0
    Lose:   [x] + [z] -> [x]     @ size(z) / 4 if x.G != z.G
    Make:   0 -> Z               @ count(S > 0) + sum(sqrt(S) if G) / 2 if Z < 2
    Use:    Z -> 0               @ Z
    r = 3
    initial 1 [0]
"""


def test_the_simulator_follows_the_master_equation():
    model, times = Model.parse(SMALL), [0, 1, 3]

    class WithSums(Process):
        def variable(self, name, state):
            if name.startswith("count("):
                return sum(s > 0 for s, _ in state[0])
            if name.startswith("sum("):
                return sum(g * math.sqrt(s) for s, g in state[0])
            return super().variable(name, state)

    process = WithSums(model)
    states, chances = process.master_equation((((0, 0),), (0,)), times)
    runs, auto = (
        model.simulate(times, runs=6000),
        model.solve(times, closure="auto", tolerance=0.04),
    )
    for name in ("N", "S", "G", "Z"):
        mean, std = process.statistics(name, states, chances)
        assert (np.abs(runs.mean(name) - mean) <= 4 * std / 6000**0.5 + 1e-9).all()
        assert (np.abs(auto.mean(name) - mean) <= 0.08 * std + 1e-9).all()


def test_a_condition_on_a_compartment_and_the_population_costs_no_scan():
    network = origin_of(Model.parse(SMALL.replace("if x.G != z.G", ""))).engine.network
    assert kernel_for(network).plan.cost_exponent == 0


def test_names_survive_writing_pickling_and_the_diagram():
    model = Model.parse(SMALL + "every 2 from 1 until 9: keep 0.5\nwhen N > 2: r = r / 2")
    assert Model.parse(repr(model)) == model == pickle.loads(pickle.dumps(model))
    assert "@ growth if x.S == 2 and N < 3" in repr(model)
    for part in (r"\mathrm{growth}", r"\mathrm{hill}", r"\mathrm{count}", r"\text{when}", "keep"):
        assert part in model._repr_latex_()


def test_a_function_is_its_body_and_follows_parameters():
    named = Model.parse("""
        species A, B
        repress(u) = k / (1 + (u / K)^2)
        half = repress(K)
        [x] -> [x + A] @ repress(x.B) + hill(x.A, K, 2)
        k = 4
        K = 3
        initial 5 [(1, 2)]
    """)
    x, (k, big) = Content("x", ["A", "B"]), sp.symbols("k K")
    assert named.transitions[0].rate == k / (1 + (x.B / big) ** 2) + x.A**2 / (big**2 + x.A**2)
    assert named.solve([1], params={"k": 10}).params["half"] == 5


def test_sympy_conditions_go_in_and_come_out():
    z, k = sp.symbols("Z k")
    rate = sp.Piecewise((k, (z < 3) & sp.Ne(z, 7)), (0, True))
    built = Model([], [Transition([], [], rate, produces={"Z": 1})], {k: 1}, bulk=["Z"])
    assert built == Model.parse("bulk Z\n0 -> Z @ k if Z < 3 and Z != 7\nk = 1")
    assert built.equations(["Z"]).to_sympy()[0].rhs.has(sp.Piecewise)
    with pytest.warns(ClosureWarning, match="kink or a jump"):
        built.solve([1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("[x] -> 0 @ g * x", r"as in x\.mRNA"),
        ("[x] -> 0 @ np.exp(-t)", r"@ exp\(-t\)"),
        ("[x] -> 0 @ math.pi", "@ pi"),
        ("[x] -> 0 @ g * x[0]", r"@ g \* x\.mRNA"),
        ("[x] -> 0 @ g if x.P = 3", "write '=='"),
        ("[x] -> 0 @ g if x.P > 3 && N < 9", "with 'and'"),
        ("[x] -> 0 @ if x.P > 3 then g", "value if condition"),
        ("[x] -> 0 @ e^(-t)", r"exp\(u\)"),
        ("[x] -> 0 @ pow(g, 2)", r"a\^b"),
        ("[x] -> 0 @ avg(P)", r"sum\(A\) / N"),
        ("[x] -> 0 @ hill(x.P, 2)", r"hill\(u, K, n\)"),
        ("[x] -> 0 @ count(P > N)", "own species and parameters"),
        ("[x] -> [x + P if P > 3 else x] @ g", r"Write x\.P"),
        ("[x] -> [x + P if x.P > 3] @ g", "needs its 'else'"),
        ("[x] -> 0 @ share\nshare = P / 2", r"In share, on line 4: .*x\.P"),
        ("[x] -> 0 @ a\na = b * N\nb = a", "circular"),
        ("unused = x.P * gg", "Did you mean 'g'"),
        ("initial load [0]\nload = 2 * N", "belongs in a rate"),
        ("exp(u) = u", "built in"),
        ("at 3: g += 1", r"g = g \+"),
        ("when N = 5: g = 1", "write '=='"),
        ("every 0: g = 1", "above 0"),
        ("at 1: keep 2", "between 0 and 1"),
        ("[x] -> [y] @ g where y ~ Hypergeometric(9, x, 2)", "draws one number"),
    ],
)
def test_a_slip_gets_its_advice(line, message):
    with pytest.raises(ModelError, match=message) as caught:
        Model.parse(f"species mRNA, P\ng = 1\n{line}")
    assert caught.value.line == 3


def test_definitions_that_double_are_refused_at_once():
    for form in ("f{1} = f{0} * sin(f{0})", "f{1}(u) = f{0}(f{0}(u))"):
        is_function = "(u)" in form
        lines = ["f0(u) = u * sin(u)" if is_function else "f0 = 2 * N"]
        lines += [form.format(i, i + 1) for i in range(40)]
        with pytest.raises(ModelError, match="too long"):
            Model.parse("\n".join([*lines, "[x] -> 0 @ f40" + "(N)" * is_function]))


def test_the_advice_on_a_split_gene_state_copies_it():
    text = "binary G\nspecies P\n{}\ninitial 1 [(1, 8)]"
    with pytest.warns(ModelWarning, match="splits G") as caught:
        Model.parse(text.format("[x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)"))
    advised = str(caught[0].message).splitlines()[1]
    solution = Model.parse(text.format(advised)).solve([1])
    assert [solution[q][0] for q in ("avg(G)", "P")] == pytest.approx([1, 8], rel=1e-5)


@pytest.mark.parametrize(
    "draw", ["Hypergeometric(x.A + x.B, x.B, 3) ", "BetaBinomial(min(x.B, 3), 0.5, 2)"]
)
def test_a_bottleneck_follows_the_master_equation(draw):
    model = Model.parse(f"""
        species A, B
        [x] -> [(6 - 2*m, 2*m)] @ 1 where m ~ {draw}
        initial 1 [(4, 2)]
    """)
    process, times = Process(model), [0, 0.5, 2]
    mean, std = process.statistics("B", *process.master_equation((((4, 2),), ()), times))
    for result in (model.simulate(times, runs=8000), model.solve(times, closure="interpolation")):
        np.testing.assert_allclose([result.mean("B"), result.std("B")], [mean, std], atol=0.08)


def test_a_negation_of_what_starts_with_a_minus_is_written_readably():
    model = Model.parse("bulk A\n0 -> A @ 1 if not (t - a >= 1) else 0\na = 2").extend("")
    rewritten = Model(bulk=["A"], transitions=model.transitions, parameters={"a": 2})
    assert Model.parse(rewritten.to_text()).solve([5]).mean("A") == pytest.approx(3, rel=1e-4)


def test_conditions_are_shown_as_they_were_written():
    model = Model.parse("""
        binary G
        species P
        is_full = x.P > 5
        [x] -> [x + P] @ k if x.G and not is_full
        k = 1
        treated = 0
        at 2 if treated > 0: k = 3
    """)
    assert "@ k if x.G and not is_full\n" in repr(model)
    assert r"t = 2\ \text{if}" in model._repr_latex_()
