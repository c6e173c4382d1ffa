"""What is too large is refused before it has been paid for, and a sweep adds what is asked for."""

import numpy as np
import pytest

from compartor_nb import Model, load
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.studies import extent

PAIR = """species A, B
[x] -> [x + A] @ k
[x] -> [x - A] @ x.A
[x] -> [x + B] @ x.A
[x] -> [x - B] @ x.B
k = 5
initial 10 [0]"""


@pytest.mark.parametrize("k", [2000, 5])
def test_a_wide_distribution_is_refused_while_its_lattice_is_small(monkeypatch, k):
    sizes, grown = [], Lattice.grown

    def counted(lattice, *arguments):
        sizes.append(lattice.size)
        return grown(lattice, *arguments)

    monkeypatch.setattr(extent, "_FIRST_TRY", 1e5)
    monkeypatch.setattr(Lattice, "grown", counted)
    conditions = Model.parse(PAIR)._engine.conditions({"k": k}, None)
    if k == 2000:
        with pytest.raises(Unsolvable, match="spread over more than"):
            extent.foreseen_contents(conditions, ["B"], np.array([10.0]))
        assert max(sizes, default=0) < 1000
    else:
        extent.foreseen_contents(conditions, ["B"], np.array([10.0]))
        # It goes on after the look at the moments, and does not start again.
        assert sizes and sizes == sorted(set(sizes))


@pytest.mark.parametrize("runs", [None, 200])
def test_a_sweep_works_out_what_it_has_not_recorded(tmp_path, runs):
    sweep = Model.parse(PAIR).sweep({"k": [2, 7]}, 15, ["N"], runs=runs)
    sweep.save(path := tmp_path / "sweep.zip")
    for each in (sweep, load(path)):
        assert each["var(A)"] == pytest.approx([2, 7], rel=0.15 if runs else 1e-4)
        assert "var(A)" not in each.to_frame()
