"""Model.to_sbml, against libSBML's checks, libRoadRunner, and our own reader."""

import os
import re

import libsbml
import numpy as np
import pytest
import roadrunner

from compartor_nb import Model, ModelError
from compartor_nb.network.steps import differs_by_run
from compartor_nb.notebook.model import origin_of
from compartor_nb.sbml.reaction_writer import exported_text
from tests.sbml.generated import bulk_model

#: None is the time of a step, where tools differ in the side that they show.
TIMES = np.linspace(0, 2.93, 8)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def valid_ids(text):
    """Under each name in the model, its id."""
    document = libsbml.readSBMLFromString(text)
    # Neither time nor a parameter has a unit here.
    for check in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        document.setConsistencyChecks(check, False)
    document.checkConsistency()
    assert document.getErrorLog().toString() == "" and text.isascii()
    model = document.getModel()
    parts = (*model.getListOfSpecies(), *model.getListOfParameters())
    return {each.getName(): each.getId() for each in parts}


def in_libroadrunner(text, ids):
    config = roadrunner.Config
    config.setValue(config.LLVM_BACKEND, config.LLJIT)
    config.setValue(config.LLJIT_OPTIMIZATION_LEVEL, config.NONE)
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-9
    runner.integrator.maximum_time_step = 0.05
    return np.array(runner.simulate(0, TIMES[-1], len(TIMES), ids)).T[:, 1:]


def written(tmp_path, text):
    (tmp_path / "model.xml").write_text(text)
    return tmp_path / "model.xml"


def from_core(tmp_path, text):
    """As another tool would pass it on."""
    return Model.from_sbml(written(tmp_path, re.sub("(?s)<annotation>.*</annotation>", "", text)))


def means(model, names):
    solution = model.solve(TIMES[1:], state_order=1, rtol=1e-9)
    return [solution.mean(name) for name in names]


def one_run(model, names):
    return [model.simulate(TIMES[1:], 1, seed=0).mean(name) for name in names]


def check(tmp_path, model, names, values):
    text, expected = model.to_sbml(), values(model, names)
    ids = list(map(valid_ids(text).get, names))
    assert Model.from_sbml(written(tmp_path, text)) == model
    np.testing.assert_allclose(in_libroadrunner(text, ids), expected, rtol=1e-4, atol=1e-5)
    core = from_core(tmp_path, text)
    if values is means and differs_by_run(origin_of(core).engine.network):
        # The reader queues events that may meet, which only runs follow. These have no noise.
        steps = Model.parse(re.sub(".*->.*", "", model.to_text()))
        check(tmp_path, steps, names, one_run)
    else:
        np.testing.assert_allclose(values(core, ids), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("seed", range(int(os.environ.get("SBML_CASES", 40))))
def test_a_generated_model_means_the_same_in_sbml(tmp_path, seed):
    model = Model.parse(bulk_model(seed))
    check(tmp_path, model, [*model.bulk, "both"], means)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    "steps",
    [
        "at 1: A = B, B = A\nevery 0.5 from 1: C = C + 1\nat 1: C = C + k, k = 7",
        "at 0: A = 10\nwhen A < 5: B = 100",
        "when A > 0: A = 0\nwhen A > 0.5: B = A + 20",
        "at 1: A = A + 10, k = 100\nevery 1: A = A + 1\nwhen A > 3 * k: B = 0",
        "when 1 > 0: A = 7\nat 1 if 1 > 2: B = 0",
        "every 0.1 from 0 until 0.3: A = A + 1",
        "at k / 2: A = 50\nat 0.5: k = 5\nat 2 if k > 3: B = 0",
        "at 1: A = about(1.25 * k), B = about(1.75 * k)\n0 -> A + B @ 0",
        "at 1: C = about(k / 8)\ninitial C = about(k / 3)",
        "real bulk S\ndS/dt = 1\nwhen S > 0.7: S = 0, A = 2 * A",
        "j = 2 * k\nat 0.5: k = 3\nat 1: j = 1\nat 2: k = 4\nevery 0.25 from 0.1: A = A + j",
    ],
    ids=range(11),
)
def test_steps_act_in_the_same_order(tmp_path, steps):
    model = Model.parse(f"bulk A, B, C\nk = 2\ninitial A = 1\ninitial B = 2\n{steps}")
    check(tmp_path, model, model.bulk, one_run)


