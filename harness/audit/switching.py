"""An episode's switching history, worked out from its states and from who had authority.

The supervisor's own columns (storage, margins, events, B_j, mode) are not read here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Floats, Ints
from controllers.bundle import Bundle
from controllers.grac import Mode
from controllers.query import query
from harness.logfiles.step_reader import EpisodeLog

SUPERVISED = ("irreversible", "ungated", "gated")


@dataclass(frozen=True)
class SwitchingRecord:
    """Vectors with an entry for each row, unless they are row numbers."""

    at: dict[str, NDArray[Any]]
    """What `query` says at each state, in that row's mode."""
    mode: Ints
    learned: Flags
    recovery: Flags
    decrease_margin: Floats
    cost_margin: Floats
    rejected: Flags
    """A learned edge ended here, short of the goal, and failed the monitor or left D_L."""
    turns: tuple[Ints, Ints]
    """The rows at which each learned interval began and ended: k_0 and τ_L."""
    recoveries: tuple[Ints, Ints]
    """The rows at which each recovery began and ended: τ_j, and σ_j or the last row."""

    @property
    def storage(self) -> Floats:
        return self.at["storage"]

    @property
    def entry_storage(self) -> Floats:
        """B_j for each recovery."""
        return self.storage[self.recoveries[0]]

    @property
    def handoffs(self) -> Ints:
        return np.flatnonzero(self.learned[:-1] & self.recovery[1:]) + 1

    @property
    def reentered(self) -> Flags:
        """For each recovery, whether it ended by re-entry."""
        return self.learned[self.recoveries[1]]

    @property
    def debts(self) -> Floats:
        """[V(ξ⁺) − V(ξ)]₊ for each rejected edge that ended inside the domain."""
        rows = np.flatnonzero(self.rejected & ~np.isnan(self.storage))
        return np.maximum(self.storage[rows] - self.storage[rows - 1], 0.0)


def derive_switching(log: EpisodeLog, bundle: Bundle) -> SwitchingRecord:
    spec = bundle.spec
    states = np.column_stack([log["d"], log["e"], log["v"], log["omega"]])
    mode = _modes(np.abs(log["e"]), spec.grac.e_in, spec.grac.e_out)
    at = query(bundle, states, mode)
    learned, recovery = log["authority"] == "learned", log["authority"] == "recovery"

    storage, monitored = at["storage"], previous_rows(learned, False)
    previous = np.where(monitored, previous_rows(storage), np.nan)
    decrease_margin = previous - spec.monitor.nu - storage
    cost_margin = previous - storage - spec.monitor.beta * previous_rows(at["cost"])
    accepted = at["candidate"] & (decrease_margin >= 0) & (cost_margin >= 0)
    rejected = monitored & ~accepted & ~at["goal"] & (log.key.arm in SUPERVISED)
    return SwitchingRecord(
        at, mode, learned, recovery, decrease_margin, cost_margin, rejected,
        true_intervals(learned), true_intervals(recovery),
    )  # fmt: skip


def previous_rows(values: NDArray[Any], first: float = np.nan) -> NDArray[Any]:
    """Each row's predecessor."""
    return np.concatenate(([first], values[:-1]))


def true_intervals(flags: Flags) -> tuple[Ints, Ints]:
    """Each run of true flags: its first row, and the row after it, or else the last row."""
    edges = np.flatnonzero(np.concatenate(([False], flags)) != np.concatenate((flags, [False])))
    return edges[::2], np.minimum(edges[1::2], len(flags) - 1)


def _modes(bearing: Floats, e_in: float, e_out: float) -> Ints:
    """The hysteresis, from A: the mode is set by the last sample outside the band."""
    rows = np.arange(len(bearing))
    inside = np.maximum.accumulate(np.where(bearing <= e_in, rows, -1))
    outside = np.maximum.accumulate(np.where(bearing >= e_out, rows, -1))
    return np.where(inside > outside, Mode.D.value, Mode.A.value)
