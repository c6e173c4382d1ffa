"""What docs/code.md says it takes to add a closure, or a kind of saved result."""

import math

import numpy as np
import pandas as pd
import pytest

from compartor_nb import Model, ModelError, load
from compartor_nb.display.tables import TextTable as Table
from compartor_nb.engine.closures.numerical import NumericalClosure
from compartor_nb.engine.closures.registry import CLOSURES
from compartor_nb.lpac.system import Approximation
from compartor_nb.notebook.loading import KINDS
from compartor_nb.notebook.model import origin_of
from compartor_nb.notebook.saving import Saveable
from compartor_nb.ode.course import Course

TEXT = "bulk Z\n0 -> Z @ k\nZ -> 0 @ Z\nk = 5"


class PoissonLaw(NumericalClosure):
    """The closed form of the model above."""

    def __init__(self, engine, method):
        super().__init__(engine, method, [Approximation("Z is Poisson")])

    def solve(self, conditions, times, *_):
        mean = conditions.schedule.params["k"] * -np.expm1(-times)
        return Course(times, {("Z",): 0, ("Z", "Z"): 1}, np.column_stack([mean, mean]), 1e-12)


def test_a_registered_closure_serves_everywhere(monkeypatch, tmp_path):
    monkeypatch.setitem(CLOSURES, "poisson", PoissonLaw)
    model, new = Model.parse(TEXT), {"closure": "poisson"}
    model.solve([1], **new).save(tmp_path / "solution")
    assert load(tmp_path / "solution").std("Z") == pytest.approx(model.solve([1]).std("Z"), 1e-4)
    assert "closure: poisson" in repr(load(tmp_path / "solution"))
    assert model.steady_state(**new).mean("Z") == pytest.approx(5)
    assert model.sweep({"k": [1, 2]}, math.inf, **new).mean("Z") == pytest.approx([1, 2])
    assert model.sensitivities([40], **new).mean("Z").iloc[0, 0] == pytest.approx(1)
    data = pd.DataFrame({"t": [20, 30, 40], "Z": [7.9, 8, 8.1]})
    assert model.fit(data, ["k"], **new).params["k"] == pytest.approx(8, 1e-3)
    explorer = model.explore(40, **new)
    explorer.sliders["k"].value = 3
    assert explorer.solution.mean("Z")[-1] == pytest.approx(3)
    explorer.close()
    with pytest.raises(ModelError, match="The poisson closure has no equations"):
        model.equations(**new).to_python()


class Note(Saveable):
    def __init__(self, origin, values):
        super().__init__(origin)
        self.values = values

    def _saved(self):
        return {"values": self.values}

    def _table(self):
        return Table([], [], f"{len(self.values)} values")


def test_a_registered_kind_of_result_is_saved_and_loaded(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "Note", lambda origin, saved: Note(origin, saved["values"]))
    Note(origin_of(Model.parse(TEXT)), np.arange(3)).save(tmp_path / "note")
    note = load(tmp_path / "note")
    assert (repr(note), note.values.tolist(), note.model.to_text()) == ("3 values", [0, 1, 2], TEXT)
