"""The obligations that need no enclosure: binding, partitions, actions and the storage function."""

import numpy as np

from controllers.base.arrays import Flags
from controllers.base.errors import CertificateError
from controllers.bundle import Bundle, binding_hash
from controllers.certificate.kernel.affine import ROUNDING
from controllers.certificate.kernel.edges import storage_slack
from controllers.grac import Mode
from controllers.grid import AXES, MIN_WIDTH, Grid, axes_of, describe_cell, grid_points
from controllers.lookup import UNRANKED, SupervisorTables
from controllers.sets import cost_of_states, goal_box, goal_cells, mode_cells, required_edges
from controllers.spec import Spec


def require(holds: object, obligation: str, detail: str) -> None:
    if not holds:
        raise CertificateError(f"obligation '{obligation}' fails: {detail}")


def require_cells(holds: Flags, grid: Grid, obligation: str, detail: str) -> None:
    """`holds` has a flag for every cell, or for every mode and cell. Names the first that fails."""
    if not holds.all():
        *mode, i, j, k, m = _first_failure(holds)
        prefix = f"mode {Mode(mode[0]).name} " if mode else ""
        require(False, obligation, f"{prefix}cell {describe_cell(grid, (i, j, k, m))} {detail}")


def check_binding(bundle: Bundle) -> None:
    for part in ("recovery.npz", "learned.npz"):
        same = np.array_equal(bundle.array(part, "binds", np.uint8), binding_hash(bundle.files))
        require(same, "binding", f"{part} is for another specification, policy or storage function")


def check_structure(spec: Spec, tables: SupervisorTables) -> None:
    _partitions(spec, tables)
    bins, (a_v, a_omega) = tables.storage.grid, np.moveaxis(tables.actions, -1, 0)
    (back, forward), (right, left) = spec.model.a_v, spec.model.a_omega
    admissible = (back <= a_v) & (a_v <= forward) & (right <= a_omega) & (a_omega <= left)
    require_cells(admissible, bins, "actions", "has an action outside the command box")
    require_cells(~(tables.learned & goal_cells(spec, bins)), bins, "learned set", "is in the goal")
    ranks, cells = tables.ranks, tables.cells
    ranked, possible, terminal = ranks < UNRANKED, mode_cells(spec, cells), goal_cells(spec, cells)
    require_cells(possible | ~ranked, cells, "ranks", "is ranked outside its mode's domain")
    require_cells((ranks > 0) | terminal, cells, "ranks", "has rank 0 outside the goal")
    require_cells((ranks == 0) | ~ranked | ~terminal, cells, "ranks", "is in the goal")
    _storage(spec, tables)
    nu, slack = spec.monitor.nu, storage_slack(tables.storage)
    require(nu > slack, "monitor", f"nu = {nu:g} is lost in V's rounding, of up to {slack:g}")


def _first_failure(holds: Flags) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.argmin(holds), holds.shape)))


def _partitions(spec: Spec, tables: SupervisorTables) -> None:
    """Both grids tile Ξ_abs exactly, every set is a union of bins, and the cells refine them."""
    grids = axes_of(tables.storage.grid), axes_of(tables.cells)
    for name, required, bins, cells in zip(AXES, required_edges(spec), *grids, strict=True):
        for kind, edges, kept in (("bins", bins, required), ("recovery cells", cells, bins)):
            where = f"the edges of the {kind} in {name}"
            require((np.diff(edges) >= MIN_WIDTH).all(), "partition", f"{where} do not increase")
            ends = edges[0] == required[0] and edges[-1] == required[-1]
            require(ends, "partition", f"{where} do not span the domain")
            missing = np.setdiff1d(kept, edges).tolist()
            require(not missing, "partition", f"{where} lack {missing}")


def _storage(spec: Spec, tables: SupervisorTables) -> None:
    """C is convex, so β·C ≤ V at the nodes gives it everywhere, and with it the goal clause."""
    c, values = tables.constants, tables.storage.values
    nodes = grid_points(axes_of(tables.storage.grid))
    low, high = np.array(goal_box(spec)).T
    on_goal = ((low <= nodes) & (nodes <= high)).all(axis=-1)
    floor = c.beta * cost_of_states(c, nodes) * (1 + ROUNDING)
    periodic = np.broadcast_to(values[:, :1] == values[:, -1:], values.shape)
    for holds, obligation, detail in (
        ((values >= 0) & (values <= 1e12), "storage", "is not a number between 0 and 1e12"),
        (~on_goal | (values == 0), "storage zero on the goal", "is not 0"),
        (periodic, "storage seam", "differs from the value across the seam"),
        (values >= floor, "goal clause", "is below beta times the cost"),
    ):
        node = _first_failure(holds)
        where = f"node {node} (state {nodes[node].round(4).tolist()})"
        require(holds.all(), obligation, f"the value {values[node]:g} at {where} {detail}")
