"""A limit on the work of one solve, so that none runs on without end.

Work is counted, never timed, so a result is the same on every machine. The unit is what takes
about a nanosecond on one core.
"""

from dataclasses import dataclass

OUT_OF_WORK = "the solve has used up the work that it is allowed"


@dataclass
class Budget:
    left: float = 1.5e10

    @property
    def is_spent(self) -> bool:
        return self.left < 0
