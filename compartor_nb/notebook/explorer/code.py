"""The explorer's settings as code."""

import itertools
import math
import sys
from collections.abc import Mapping
from typing import Any

from IPython import get_ipython


def solve_call(
    model: Any, times: Any, params: Mapping[str, float], options: Mapping[str, Any]
) -> str:
    """Python that reproduces what is on screen, when it is run among the user's variables."""
    name, definition = _named(model)
    lines = [f"    {name!r}: {_literal(value)}," for name, value in params.items()]
    settings = "\n".join(["params = {", *lines, "}"]) if lines else "params = {}"
    arguments = [_literal(times), "params=params"]
    arguments += [f"{name}={value!r}" for name, value in options.items()]
    return f"{definition}{settings}\nsolution = {name}.solve({', '.join(arguments)})"


def _named(model: Any) -> tuple[str, str]:
    """The user's name for the model. If it has none, a free name and the code that defines it."""
    shell = get_ipython()
    variables = dict(shell.user_ns if shell else vars(sys.modules["__main__"]))
    for name, value in variables.items():
        # Names with an underscore are IPython's history, and the code sets the other two.
        if value is model and name[0] != "_" and name not in ("params", "solution"):
            return name, ""
    names = itertools.chain(["model"], (f"model_{n}" for n in itertools.count(2)))
    name = next(each for each in names if each not in variables)
    text = "".join(f"    {line!r}\n" for line in model.to_text().splitlines(keepends=True))
    return name, f"from compartor_nb import Model\n\n{name} = Model.parse(\n{text})\n"


def _literal(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0") if math.isfinite(value) else f"float('{value}')"
    return repr([float(each) for each in value])
