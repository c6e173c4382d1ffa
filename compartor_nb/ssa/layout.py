"""What the compiled simulator and the Python that drives it agree on."""

from enum import IntEnum, auto
from typing import NamedTuple

from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.distributions.domains import Domain
from compartor_nb.ssa.channels import RatePlan, Summation
from compartor_nb.ssa.motion import Motion
from compartor_nb.ssa.streams import STREAM_WORDS

#: The children of a node in a sum tree. The capacity for compartments is a power of this.
BRANCHES = 4
#: Up to this many compartments stay in the cache, and nothing is fetched early.
IN_CACHE = 1000
#: In reals, for NumPy's binomial sampler.
BINOMIAL_CACHE = 32
#: The random streams and that cache lie just before the registers, so one address finds all.
BEFORE_REGISTERS = STREAM_WORDS + BINOMIAL_CACHE
#: The lineage log is emptied once it has this many rows.
LOG_ROWS = 4096
#: Rate evaluations in one call: some tens of milliseconds, so that an interrupt is prompt.
WORK_IN_A_CALL = 4_000_000


class Grain(NamedTuple):
    #: For the average compartment, after a rebuild.
    slots: int
    #: Surplus slots that a compartment keeps, so that a wavering weight costs nothing.
    spare: int
    #: The wasted steps that one event makes up for.
    waste: int


#: Fine slots suit weights that change in small steps, and coarse ones weights that jump.
FINE, COARSE = Grain(12, 1, 3), Grain(2, 0, 10)


class Status(IntEnum):
    DONE = 0
    #: The work budget is spent; call again to go on.
    PAUSED = auto()
    SNAPSHOT = auto()
    FULL = auto()
    WASTEFUL = auto()
    TOO_MANY_COMPARTMENTS = auto()
    TOO_MANY_EVENTS = auto()
    BAD_RATE = auto()
    BAD_OUTCOME = auto()
    BAD_FLOW = auto()
    #: Transitions fire without end at one instant.
    ENDLESS = auto()
    #: No wait was drawn that exceeds a compartment's age.
    TOO_OLD = auto()
    TOO_MANY_MOLECULES = auto()
    #: A watched condition has turned true.
    RISEN = auto()
    LOG_FULL = auto()
    #: These come from the driver alone.
    RUN_BEGUN = auto()
    RUN_ENDED = auto()
    STEPS_DUE = auto()
    UNCOMPILED = auto()
    NO_ROOM = auto()
    SNAPSHOTS_FULL = auto()


class Count(IntEnum):
    """The integer registers."""

    #: Compartments that count towards the sums. Those from here up to STOCK are still to enter.
    SIZE = 0
    STOCK = auto()
    CAPACITY = auto()
    EVENTS = auto()
    #: Windows, steps and trial events, for all that changes between events.
    TRIALS = auto()
    #: Roughly the rates evaluated so far in this call.
    WORK = auto()
    #: The steps that pickers have wasted, plus what all events so far could make up for.
    WASTE = auto()
    #: The three numbers of a ``Grain``.
    SLOTS = auto()
    SPARE_SLOTS = auto()
    WASTE_PER_EVENT = auto()
    UNIFORMS_LEFT = auto()
    EXPONENTIALS_LEFT = auto()
    BITS_LEFT = auto()
    OUTPUT = auto()
    LAST_OUTPUT = auto()
    #: The address of the run's output, the reals to the next time and to the next column, and
    #: the number of columns.
    OUT = auto()
    TIME_STRIDE = auto()
    COLUMN_STRIDE = auto()
    COLUMNS = auto()
    #: The addresses of the ``DriftCode`` that fills a row, and of its tables.
    OBSERVER = auto()
    OBSERVER_TABLES = auto()
    #: 1 if it records drifts, and 1 if a row changes only with an event.
    DRIFTS = auto()
    STILL = auto()
    MAX_COMPARTMENTS = auto()
    MAX_EVENTS = auto()
    #: A bit for each watched condition: those that hold, and those that have just turned true.
    HOLDING = auto()
    RISEN = auto()
    #: For lineages: the address of the log, the rows in it, and the next label.
    LOG = auto()
    LOGGED = auto()
    LABEL = auto()
    #: These four are 0 after a load: the compartments that have been reviewed in turn; 1 more than
    #: the index of one that has asked for a review; 1 while the medium's step holds; and 1 while
    #: what is known of the watched flowing values does.
    REVIEWED = auto()
    ASKED = auto()
    IS_STEPPED = auto()
    IS_WATCHED = auto()
    #: The firings that are still allowed at ``Real.INSTANT``.
    AT_THIS_INSTANT = auto()
    #: The address of the header of the ``MoleculePool``.
    POOL = auto()
    STOPPED = auto()
    #: For a bad rate its transition, for a bad outcome its check, and for a bad flow the place
    #: among the network's variables. -1 if none.
    FAULT = auto()
    FIRST = auto()
    SECOND = auto()


