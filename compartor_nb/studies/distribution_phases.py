"""The distribution at a random phase of cycles that stay in step, as ``phases`` describes."""

from collections.abc import Callable

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.work import Work
from compartor_nb.network.ages import reads_age
from compartor_nb.notation.measures import read_measure
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import Sample, simulate
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.studies.bins import Bins
from compartor_nb.studies.distribution import Effort, Names, Shares, of_tally
from compartor_nb.studies.distribution_runs import Tally
from compartor_nb.studies.phases import random_times
from compartor_nb.workers import part_of

#: Runs are added so many at a time, each with so many times of its own: several in a cycle.
_RUNS, _TIMES = 32, 160
#: A lone compartment then has 80,000 looks, which meet a goal of 0.005.
_MOST_RUNS = 512


def over_phases(
    conditions: Conditions,
    names: Names,
    end: float,
    weigh: Callable[[Sample], Array],
    effort: Effort,
    work: Work,
) -> Shares:
    """Over the last two thirds of the time up to ``end``. ``weigh`` weighs each time of a run."""
    network, last = conditions.network, conditions.schedule.phases[-1]
    measure, random = read_measure(network, names), np.random.default_rng(effort.seed)
    tally = Tally(names, Bins(measure.is_real))
    kept = Snapshots(tuple(range(_TIMES)), ages=reads_age(network, measure.reads))
    for run in range(_MOST_RUNS):
        times = random_times(random, last.start + (end - last.start) / 3, end, _TIMES)
        job = make_job(*conditions, times, (), Options(random)).recording(kept)
        report = part_of(work.report, run, (run // _RUNS + 1) * _RUNS)
        weights = weigh(sample := simulate(job, 1, work.executor, report))
        rows: np.ndarray
        if measure.is_content:
            rows, recorded = np.concatenate(sample.contents), job.kept
            weights = np.repeat(weights, sample.sizes[:, 0])
        else:
            rows, recorded = sample.values[:, 0].T, job.variables
        picked, values = measure.of(rows[:, list(map(recorded.index, measure.reads))], last.values)
        tally.add(np.full(len(values), run), values, weights[picked])
        if (run + 1) % _RUNS == 0 and not tally.noise() > (effort.goal or np.inf):
            break
    return of_tally(tally, run + 1, effort.goal)
