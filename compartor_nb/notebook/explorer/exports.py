"""What the explorer hands over: its settings as code, and its curves as files."""

import io
import math
from base64 import b64encode
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from compartor_nb.display.markup import html_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def solve_call(times: Any, params: Mapping[str, float], options: Mapping[str, Any]) -> str:
    """Python that reproduces what is on screen, from a model named ``model``."""
    lines = [f"    {name!r}: {_literal(value)}," for name, value in params.items()]
    settings = "\n".join(["params = {", *lines, "}"]) if lines else "params = {}"
    arguments = [_literal(times), "params=params"]
    arguments += [f"{name}={value!r}" for name, value in options.items()]
    return f"{settings}\nsolution = model.solve({', '.join(arguments)})"


def _literal(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0") if math.isfinite(value) else f"float('{value}')"
    return repr([float(each) for each in value])


def export_html(code: str, table: pd.DataFrame, figure: "Figure") -> str:
    files = {"curves.csv": ("text/csv", table.to_csv().encode())}
    for kind, media in (("svg", "image/svg+xml"), ("pdf", "application/pdf")):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind)
        files[f"figure.{kind}"] = media, buffer.getvalue()
    links = "".join(
        f'<a download="{name}" href="data:{media};base64,{b64encode(data).decode()}">{name}</a>'
        for name, (media, data) in files.items()
    )
    return f"<pre>{html_text(code)}</pre><p>Download: {links}</p>"
