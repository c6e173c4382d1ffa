"""Moment equations, exact simulation and live sliders for stochastic compartment populations."""

from typing import TYPE_CHECKING, Any

from compartor_nb import examples, version
from compartor_nb.errors import (
    ClosureError,
    ClosureWarning,
    CompartorError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitWarning,
    ModelError,
    ModelWarning,
    SimulationError,
)
from compartor_nb.expressions.symbols import Content, moment
from compartor_nb.network.distributions import (
    Bernoulli,
    Beta,
    BetaBinomial,
    Binomial,
    Exponential,
    Gamma,
    Geometric,
    Hypergeometric,
    LogNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Uniform,
)
from compartor_nb.network.parts import Compartments, Step, Transition
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.cycles import Cycles
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.fit import Fit
from compartor_nb.notebook.loading import load
from compartor_nb.notebook.magic import load_into_running_shell as _load_into_running_shell
from compartor_nb.notebook.magic import load_ipython_extension as load_ipython_extension
from compartor_nb.notebook.model import Model
from compartor_nb.notebook.posterior import Posterior
from compartor_nb.notebook.profile import Profile
from compartor_nb.notebook.sensitivities import Sensitivities
from compartor_nb.notebook.solution import Solution
from compartor_nb.notebook.steady_state import SteadyState
from compartor_nb.notebook.sweep import Sweep

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.explorer import Explorer

__version__ = version.RELEASE

__all__ = [
    "Bernoulli",
    "Beta",
    "BetaBinomial",
    "Binomial",
    "ClosureError",
    "ClosureWarning",
    "Comparison",
    "Compartments",
    "CompartorError",
    "Content",
    "ConvergenceWarning",
    "Cycles",
    "DataError",
    "DataWarning",
    "Ensemble",
    "Equations",
    "Explorer",
    "Exponential",
    "Fit",
    "FitWarning",
    "Gamma",
    "Geometric",
    "Hypergeometric",
    "LogNormal",
    "Model",
    "ModelError",
    "ModelWarning",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Posterior",
    "Profile",
    "Sensitivities",
    "SimulationError",
    "Solution",
    "SteadyState",
    "Step",
    "Sweep",
    "Transition",
    "Uniform",
    "examples",
    "load",
    "moment",
]

_load_into_running_shell()


def __getattr__(name: str) -> Any:
    """Widgets are slow to import, and a script or a worker needs none."""
    if name == "Explorer":
        from compartor_nb.notebook.explorer.explorer import Explorer

        return Explorer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
