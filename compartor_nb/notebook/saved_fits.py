"""A fit's record in a saved file."""

import pandas as pd

from compartor_nb.engine.engine import Engine
from compartor_nb.fitting.fit import Fitted
from compartor_nb.fitting.kinds import KINDS
from compartor_nb.fitting.plan import Experiment, FitPlan
from compartor_nb.fitting.search import Unknown
from compartor_nb.fitting.surface import Surface
from compartor_nb.notation.writer import initial_lines
from compartor_nb.notebook.saving import (
    Saved,
    loaded_method,
    loaded_network,
    loaded_solved,
    saved_method,
    saved_solved,
)

_SETTINGS = ("kind", "spread", "tracked", "detection", "scale", "offsets")
#: Files before format 4 lack these.
_LATER = ("rows", "view", "censor", "seed", "why", "anchor", "is_simulated", "patience")
_SCORES = ("log_likelihood", "aic")


def saved_fitted(fitted: Fitted) -> Saved:
    data = {
        name: column.tolist() if name in ("replicate", "condition") else column.to_numpy(float)
        for name, column in fitted.data.items()
    }
    return {
        # As a list of pairs, since a name such as "$array" would be taken for a reference.
        "solutions": [(name, saved_solved(each)) for name, each in fitted.solutions.items()],
        "fitted": fitted.names,
        **{name: getattr(fitted, name) for name in ("estimates", "warnings", "summary", *_SCORES)},
        "data": data,
        "plan": fitted.plan and _saved_plan(fitted.plan),
    }


def _saved_plan(plan: FitPlan) -> Saved:
    experiments = [
        {"name": name, "initial": initial_lines(network), "shared": shared, "known": known}
        for name, network, shared, known in plan.experiments
    ]
    return {
        "experiments": experiments,
        "unknowns": [each._asdict() for each in plan.unknowns],
        "method": saved_method(plan.method),
        **{name: getattr(plan, name) for name in (*_SETTINGS, *_LATER)},
        "surface": plan.surface and plan.surface._asdict(),
    }


def loaded_fitted(engine: Engine, saved: Saved) -> Fitted:
    found = saved["fitted"], saved["estimates"], saved["warnings"], saved["summary"]
    # Format 1 has one solution, at the top, and no plan.
    solutions = {
        name: loaded_solved(engine, each) for name, each in saved.get("solutions", [("", saved)])
    }
    fitted = Fitted(pd.DataFrame(saved["data"]), *found, solutions)
    if not (plan := saved.get("plan")):
        return fitted
    if plan["kind"] not in KINDS:
        raise KeyError(plan["kind"])
    experiments = [
        Experiment(each["name"], loaded_network(engine, each), each["shared"], each["known"])
        for each in plan["experiments"]
    ]
    unknowns, method = [Unknown(**each) for each in plan["unknowns"]], loaded_method(plan["method"])
    settings: Saved = {"rows": "courses" if plan["kind"] == "courses" else "cells"}
    settings |= {name: plan[name] for name in _SETTINGS}
    settings |= {name: plan[name] for name in _LATER if name in plan}
    settings["surface"] = Surface(**plan["surface"]) if plan.get("surface") else None
    plan = FitPlan(experiments, unknowns, method, **settings)
    return fitted._replace(plan=plan, **{name: saved[name] for name in _SCORES})
