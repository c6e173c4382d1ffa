"""What one solve or one set of runs starts from."""

from typing import NamedTuple

from compartor_nb.network.network import Network
from compartor_nb.schedule.schedule import Schedule


class Conditions(NamedTuple):
    #: The model's network, with this call's initial state.
    network: Network
    schedule: Schedule
