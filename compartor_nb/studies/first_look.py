"""What follows a drag: the quickest equations that serve a model, or else a few runs."""

from contextlib import suppress

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.few_runs import few_runs
from compartor_nb.engine.method import Method
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ModelError, RunTooLarge


def first_look(
    engine: Engine, method: Method, conditions: Conditions, times: Array
) -> Solved | None:
    """A quick method's own solution, or what stands in for a slow one. None if nothing is quick."""
    quick = engine.quick(method)
    # A slow closure may serve a model that its stand-in refuses.
    with suppress(*[ModelError] * (quick != method)):
        return engine.solve(quick, conditions, times)
    with suppress(RunTooLarge):
        solved = Solved(method, conditions, few_runs(method, conditions, times))
        # Their noise is far above rounding, so lost digits are not worth a further solve.
        solved.statistics = solved.course
        return solved
    return None
