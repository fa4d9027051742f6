"""The theorems' bounds, each tested on every occasion on which it applies in an episode."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from controllers.arms import ARMS
from controllers.bundle import Bundle
from controllers.grac import Mode
from harness.audit.switching import SwitchingRecord
from harness.logfiles.step_reader import EpisodeLog

BOUNDS = {
    "debt": "debt of a rejected edge",
    "cycle": "change in entry storage over a cycle",
    "recoveries": "recoveries in an episode",
    "learned_duration": "samples in a learned interval",
    "learned_cost": "cost of the last learned interval",
    "recovery_duration": "samples in a recovery",
    "reentry_duration": "samples to a proven re-entry",
    "reentry_order": "goal entries before a proven re-entry",
    "mode_order": "changes from D to A in a recovery",
    "admissible": "inadmissible stops after the start",
}

_GATED = ("cycle", "recoveries", "reentry_duration", "reentry_order")
_ROUNDING = 1e-12  # The theorems are exact; the storage values in them are rounded.


@dataclass(frozen=True)
class BoundTally:
    """Tests of `observed <= limit`, with the one that came closest to failing, or failed most."""

    checked: int = 0
    broken: int = 0
    observed: float = math.nan
    limit: float = math.nan
    usage: float = -math.inf
    """(observed − limit) / |limit|, by which the tests are ranked."""

    @classmethod
    def of(cls, observed: ArrayLike, limit: ArrayLike) -> Self:
        """Occasions with a NaN, where nothing is proven, are left out."""
        values, limits = np.asarray(observed, float).tolist(), np.asarray(limit, float).tolist()
        pairs = zip(values, limits if isinstance(limits, list) else repeat(limits), strict=False)
        tests = [(value, most) for value, most in pairs if not math.isnan(value - most)]
        if not tests:
            return cls()
        usages = [(value - most) / max(abs(most), _ROUNDING) for value, most in tests]
        value, most = tests[usages.index(usage := max(usages))]
        return cls(len(tests), sum(a - b > _ROUNDING for a, b in tests), value, most, usage)

    def __add__(self, other: "BoundTally") -> "BoundTally":
        worst = max(self, other, key=lambda tally: (tally.usage, tally.observed, tally.limit))
        counts = self.checked + other.checked, self.broken + other.broken
        return BoundTally(*counts, worst.observed, worst.limit, worst.usage)


def is_claimed(bound: str, arm: str, overridden: bool) -> bool:
    """Whether the theorems claim a bound. Those that rest on the gate are measured without it."""
    return bound not in _GATED or (ARMS[arm].repays and not overridden)


def debt_violations(log: EpisodeLog, switching: SwitchingRecord, repayment: float) -> int:
    """Count the re-entries that came before the debt was repaid: V > B_j − δ_R.

    The logged storage can convict a re-entry, but never clear it.
    """
    starts, stops = switching.recoveries
    repaid = switching.storage[stops] <= switching.storage[starts] - repayment
    repaid &= log["storage"][stops] <= log["storage"][starts] - repayment
    return int(np.count_nonzero(switching.reentered & ~repaid))


def tally_bounds(
    log: EpisodeLog, switching: SwitchingRecord, bundle: Bundle, repayment: float, overridden: bool
) -> Iterator[tuple[str, BoundTally]]:
    """The tests of each of the `BOUNDS` that means something in this episode's arm."""
    arm = ARMS[log.key.arm]
    if not arm.monitors:
        return
    yield from _recovery_bounds(log, switching)
    if bundle.spec.field is None:  # Jitter can carry the seen bearing back across the band.
        yield "mode_order", _mode_order(switching)
    if arm.hands_off:
        yield from _learned_bounds(switching, bundle)
    if arm.reenters:
        yield from _switching_bounds(switching, bundle, repayment)
    if arm.repays and not overridden:
        yield from _reentry_bounds(switching, bundle)


def _recovery_bounds(
    log: EpisodeLog, switching: SwitchingRecord
) -> Iterator[tuple[str, BoundTally]]:
    """Theorem 5.2, with the ranks as its explicit bound."""
    starts, stops = switching.recoveries
    yield (
        "recovery_duration",
        BoundTally.of(stops - starts, switching.at["recovery_samples"][starts]),
    )
    if len(log) > 1:
        yield "admissible", BoundTally.of([log["outcome"][-1] == "inadmissible"], 0)


def _mode_order(switching: SwitchingRecord) -> BoundTally:
    """In a recovery, G-RAC never goes from driving (D) back to aligning (A)."""
    (starts, stops), driving = switching.recoveries, switching.mode == Mode.D
    relapse = switching.recovery[:-1] & driving[:-1] & ~driving[1:] & ~switching.at["goal"][1:]
    relapses = np.concatenate(([0], np.cumsum(relapse)))
    return BoundTally.of(relapses[stops] - relapses[starts], 0)


def _learned_bounds(switching: SwitchingRecord, bundle: Bundle) -> Iterator[tuple[str, BoundTally]]:
    """The debt bound, and Theorem 5.1."""
    monitor, (starts, stops) = bundle.spec.monitor, switching.turns
    storage = switching.storage[starts]
    yield "debt", BoundTally.of(switching.debts, bundle.claims.debt_bound)
    yield "learned_duration", BoundTally.of(stops - starts, 1 + np.floor(storage / monitor.nu))
    if len(stops) and switching.at["goal"][stops[-1]]:
        cost = switching.at["cost"][starts[-1] : stops[-1]].sum()
        yield "learned_cost", BoundTally.of([cost], storage[-1] / monitor.beta)


def _switching_bounds(
    switching: SwitchingRecord, bundle: Bundle, repayment: float
) -> Iterator[tuple[str, BoundTally]]:
    """Theorem 5.3: B_{j+1} − B_j ≤ −ε_sw, and J_R ≤ 1 + ⌊V_max / ε_sw⌋."""
    claims, entries = bundle.claims, switching.entry_storage
    margin = repayment - claims.debt_bound
    yield "cycle", BoundTally.of(np.diff(entries), -margin)
    if repayment == claims.repayment:
        yield "recoveries", BoundTally.of([len(entries)], claims.max_recoveries)
    elif margin > 0:
        yield "recoveries", BoundTally.of([len(entries)], 1 + claims.max_storage // margin)


def _reentry_bounds(switching: SwitchingRecord, bundle: Bundle) -> Iterator[tuple[str, BoundTally]]:
    """Proposition 5.1: where it is proven, re-entry comes in time, and before the goal."""
    starts, stops = switching.recoveries
    limits = np.minimum(switching.at["reentry_samples"][starts], bundle.claims.max_reentry_samples)
    yield "reentry_duration", BoundTally.of(stops - starts, limits)
    yield "reentry_order", BoundTally.of(switching.at["goal"][stops[~np.isnan(limits)]], 0)
