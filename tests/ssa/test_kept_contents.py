"""The limit on kept contents is met before their memory is."""

import numpy as np
import pytest

from compartor_nb import Model, ModelError, limits
from compartor_nb.ssa.snapshots import Snapshots


@pytest.mark.parametrize("death", ["", "[x] -> 0 @ 1e-9"])
def test_too_many_contents_are_refused_before_a_batch_is_put_together(monkeypatch, death):
    monkeypatch.setattr(limits, "OUTPUT_VALUES", 20_000)
    monkeypatch.setattr(Snapshots, "finish", lambda _: pytest.fail("A batch was finished."))
    model, times = Model.parse(f"species X\n{death}\ninitial 1000 [0]"), np.arange(100.0)
    with pytest.raises(ModelError, match="contents kept would be more"):
        model.simulate(times, runs=4, snapshots=times)
