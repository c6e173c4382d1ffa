"""What the simulator can follow. It is the way out for every other method."""

from compartor_nb.network.features import FLOWING, JUMP_PROCESS, Feature, Support

_BY_RUNS = {
    Feature.SUMS,
    Feature.STEPS_ON_STATE,
    Feature.STOP,
    Feature.RANDOM_FOUNDERS,
    Feature.WHEN,
    Feature.AFTER,
    Feature.AFTER_PER_MOLECULE,
}
SIMULATION = Support("Simulation", JUMP_PROCESS | FLOWING | _BY_RUNS, "No method can yet.")
