"""The ``%%compartor`` cell magic."""

import keyword
from typing import Any

from compartor_nb.errors import ModelError
from compartor_nb.interrupts import interruptible
from compartor_nb.network.reader import read_network
from compartor_nb.notebook.model import Model, model_of


def load_ipython_extension(shell: Any) -> None:
    """Called by ``%load_ext compartor_nb``."""

    def compartor(line: str, cell: str) -> Model:
        """Reads the cell as a model, binds it to the given name, and shows its diagram.

        %%compartor cells
        species X
        Division: [x] -> [y] + [x - y] @ k where y ~ Uniform(0, x)
        k = 0.1
        """
        name = line.partition("#")[0].strip() or "model"
        try:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise ModelError(
                    f"'{name}' is no Python name. Write, for example: %%compartor cells"
                )
            # The blank line stands for the magic's own, so that line numbers match the editor's.
            model = model_of(interruptible(read_network)("\n" + cell), cell)
        except ModelError as error:
            _shorten(error)
            raise error from None
        shell.user_ns[name] = model
        return model

    shell.register_magic_function(compartor, "cell")


def _shorten(error: Any) -> None:
    """IPython shows this instead of a traceback. The cell still fails, which stops Run All."""
    error._render_traceback_ = lambda: [f"\x1b[31mModelError:\x1b[0m {error}"]
