"""Models from the literature. ``print(model.to_text())`` shows how each is written."""

from importlib.resources import files

from compartor_nb.notebook.model import Model

__all__ = [
    "adder",
    "antithetic_control",
    "antithetic_control_virtual",
    "birth_death_fusion",
    "bursty_expression",
    "cell_community",
    "coagulation_fragmentation",
    "delayed_gene",
    "erlang_cycle",
    "mtdna_drift",
    "mutual_repression",
    "nested_birth_death",
    "persisters",
    "stem_cells",
    "timer",
]


def _load(name: str) -> Model:
    return Model.parse(files(__name__).joinpath(f"{name}.cmp").read_text(encoding="utf-8"))


def birth_death_fusion() -> Model:
    """Compartments that enter and fuse, with pairwise decay inside (Bianucci and Zechner, 2023)."""
    return _load("birth_death_fusion")


def antithetic_control() -> Model:
    """Dividing cells under a controller in the medium (Bianucci and Zechner, 2023)."""
    return _load("antithetic_control")


def antithetic_control_virtual() -> Model:
    """The controller with its bulk species spread over the cells, as in the published curves."""
    return _load("antithetic_control_virtual")


def mutual_repression() -> Model:
    """Two mutually repressing genes in dividing cells (Bianucci and Zechner, 2023)."""
    return _load("mutual_repression")


def nested_birth_death() -> Model:
    """Birth and death inside compartments that enter and leave (Duso and Zechner, 2020)."""
    return _load("nested_birth_death")


def coagulation_fragmentation() -> Model:
    """Compartments that merge and break (Duso and Zechner, 2020)."""
    return _load("coagulation_fragmentation")


def cell_community() -> Model:
    """Cells that switch each other's gene on (Duso and Zechner, 2020)."""
    return _load("cell_community")


def stem_cells() -> Model:
    """Stem cells that divide, and differentiate by contact (Duso and Zechner, 2020)."""
    return _load("stem_cells")


def bursty_expression() -> Model:
    """Transcripts that are made in bursts, whose steady counts are negative binomial."""
    return _load("bursty_expression")


def erlang_cycle() -> Model:
    """A growing culture with a cell cycle of four stages (after Yates, Ford and Mort)."""
    return _load("erlang_cycle")


def mtdna_drift() -> Model:
    """Mutant mtDNA that drifts in cells that do not divide (after Chinnery and Samuels)."""
    return _load("mtdna_drift")


def persisters() -> Model:
    """Normal and dormant bacteria under repeated antibiotic pulses (after Balaban et al.)."""
    return _load("persisters")


def timer() -> Model:
    """Cells that divide after a lognormal time, whatever their size (after Bellman and Harris)."""
    return _load("timer")


def adder() -> Model:
    """Growing cells that divide once they have added a volume (after Taheri-Araghi et al.)."""
    return _load("adder")


def delayed_gene() -> Model:
    """Bursts of nascent transcripts, each of which takes a fixed time to be finished."""
    return _load("delayed_gene")
