"""Advice for what other languages write, and the notation does not."""

MODULES = ("np", "numpy", "math", "sp", "sympy", "scipy", "Math")

SIGNS = {
    "=": "To compare, write '=='.",
    "&": "Join conditions with 'and'.",
    "|": "Join conditions with 'or'.",
    "!": "Negate a condition with 'not'.",
    "?": "A choice is written: value if condition else other value.",
    "%": "Write a share as a number, such as 0.05, and a remainder as a - b * floor(a / b).",
}

NAMES = {
    "time": "The time is t.",
    "e": "Write e^u as exp(u).",
    **dict.fromkeys(["true", "True", "false", "False"], "Write 1 for true and 0 for false."),
}

#: Under the function's name in lower case.
CALLS = {
    **dict.fromkeys(["pow", "power"], "Write a power as a^b."),
    "heaviside": "Write step(u), which is 1 from zero up.",
    "round": "Write floor(u + 0.5).",
    "mod": "Write a remainder as a - b * floor(a / b).",
    **dict.fromkeys(
        ["if", "ifelse", "where", "piecewise"],
        "A choice is written: value if condition else other value.",
    ),
    **dict.fromkeys(["mean", "average"], "The average per compartment is avg(...)."),
    **dict.fromkeys(["std", "sd"], "The SD between compartments is sqrt(var(...))."),
    "total": "The total over a population is sum(...).",
}

PER_AND_IF = "A wait is either one for each molecule or one that starts on a condition, not both."
