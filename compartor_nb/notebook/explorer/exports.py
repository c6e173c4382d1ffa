"""What the explorer hands over: its settings as code, and its curves as files."""

import io
import itertools
import math
import sys
from base64 import b64encode
from collections.abc import Mapping
from typing import Any

import pandas as pd
from IPython import get_ipython

from compartor_nb.display.annotations import Drawing
from compartor_nb.display.markup import html_text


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


def export_html(code: str, table: pd.DataFrame, figure: Drawing) -> str:
    files = {"curves.csv": ("text/csv", table.to_csv().encode())}
    for kind, media in (("svg", "image/svg+xml"), ("pdf", "application/pdf")):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind)
        files[f"figure.{kind}"] = media, buffer.getvalue()
    links = "".join(
        f'<a download="{name}" href="data:{media};base64,{b64encode(data).decode()}">{name}</a>'
        for name, (media, data) in files.items()
    )
    return f"<p>Download: {links}</p><pre>{html_text(code)}</pre>"
