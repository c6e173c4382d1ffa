"""The ``%%compartor`` cell magic, and its place in an IPython shell."""

import keyword
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from compartor_nb.errors import ModelError
from compartor_nb.notebook.completion import completions_at
from compartor_nb.notebook.model import Model, model_of, origin_of
from compartor_nb.notebook.tracebacks import shorten_tracebacks

_FIRST_LINE = re.compile(r"\s*%%compartor(?!\S).*\n")
#: IPython turns `\lambda` into λ.
_LATEX_NAME = re.compile(r"\\\w*\Z")


def load_into_running_shell() -> None:
    """Does nothing in a script, which need not pay for importing IPython."""
    ipython = sys.modules.get("IPython")
    if shell := ipython and ipython.get_ipython():
        load_ipython_extension(shell)


def load_ipython_extension(shell: Any) -> None:
    """Called by ``%load_ext compartor_nb``, and by the import. A second call does no harm."""

    def compartor(line: str, cell: str) -> Model:
        """Reads the cell as a model, binds it to the given name, and shows its diagram.

        %%compartor cells
        species X
        Division: [x] -> [y] + [x - y] @ k where y ~ Uniform(0, x)
        k = 0.1
        """
        name = line.partition("#")[0].strip() or "model"
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ModelError(f"'{name}' is no Python name. Write, for example: %%compartor cells")
        with warnings.catch_warnings(record=True) as caught:
            # The blank line stands for the magic's own, so that line numbers match the editor's.
            network = origin_of(Model.parse("\n" + cell)).engine.network
        for each in caught:
            # Python would blame a line of IPython, and warn there only once.
            warnings.showwarning(each.message, each.category, f"%%compartor {name}", 1)
        model = shell.user_ns[name] = model_of(network, cell)
        return model

    shell.register_magic_function(compartor, "cell")
    shorten_tracebacks(shell)
    if not isinstance(shell.Completer.completions, _CellCompletions):
        shell.Completer.completions = _CellCompletions(shell.Completer.completions)


class _CellCompletions:
    """Answers in a model's cell, and leaves all other text to IPython.

    A custom matcher would not do. Before IPython 8.6 it sees only one line, and since then Python's
    names and file names are offered wherever it finds nothing.
    """

    def __init__(self, usual: Callable[[str, int], Iterable[Any]]) -> None:
        self._usual = usual

    def __call__(self, text: str, offset: int) -> Iterable[Any]:
        from IPython.core.completer import Completion

        first = _FIRST_LINE.match(text, 0, offset)
        if not first or _LATEX_NAME.search(text, 0, offset):
            return self._usual(text, offset)
        start, kinds = completions_at(text[first.end() :], offset - first.end())
        start += first.end()
        return (Completion(start, offset, word, type=kind) for word, kind in kinds.items())