def test_the_kinetic_law_is_the_propensity(tmp_path):
    model = Model.parse(
        "bulk A, B, C\nPair: 2 A -> B @ k * A * (A - 1) / (2 + C)\nk = 0.1\ninitial A = 30"
    )
    document = libsbml.readSBMLFromString(text := model.to_sbml())
    pair = document.getModel().getReaction("Pair")
    assert (pair.getReactant("A").getStoichiometry(), pair.getModifier(0).getSpecies()) == (2, "C")
    # The size of the medium comes back as a parameter.
    assert from_core(tmp_path, text) == model.extend("medium = 1")


def test_a_changed_or_rescaled_file_is_read_as_any_other(tmp_path):
    text = Model.parse("bulk Z\n0 -> Z @ k\nk = 1\ninitial Z = 2").to_sbml()
    changed = Model.from_sbml(written(tmp_path, text.replace('value="1"', 'value="4"')))
    scaled = Model.from_sbml(written(tmp_path, text), molecules_per_unit=10)
    assert (changed.solve([1]).params["k"], scaled.solve([0])["Z"][0]) == (4, 20)
    assert Model.from_sbml(written(tmp_path, text), compartments=3).species == ("Z",)


def test_params_and_initial_are_written_into_it(tmp_path):
    text = "bulk Z\n0 -> Z @ j\nk = 1\nj = {}\nat 1: k = {}\nat 2: Z = Z + {}\ninitial Z = {}"
    model = Model.parse(text.format("2 * k", 3, 4, 5))
    exported = model.to_sbml({"j": 0.5, "k@1": 6, "Z@2": 7}, {"Z": 8})
    assert exported == Model.parse(text.format(0.5, 6, 7, 8)).to_sbml()


@pytest.mark.parametrize(("old", "new"), [('value="1"', 'value="4"'), ("[", "[["), ("bulk", "b")])
def test_the_text_in_a_changed_file_does_not_count(tmp_path, old, new):
    text = Model.parse("bulk Z\n0 -> Z @ k\nk = 1\nuntil 5").to_sbml()
    assert "until 5" in exported_text(written(tmp_path, text.replace("\n", "\r\n")))
    assert old in text and exported_text(written(tmp_path, text.replace(old, new))) == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species X", "no population of compartments, and X is a species inside them"),
        ("Enter: 0 -> [0] @ 1", "Enter acts on them"),
        ("initial 3 [0]", "the model starts with some"),
        ("Burst: 0 -> b Z @ 1 where b ~ Poisson(3)", "Burst, which draws from Poisson"),
        ("Decay: Z -> 0 after 5", "Decay, which fires after a wait"),
        ("Spill: Z -> 0 when Z > 3", "Spill, which fires on a condition"),
        ("when Z > 9: stop", "'when Z > 9: stop'"),
        ("Flush: Z Z -> 0 @ 1", "Flush, whose amount of Z depends on Z"),
        ("real bulk S\ndS/dt = -S\nFeed: 0 -> S @ 1", "Feed changes S, which has a flow"),
        ("at 0: Z = 1\nwhen Z < 1: Z = 3\nwhen Z < 2: Z = 4", "'when Z < 2: Z = 4': both 'at 0"),
    ],
)
def test_what_sbml_cannot_say_is_refused_by_name(text, message):
    with pytest.raises(ModelError, match=message):
        Model.parse(f"bulk Z\n{text}").to_sbml()
