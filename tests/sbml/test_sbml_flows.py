"""Rate rules and ``rateOf``, against closed forms and libRoadRunner."""

from pathlib import Path

import numpy as np
import pytest

from compartor_nb import Model, ModelError
from tests.sbml_files import Sbml, close

GROWING = Path(__file__).with_name("growing_cell.xml")
T = np.array([0, 0.5, 1.5, 3])
CONCENTRATION = {"HasOnlySubstanceUnits": False}


@pytest.fixture
def sbml(tmp_path):
    return Sbml(tmp_path, (3, 2))


def means(model, names, params=None):
    solution = model.solve(T, params, rtol=1e-8)
    return [solution.mean(name) for name in names.split()]


@pytest.mark.parametrize(("compartments", "scale"), [(None, None), (None, 10), (3, 10)])
def test_a_concentration_in_a_growing_compartment(compartments, scale):
    model = Model.from_sbml(GROWING, compartments, molecules_per_unit=scale)
    assert set(model.real) == {"cell", "S"}
    assert Model.parse(model.to_text()) == model
    n, solution = compartments or 1, model.solve(T, {"mu": 0.75}, rtol=1e-8)
    first = n * 1.5 * (scale or 1)
    close(solution.mean("cell"), n * 2 * np.exp(0.75 * T))
    close(solution.mean("S"), first * np.exp(0.5 * T))
    # P is made at a rate that is not random, so its count is Poisson.
    close([solution.mean("P"), solution.std("P") ** 2], [first * 2 * np.expm1(0.5 * T)] * 2)


def test_an_amount_is_not_diluted_and_a_size_may_follow_a_rule(sbml):
    sbml.species("A", InitialAmount=0.5)
    sbml.species("C", InitialConcentration=3, **CONCENTRATION)
    sbml.parameter("n", 2)
    sbml.parameter("r", 1)
    sbml.rule("cell", "r^n + time")
    sbml.flows(r="1", A="-1", C="-C")
    amount, other = means(sbml.read(molecules_per_unit=3), "A C")
    close(amount, 3 * (0.5 - T))
    close(other, 9 * np.exp(-T) * ((1 + T) ** 2 + T))


@pytest.mark.parametrize("compartments", [None, 2])
def test_rules_and_initial_assignments_read_a_flow(sbml, compartments):
    sbml.parameter("a", 1)
    sbml.parameter("N", 0)
    sbml.initially("v", "2 * a")
    sbml.initially("b", "v + 1")
    sbml.rule("loss", "v + a")
    sbml.flows(v="-loss", N="b")
    with pytest.warns(UserWarning, match="N is now N_"):
        model = sbml.read(compartments)
    v, total = means(model, "v N_", {"a": 2})
    close(v / (compartments or 1), 6 * np.exp(-T) - 2)
    close(total / (compartments or 1), 5 * T)


def test_a_flow_follows_the_noise_of_a_count(sbml):
    sbml.species("X")
    sbml.parameter("area", 0)
    sbml.reaction("", "X", "3")
    sbml.flows(area="X")
    solution = sbml.read(molecules_per_unit=10).solve(T, rtol=1e-8)
    close(solution.mean("area"), 3 * T**2 / 2)
    close(solution.std("area") ** 2, 3 * T**3 / 3 / 10)


def test_timed_events_set_a_flow_without_rounding(sbml):
    sbml.species("S", InitialConcentration=0.1, **CONCENTRATION)
    sbml.parameter("v", 0)
    sbml.flows(S="-S", v="1")
    sbml.events(("time >= 1", "S = S + 0.2; v = -0.25"))
    amount, v = means(sbml.read(), "S v")
    close(amount, 0.2 * np.exp(-T) + 0.4 * np.exp(1 - T) * (T > 1))
    close(v, T - 1.25 * (T > 1))


def test_an_event_fires_when_a_flow_crosses_its_threshold(sbml):
    sbml.species("E", InitialAmount=1, BoundaryCondition=True)
    sbml.species("F", InitialAmount=0.5, BoundaryCondition=True)
    sbml.parameter("v", 1)
    sbml.flows(v="v")
    sbml.events(("v > 2", "v = v / 2; E = v / 8; F = v / 8"))
    runs = sbml.read().simulate(T, 2, progress=False)
    close(runs.mean("v"), np.exp(T % np.log(2)))
    close([runs.mean("E"), runs.mean("F")], [[1, 1, 0.25, 0.25], [0.5, 0.5, 0.25, 0.25]])


def test_rate_of_agrees_with_roadrunner(sbml):
    roadrunner = pytest.importorskip("roadrunner")
    sbml.model.getCompartment("cell").setConstant(False)
    sbml.species("X", InitialConcentration=50, **CONCENTRATION)
    sbml.species("S", InitialConcentration=1, **CONCENTRATION)
    for name in ("k", "u", "w"):
        sbml.parameter(name, 1)
    sbml.reaction("X", "", "k * X * cell")
    sbml.flows(cell="0.5", S="sin(time)", u="rateOf(S) + rateOf(k)", w="rateOf(cell) * X")
    model, names = sbml.read(), ["X", "S", "u", "w"]
    runner = roadrunner.RoadRunner(str(sbml.path))
    runner.integrator.relative_tolerance = 1e-10
    close(means(model, "X S u w"), np.array(runner.simulate(times=list(T), selections=names)).T)


def test_the_rate_of_a_count_is_what_its_reactions_give_on_average(sbml):
    sbml.species("X", InitialConcentration=50, **CONCENTRATION)
    sbml.parameter("change", 0)
    sbml.reaction("X", "", "X * cell")
    sbml.reaction("", "X X", "5")
    sbml.flows(change="rateOf(X)")
    close(means(sbml.read(molecules_per_unit=7), "change"), [45 * np.expm1(-T)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.flows(q="1"), "rate rule sets 'q', which the model does not define"),
        (lambda s: s.flows(k="q"), "rate rule for 'k': It uses 'q'"),
        (lambda s: s.flows(k="rateOf(k)"), "rate rule for 'k': .*circular"),
        (lambda s: s.rule("S", "1"), "Two formulas give the value of 'S'"),
        (lambda s: s.model.getSpecies("S").unsetInitialAmount(), "initial value of 'S'"),
        (lambda s: s.reaction("S", "", "k"), "reaction 'r0'.*boundaryCondition"),
        (lambda s: s.rule("cell", "1 + X"), "rate rule for 'S'.*size jump"),
        (lambda s: s.rule("cell", "1 + floor(time)"), "rate rule for 'S'.*size jump"),
        (lambda s: s.events(("time > 1", "X = S")), "event 'e1'.*molecules_per_unit"),
        (lambda s: s.reaction("X", "", "-k * X"), "constant factor of the rate"),
    ],
)
def test_what_cannot_flow_is_refused_by_name(sbml, change, message):
    sbml.species("X")
    sbml.species("S", **CONCENTRATION)
    sbml.parameter("k", 1)
    sbml.flows(S="1")
    change(sbml)
    with pytest.raises(ModelError, match=f"network.xml: .*{message}"):
        sbml.read()
