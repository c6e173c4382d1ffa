"""`time > T` turns true just after `time >= T`, whatever the file's order and priorities say."""

import pytest

from tests.sbml_files import Sbml

EARLY = ["time >= 1", "1 <= time", "time == 1", "time >= T", "time >= 1 && time < 5"]
LATE = ["time > 1", "U < time", "!(time <= 1)"]


def results(folder, events, params=None, **values):
    sbml = Sbml(folder, (3, 2))
    for name, value in ({"p": 1, "y": 0, "T": 1, "U": 1} | values).items():
        sbml.parameter(name, value)
    for name in ("p", "y"):
        sbml.species(name.upper())
        sbml.reaction("", name.upper(), name)
    sbml.events(*events)
    solution = sbml.read().solve([2, 3], params)
    return [solution.mean(name)[1] - solution.mean(name)[0] for name in "PY"]


@pytest.mark.parametrize("early", EARLY)
@pytest.mark.parametrize("late", LATE)
def test_the_later_event_reads_and_overwrites_the_earlier(tmp_path, early, late):
    events = [(late, "y = p"), (early, "p = 3")]
    assert results(tmp_path, events) == pytest.approx([3, 3], rel=1e-4)
    events = [(late, "p = 7"), (early, "p = 3")]
    assert results(tmp_path, events) == pytest.approx([7, 0], rel=1e-4)


@pytest.mark.parametrize("priority", [1, 9])
def test_priorities_do_not_order_different_instants(tmp_path, priority):
    events = [
        ("time > 1", "p = 7", {"Priority": priority}),
        ("time >= 1", "p = 3", {"Priority": 1}),
    ]
    assert results(tmp_path, events) == pytest.approx([7, 0], rel=1e-4)


def test_times_that_only_other_parameters_bring_together(tmp_path):
    events = [("time >= T", "p = 3"), ("time > U", "y = p")]
    assert results(tmp_path, events, {"U": 1}, U=0.5) == pytest.approx([3, 3], rel=1e-4)
