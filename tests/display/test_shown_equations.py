"""What the equations and their derivations show is true: their text is read back and evaluated."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

from compartor_nb import Model
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.slopes import PowerDerivative
from compartor_nb.lpac.atoms import Kind, kind_of
from compartor_nb.lpac.jumps import Jumps
from compartor_nb.notation.questions import read_quantity
from tests.generated import polynomial_model, small_state
from tests.shown import Reader
from tests.truth import Process

pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ModelWarning")

TIME = 0.7
#: Factors that are no polynomials, by the number of reactants.
BENDS = (
    ["1", "N^2 / (K^2 + N^2)"],
    [
        "hill(x.A, K, n)",
        "1 / (K + x.A + 2 * x.{last})",
        "(2 if x.A > 1.01 else x.{last})",
        "exp(-x.A / N)",
        "x.A / sqrt(K + N)",
    ],
    ["2 / (N - 1)", "1 / (K + x.A + x'.A)", "x.A / N", "sqrt(1 + x.A * x'.{last})"],
)
SWITCHED_PAIRS = """
species A
binary G, H
[x] + [x'] -> [x + A] + [x'] @ x.G * x'.H / (K + x.A + 2 * x'.A)
[x] -> [x + A] @ x.G * hill(x.A, K, n)
"""
SATURATING = "species A, B\n[x] -> [x + A] @ x.B * hill(x.A, K, n) + 1 / (K + x.A + x.B)"


def bent_model(seed):
    """A generated model in which each rate is multiplied by one of those factors."""
    random, text = np.random.default_rng(seed), polynomial_model(seed)

    def bent(line):
        bends = BENDS[line[1].count("[")]
        last = "B" if "species A, B" in text else "A"
        return f"{line[0]} * {bends[random.integers(len(bends))].format(last=last)}"

    return re.sub(r"^(.*)->.*@ k", bent, text, flags=re.MULTILINE)


def case(name, text, **options):
    return pytest.param(f"{text}\nK = 2.5\nn = 1.5", options, id=name)


CASES = [
    *(case(f"polynomial {seed}", polynomial_model(seed)) for seed in (1, 4)),
    *(case(f"bent {seed}", bent_model(seed)) for seed in (6, 7, 11)),
    case("order 1", bent_model(13), order=1, state_order=1),
    case("order 3", bent_model(14), order=3, state_order=3),
    case("order 4", SATURATING, order=4, state_order=1),
    case("switched pairs", SWITCHED_PAIRS, state_order=1),
    case("gamma", polynomial_model(11), closure="gamma"),
    case("unclosed", polynomial_model(16), closure=None),
]


@pytest.fixture(scope="module")
def prepared():
    made = {}

    def prepare(text, options):
        if (key := (text, *options.items())) not in made:
            made[key] = Populations(Model.parse(text), options)
        return made[key]

    return prepare


class Populations:
    """Three equally likely states of a model, and some of its equations."""

    def __init__(self, model, options):
        self.model, self.process = model, Process(model)
        self.states = [small_state(model, seed) for seed in (2, 3, 7)]
        self.order = options.get("order", 2) if "closure" not in options else None
        square = f"M({','.join(['2'] + ['0'] * (len(model.species) - 1))})"
        wanted = ["A"] if options.get("state_order") == 1 else [square, "N*A"]
        self.equations = model.equations(wanted, **options)[wanted]
        self.expected = [self.value(each.rhs) for each in self.equations.to_sympy()]

    def mean(self, quantity):
        return np.mean([self.process.quantity(quantity, state) for state in self.states])

    def value(self, expression):
        means = expression.atoms(sp.core.function.AppliedUndef)
        known = {each: sp.Float(self.mean(each.name[1:-1])) for each in means}
        known |= {sp.Symbol(n): sp.Float(v) for n, v in {**self.model.params, "t": TIME}.items()}
        return float(expression.xreplace(known))

    def read(self, shown):
        return Reader(shown, self.process, self.states, TIME)

    def exact_term(self, quantity, transition):
        """From the process itself, with all other transitions left out."""
        parts = {name: getattr(self.model, name) for name in ("params", "species", "bulk")}
        alone = Process(SimpleNamespace(**parts, transitions=[self.model.transitions[transition]]))
        return np.mean([alone.generator(quantity, state, TIME) for state in self.states])

    def after_content_expansion(self, quantity):
        """For each transition, from the expansion that the solver uses."""
        network = self.model._network
        jumps = Jumps(network, self.order)
        atoms, shares = jumps.atoms, jumps.generator(read_quantity(quantity, network))
        known = {x.name: self.mean(a) / self.mean(b) for x, (a, b) in atoms.points.items()}
        known |= {**self.model.params, "t": TIME}

        def value(atom, state):
            if kind_of(atom) is Kind.VARIABLE:
                return self.process.variable(atoms[atom], state)
            formula = atoms.value(atoms[atom])
            formula = formula.replace(PowerDerivative, PowerDerivative.multiplied_out)
            random = {v: self.process.variable(v, state) for v in atoms.variables_in(formula)}
            return value_of(formula, known | random)

        def total(share, state):
            values = {atom: value(atom, state) for atom in share.atoms()}
            return sum(c * math.prod(map(values.get, monomial)) for monomial, c in share.items())

        return {i: np.mean([float(total(p, s)) for s in self.states]) for i, p in shares.items()}


def close_to(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(("text", "options"), CASES)
def test_each_form_equals_to_sympy(prepared, text, options):
    given = prepared(text, options)
    centred = given.equations
    # A closure's formulas replace means that these populations would give otherwise.
    if options.get("closure") == "gamma":
        given = prepared(text, {"closure": None})
    for form in (centred, centred[:1].expanded(), centred[-1:].by_species()):
        expected = [given.expected[centred.moments.index(name)] for name in form.moments]
        assert list(map(float, given.read(form).right_sides())) == close_to(expected)


@pytest.mark.parametrize(("text", "options"), CASES)
def test_each_step_of_a_derivation_is_what_it_says(prepared, text, options):
    given = prepared(text, options)
    for quantity, expected in zip(given.equations.moments, given.expected, strict=True):
        accounts = given.read(given.equations.derivation(quantity)).steps()
        summed = given.after_content_expansion(quantity)
        for transition in range(len(given.model.transitions)):
            steps = accounts.get(transition, [("exact term", " ", 0), ("contents", "=", 0)])
            (_, _, exact), (_, relation, in_moments), *_ = steps
            assert float(exact) == close_to(given.exact_term(quantity, transition))
            assert float(in_moments) == close_to(summed.get(transition, 0))
            assert relation == "≈" or float(in_moments) == close_to(float(exact))
        assert float(sum(steps[-1][2] for steps in accounts.values())) == close_to(expected)
