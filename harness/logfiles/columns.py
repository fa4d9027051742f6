"""The step log's columns: each one's name, type and source. docs/logs.md says what they mean.

A column is added here and nowhere else, and older logs open without it. A plant's own columns
are not listed: the plant declares them, and any log may lack them.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from plants.contract import OBSERVED

TEXT, FLOAT, INTEGER, FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()


class Source(Enum):
    """Where a column's values come from."""

    KEY = auto()
    RUNNER = auto()
    PLANT = auto()
    SUPERVISOR = auto()
    FIELD_TRIAL = auto()
    """Only a campaign with field trials has these."""


class LogColumn(NamedTuple):
    type: pa.DataType
    source: Source
    required: bool = False
    """A log without it is damaged. Never set this on a new column, which older logs lack."""


def _alike(
    names: str, kind: pa.DataType, source: Source, required: bool = False
) -> dict[str, LogColumn]:
    return dict.fromkeys(names.split(), LogColumn(kind, source, required))


COLUMNS = {
    **_alike("plant variant arm", TEXT, Source.KEY, required=True),
    **_alike("seed attempt", INTEGER, Source.KEY, required=True),
    **_alike("k", INTEGER, Source.RUNNER, required=True),
    **_alike("t", FLOAT, Source.RUNNER, required=True),
    **_alike(" ".join(OBSERVED), FLOAT, Source.PLANT, required=True),
    **_alike("authority mode", TEXT, Source.SUPERVISOR, required=True),
    **_alike("a_v a_omega", FLOAT, Source.SUPERVISOR, required=True),
    **_alike("estimate_d estimate_e", FLOAT, Source.SUPERVISOR),
    **_alike("storage", FLOAT, Source.SUPERVISOR, required=True),
    **_alike("candidate", FLAG, Source.SUPERVISOR, required=True),
    **_alike("decrease_margin cost_margin entry_storage", FLOAT, Source.SUPERVISOR, required=True),
    **_alike("event", TEXT, Source.SUPERVISOR, required=True),
    **_alike("delta_v delta_omega", FLOAT, Source.RUNNER, required=True),
    **_alike("outcome reason", TEXT, Source.RUNNER, required=True),
    **_alike("wall_time decision_time", FLOAT, Source.FIELD_TRIAL),
    **_alike("operator notes", TEXT, Source.FIELD_TRIAL),
}
"""In the order stored."""


def columns_from(*sources: Source) -> dict[str, pa.DataType]:
    """The names and types of the columns with these sources."""
    return {name: column.type for name, column in COLUMNS.items() if column.source in sources}


REQUIRED = tuple(name for name, column in COLUMNS.items() if column.required)
DECIDED = columns_from(Source.SUPERVISOR)

CHOICES = {
    "authority": ("none", "learned", "recovery"),
    "mode": ("A", "D"),
    "event": ("", "handoff", "reentry"),
}
"""The texts of the supervisor's enumerations."""

OUTCOMES = ("goal", "inadmissible", "timeout", "fault", "interrupted")

NO_COMMAND = {"authority": 0.0, "event": 0.0, "a_v": np.nan, "a_omega": np.nan}
"""What an episode's last row holds."""

SLIPS = ("slip_fl", "slip_fr", "slip_rl", "slip_rr")
"""Each wheel's slip ratio, on plants that log it."""


class EpisodeKey(NamedTuple):
    """What identifies an episode."""

    plant: str
    variant: str
    arm: str
    seed: int
    attempt: int

    @property
    def setup(self) -> tuple[str, str]:
        return self.plant, self.variant

    @property
    def group(self) -> tuple[str, str, str]:
        return self.plant, self.variant, self.arm

    def __str__(self) -> str:
        words = self.plant, self.variant, self.arm, f"seed {self.seed}"
        retry = f", attempt {self.attempt}" if self.attempt else ""
        return ", ".join(filter(None, words)) + retry
