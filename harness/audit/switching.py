"""An episode's switching history, worked out from its states and from who had authority.

The supervisor's own columns (storage, margins, events, B_j, mode) are not read here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.arms import ARMS
from controllers.base.arrays import Flags, Floats, Ints
from controllers.bundle import Bundle
from controllers.grac import Mode
from controllers.grid import AXES
from controllers.query import query
from controllers.spec import Spec
from harness.logfiles.step_reader import EpisodeLog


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

    @cached_property
    def entry_storage(self) -> Floats:
        """The storage at which each recovery began (B_j)."""
        return self.storage[self.recoveries[0]]

    @cached_property
    def handoffs(self) -> Ints:
        return np.flatnonzero(self.learned[:-1] & self.recovery[1:]) + 1

    @cached_property
    def reentered(self) -> Flags:
        """For each recovery, whether it ended by re-entry."""
        return self.learned[self.recoveries[1]]

    @cached_property
    def debts(self) -> Floats:
        """The rise in storage, [V(ξ⁺) − V(ξ)]₊, over each rejected edge inside the domain."""
        rows = np.flatnonzero(self.rejected & ~np.isnan(self.storage))
        return np.maximum(self.storage[rows] - self.storage[rows - 1], 0.0)


def derive_switching(log: EpisodeLog, bundle: Bundle) -> SwitchingRecord:
    """Work out when an episode's authority changed hands, and what the monitor should have said."""
    return next(derive_all_switching([log], bundle))


def derive_all_switching(logs: Sequence[EpisodeLog], bundle: Bundle) -> Iterator[SwitchingRecord]:
    """`derive_switching` for each of many episodes, with one query of the bundle."""
    spec = bundle.spec
    states = np.column_stack([np.concatenate([log[name] for log in logs]) for name in AXES])
    modes = [_modes(np.abs(log["e"]), spec.grac.e_in, spec.grac.e_out) for log in logs]
    answers, start = query(bundle, states, np.concatenate(modes)), 0
    for log, mode in zip(logs, modes, strict=True):
        rows = slice(start, start := start + len(log))
        yield _record(log, spec, mode, {name: values[rows] for name, values in answers.items()})


def _record(
    log: EpisodeLog, spec: Spec, mode: Ints, at: dict[str, NDArray[Any]]
) -> SwitchingRecord:
    learned, recovery = log["authority"] == "learned", log["authority"] == "recovery"

    storage, monitored = at["storage"], previous_rows(learned, False)
    previous = np.where(monitored, previous_rows(storage), np.nan)
    decrease_margin = previous - spec.monitor.nu - storage
    cost_margin = previous - storage - spec.monitor.beta * previous_rows(at["cost"])
    accepted = at["candidate"] & (decrease_margin >= 0) & (cost_margin >= 0)
    rejected = monitored & ~accepted & ~at["goal"] & (ARMS[log.key.arm].hands_off)
    return SwitchingRecord(
        at, mode, learned, recovery, decrease_margin, cost_margin, rejected,
        true_intervals(learned), true_intervals(recovery),
    )  # fmt: skip


def previous_rows(values: NDArray[Any], first: float = np.nan) -> NDArray[Any]:
    """Each row's predecessor."""
    shifted = np.empty_like(values)
    shifted[:1], shifted[1:] = first, values[:-1]
    return shifted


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
