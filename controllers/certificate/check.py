"""The independent checker. It derives every claim of a bundle again and trusts no stored verdict.

It reads the tables that the supervisor will use, and, as hints that cannot make a false claim
pass, into how many parts to cut each cell and where a funnel lies.
docs/guarantee.md says what follows from success.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Floats
from controllers.base.parallel import Progress, no_progress
from controllers.bundle import Bundle, Claims
from controllers.certificate.kernel.funnel import NO_FUNNEL, Funnel
from controllers.certificate.obligations.learned import check_learned, may_hand_off_into
from controllers.certificate.obligations.recovery import Promises, check_recovery
from controllers.certificate.obligations.structure import (
    check_binding,
    check_structure,
    require,
    require_cells,
)
from controllers.grac import Mode
from controllers.grid import Grid, cell_volumes
from controllers.lookup import UNRANKED, Counts, SupervisorTables, every_mode, handoff_cells
from controllers.sets import goal_cells
from controllers.spec import Spec


class Recovery(NamedTuple):
    """The part of a certificate that is about G-RAC alone, and so serves any policy."""

    cells: Grid
    ranks: Counts
    parts: NDArray[np.uint8]
    """For every mode and cell, into how many parts to cut each axis."""
    funnel: Funnel


@dataclass(frozen=True)
class Proof:
    """What has been derived for a supervisor's tables before the repayment δ_R is chosen."""

    spec: Spec
    tables: SupervisorTables
    bin_parts: NDArray[np.uint8]
    recovery: Recovery
    debts: Floats
    promises: Promises

    @cached_property
    def _volumes(self) -> Floats:
        return _outside_goal(self.spec, self.tables.cells)

    def entries(self, repayment: float) -> Flags:
        """E_re(δ): the modes and cells from which a recovery is proven to end in re-entry."""
        return self.promises.level <= self.promises.lowest - repayment

    def choose(self, debt_bound: float, choices: tuple[float, ...]) -> float:
        """The paper's δ_R: the feasible choice with the largest entry set, then the largest."""
        feasible = {}
        for choice in (choice for choice in choices if choice > debt_bound):
            entries = self.entries(choice)
            everywhere = every_mode(self.spec, self.tables.cells, entries)
            if may_hand_off_into(self.tables, self.debts, self.bin_parts, everywhere):
                feasible[choice] = _share(self._volumes, np.logical_or(*entries))
        detail = f"no repayment in {list(choices)} exceeds the debt and lets a handoff re-enter"
        require(feasible, "non-vacuity of E_re and H_re", detail)
        return max(feasible, key=lambda choice: (feasible[choice], choice))

    def claims(self, debt_bound: float, choices: tuple[float, ...], waits: Counts) -> Claims:
        spec, tables, repayment = self.spec, self.tables, self.choose(debt_bound, choices)
        top, proven = float(tables.storage.values.max()), waits < UNRANKED
        return Claims(
            handoff_coverage=_share(self._volumes, handoff_cells(spec, tables.cells, tables.ranks)),
            learned_coverage=_share(_outside_goal(spec, tables.storage.grid), tables.learned),
            reentry_coverage=_share(self._volumes, every_mode(spec, tables.cells, proven)),
            debt_bound=debt_bound,
            repayment=repayment,
            repayment_choices=choices,
            max_storage=top,
            max_recoveries=1 + math.floor(top / (repayment - debt_bound) * (1 + 1e-9)),
            max_reentry_samples=int(waits[proven].max(initial=0)),
        )


def prove(
    spec: Spec, tables: SupervisorTables, bin_parts: NDArray[np.uint8], recovery: Recovery,
    progress: Progress = no_progress, debt_bound: float = math.inf,
) -> Proof:  # fmt: skip
    """Verify every obligation that does not involve δ_R, or raise `CertificateError`."""
    check_structure(spec, tables)
    require(tables.learned.any(), "non-vacuity of D_L", "no bin is certified for the policy")
    for mode in Mode:
        ranked = (tables.ranks[mode] > 0) & (tables.ranks[mode] < UNRANKED)
        require(ranked.any(), f"non-vacuity of Omega_{mode.name}", "no cell has a rank")
    debts = check_learned(spec, tables, bin_parts)
    worst = f"can add more than the claimed {debt_bound:g}; the worst bound is {debts.max():g}"
    require_cells(debts <= debt_bound, tables.storage.grid, "debt bound", worst)
    promises = check_recovery(spec, tables, recovery.parts, recovery.funnel, progress)
    standing = np.isfinite(promises.standing) & (tables.ranks < UNRANKED)
    require(standing.any(), "non-vacuity of Omega_re", "D_L and Omega_R do not meet")
    return Proof(spec, tables, bin_parts, recovery, debts, promises)


def check(bundle: Bundle, progress: Progress = no_progress, known: Proof | None = None) -> Claims:
    """The bundle's claims, all verified. `CertificateError` names the first that fails.

    A `known` proof, which `build` has just made, is not made again if it is of the same tables.
    """
    tables, claimed, waits = bundle.tables, bundle.claims, bundle.reentry_samples
    repayment, bound = claimed.repayment, claimed.debt_bound
    check_binding(bundle)
    require(repayment > bound, "repayment above debt", f"{repayment:g} is not above {bound:g}")
    bin_parts = bundle.array("learned.npz", "parts", np.uint8, tables.storage.grid.shape)
    given = bundle.spec, tables, bin_parts, stored_recovery(bundle)
    same = known and _equal(given, (known.spec, known.tables, known.bin_parts, known.recovery))
    proof = (
        known if known and same and known.debts.max() <= bound else prove(*given, progress, bound)
    )

    kept = proof.entries(repayment) & (proof.promises.wait <= waits)
    require_cells(kept | (waits == UNRANKED), tables.cells, "re-entry", "is not proven to re-enter")
    listed = (waits < UNRANKED) | ~proof.entries(repayment)
    require_cells(listed, tables.cells, "re-entry", "belongs to the entry set but is not listed")
    for name, value in proof.claims(bound, claimed.repayment_choices, waits):
        stated = getattr(claimed, name)
        require(stated == value, f"claim {name}", f"the bundle says {stated}, but it is {value}")
    return claimed


def stored_recovery(bundle: Bundle) -> Recovery:
    """The recovery certificate as a bundle states it, not yet proven."""
    tables, funnel = bundle.tables, NO_FUNNEL
    if bundle.spec.field:
        edges = bundle.array("recovery.npz", "funnel_d", np.float64)
        shape = len(edges) - 1, 3
        funnel = Funnel(edges, bundle.array("recovery.npz", "funnel_widths", np.float64, shape))
    parts = bundle.array("recovery.npz", "parts", np.uint8, tables.ranks.shape)
    return Recovery(tables.cells, tables.ranks, parts, funnel)


def _equal(first: object, second: object) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_equal, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return first == second


def _outside_goal(spec: Spec, grid: Grid) -> Floats:
    return cell_volumes(grid) * ~goal_cells(spec, grid)


def _share(volumes: Floats, members: Flags) -> float:
    """The members' share of the volume, to six decimals. A running sum is the same everywhere."""
    return round(float(np.cumsum(volumes * members)[-1] / np.cumsum(volumes)[-1]), 6)
