"""The closure, the parameters and the initial state behind a result.

They are read from what the result saves. That is complete, and its layout is kept from release to
release, so a new kind of result needs no code here.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from compartor_nb.engine.engine import Engine
from compartor_nb.expressions.text import expression_text
from compartor_nb.formats.report import Report
from compartor_nb.notation.writer import initial_lines

Record = Mapping[str, Any]


def report_on(result: Any, engine: Engine, saved: Record, verdict: Sequence[str]) -> Report:
    saved = saved.get("fit", saved)
    # A posterior does not show what its fit was made with.
    if saved.get("summary", "") not in "\n".join(verdict):
        verdict = [*verdict, saved["summary"]]
    # A fit from format 1 has no plan, but a solution.
    record = saved.get("plan") or next(iter(dict(saved.get("solutions", ())).values()), saved)
    experiments = record.get("experiments", [record])
    initial = experiments[0].get("initial", initial_lines(engine.network))
    if any(each["initial"] != initial for each in experiments[1:]):
        initial = [f"{line} in {each['name']}" for each in experiments for line in each["initial"]]
    closure = _closure(record, getattr(result, "closure", ""))
    values = record.get("all values") or _parameters(engine, record, getattr(result, "params", {}))
    return Report(verdict, closure, values, initial, result.model.to_text())


def _closure(record: Record, served: str) -> str:
    if "method" not in record or record.get("runs") or record.get("is_simulated"):
        return "none: exact simulation" if record.keys() & {"seed", "cycles"} else ""
    method = record["method"]
    asked = method["closure"]
    if asked == "auto":
        aim = f"tolerance={method['tolerance']:g}, seed={method['seed']}"
        return f"auto{f': {served}' * (served not in ('', asked))} ({aim})"
    if isinstance(asked, Mapping):
        asked = ", ".join(f"{moment} = {formula}" for moment, formula in asked.items())
    elif asked and served not in ("", asked):
        return f"{served}, in place of {asked}"
    return f"{asked or 'none'} (order={method['order']}, state_order={method['state_order']})"


def _parameters(
    engine: Engine, record: Record, fitted: Mapping[str, float]
) -> dict[str, float | str]:
    """Of a sweep or a fit, where a linked parameter need not have one value."""
    found: dict[str, float | str] = {
        name: float(value) if value.is_number else expression_text(value)
        for name, value in engine.network.parameters.items()
    }
    found |= record.get("params", {})
    for key in record.get("axes", ()):
        found[engine.scheduler.split(key)[-1]] = "swept" + f" by {key}" * ("/" in key)
    experiments = record.get("experiments", ())
    found |= {**(experiments[0]["shared"] if experiments else {}), **fitted}
    for each in experiments:
        found |= {f"{name}[{each['name']}]": value for name, value in each["known"].items()}
    # A value that every condition replaces was never used.
    return {
        name: value
        for name, value in found.items()
        if not (experiments and all(f"{name}[{each['name']}]" in found for each in experiments))
    }
