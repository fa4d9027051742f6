"""What an episode ran on, by what its plant and its node declared."""

from harness.logfiles.folder import VariantFacts
from harness.logfiles.step_reader import EpisodeLog

REAL, EMULATED, SIMULATED, NOT_RECORDED = "real", "emulated", "simulated", "not recorded"


def declared_vehicle(log: EpisodeLog, facts: VariantFacts) -> str:
    """The plant says whether it may move a vehicle, and a node whether it is only an emulator."""
    if "emulated" in log:
        if (log["emulated"] > 0).any():
            return EMULATED
    elif facts.behind_node:
        # An older log, or a node that never answered. A node that the plant started is an emulator.
        return NOT_RECORDED if facts.physical else EMULATED
    return REAL if facts.physical else SIMULATED
