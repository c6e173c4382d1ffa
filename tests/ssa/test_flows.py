"""Flows, and the rates and conditions that read them, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from compartor_nb import Model, ModelError, SimulationError
from compartor_nb.ssa import kernel, machine
from tests.ssa.test_against_plain import assert_follows

pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ModelWarning")


def parsed(text):
    return Model.parse("species A\nreal V, U\nbulk Z\nreal bulk S, W\n" + text.replace("; ", "\n"))


def at(time, text, quantity, runs=1):
    return parsed(text).simulate([time], runs, moments=[quantity]).values(quantity)[:, 0]


#: A model without chance, a quantity, and its value at t = 10.
VALUES = {
    "logistic": ("dV/dt = V * (1 - V); initial 1 [V = 0.01]", "V", 1 / (1 + 99 * math.exp(-10))),
    "oscillator": ("dS/dt = 3 * W; dW/dt = -3 * S; initial S = 1", "S", math.cos(30)),
    "a deep decay": ("dV/dt = A - 9 * V; initial 1 [V = 1]", "V", math.exp(-90)),
    "tiny units": ("dS/dt = -1e18 * S^2; initial S = 1e-18", "S", 1e-18 / 11),
    "a brief pulse": ("dS/dt = 1000 if 5.3 < t and t < 5.301 else 0", "S", 1),
    "a smooth pulse": ("dS/dt = 1000 * exp(-1e6 * (t - 5.3)^2)", "S", math.sqrt(math.pi)),
    "a chain from 0": ("dV/dt = age^5; dU/dt = V; initial 1 [0]", "U", 1e7 / 42),
    "all of it is used up": (
        "dV/dt = V * S / (0.01 + S); dS/dt = -V * S / (0.01 + S); initial S = 9; initial 2 [V = 1]",
        "V",
        11,
    ),
    "growth by the biomass": (
        "dV/dt = x.V * (1 - sum(V)); initial 4 [V = 0.001]",
        "V",
        1 / (1 + 249 * math.exp(-10)),
    ),
    "a count in the medium": (
        "dV/dt = Z * V; 0 -> Z when t >= 9 + Z / 2; initial 2 [V = 1]",
        "V",
        2 * math.exp(1.5),
    ),
    "steps": (
        "dV/dt = g; dS/dt = -S; g = 1; at 2: g = 3; at 4: V = V / 2 + S; "
        "at 3: S = S + 1.5; initial 1 [0]",
        "V",
        22 + 1.5 / math.e,
    ),
    "a step on a flowing value": ("dS/dt = 1; when S >= 3: S = 0.5", "S", 2.5),
    "a brief crossing": (
        "dS/dt = cos(t); 0 -> Z after 0 if S > 0.999999",
        "Z",
        2,
    ),
    "several crossings in one search": ("dS/dt = 1; 0 -> Z after 0 if sin(40 * S) > 0.5", "Z", 64),
    "a crossing of an integrated value": (
        "dV/dt = V * (1 - V); [x] -> t W when x.V >= 0.5; initial 1 [V = 0.01]",
        "W",
        math.log(99),
    ),
    "two that flow": (
        "dV/dt = V; dU/dt = 2; [x] -> [x with A = 1] + t W when x.V > x.U and x.A == 0; "
        "initial 1 [V = 1, U = 5.38905609893065 - 2]",
        "W",
        2,
    ),
    "two that never part": (
        "dV/dt = V; dU/dt = U; [x] -> 0 when x.V > x.U; initial 1 [V = 1, U = 1]",
        "N",
        1,
    ),
    "a condition on the medium": (
        "dS/dt = -S^2; [x] -> t W when S < x.V; initial S = 1; "
        "initial 1 [V = 0.5]; initial 1 [V = 0.2]",
        "W",
        5,
    ),
    "a stop holds against later steps": (
        "dS/dt = 1; at 2: stop; at 3: S = 9; 0 -> Z @ 1e-9; when t > 4: S = 7",
        "S",
        2,
    ),
}


@pytest.mark.slow_after(6)
@pytest.mark.parametrize("name", VALUES)
def test_flows_have_their_values(name):
    text, quantity, value = VALUES[name]
    assert at(10, text, quantity)[0] == pytest.approx(value, rel=1e-7, abs=0)


def test_values_within_steps_are_as_good_as_those_at_their_ends():
    times = np.linspace(0, 1, 301)
    found = parsed(VALUES["oscillator"][0]).simulate(times, 1)["S"]
    assert found == pytest.approx(np.cos(3 * times), abs=2e-9)


def area(function):
    return integrate.quad(function, 0, 2)[0]


#: Z counts events that change nothing else, so at t = 2 it is Poisson with this mean.
MEANS = {
    "a steep rate": ("[x] -> [x] + Z @ 21 * (x.age / 1.8)^20; initial 1 [0]", 1.8 / 0.9**21),
    "a product of two": (
        "dV/dt = V; [x] + [y] -> [x] + [y] + Z @ x.V * y.V / 30; initial 3 [V = 1]",
        math.expm1(4) / 20,
    ),
    "a kernel": (
        "dV/dt = A; [x] + [y] -> [x] + [y] + Z @ abs(x.V - y.V); "
        "initial 1 [V = 1]; initial 2 [A = 2]",
        5,
    ),
    "an integrated value": (
        "dV/dt = -V^2; [x] -> [x] + Z @ x.V; initial 3 [V = 4]",
        3 * math.log(9),
    ),
    "the medium": ("dS/dt = -3 * S; 0 -> Z @ S; initial S = 20", -20 * math.expm1(-6) / 3),
    "a total and the time": (
        "dV/dt = V; [x] -> [x] + Z @ t * x.V / sum(V^2); initial 2 [V = 0.1]",
        area(lambda t: 10 * t * math.exp(-t)),
    ),
    "mixed with the medium": (
        "dS/dt = 1; dV/dt = V; [x] -> [x] + Z @ x.V / (S + x.V); initial 3 [V = 1]",
        area(lambda t: 3 / (1 + t * math.exp(-t))),
    ),
    "a negative term": (
        "dV/dt = -1; [x] -> [x] + Z @ 3 * N + N * x.V * S; initial 1 [V = 1]; initial S = 2",
        6,
    ),
}


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", MEANS)
def test_thinned_rates_give_poisson_counts(name):
    text, mean = MEANS[name]
    assert_follows(at(2, text, "Z", 3000), stats.poisson(mean))


CROWD = """
species A, B, C, D
real V
dV/dt = V
[x] -> [x + A] @ x.V
[x] -> [x + B] @ 4 * hill(x.V, 3, 2)
[x] + [y] -> [x] + [y + C] @ 4 / (N - 1)
[x] -> [x + D] after Gamma(mean=2, cv=0.5)
initial n [V = 1]
n = 1
"""


@pytest.mark.parametrize("size", [800, 3000], ids=["in the cache", "fetched early"])
def test_each_of_many_cells_has_its_own_chances(size):
    cells = Model.parse(CROWD).simulate([2], 1, params={"n": size}).contents()
    laws = {
        "A": stats.poisson(math.expm1(2)),
        "B": stats.poisson(2 * math.log((9 + math.exp(4)) / 10)),
        "C": stats.poisson(4),
        "D": stats.bernoulli(stats.gamma(4, scale=0.5).cdf(2)),
    }
    for name, law in laws.items():
        assert_follows(cells[name].to_numpy(), law)


def test_a_flow_that_reads_a_count_follows_its_jumps():
    """A switches at random, and V relaxes to it: in the long run V is Beta(2, 3)."""
    text = (
        "dV/dt = A - V; [x] -> [x + A] @ 2 * (1 - x.A); [x] -> [x - A] @ 3 * x.A; initial 4000 [0]"
    )
    contents = parsed(text).simulate([20], 1).contents()
    assert contents.dtypes.tolist() == [np.int64, float, float]
    assert stats.kstest(contents["V"], stats.beta(2, 3).cdf).pvalue > 1e-4


CULTURE = (
    "dV/dt = V * (1 - V / 9); [x] -> [x + A] @ 20 * x.V; [x] -> [x - A] @ x.A; Z -> 0 after 0.3; "
    "[x] -> [V = x.V / 2, A = y] + [V = x.V / 2, A = x.A - y] + Z when x.V >= 2 "
    "where y ~ Binomial(x.A, 0.5); initial Poisson(3) [V = v] where v ~ Beta(2, 2); "
    "every 2: keep 0.7"
)


def test_nothing_that_is_recorded_changes_a_run():
    model, times = parsed(CULTURE), np.linspace(0, 7, 29)
    few, many = (
        model.simulate([7], 6),
        model.simulate(times, 6, snapshots=times, moments="avg(age)"),
    )
    assert few.contents().equals(many.contents()) and len(few.contents()) > 100
    passages = few.first_passage("sum(V * age) > 5")
    before = times < np.asarray(passages)[:, None]
    assert (many.values("sum(V * age)")[before] <= 5).all() and 0 < before.mean() < 1
    lineage = few.lineage(2)
    divided = lineage[lineage["fate"] == "Transition 4"]
    assert len(divided) and divided["V at end"].to_numpy() == pytest.approx(2, rel=1e-12)


@pytest.mark.slow
def test_no_pause_changes_a_run(monkeypatch):
    model = parsed(CULTURE)
    usual = model.simulate([7], 3).contents()
    monkeypatch.setattr(machine, "WORK_IN_A_CALL", 40)
    monkeypatch.setattr(kernel, "_compiled", kernel._compiled.__wrapped__)
    assert model.simulate([7], 3).contents().equals(usual)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("birth", ["[x] + [x]", "[0] + [x]", "[y] + [x - y]"])
def test_ages_can_be_asked_of_any_model(birth):
    """The runs are repeated with the age, which must not change them."""
    draw = "where y ~ Binomial(x, 0.5)" * ("y" in birth)
    lines = f"[x] -> {birth} @ 1 {draw}", "[x] -> [x + 1] @ 3", "[x] + [z] -> [x] @ 0.01 * x"
    runs = Model.parse("\n".join(["species X", *lines, "initial 5 [2]", "q = X / N"])).simulate(
        [2], 4
    )
    ages, alive = runs.values("sum(age)")[3, 0], runs.lineage(3).query("fate == 'alive'")
    assert ages == pytest.approx((2 - alive["born"]).sum())
    assert runs.values("q")[3, 0] == pytest.approx(alive["X at end"].mean())


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "dV/dt = V^2; initial 1 [V = 0.5]",
            r"flow of V blows up .* t = 2 in run 0.*\n +dV/dt = V\^2",
        ),
        (
            "[x] -> [x + A] when x.V > 0; initial 1 [V = 1]",
            "Transition 1: it fires again and again",
        ),
        ("[x] -> 0 after Normal(0, 1); initial 30 [0]", "the wait would be -"),
        ("dS/dt = 1 / (3.1 - t)", "flow of S blows up .* t = 3.1 "),
        ("dV/dt = 1000 * V; initial 1 [V = 1]", "flow of V blows up"),
        ("dV/dt = 1 / A; initial 1 [0]", "flow of V .* t = 0 "),
        ("[x] -> [x with V = 1 / x.U] @ 1; initial 1 [0]", "the value of V would be inf"),
        ("[x] -> [x] + Z @ 1e-3 * (1 - x.age); initial 1 [0]", r"its rate is -.* t = 1\.0"),
        ("[x] -> [x with age = 0] after 0; initial 1 [0]", "again and again"),
        ("dS/dt = 1; dV/dt = S; [x] -> [x] + [x] when S > 1; initial 1 [0]", "again and again"),
        ("dS/dt = 1 if S < 1 else -1", "steps of the flows pass max_events"),
        ("Z -> 0 after 1; initial Z = 1000000000", "More molecules wait"),
    ],
)
def test_what_goes_wrong_in_a_run_is_named(text, message):
    with pytest.raises(SimulationError, match=message):
        parsed(text).simulate([10], 1, max_events=2_000_000 if "again" in message else 20_000)


def test_a_flowing_value_is_never_found_equal_to_a_number():
    with pytest.raises(ModelError, match="Write >= or <="):
        parsed("dV/dt = V; [x] -> 0 when x.V == 2").simulate([1], 1)
