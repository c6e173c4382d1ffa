"""Mother machines, cycles and tracks, against closed forms and the reference values."""

import math
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from compartor_nb import ConvergenceWarning, Model, ModelError, examples, load

slow = pytest.mark.slow
TIMER = "[x] -> [x] + [x] after LogNormal(mean=1, cv=0.25)\ninitial 1 [0]"
MAKING = "species P\ninitial 1 [0]\n[x] -> [x + P] @ 10\n"
HALVES = "[x] -> [y] + [x - y] {} where y ~ Binomial(x, 0.5)\n"
BURSTS = "species P\ninitial 1 [0]\n[x] -> [x + n*P] @ 10 where n ~ Geometric(5)\n"
DELAYED = MAKING + "[x] -> [x - P] after 1.5 per P\n" + HALVES.format("after 1")


def assert_near(found, error, true, sharpness):
    """Twice a 95 % error is passed by chance once in 10,000 times."""
    assert error < sharpness
    assert found == pytest.approx(true, abs=2 * error + 1e-3 * abs(true))


def assert_cycles(cycles, expected, share=0.05):
    for quantity, true in expected.items():
        assert_near(cycles[quantity], cycles.error(quantity), true, share * abs(true))


def assert_relatives(cycles, column, **expected):
    for kind, true in expected.items():
        assert_near(*cycles.relatives(column).loc[kind], true, 0.03)


@pytest.mark.parametrize(
    ("division", "mean", "variance"),
    [
        (HALVES.format("@ 1"), 20, 20 + 400 / 3),
        ("[x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.2)", 20, 400 / 0.66 - 380),
        ("[x] -> [x] + [0] @ 1", 20, 420),
        ("[x] -> [x] + [0] + [0] @ 1", 15, 240),
    ],
    ids=["even", "uneven", "budding", "three"],
)
@pytest.mark.slow_after(1)
def test_a_machine_of_counts_has_exact_equations_and_a_master_equation(division, mean, variance):
    machine = Model.parse(MAKING + division).mother_machine()
    assert machine == Model.parse(machine.to_text())
    assert machine.equations().is_exact
    steady = machine.steady_state()
    assert (steady["avg(P)"], steady["var(P)"]) == pytest.approx((mean, variance))
    shares = steady.distribution("P")
    assert shares.attrs["method"] == "master equation"
    assert shares @ shares.index == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    "division", [HALVES.format("@ 1"), "[x] -> [x] + [x] @ 1", "[x] -> [x] + [0] @ 1"]
)
@slow
def test_divisions_show_in_the_lineage_of_a_machine(division):
    runs = Model.parse(MAKING + division).mother_machine().simulate([1000], 2)
    cells = runs.lineage()
    assert len(cells) == pytest.approx(1000, abs=130)
    assert cells["parent"].iloc[1:].tolist() == list(cells.index[:-1])
    assert list(cells.columns[-2:]) == ["P at birth", "P at end"]
    assert runs["avg(age)"][0] < 25


@slow
def test_a_machine_picks_among_unlike_daughters_and_keeps_a_mothers_age():
    model = Model.parse("""
        real V
        dV/dt = 1
        [x] -> [V = 1, age = x.age] + [V = 0.5] + [V = 0] when x.V >= 2
        initial 1 [1]
    """)
    cells = model.mother_machine().simulate([4000], 1).lineage()
    assert cells["V at birth"].value_counts(normalize=True).tolist() == pytest.approx(
        [1 / 3] * 3, abs=0.04
    )
    kept = np.where(cells["V at birth"] == 1, cells["age at end"].shift(fill_value=0), 0)
    assert cells["age at birth"].tolist() == pytest.approx(kept)


@slow
def test_a_mother_who_buds_once_is_followed_half_of_the_time():
    text = "binary B\n[x] -> [x] + [1] after 1 if not x.B\ninitial 1000 [0]"
    runs = Model.parse(text).mother_machine().simulate([5], 4)
    assert runs["avg(B)"][0] == pytest.approx(0.5, abs=0.035)


