"""Models of size, age and waiting times as users meet them: diagram, Tab, warnings and tables."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from compartor_nb import DataError, DataWarning, Model, ModelWarning, examples, load
from compartor_nb.display.distribution_bins import binned
from compartor_nb.notebook.completion import completions_at
from compartor_nb.studies.distribution import SIMULATION, Shares
from tests.notation.test_size_and_age import MODELS

SIZED = "species R\nreal V\ndV/dt = mu * V\nmu = 1\n"


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("", r"\frac{\mathrm{d}V}{\mathrm{d}t} = {\mu} \cdot V"),
        ("", r"\text{Real numbers:}\ V"),
        ("real bulk S\ndS/dt = -uptake\nuptake = V * S", r"= - \mathrm{uptake}\qquad \text{in the"),
        ("[x] -> [x with V = 1] @ 1", r"\left[x\ \text{with}\ V = 1\right]"),
        ("[x] -> [V = 1, age = 2] @ 1", "{}V = 1 \\\\\n{}\\mathrm{age} = 2"),
        ("[x] -> 0 @ x.age", "the time since the compartment began"),
        ("[x] -> 0 when x.V > 2", r"\text{when}\ x.V > 2"),
        ("[x] -> 0 after 2 if x.R == 1", r"\text{after}\ 2\ \text{if}\ x.R = 1"),
        ("[x] -> [x - R] after 3 per R", r"\text{after}\ 3\ \text{per}\ R"),
        ("[x] -> 0 after 1 + Gamma(mean=2, cv=3)", r"{Gamma}(\text{mean} = 2, \text{cv} = 3) + 1"),
        ("initial Poisson(2) [V = 1]", r"\mathrm{Poisson}(2) \times \left[V = 1\right]"),
        ("when N > 9: stop", r"\text{stop}\ \text{when}\ N > 9"),
    ],
)
def test_the_diagram_shows_each_form(line, shown):
    assert shown in Model.parse(SIZED + line)._repr_latex_()


def test_a_diagram_without_rates_has_no_propensity():
    assert "propensity" not in Model.parse("[x] -> 0 after 1")._repr_latex_()


@pytest.mark.parametrize("text", MODELS)
def test_a_model_pickles_and_extends(text):
    model = Model.parse(text)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and copy._repr_latex_() == model._repr_latex_()
    more = "real bulk W\ndW/dt = 1 - W\n[x] -> 0\n  when W > 0.5"
    assert model.extend(more) == Model.parse(f"{text}\n{more}")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("re", {"real"}),
        ("real b", {"bulk"}),
        ("dV", {"dV/dt"}),
        ("dV/dt = ag", {"age"}),
        ("[x] -> 0 @ x.", {"R", "V", "age"}),
        ("[x] -> 0 @ ag", set()),
        ("[x] -> [x wi", {"with"}),
        ("[x] -> [x with ", {"R", "V", "age"}),
        ("[x] -> 0 af", {"after"}),
        ("[x] -> 0 @ 1 af", set()),
        ("[x] -> 0\n  af", {"after"}),
        ("[cell] -> 0\n  when cel", {"cell"}),
        ("[x] -> 0 after LogN", {"LogNormal"}),
        ("[x] -> 0 after Gamma(mean=1, cv", {"cv="}),
        ("[x] -> 0 after 2 p", {"per"}),
        ("[x] -> 0 after 2 per R", {"R"}),
        ("initial Poi", {"Poisson"}),
        ("when N > 9: sto", {"stop"}),
        ("real bulk Sugar\n0 -> Su", {"Sugar"}),
    ],
)
def test_tab_knows_the_forms(typed, offered):
    assert set(completions_at(SIZED + typed, len(SIZED + typed))[1]) == offered


@pytest.mark.parametrize(
    ("slip", "words", "mended"),
    [
        ("[x] -> [R = 1] + [R = 2] @ 1", "leaves V out", "[x] -> [R = 1, V = 0] + [x] @ 1"),
        (
            "real G\n[x] -> 2 [V = x.V / 2] @ 1",
            "leaves G out",
            "real G\n[x] -> 2 [x with V = 1] @ 1",
        ),
        ("initial 5 [R = 3]", "leave out V", "initial 5 [R = 3]\n[x] -> [x + V] @ 1"),
        ("[x] -> [x] + [V = 1] after 1", "only once", "[x] -> [x with age = 0] + [V = 1] after 1"),
        (
            "[x] -> [x with V = x.V - 1] + [V = 1, age = 0] @ 1",
            "starts at 0 too",
            "[x] -> [x with V = x.V - 1, age = x.age] + [V = 1, age = 0] @ 1",
        ),
        ("[x] -> 0 after Uniform(1, 2)", "whole numbers", "[x] -> 0 after 1 + Beta(1, 1)"),
        (
            "[x] -> [x with V = u] @ 1 where u ~ Uniform(0, 1)",
            "whole numbers",
            "[x] -> [x with V = u, R = u] @ 1 where u ~ Uniform(0, 1)",
        ),
        ("[x] -> 0 @ 1 if x.age == 2", "in no time", "[x] -> 0 @ 1 if x.R == 2"),
    ],
)
def test_a_likely_slip_gets_a_warning_and_its_mend_gets_none(slip, words, mended):
    with pytest.warns(ModelWarning, match=words):
        Model.parse(SIZED + slip)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Model.parse(SIZED + mended)


def test_a_birth_without_species_is_told_from_a_division():
    text = "[x] -> [x] + [0] @ 1 if x.age > 2\ninitial 1 [age = 3]"
    with pytest.warns(ModelWarning, match="counts as a division"):
        Model.parse(text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mended = Model.parse(text.replace("[0]", "[age = 0]"))
    assert mended.simulate(1, runs=1).contents(ages=True)["age"].max() == pytest.approx(4)


def test_a_table_keeps_reals_and_ages(tmp_path):
    model, path = Model.parse(SIZED), tmp_path / "cells.csv"
    path.write_text("Age (h),V,R\n0.5,1.234,3\n0.25,-2.5,0\n")
    table = model.read_compartments(path, time_unit="min")
    assert table.to_dict("list") == {"R": [3, 0], "V": [1.234, -2.5], "age": [30, 15]}
    assert list(table.dtypes) == [np.int64, float, float]
    assert list(model.read_compartments(table.drop(columns="age"))) == ["R", "V"]
    timer = Model.parse("[x] -> 0 after 1")
    assert timer.read_compartments(pd.DataFrame({"age": [0.1, 0.7]}))["age"].tolist() == [0.1, 0.7]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"age": [1, -1]}, "0 or more"), ({"R": [1, 0.5]}, "whole"), ({"V": [1, None]}, "its value")],
)
def test_a_bad_table_is_refused(columns, message):
    with pytest.raises(DataError, match=message):
        Model.parse(SIZED).read_compartments(pd.DataFrame({"R": [1, 2], "V": [1, 2]} | columns))


def test_an_age_that_is_not_read_gets_a_note():
    table = pd.DataFrame({"R": [1, 2], "V": [1, 2], "cell_age_frames": [3, 4]})
    with pytest.warns(DataWarning, match="'cell_age_frames': 'age'"):
        Model.parse(SIZED).read_compartments(table)
    found = Model.parse(SIZED).read_compartments(table, columns={"cell_age_frames": "age"})
    assert found["age"].tolist() == [3, 4]
    with pytest.warns(DataWarning, match="nothing in this model depends on age"):
        assert list(Model.parse("species R").read_compartments(found[["R", "age"]])) == ["R"]


def test_bins_of_a_real_are_drawn_as_a_density():
    bins = pd.interval_range(1.0, 2.0, 4, closed="left")
    table = pd.Series([0.1, 0.2, 0.3, 0.4], bins)
    (drawn,) = binned([Shares(table, SIMULATION, 0.0, 1, "")], ("V",))
    assert drawn.edges[0] == pytest.approx(np.arange(9) / 4)
    assert drawn.shares == pytest.approx([0, 0, 0, 0, 0.4, 0.8, 1.2, 1.6])
    joint = pd.Series([0.25, 0.75], pd.MultiIndex.from_arrays([[0, 2], bins[[0, 3]]]))
    (drawn,) = binned([Shares(joint, SIMULATION, 0.0, 1, "")], ("R", "V"))
    assert (drawn.shares[0, 4], drawn.shares[2, 7], drawn.shares.sum()) == pytest.approx((1, 3, 4))


def test_runs_go_on_from_their_own_contents_and_save_whole(tmp_path):
    model = Model.parse(f"{SIZED}[x] -> 0 when x.V > 100")
    cells = model.simulate(1, 1, initial="2 [V = 0.1, age = 0.5]").contents(ages=True)
    model.simulate([0, 2], 2, initial=cells.loc[0]).save(tmp_path / "runs")
    loaded = pickle.loads(pickle.dumps(load(tmp_path / "runs")))
    assert loaded["avg(V)"] == pytest.approx(0.1 * np.exp([1, 3]))
    assert loaded["avg(age)"] == pytest.approx([1.5, 3.5])


def test_figures_of_runs_show_reals_and_ages():
    runs = examples.adder().simulate(2, runs=8)
    assert "Age of a compartment" in [ax.get_title() for ax in runs.histograms().axes]
    cells = runs.lineage()
    lifetimes = cells["ended"].fillna(2) - cells["born"]
    for colour, values in (("V", cells["V at end"]), ("age", lifetimes)):
        drawn = runs.plot_lineage(colour=colour).axes[0].collections[-1].get_array()
        assert drawn.tolist() == pytest.approx(values.tolist())