class Real(IntEnum):
    """The real registers."""

    TIME = 0
    END = auto()
    #: The time of the next event if it is already drawn, or else -1.
    PENDING = auto()
    #: The length of the window over which rates that depend on time are bounded.
    WINDOW = auto()
    LONGEST_WINDOW = auto()
    FAULTY_VALUE = auto()
    #: Up to when the conditions have been watched. Between events it runs ahead of TIME.
    WATCHED = auto()
    #: Where events come too fast for the clock's last digit: how far the true time is ahead of it.
    CARRY = auto()
    #: The last output time.
    LAST = auto()
    INSTANT = auto()
    #: For watched flowing values: from when and up to when no change was found, and the time of
    #: the one that was, or infinity.
    SEARCHED_FROM = auto()
    SEARCHED = auto()
    CROSSING = auto()
    #: For each role: 1 more than the uniform number that next picks a reactant evenly, or 0.
    COMING_FIRST = auto()
    COMING_SECOND = auto()


class LogColumn(IntEnum):
    """The columns of a row in the lineage log, which the compartment's content follows."""

    TIME = 0
    TRANSITION = auto()
    LABEL = auto()
    #: 1 where a compartment begins, and 0 where it ends.
    BEGINS = auto()
    #: Labels, or -1.
    PARENT = auto()
    SECOND_PARENT = auto()


class RangeCheck(NamedTuple):
    transition: int
    description: str
    domain: Domain


class Record:
    """The columns of a compartment's numbers.

    They are its content, its own ``Field``s, the running sums of its local rates, the floors of
    those that are thinned, its row sums and their peaks and, unless trees hold them, its other
    weights and any slots that its place owns.
    """

    def __init__(self, plan: RatePlan, motion: Motion) -> None:
        self.species = len(plan.network.species)
        summed = [channel for channel in plan.channels if channel.method is not Summation.FACTORS]
        #: These go with it to new memory.
        self.carried = self.species + motion.compartments.width
        after_local = self.carried + len(plan.local)
        thinned = sum(bool(names_in(rate) & plan.flowing) for _, rate in plan.local)
        #: For each of the first local rates: the running sum with its lower bound in its place.
        self.floors = range(after_local, after_local + thinned)
        self.rows = {channel: column for column, channel in enumerate(summed, self.floors.stop)}
        after_rows = self.floors.stop + len(summed)
        kept_up = [channel for channel in summed if channel.method is Summation.ROWS]
        #: The most that a row sum has been since it was last summed anew.
        self.peaks = {c: column for column, c in enumerate(kept_up, after_rows)}
        start = after_rows + len(kept_up)
        #: One for each feature, and last the sum of the local rates.
        self.weights = [
            *range(start, start + len(plan.features)),
            *[after_local - 1][: len(plan.local)],
        ]
        #: Only there if the plan traces lineages.
        self.label = start + len(plan.features) * plan.needs.weight_in_record
        #: The pickers' own columns start here. They stay with the place when a compartment moves.
        self.owned = self.label + plan.extras.traces
        self.width = max(1, self.owned + len(self.weights) * plan.needs.columns)
        #: The reals that all pickers take: for each place, and besides.
        self.pickers_memory = each, fixed = [len(self.weights) * n for n in plan.needs.memory]
        #: The same with the agenda's tree, which has two nodes of two words for each place.
        self.weights_memory = [each + 4 * motion.times_compartments, fixed]
