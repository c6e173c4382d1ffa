"""Compartor's public names, over this package's engine: ``from compartor_nb.compat import *``."""

from sympy import EmptySet

from compartor_nb.compat.closures import (
    gamma_closure,
    gamma_closures,
    hybrid_closures,
    meanfield_closure,
    meanfield_closures,
    substitute_closures,
)
from compartor_nb.compat.code import (
    GenerateJulia,
    GeneratePython,
    generate_julia_code,
    generate_python_code,
)
from compartor_nb.compat.derivation import automated_moment_equations, compute_moment_equations
from compartor_nb.compat.showing import (
    display_bulk_equations,
    display_closures,
    display_moment_equations,
    display_propensity_details,
    display_transition_classes,
)
from compartor_nb.compat.symbols import (
    Bulk,
    Compartment,
    Constant,
    Content,
    ContentChange,
    Expectation,
    Moment,
    get_missing_moments,
)
from compartor_nb.compat.transitions import OutcomeDistribution, Transition, TransitionClass, to
from compartor_nb.compat.translation import to_model

__all__ = [
    "Bulk",
    "Compartment",
    "Constant",
    "Content",
    "ContentChange",
    "EmptySet",
    "Expectation",
    "GenerateJulia",
    "GeneratePython",
    "Moment",
    "OutcomeDistribution",
    "Transition",
    "TransitionClass",
    "automated_moment_equations",
    "compute_moment_equations",
    "display_bulk_equations",
    "display_closures",
    "display_moment_equations",
    "display_propensity_details",
    "display_transition_classes",
    "gamma_closure",
    "gamma_closures",
    "generate_julia_code",
    "generate_python_code",
    "get_missing_moments",
    "hybrid_closures",
    "meanfield_closure",
    "meanfield_closures",
    "substitute_closures",
    "to",
    "to_model",
]
