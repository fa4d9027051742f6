"""The tables that the deployed supervisor reads, and the sets that they define."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Floats
from controllers.base.jit import inline
from controllers.grac import Mode, next_mode
from controllers.grid import Cell, Grid, locate
from controllers.model import State
from controllers.sets import mode_cells
from controllers.spec import Constants, Spec
from controllers.storage import Storage

Counts = NDArray[np.uint16]

UNRANKED = 65535
"""The rank of a cell that is outside Ω_R."""


class SupervisorTables(NamedTuple):
    constants: Constants
    storage: Storage
    """V. Its grid is also the policy's quantizer."""
    actions: Floats
    """π_L: (a_v, a_ω) for every bin."""
    learned: Flags
    """D_L: a flag for every bin."""
    cells: Grid
    """The recovery partition, which refines the bins."""
    ranks: Counts
    """For every mode and cell, the most samples that G-RAC needs to the goal."""


@inline
def learned_action(tables: SupervisorTables, cell: Cell) -> tuple[float, float]:
    """π_L(s)."""
    i, j, k, m = cell
    return tables.actions[i, j, k, m, 0], tables.actions[i, j, k, m, 1]


@inline
def is_recoverable(tables: SupervisorTables, state: State, mode: int) -> bool:
    """Whether (ξ, μ) ∈ Ω_R, for ξ in Ξ_abs."""
    i, j, k, m = locate(tables.cells, state)
    return bool(0 < tables.ranks[mode, i, j, k, m] < UNRANKED)


@inline
def handoff_safe(tables: SupervisorTables, state: State) -> bool:
    """h_R(ξ): recoverable whichever mode came before, for ξ in Ξ_abs."""
    after_a = next_mode(tables.constants, state[1], Mode.A.value)
    after_d = next_mode(tables.constants, state[1], Mode.D.value)
    return is_recoverable(tables, state, after_a) and is_recoverable(tables, state, after_d)


def handoff_cells(spec: Spec, cells: Grid, ranks: Counts) -> Flags:
    """Whether h_R holds all over each recovery cell."""
    return every_mode(spec, cells, (ranks > 0) & (ranks < UNRANKED))


def every_mode(spec: Spec, cells: Grid, holds: Flags) -> Flags:
    """Whether each cell is in Ξ_R^mdl, and `holds` for every mode that a state in it can have."""
    possible = mode_cells(spec, cells)
    return np.asarray(possible.any(axis=0) & (holds | ~possible).all(axis=0))
