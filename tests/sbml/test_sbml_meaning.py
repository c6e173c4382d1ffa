"""Nothing in an SBML file that changes its meaning is dropped, rounded or frozen in silence."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from compartor_nb import Model, ModelError, ModelWarning
from tests.sbml_files import Sbml, close

FILES = Path(__file__).parents[1] / "sbml"
LATE = {"UseValuesFromTriggerTime": False}


@pytest.fixture
def sbml(tmp_path):
    return Sbml(tmp_path, (3, 2))


def with_parameters(sbml, **values):
    for name, value in values.items():
        sbml.parameter(name, value)
    return sbml


def finally_(model, names, params=None):
    solution = model.solve([10], params)
    return [solution.mean(name)[-1] for name in names.split()]


@pytest.mark.parametrize(
    ("name", "scale", "params", "time", "expected"),
    [
        ("initial_from_parameter", None, {"A0": 500}, 1, 500 * math.exp(-0.1)),
        ("assignment_beside_event", None, {"a": 50}, 1, 100),
        ("tiny_volume", 1, None, 1, 10 / math.e),
        ("clamped_by_event", 1, None, 2, 40),
        ("event_priority", None, None, 2, 10),
        ("short_pulse", None, None, 1000, 100),
        ("number_as_condition", None, None, 1, 10),
        ("rational_stoichiometry", None, None, 1, 200),
        ("guarded_root", None, None, 2, 20 / 3),
        ("time_window", None, None, 2, 10),
        ("xor", None, None, 2, 10),
        ("unused_package", None, None, 2, 10),
    ],
)
def test_files_that_are_easily_misread(name, scale, params, time, expected):
    model = Model.from_sbml(FILES / f"{name}.xml", molecules_per_unit=scale)
    found = model.solve([time], params).mean(model.bulk[0])
    assert found == pytest.approx(expected, rel=1e-4)


def test_coarse_rounding_is_named_with_a_scale_that_mends_it():
    with pytest.warns(ModelWarning, match="'I' starts at 0.4, rounded to 0") as caught:
        Model.from_sbml(FILES / "rounded_away.xml", molecules_per_unit=1000)
    scale = float(re.search(r"molecules_per_unit=(\S+)", str(caught[0].message))[1])
    model = Model.from_sbml(FILES / "rounded_away.xml", molecules_per_unit=scale)
    assert model.solve([0]).mean("I") == pytest.approx(0.0004 * scale)


def test_rounding_in_an_event_is_named(sbml):
    sbml.species("X")
    sbml.events(("time >= 1", "X = X + 0.4"))
    with pytest.warns(ModelWarning, match="'X' is raised by 0.4, rounded to 0"):
        sbml.read(molecules_per_unit=1)
    with pytest.raises(ModelError, match=r"event 'e1'.*molecules_per_unit"):
        sbml.read()


@pytest.mark.parametrize("compartments", [None, 1])
def test_initial_values_follow_parameters_and_sizes_but_not_events(sbml, compartments):
    with_parameters(sbml, a=3)
    sbml.species("S", InitialConcentration=50, HasOnlySubstanceUnits=False)
    sbml.species("E", InitialConcentration=2, HasOnlySubstanceUnits=False, BoundaryCondition=True)
    sbml.species("P")
    sbml.rule("twice", "2 * a + time")
    sbml.initially("P", "twice * S")
    sbml.initially("b", "P + a")
    sbml.reaction("", "P", "E")
    sbml.events(("time >= 5", "a = 0"))
    model = sbml.read(compartments)
    close(finally_(model, "S E P b"), [100, 4, 320, 303])
    close(finally_(model, "S E P b", {"a": 4, "cell": 1.3}), [65, 2.6, 420, 404])
    close(finally_(model, "b", {"b": 7}), [7])


def test_stoichiometry_follows_its_parameter(sbml):
    with_parameters(sbml, burst=3).species("X")
    sbml.reaction("", "X", "1").getProduct(0).setId("size")
    sbml.set(sbml.model.createInitialAssignment(), Symbol="size", Math="burst")
    close(finally_(sbml.read(), "X", {"burst": 5}), [50])


def test_a_common_conversion_factor_changes_the_rate(sbml):
    with_parameters(sbml, factor=0.5).species("X", ConversionFactor="factor")
    sbml.reaction("", "X", "8")
    solution = sbml.read().solve([1])
    close([solution.mean("X"), solution.std("X")], [[4], [2]])


def test_rules_can_be_asked_for(sbml):
    with_parameters(sbml, k=2).species("X", InitialAmount=10)
    sbml.species("Y", HasOnlySubstanceUnits=False)
    for name, formula in {"Y": "X / 8", "clock": "time", "both": "k * Y", "fixed": "k^2"}.items():
        sbml.rule(name, formula)
    sbml.rule("bent", "X - 25")
    sbml.reaction("", "X", "fixed")
    close(finally_(sbml.read(), "Y clock both fixed"), [12.5, 10, 12.5, 4])
    close(finally_(sbml.read(3), "avg(both) Y avg(bent)"), [12.5, 37.5, 25])
    with pytest.raises(ModelError, match="bent"):
        finally_(sbml.read(3), "bent")


TRUE_FUNCTIONS = {
    "sec(u) + csc(u) + cot(u)": lambda u: 1 / np.cos(u) + 1 / np.sin(u) + 1 / np.tan(u),
    "sech(u) + csch(u) + coth(u)": lambda u: 1 / np.cosh(u) + 1 / np.sinh(u) + 1 / np.tanh(u),
    "arcsec(u) + 2 * arccsc(u)": lambda u: np.arccos(1 / u) + 2 * np.arcsin(1 / u),
    "arccot(u) + arccoth(u)": lambda u: np.arctan(1 / u) + np.arctanh(1 / u),
    "arcsinh(1e8 * u) + arccsch(u)": lambda u: np.arcsinh(1e8 * u) + np.arcsinh(1 / u),
    "arccosh(u^2) + arcsech(u^-2)": lambda u: 2 * np.arccosh(u**2),
    "quotient(u, 2) + 10 * rem(u, 2)": lambda u: np.trunc(u / 2) + 10 * np.fmod(u, 2),
    "factorial(abs(2 * u))": lambda u: special.factorial(abs(2 * u)),
    "xor(u, u > 0, true) + 2 * implies(u > 0, false)": lambda u: (u > 0) + 2 * (u <= 0),
    "and(u, 3) + or(0, u) + not(u) + lt(-9, u, 0)": lambda u: 2 + (u < 0),
    "piecewise(ln(u), u > 0, 7, u < INF)": lambda u: np.log(u) if u > 0 else 7,
    "pi + exponentiale * u": lambda u: math.pi + math.e * u,
    f"piecewise({', '.join(f'{n}, u < {n}' for n in range(-70, 70))}, 0)": lambda u: u // 1 + 1,
}


def test_functions_and_logic(sbml):
    sbml.parameter("u", 2)
    for place, formula in enumerate(TRUE_FUNCTIONS):
        sbml.rule(f"y{place}", formula)
    model = sbml.read()
    for u in (-3.5, 1.5, 12.5):
        values = model.solve([0], {"u": u}).params
        found = [values[f"y{place}"] for place in range(len(TRUE_FUNCTIONS))]
        np.testing.assert_allclose(found, [f(u) for f in TRUE_FUNCTIONS.values()], rtol=1e-11)


@pytest.mark.parametrize("value", [0, 5])
def test_a_piecewise_has_no_value_where_no_piece_holds(sbml, value):
    with_parameters(sbml, u=1).rule("y", f"piecewise({value}, u > 0)")
    close(finally_(sbml.read(), "y"), [value])
    with pytest.raises(ModelError, match="y must be a finite number"):
        sbml.read().solve([0], {"u": -1})


def test_a_reversible_piecewise_is_parted_in_each_branch(sbml):
    sbml.species("A", InitialAmount=40)
    sbml.species("B")
    sbml.reaction("A", "B", "piecewise(A - 3 * B, time > 1, 0)", reversible=True)
    close(sbml.read().solve([20]).std("B") ** 2, 40 * 3 / 16)


@pytest.mark.parametrize(
    ("trigger", "initially", "firings"),
    [
        ("time >= T", True, {0: 0, 3: 1, 11: 0}),
        ("T < time", True, {-1: 0, 0: 1}),
        ("time >= T", False, {0: 1}),
        ("time == T", True, {0: 0, 3: 1}),
        ("time == T || time == 2 * T", True, {0: 0, 3: 2}),
        ("2 * time - 1 >= T", True, {-1: 0, 3: 1}),
        ("time < T", False, {0: 0, 3: 1}),
        ("cos(time) > T", True, {0: 1}),
        ("cos(time) > T", False, {0: 2}),
    ],
)
def test_triggers_on_time_follow_their_parameters(sbml, trigger, initially, firings):
    with_parameters(sbml, T=0).species("X")
    sbml.events((trigger, "X = X + 1", {"InitialValue": initially}))
    model = sbml.read()
    assert {time: finally_(model, "X", {"T": time})[0] for time in firings} == firings


@pytest.mark.parametrize("trigger", ["time >= 1", "time^2 >= T"])
@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (("a = 2", {"Priority": 1}), ("a = 3", {"Priority": 2}), [2, 0]),
        (("b = a", {"Priority": 1}), ("a = 3", {"Priority": 2}), [3, 1]),
        (("b = twice", {"Priority": 1}, LATE), ("a = 3", {"Priority": 2}), [3, 6]),
        (("b = a", {"Priority": "3 * a"}, LATE), ("a = 3", {"Priority": "-a"}), [3, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:Where 'e1' and 'e2' have equal priorities")
def test_simultaneous_events_keep_their_order(sbml, trigger, first, second, expected):
    with_parameters(sbml, a=1, b=0, T=1).rule("twice", "2 * a")
    sbml.events(("time >= 1", *first), (trigger, *second))
    close(finally_(sbml.read(), "a b"), expected)


@pytest.mark.parametrize(("persistent", "expected"), [(True, [5, 1]), (False, [0, 1])])
def test_an_event_sets_off_one_and_calls_off_another(sbml, persistent, expected):
    with_parameters(sbml, a=0, b=0, c=0)
    sbml.events(
        ("time >= 1 && a == 0", "b = 5 * c", {"Priority": 1, "Persistent": persistent}, LATE),
        ("time >= 1", "a = 1", {"Priority": 3}),
        ("a > 0", "c = 1", {"Priority": 2}),
    )
    close(finally_(sbml.read(), "b c"), expected)


def test_a_count_is_set_from_the_values_when_its_event_was_set_off(sbml):
    with_parameters(sbml, a=4).species("X")
    sbml.events(("time^2 >= 1", "X = a", {"Priority": 1}), ("time >= 1", "a = 9", {"Priority": 2}))
    close(finally_(sbml.read(molecules_per_unit=10), "X a"), [40, 9])


def test_events_in_a_random_order_are_refused(sbml):
    with_parameters(sbml, a=0)
    sbml.events(("time > 1", "a = 1", {"Priority": 1}), ("time > 1", "a = 2", {"Priority": 1}))
    with pytest.raises(ModelError, match="'e1' and 'e2' have the same priority"):
        sbml.read()


def test_a_trigger_on_the_state_is_simulated(sbml):
    with_parameters(sbml, seen=0).species("X")
    sbml.reaction("", "X", "100")
    sbml.events(("X >= 4", "X = X / 2"), ("X == 0", "seen = 1"), ("X == 3", "seen = seen + 2"))
    model = sbml.read()
    runs = model.simulate([1, 2], runs=20)
    assert set(runs.values("X").flat) == {2, 3}
    assert (runs.values("seen") % 2 == 0).all() and runs.values("seen").min() > 20
    with pytest.raises(ModelError, match=r"cannot follow 'when .*X >= 4"):
        model.solve(1)


def test_events_act_inside_each_compartment(sbml):
    sbml.species("X", InitialAmount=4)
    sbml.events(("time >= 1", "X = 7"))
    close(sbml.read(3).solve([0, 2]).mean("X"), [12, 21])
    sbml.events(("time >= 2", "X = 2 * X"))
    close(sbml.read(3).simulate([3], runs=2).mean("X"), [42])
    sbml.events(("X > 20", "X = 0"))
    with pytest.raises(ModelError, match="'e3': Its trigger reads 'X', which differs"):
        sbml.read(3)


def test_a_constraint_is_named(sbml):
    sbml.species("X")
    sbml.set(sbml.model.createConstraint(), Math="X < 5")
    with pytest.warns(ModelWarning, match="constraint X < 5 is not checked"):
        sbml.read()


def with_package(folder, package, required, elements):
    space = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    text = (FILES / "xor.xml").read_text().replace("</model>", f"{elements}</model>")
    declared = f'xmlns:p="{space}" p:required="{required}" level='
    (folder / "file.xml").write_text(text.replace("level=", declared), encoding="utf-8")
    return Model.from_sbml(folder / "file.xml")


@pytest.mark.parametrize(
    "package",
    [
        ("layout", "false", '<p:listOfLayouts>é<p:layout p:id="1>"/><p:x/></p:listOfLayouts>'),
        ("render", "true", '<p:nonsense a=">"/>'),
        ("comp", "true", "<p:listOfSubmodels/>"),
        ("unheard", "true", ""),
        ("layout", "false", "<annotation><a/></annotation><annotation/><notes>plain</notes>"),
    ],
)
def test_what_has_no_bearing_on_the_model_is_passed_over(tmp_path, package):
    assert with_package(tmp_path, *package) == Model.from_sbml(FILES / "xor.xml")


@pytest.mark.parametrize(("package", "required"), [("comp", "false"), ("unheard", "true")])
def test_a_package_that_is_used_is_refused(tmp_path, package, required):
    with pytest.raises(ModelError, match=f"package '{package}', which line"):
        with_package(tmp_path, package, required, "<p:listOfParts><p:part/></p:listOfParts>")


def test_a_function_that_stands_for_a_draw_is_refused(sbml):
    note = '<distribution xmlns="http://sbml.org/annotations/distribution"/>'
    sbml.set(sbml.model.createFunctionDefinition(), Id="draw", Math="lambda(m, m)", Annotation=note)
    sbml.initially("k", "draw(3)")
    with pytest.raises(ModelError, match="'draw', which stands for a random draw"):
        sbml.read()


@pytest.mark.parametrize("compartments", [None, 1])
def test_sensitivities_and_fits_see_an_initial_amount(compartments):
    model = Model.from_sbml(FILES / "initial_from_parameter.xml", compartments)
    close(model.sensitivities([1]).mean("A").loc[1, "A0"], math.exp(-0.1))
    data = pd.DataFrame({"t": [1, 2, 3], "A": 500 * np.exp([-0.1, -0.2, -0.3])})
    assert model.fit(data, ["A0"]).params["A0"] == pytest.approx(500, rel=1e-3)