def test_lines_die_and_enter_and_a_culture_is_not_thinned():
    text = "[x] -> [x] + [x] @ 5\n[x] -> 0 @ 1\n0 -> [0] @ 2\ninitial 7 [0]\nwhen N > 3: keep 0.5"
    solution = Model.parse(text).mother_machine().solve([1])
    assert solution["N"][0] == pytest.approx(2 + 5 / math.e, rel=1e-4)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("[x] + [z] -> [x + z] @ 1", "joins two compartments"),
        ("[x] -> 0 @ N", "depends on N"),
        ("bulk Y, Z\n[x] -> [x] + Y @ 1\nY -> Z @ Y\n[x] -> 0 @ Z", "depends on Z"),
    ],
)
def test_compartments_that_feel_each_other_have_no_line(more, words):
    model = Model.parse(MAKING + HALVES.format("@ 1") + more)
    for ask in (model.mother_machine, model.cycles):
        with pytest.raises(ModelError, match=words):
            ask()


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        (MAKING, {}, "Nothing divides"),
        (TIMER, {"view": "colony"}, "'lineage' or 'population'"),
        (TIMER, {"n": 0}, "n is a whole number"),
        (TIMER + "\n[x] -> 0 @ 2", {"view": "population"}, "no culture in balanced growth"),
        (TIMER + "\n[x] -> 0 @ t", {}, "depends on t"),
        (TIMER + "\nbulk Z\n0 -> Z @ 1\n[x] -> 0 @ Z", {}, "depends on Z"),
        (MAKING + HALVES.format("@ 1 if x.P < 0"), {}, "None of 500 compartments divided"),
    ],
)
@pytest.mark.slow_after(3)
def test_cycles_say_why_there_are_none(text, arguments, words):
    with pytest.raises(ModelError, match=words):
        Model.parse(text).cycles(**arguments)


def test_copied_molecules_that_wait_have_no_machine():
    with pytest.raises(ModelError, match="new molecules of P"):
        Model.parse(MAKING + "[x] -> [x - P] after 2 per P\n[x] -> [x] + [x] @ 1").mother_machine()


@pytest.mark.parametrize(("view", "mean"), [("lineage", 1), ("population", 0.95852)])
def test_the_lifetime_of_a_timer(view, mean):
    assert_cycles(Model.parse(TIMER).cycles(10_000, view), {"avg(lifetime)": mean}, 0.01)


@slow
def test_the_cycles_of_an_adder():
    cycles = examples.adder().cycles(30_000, initial="1 [V = 300, Goal = 301]")
    expected = {
        "avg(V at birth)": 1,
        "cv(V at birth)": 0.2 / math.sqrt(3),
        "pearson(V at birth, V at end)": 0.5,
        "avg(V at end - V at birth) / mu / avg(lifetime)": 1.4427,
        "cv(lifetime)": 0.166,
    }
    assert_cycles(cycles, expected)
    assert_relatives(cycles, "lifetime", mother=-0.248, sister=0.249)
    assert_relatives(cycles, "V at end", mother=0.5, grandmother=0.25, sister=0.25, cousin=1 / 16)
    line = examples.adder().mother_machine().simulate(np.arange(20, 400, 0.37), 10)
    assert line["avg(V)"].mean() == pytest.approx(1.4427, abs=0.01)


@slow
def test_a_culture_of_adders_in_step_has_the_cycles_of_one_out_of_step():
    # Growth and halving conserve the volume, so the weights of a line's cycles leave 1 / V at end.
    line, culture = (examples.adder().cycles(30_000, view) for view in ("lineage", "population"))
    weighted = line["avg(lifetime / V at end) / avg(1 / V at end)"]
    assert_near(culture["avg(lifetime)"], culture.error("avg(lifetime)"), weighted, 0.003)
    assert_cycles(culture, {"avg(V at end)": line["1 / avg(1 / V at end)"]}, 0.003)


@slow
def test_the_counts_of_relatives_with_twenty_stages():
    model = Model.parse(BURSTS + HALVES.format("after Gamma(shape=20, scale=0.05)"))
    assert_relatives(model.cycles(30_000), "P at end", mother=0.5, sister=0.2232)


@slow
def test_four_stages_in_a_culture_and_in_a_machine():
    model = Model.parse("""
        species S, P
        [x] -> [x + n*P] @ 10 where n ~ Geometric(5)
        [x] -> [x + S] @ 4 if x.S < 3
        [x] -> [P = y] + [P = x.P - y] @ 4 if x.S == 3 where y ~ Binomial(x.P, 0.5)
        initial 1 [0]
    """)
    for each, true in ((model, (66.065, 980.86)), (model.mother_machine(), (81.25, 1354.69))):
        steady = each.steady_state(closure="auto", moments=["var(P)"])
        for quantity, value in zip(("avg(P)", "var(P)"), true, strict=True):
            assert_near(steady[quantity], steady.error(quantity), value, 0.05 * value)


@slow
def test_molecules_keep_their_waits_from_cycle_to_cycle():
    # All of this cycle's, and half of those from the second half of the last.
    model = Model.parse(DELAYED)
    assert_cycles(model.cycles(5000), {"avg(P at end)": 12.5, "fano(P at end)": 1}, 0.07)
    ends = model.mother_machine().simulate([3000], 1).lineage()["P at end"]
    assert ends.mean() == pytest.approx(12.5, abs=0.4)


@slow
def test_a_mother_who_lives_on_keeps_her_wait():
    # She buds at the rate 1 and dies at the age 1, so none divides later than that.
    cycles = Model.parse("""
        real A
        dA/dt = 1
        [x] -> [x] + [0] @ 1
        [x] -> 0 after 1
        initial 1 [0]
    """).cycles(3000)
    assert 0.99 < cycles.to_frame()["A at end"].max() <= 1


