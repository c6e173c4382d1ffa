"""What is known at one setting of the sliders. The screen, Pin and Export all draw on this."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from compartor_nb.engine.observables import Observable
from compartor_nb.engine.readout import Readout
from compartor_nb.studies.second_look import Look

#: The layers of a panel, and the word that stands before their values. The first is solid.
LAYERS = {"solution": "", "simulation": "simulated", "checked": "checked"}


class Answer(NamedTuple):
    look: Look = Look(None)
    #: The closure that was asked for, while other curves stand in for it.
    stand_in: str = ""
    #: Whether a better answer is on its way.
    is_refining: bool = False
    #: Why the curves end early or are missing.
    problem: str = ""
    #: Plain runs that were asked for. They take the place of the checked curves.
    simulated: Readout | None = None

    @property
    def layers(self) -> dict[str, Readout | None]:
        checked = None if self.simulated else self.look.checked
        return dict(zip(LAYERS, [self.look.solved, self.simulated, checked], strict=True))

    def frame(self, shown: Iterable[Observable]) -> pd.DataFrame:
        """Every curve that these panels draw of it. There must be one."""
        columns = {}
        for layer, result in self.layers.items():
            for each in shown:
                if result and (curve := result.curve_at_hand(each)):
                    mean = each.name if each.is_pooled else f"mean {each.name}"
                    for name, values in {mean: curve.mean, f"std {each.name}": curve.std}.items():
                        if values is not None:
                            heading = f"{LAYERS[layer]} {name}".lstrip()
                            columns[heading] = pd.Series(values, curve.times)
        return pd.DataFrame(columns).rename_axis("t")


def with_pins(
    frame: pd.DataFrame, pins: Sequence[Answer], shown: Sequence[Observable]
) -> pd.DataFrame:
    """A pin with another end time brings rows of its own."""
    pinned = [each.frame(shown).add_prefix(f"pin {n}: ") for n, each in enumerate(pins, 1)]
    return pd.concat([frame, *pinned], axis=1, sort=True)
