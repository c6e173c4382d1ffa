"""Opens saved results."""

import os
from collections.abc import Callable
from typing import Any

from compartor_nb.engine.arguments import Path
from compartor_nb.errors import DataError, ModelError
from compartor_nb.formats.archive import later_release, read_archive
from compartor_nb.notation.reader import read_network
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.cycles import loaded_cycles
from compartor_nb.notebook.ensemble import loaded_ensemble
from compartor_nb.notebook.fit import loaded_fit
from compartor_nb.notebook.model import Model, model_of, origin_of
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.posterior import loaded_posterior
from compartor_nb.notebook.profile import loaded_profile
from compartor_nb.notebook.saving import Saveable, Saved
from compartor_nb.notebook.sensitivities import loaded_sensitivities
from compartor_nb.notebook.solution import loaded_solution
from compartor_nb.notebook.steady_state import loaded_steady_state
from compartor_nb.notebook.sweep import loaded_sweep


def _model(text: str) -> Model:
    """Without the warnings on its text, which its author has had."""
    return model_of(read_network(text), text)


def _loaded_comparison(origin: Origin, saved: Saved) -> Comparison:
    """It stands here because its ensemble has a model of its own, which must be read."""
    runs = saved["ensemble"]
    ensemble = loaded_ensemble(origin_of(_model(runs["model"])), runs)
    return loaded_solution(origin, saved).compare(ensemble, saved["show"])


#: Under the name of each class of result, the function that reads it back.
KINDS: dict[str, Callable[[Origin, Saved], Saveable]] = {
    "Solution": loaded_solution,
    "Ensemble": loaded_ensemble,
    "Cycles": loaded_cycles,
    "Comparison": _loaded_comparison,
    "SteadyState": loaded_steady_state,
    "Sweep": loaded_sweep,
    "Sensitivities": loaded_sensitivities,
    "Fit": loaded_fit,
    "Posterior": loaded_posterior,
    "Profile": loaded_profile,
}


def load(path: Path) -> Any:
    """Reads what the ``save`` of any result wrote. Nothing is computed again.

    Parameters
    ----------
    path
        The saved file, from this release or an earlier one.

    Returns
    -------
    Solution, Ensemble, Cycles, Comparison, SteadyState, Sweep, Sensitivities, Fit, Posterior
    or Profile
        The result as it was saved. Its ``model`` is read from the file too.

    Raises
    ------
    DataError
        If the file is no saved result, is damaged, or comes from a later release.
    """
    text, saved = read_archive(path)
    try:
        return KINDS[saved["kind"]](origin_of(_model(text)), saved)
    except (KeyError, TypeError, IndexError, ModelError) as error:
        name = os.path.basename(path)
        if later := later_release(saved):
            raise DataError(f"{name} holds something unknown. {later} Update it.") from error
        if isinstance(error, ModelError):
            raise
        raise DataError(f"{name} is damaged: {error!r}.") from None
