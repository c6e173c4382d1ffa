"""All rules, the surest first: of two that mend a slip equally well, the earlier is shown."""

from compartor_nb.notation.advice.faults import Rule
from compartor_nb.notation.advice.rules.draws import DRAWS
from compartor_nb.notation.advice.rules.entries import ENTRIES
from compartor_nb.notation.advice.rules.habits import HABITS
from compartor_nb.notation.advice.rules.lines import LINES
from compartor_nb.notation.advice.rules.sides import SIDES
from compartor_nb.notation.advice.rules.spelling import SPELLING, unfit_name
from compartor_nb.notation.advice.rules.starts import STARTS
from compartor_nb.notation.advice.rules.steps import STEPS
from compartor_nb.notation.advice.rules.transitions import CONTENTS, TRANSITIONS, no_rate
from compartor_nb.notation.advice.rules.unknown import UNKNOWN

RULES: tuple[Rule, ...] = (
    *STARTS,
    # A name with a sign in it would otherwise be taken for a formula.
    unfit_name,
    *(*LINES, *STEPS, *CONTENTS, *TRANSITIONS, *DRAWS),
    no_rate,
    *(*HABITS, *SPELLING, *SIDES, *ENTRIES, *UNKNOWN),
)
