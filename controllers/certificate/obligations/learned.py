"""The learned certificate: every edge from D_L meets one of the three clauses, and its debt."""

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.jit import inline, jit
from controllers.base.parallel import for_chunks
from controllers.certificate.kernel.boxes import Box, cell_piece, covered_cells
from controllers.certificate.kernel.edges import (
    debt_bound_over,
    demanded_fall,
    learned_image,
    storage_slack,
)
from controllers.certificate.obligations.structure import require_cells
from controllers.grid import Grid, unravel
from controllers.lookup import SupervisorTables, handoff_cells, learned_action
from controllers.sets import goal_cells
from controllers.spec import Spec

MAX_PARTS = 8

_FAILURES = (
    ("learned domain", "has an edge that can leave the domain"),
    ("learned clauses", "has an edge not proven to reach the goal, continue or hand off safely"),
)


def check_learned(spec: Spec, tables: SupervisorTables, parts: NDArray[np.uint8]) -> Floats:
    """For every bin of D_L, an upper bound on V(ξ⁺) - V(ξ); minus infinity for the others."""
    bins = tables.storage.grid
    require_cells((parts >= 1) & (parts <= MAX_PARTS), bins, "partition", "is not cut into parts")
    # A successor in the goal needs only β·C ≤ V, which `check_structure` has shown.
    settled = handoff_cells(spec, tables.cells, tables.ranks) | goal_cells(spec, tables.cells)
    failures, debts = np.zeros(bins.shape, np.int64), np.full(bins.shape, -np.inf)
    for_chunks(
        _verify, np.flatnonzero(tables.learned), tables, settled, parts.ravel(),
        storage_slack(tables.storage), failures.ravel(), debts.ravel(),
    )  # fmt: skip
    for number, failure in enumerate(_FAILURES, 1):
        require_cells(failures != number, bins, *failure)
    return debts


def may_hand_off_into(
    tables: SupervisorTables, debts: Floats, parts: NDArray[np.uint8], entries: Flags
) -> bool:
    """Whether H_re is not empty: some piece that can be rejected lands wholly in `entries`."""
    return _any_lands(np.flatnonzero(debts > 0), tables, parts.ravel(), entries)


@jit
def _verify(
    batch: Ints, tables: SupervisorTables, settled: Flags, parts: NDArray[np.uint8], slack: float,
    failures: Ints, debts: Floats,
) -> None:  # fmt: skip
    c, bins = tables.constants, tables.storage.grid
    for number in batch:
        cell, cuts = unravel(bins, number), int(parts[number])
        for n in range(cuts**4):
            box = cell_piece(bins, cell, cuts, n)
            inside, after, step = learned_image(c, box, learned_action(tables, cell))
            if not inside:
                failures[number] = 1
                break
            change = debt_bound_over(tables.storage, box, after, step) + slack
            continues = change <= -demanded_fall(c, box) and _inside(bins, tables.learned, after)
            if not (np.isfinite(change) and (continues or _inside(tables.cells, settled, after))):
                failures[number] = 2
                break
            debts[number] = max(debts[number], change)


@jit
def _any_lands(
    batch: Ints, tables: SupervisorTables, parts: NDArray[np.uint8], entries: Flags
) -> bool:
    bins = tables.storage.grid
    for number in batch:
        cell, cuts = unravel(bins, number), int(parts[number])
        for n in range(cuts**4):
            box = cell_piece(bins, cell, cuts, n)
            _, after, step = learned_image(tables.constants, box, learned_action(tables, cell))
            if (
                _inside(tables.cells, entries, after)
                and debt_bound_over(tables.storage, box, after, step) > 0
            ):
                return True
    return False


@inline
def _inside(grid: Grid, members: Flags, box: Box) -> bool:
    first, stop = covered_cells(grid, box)
    for i in range(first[0], stop[0]):
        for j in range(first[1], stop[1]):
            for k in range(first[2], stop[2]):
                for m in range(first[3], stop[3]):
                    if not members[i, j % grid.shape[1], k, m]:
                        return False
    return True
