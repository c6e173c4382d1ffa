"""What the simulator can follow. It is the way out for every other method."""

from compartor_nb.network.features import JUMP_PROCESS, Feature, Support

SIMULATION = Support(
    "Simulation", JUMP_PROCESS | {Feature.SUMS, Feature.STEPS_ON_STATE}, "No method can yet."
)
