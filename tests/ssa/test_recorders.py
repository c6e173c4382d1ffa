"""Recorders work side by side, change no run, and a new one is one class."""

import pickle

import numpy as np

from compartor_nb import Model
from compartor_nb.notation.questions import read_condition
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.layout import Status
from compartor_nb.ssa.lineage import Lineage, lineage_table
from compartor_nb.ssa.recorders import FirstPassage, Recorder
from compartor_nb.ssa.run import simulate_runs
from compartor_nb.ssa.sample import recorded_runs

MODEL = Model.parse("""
    species X
    [x] -> [x + 1] @ 2
    [x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)
    initial 5 [3]
    at 2: keep 0.5
""")
JOB = make_job(*MODEL._engine.conditions(None, None), [1, 3], [], Options(1, [1, 3]))


class Fullest(Recorder):
    """The largest content at the end of each run."""

    def start(self, state):
        found = self._found = []
        return {Status.RUN_ENDED: lambda: found.append(state.contents()[:, 0].max())}

    def finish(self):
        return self._found


def test_a_new_recorder_has_its_own_copy_for_each_batch():
    batches = list(recorded_runs(JOB.recording(Fullest()), range(2001), None, lambda _: None))
    assert len(batches) > 1
    for batch in batches:
        by_run = np.split(batch.contents[-1], batch.sizes[-1].cumsum()[:-1])
        assert batch.records[Fullest] == [contents.max() for contents in by_run]


def test_recorders_agree_with_each_other_and_change_no_run():
    passage = FirstPassage(read_condition("N >= 8", JOB.network))
    job = pickle.loads(pickle.dumps(JOB.recording(Lineage(), passage)))
    plain, batch = simulate_runs(JOB, range(6)), simulate_runs(job, range(6))
    np.testing.assert_array_equal(batch.values, plain.values)
    np.testing.assert_array_equal(batch.contents[0], plain.contents[0])
    records = batch.records[Lineage], batch.records[FirstPassage], batch.sizes[-1]
    for log, time, alive in zip(*records, strict=True):
        table = lineage_table(JOB.network, log)
        assert (table["fate"] == "alive").sum() == alive
        sizes = {t: ((table["born"] <= t) & ~(table["ended"] <= t)).sum() for t in table["born"]}
        assert time == min((t for t, size in sizes.items() if size >= 8), default=np.inf)