@slow
def test_death_and_cells_that_never_divide_leave_no_row():
    text = """
        binary D
        [x] -> [x] + [b] @ 1 if not x.D where b ~ Bernoulli(0.2)
        [x] -> 0 @ 0.25 if not x.D
        initial 1 [0]
    """
    model = Model.parse(text)
    assert_cycles(line := model.cycles(), {"avg(lifetime)": 1 / 1.25})
    assert_cycles(model.cycles(view="population"), {"avg(lifetime)": 1 / 1.8})
    assert "die undivided" in repr(line)
    assert "had not divided" in repr(line)


@slow
def test_a_slow_switch_is_waited_for_and_counts_in_the_error():
    flips = "[x] -> [1 - x] @ 0.01\n[x] -> [x] + [x] after 1"
    cycles = Model.parse(f"binary G\n{flips}\ninitial 1 [0]").cycles()
    assert_cycles(cycles, {"avg(G at birth)": 0.5}, 0.12)
    # Ten thousand independent cycles would give 0.01.
    assert cycles.error("avg(G at birth)") > 0.025


@slow
def test_a_size_that_nothing_controls_never_settles():
    text = "real V\ndV/dt = log(2) * V\n[x] -> [x/2] + [x/2] after Gamma(mean=1, cv=0.1)"
    with pytest.warns(ConvergenceWarning, match="V at birth, V at end"):
        cycles = Model.parse(text + "\ninitial 1 [1]").cycles(2000)
    assert cycles.error("avg(V at end)") == math.inf
    assert_cycles(cycles, {"avg(lifetime)": 1})


@slow
def test_memory_beside_the_table_does_not_grow_with_the_generations():
    model, extra = Model.parse(TIMER), []
    model.cycles(10)
    for n in (40_000, 400_000):
        tracemalloc.start()
        cycles = model.cycles(n)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        # Five lifetimes and a group for each row.
        assert kept < 48 * len(cycles) + 2e6
        extra.append(peak - kept)
    assert extra[1] < 1.5 * extra[0]


@slow
def test_cycles_show_plot_and_save(tmp_path):
    cycles = examples.adder().cycles(700, "population", seed=3, params={"D": 2})
    table = cycles.to_frame()
    assert (len(table), table["R at end"].dtype) == (700, np.int64)
    assert cycles["fraction(R at end > 9 if lifetime < 1)"] == pytest.approx(
        (table.query("lifetime < 1")["R at end"] > 9).mean()
    )
    across, up = np.array(cycles.plot().axes[0].lines[1].get_data(), float)
    assert np.polyfit(across, up, 1) == pytest.approx([1, 2], abs=0.5)
    assert cycles.plot("lifetime").axes[0].patches
    cycles.save(tmp_path / "cycles")
    loaded = load(tmp_path / "cycles")
    assert (repr(loaded), loaded.params["D"], loaded.seed) == (repr(cycles), 2, 3)
    pd.testing.assert_frame_equal(loaded.relatives("V at end"), cycles.relatives("V at end"))
    for quantity, words in (("avg(V)", "Write V at birth"), ("lifetime", r"avg\(lifetime\)")):
        with pytest.raises(ModelError, match=words):
            cycles[quantity]


def test_saved_cycles_keep_opening():
    cycles = load(Path(__file__).parents[1] / "saved/v4/cycles.zip")
    assert cycles.to_frame().iloc[0].tolist() == pytest.approx([1, 1, 2])
    assert (len(cycles), cycles.view) == (20, "population")


@slow
def test_tracks_follow_each_compartment_through_its_life():
    runs = examples.adder().simulate(3, 3)
    tracks, cells = runs.tracks(2), runs.lineage(2)
    assert list(tracks.columns) == ["t", "id", "parent", "age", "R", "V", "Goal"]
    assert tracks.groupby("t")["R"].sum().tolist() == runs.values("R")[2].tolist()
    own = cells.loc[tracks["id"]].reset_index()
    assert tracks["age"].tolist() == pytest.approx((tracks["t"] - own["born"]).tolist())
    assert tracks["V"].tolist() == pytest.approx((own["V at birth"] * 2 ** tracks["age"]).tolist())
    assert tracks["parent"].equals(own["parent"])
    times, sizes = runs.plot_tracks(2, "V").axes[0].lines[0].get_data()
    falls = np.flatnonzero(np.diff(sizes) < -1e-9)
    assert (times[0], times[-1]) == (0, 3)
    assert len(falls) >= 2
    assert sizes[falls + 1] == pytest.approx(sizes[falls] / 2)


@slow
def test_tracks_of_a_model_that_never_mentions_age():
    runs = examples.birth_death_fusion().simulate([1, 2], 2)
    tracks = runs.tracks(1)
    assert tracks.groupby("t").size().tolist() == runs.values("N")[1].tolist()
    assert (tracks["age"] <= tracks["t"] + 1e-9).all()
