"""The theorems' bounds, each tested on every occasion on which it applies in an episode."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from controllers.bundle import Bundle
from controllers.grac import Mode
from harness.audit.switching import SUPERVISED, SwitchingRecord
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
        values, limits = np.asarray(observed, float), np.asarray(limit, float)
        excess = values - limits
        if not (checked := int(np.count_nonzero(~np.isnan(excess)))):
            return cls()
        usage = excess / np.maximum(np.abs(limits), _ROUNDING)
        worst = np.nanargmax(usage)
        limit = float(limits[worst] if limits.ndim else limits)
        broken = int(np.count_nonzero(excess > _ROUNDING))
        return cls(checked, broken, float(values[worst]), limit, float(usage[worst]))

    def __add__(self, other: "BoundTally") -> "BoundTally":
        worst = max(self, other, key=lambda tally: (tally.usage, tally.observed))
        counts = self.checked + other.checked, self.broken + other.broken
        return BoundTally(*counts, worst.observed, worst.limit, worst.usage)


def is_claimed(bound: str, arm: str, certified: bool) -> bool:
    """Whether the theorems claim a bound. Those that rest on the gate are measured without it."""
    return bound not in _GATED or (arm == "gated" and certified)


def debt_violations(log: EpisodeLog, ledger: SwitchingRecord, repayment: float) -> int:
    """Re-entries with V > B_j − δ_R. A logged V can convict a re-entry, but never clear it."""
    starts, stops = ledger.recoveries
    repaid = ledger.storage[stops] <= ledger.storage[starts] - repayment
    repaid &= log["storage"][stops] <= log["storage"][starts] - repayment
    return int(np.count_nonzero(ledger.reentered & ~repaid))


def tally_bounds(
    log: EpisodeLog, ledger: SwitchingRecord, bundle: Bundle, repayment: float, certified: bool
) -> Iterator[tuple[str, BoundTally]]:
    """The tests of each of the `BOUNDS` that means something in this episode's arm."""
    arm = log.key.arm
    if arm == "policy":
        return
    yield from _recovery(log, ledger)
    if arm in SUPERVISED:
        yield from _learned(ledger, bundle)
    if arm in ("ungated", "gated"):
        yield from _switching(ledger, bundle, repayment)
    if arm == "gated" and certified:
        yield from _reentry(ledger, bundle)


def _recovery(log: EpisodeLog, ledger: SwitchingRecord) -> Iterator[tuple[str, BoundTally]]:
    """Theorem 5.2, with the ranks as its explicit bound."""
    starts, stops = ledger.recoveries
    yield "recovery_duration", BoundTally.of(stops - starts, ledger.at["recovery_samples"][starts])
    driving = ledger.mode == Mode.D
    relapse = ledger.recovery[:-1] & driving[:-1] & ~driving[1:] & ~ledger.at["goal"][1:]
    relapses = np.concatenate(([0], np.cumsum(relapse)))
    yield "mode_order", BoundTally.of(relapses[stops] - relapses[starts], 0)
    if len(log) > 1:
        yield "admissible", BoundTally.of([log["outcome"][-1] == "inadmissible"], 0)


def _learned(ledger: SwitchingRecord, bundle: Bundle) -> Iterator[tuple[str, BoundTally]]:
    """The debt bound, and Theorem 5.1."""
    monitor, (starts, stops) = bundle.spec.monitor, ledger.turns
    storage = ledger.storage[starts]
    yield "debt", BoundTally.of(ledger.debts, bundle.claims.debt_bound)
    yield "learned_duration", BoundTally.of(stops - starts, 1 + np.floor(storage / monitor.nu))
    if len(stops) and ledger.at["goal"][stops[-1]]:
        cost = ledger.at["cost"][starts[-1] : stops[-1]].sum()
        yield "learned_cost", BoundTally.of([cost], storage[-1] / monitor.beta)


def _switching(
    ledger: SwitchingRecord, bundle: Bundle, repayment: float
) -> Iterator[tuple[str, BoundTally]]:
    """Theorem 5.3: B_{j+1} − B_j ≤ −ε_sw, and J_R ≤ 1 + ⌊V_max / ε_sw⌋."""
    claims, entries = bundle.claims, ledger.entry_storage
    margin = repayment - claims.debt_bound
    yield "cycle", BoundTally.of(np.diff(entries), -margin)
    if repayment == claims.repayment:
        yield "recoveries", BoundTally.of([len(entries)], claims.max_recoveries)
    elif margin > 0:
        yield "recoveries", BoundTally.of([len(entries)], 1 + claims.max_storage // margin)


def _reentry(ledger: SwitchingRecord, bundle: Bundle) -> Iterator[tuple[str, BoundTally]]:
    """Proposition 5.1: where it is proven, re-entry comes in time, and before the goal."""
    starts, stops = ledger.recoveries
    limits = np.minimum(ledger.at["reentry_samples"][starts], bundle.claims.max_reentry_samples)
    yield "reentry_duration", BoundTally.of(stops - starts, limits)
    yield "reentry_order", BoundTally.of(ledger.at["goal"][stops[~np.isnan(limits)]], 0)
