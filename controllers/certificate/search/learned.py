"""The search for D_L: the greatest set of bins whose every learned edge meets a clause."""

from enum import IntEnum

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
from controllers.grid import Grid, axes_of, unravel
from controllers.lookup import SupervisorTables, handoff_cells, learned_action
from controllers.sets import goal_cells
from controllers.spec import Constants, Spec, spec_constants


class Cause(IntEnum):
    """Why a bin is outside D_L."""

    NONE = 0
    GOAL = 1
    LEAVES_DOMAIN = 2
    MAY_BE_REJECTED = 3
    LEAVES_LEARNED_SET = 4


CAUSES = {
    Cause.LEAVES_DOMAIN: "the action can leave the domain",
    Cause.MAY_BE_REJECTED: "the monitor can reject an edge where a handoff is not proven safe",
    Cause.LEAVES_LEARNED_SET: "an edge can leave D_L where a handoff is not proven safe",
}

_MAX_PARTS = 4


def allowed_actions(spec: Spec, bins: Grid, cells: Grid, safe: Flags, actions: Floats) -> Flags:
    """For every bin and action, whether all successors lie in the recovery cells marked `safe`.

    An action that does not slow down is not allowed in the bins from `policy.top_speed` up.
    """
    allowed = np.zeros((int(np.prod(bins.shape)), len(actions)), np.bool_)
    everything = np.arange(len(allowed))
    for_chunks(_allow, everything, spec_constants(spec), bins, cells, safe, actions, allowed)
    fast = axes_of(bins)[2][:-1, None, None] >= (spec.policy.top_speed or np.inf)
    return np.asarray(allowed.reshape(*bins.shape, len(actions)) & ~(fast & (actions[:, 0] >= 0)))


def fixed_point(
    spec: Spec, tables: SupervisorTables
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """For every bin its `Cause`, and how many parts each axis has. Fills `tables.learned`."""
    goal = goal_cells(spec, tables.storage.grid)
    safe = handoff_cells(spec, tables.cells, tables.ranks) | goal_cells(spec, tables.cells)
    causes = np.where(goal, Cause.GOAL, Cause.NONE).astype(np.uint8)
    parts, slack = np.ones_like(causes), storage_slack(tables.storage)
    while True:
        tables.learned[:] = causes == Cause.NONE
        members = np.flatnonzero(tables.learned)
        for_chunks(_prune, members, tables, safe, slack, causes.ravel(), parts.ravel())
        if not causes.flat[members].any():
            return causes, parts


@jit
def _allow(
    batch: Ints, c: Constants, bins: Grid, cells: Grid, safe: Flags, actions: Floats, allowed: Flags
) -> None:
    for number in batch:
        box = cell_piece(bins, unravel(bins, number), 1, 0)
        for a in range(len(actions)):
            inside, after, _ = learned_image(c, box, (actions[a, 0], actions[a, 1]))
            allowed[number, a] = inside and _all(cells, safe, after)


@jit
def _prune(
    batch: Ints, tables: SupervisorTables, safe: Flags, slack: float, causes: NDArray[np.uint8],
    parts: NDArray[np.uint8],
) -> None:  # fmt: skip
    c, storage, bins = tables.constants, tables.storage, tables.storage.grid
    for number in batch:
        cell = unravel(bins, number)
        while True:
            cause, cuts = Cause.NONE.value, int(parts[number])
            for n in range(cuts**4):
                box = cell_piece(bins, cell, cuts, n)
                inside, after, step = learned_image(c, box, learned_action(tables, cell))
                if not inside:
                    cause = Cause.LEAVES_DOMAIN.value
                elif _all(tables.cells, safe, after):
                    continue
                elif not debt_bound_over(storage, box, after, step) + slack <= -demanded_fall(
                    c, box
                ):
                    cause = Cause.MAY_BE_REJECTED.value
                elif not _all(bins, tables.learned, after):
                    cause = Cause.LEAVES_LEARNED_SET.value
                if cause:
                    break
            if not cause or cuts == _MAX_PARTS:
                causes[number] = cause
                break
            parts[number] = 2 * cuts


@inline
def _all(grid: Grid, flags: Flags, box: Box) -> bool:
    first, stop = covered_cells(grid, box)
    for j in range(first[1], stop[1]):
        block = flags[first[0] : stop[0], j % grid.shape[1], first[2] : stop[2], first[3] : stop[3]]
        if not block.all():
            return False
    return True
