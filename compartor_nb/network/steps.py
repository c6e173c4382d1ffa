"""Sorts step changes by what it takes to follow them.

Most are known before a run starts, and are the same in all runs. One that hangs on the state is
not: its time or its effect differs from run to run, and no moment equation can follow it.
"""

import sympy as sp

from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.expressions.text import expression_text, term_text
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, Step


def step_key(step: Step) -> str:
    """How ``params`` names the value of a step change, or the size of a dose: ``k_ref@200``."""
    time = f"{float(step.time):.15g}" if step.time.is_Number else str(step.time).replace(" ", "")
    return f"{step.name or 'keep'}@{time}"


def is_dose(network: Network, step: Step) -> bool:
    """Whether it only adds to a bulk species. Taking from a count could make that negative."""
    added = step.value - sp.Symbol(step.name)
    return (
        step.name in network.bulk
        and names_in(added) <= {TIME.name, *network.parameters}
        and (step.name in network.real or not added.could_extract_minus_sign())
    )


def setting_of(network: Network, step: Step) -> sp.Expr:
    """What its key stands for: the size of a dose, or else the new value."""
    return step.value - sp.Symbol(step.name) if is_dose(network, step) else step.value


def hangs_on_state(network: Network, step: Step) -> bool:
    parts = [setting_of(network, step), *([] if step.when is None else [step.when])]
    return step.name == STOP or not names_in(*parts) <= {TIME.name, *network.parameters}


def differs_by_run(network: Network) -> bool:
    return any(hangs_on_state(network, step) for step in network.steps)


def conditions_of(network: Network) -> dict[sp.Expr, list[int]]:
    """Each condition after ``when``, with the steps that it sets off."""
    found: dict[sp.Expr, list[int]] = {}
    for index, step in enumerate(network.steps):
        if step.when is not None:
            found.setdefault(step.when, []).append(index)
    return found


def is_endless(step: Step) -> bool:
    """Whether time alone may bring it again, however late it is."""
    repeats = step.every is not None and step.until is None
    return repeats or (step.when is not None and step.when.has(TIME))


def step_text(step: Step) -> str:
    if step.when is not None:
        timing = f"when {expression_text(step.when)}"
    elif step.every is None:
        timing = f"at {term_text(step.time)}"
    else:
        timing = f"every {term_text(step.every)} from {term_text(step.time)}"
        timing += "" if step.until is None else f" until {term_text(step.until)}"
    timing += "" if step.only_if is None else f" if {expression_text(step.only_if)}"
    if step.name == STOP:
        return f"{timing}: stop"
    return f"{timing}: {f'{step.name} =' if step.name else 'keep'} {expression_text(step.value)}"
