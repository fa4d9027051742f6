"""The search for Ω_R: rank each cell by a bound on G-RAC's samples to the goal.

A cell is flowed until its enclosure lies in cells that have a rank already. G-RAC first brakes
onto a slow manifold and then creeps along it, so the cells on that manifold go first, from the
goal outward, and then the shells around it. Cells of one batch do not see each other's ranks,
which makes the result the same for any number of cores.
"""

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Floats, Ints
from controllers.base.errors import CertificateError
from controllers.base.jit import inline, jit
from controllers.base.parallel import Progress, for_chunks
from controllers.certificate.kernel.boxes import Box, cell_piece, covered_cells, is_empty
from controllers.certificate.kernel.flow import Verdict, advance
from controllers.certificate.kernel.zonotope import allocate, reset
from controllers.grac import Mode
from controllers.grid import Grid, axes_of, cell_centres, describe_cell, unravel
from controllers.lookup import UNRANKED, Counts
from controllers.sets import goal_cells, mode_cells
from controllers.spec import Constants, Spec, spec_constants

_STRIDE = 10  # Samples between looks at the ranks, and the multiple that ranks are rounded up to.
_RETRIES = 1
_CORE = 1  # The shells that advance together with the manifold.

_CAUSES = {
    Verdict.UNBOUNDED: "its enclosure grows without bound",
    Verdict.TUBE: "its tube can leave the recovery model's domain",
    Verdict.MODE_ORDER: "driving can fall back to alignment",
    Verdict.RANK: "its enclosure does not contract into the goal or into ranked cells",
}


def rank_cells(spec: Spec, cells: Grid, progress: Progress) -> tuple[Counts, NDArray[np.uint8]]:
    """For every mode and cell its rank, and into how many parts each axis was cut to prove it."""
    c, search = spec_constants(spec), spec.certificate
    possible = mode_cells(spec, cells)
    ranks = np.where(possible & goal_cells(spec, cells), 0, UNRANKED).astype(np.uint16)
    parts, verdicts = np.ones(ranks.shape, np.uint8), np.zeros(ranks.shape, np.uint8)
    found = ranks.copy()
    slabs, shells = _layers(c, cells)
    keys = (np.maximum(shells, _CORE) * (slabs.max() + 1) + slabs) * 2 + (shells > 0)
    keys[Mode.A] += keys.max() + 1
    keys = keys.ravel()
    for sweep in range(1 + _RETRIES):
        # An unranked successor is the only failure that a later sweep can mend.
        mendable = (verdicts == Verdict.HOLDS) | (verdicts == Verdict.RANK)
        waiting = np.flatnonzero(possible & (ranks == UNRANKED) & mendable)
        waiting = waiting[np.argsort(keys[waiting], kind="stable")]
        done = 0
        for batch in np.split(waiting, np.flatnonzero(np.diff(keys[waiting])) + 1):
            done += len(batch)
            if (batch := batch[possible.flat[batch]]).size:
                shell = shells.flat[batch[0]]
                for_chunks(
                    _rank, batch, c, cells, ranks, search.edge_samples, search.max_pieces,
                    bool(shell == 0), found.ravel(), parts.ravel(), verdicts.ravel(),
                )  # fmt: skip
                ranks.flat[batch] = found.flat[batch]
                stuck = shell == 0 and sweep == 0 and np.all(ranks.flat[batch] == UNRANKED)
                distance = cells.edges[0, unravel(cells, batch[-1] % ranks[0].size)[0]]
                if stuck and distance >= c.goal_d:
                    _give_up_beyond(possible, slabs, batch[0])
            progress(f"recovery set, sweep {sweep + 1}", done / max(len(waiting), 1))
    _require_reach(spec, cells, ranks, verdicts, keys)
    return ranks, parts


def _layers(c: Constants, cells: Grid) -> tuple[Ints, Ints]:
    """For every mode and cell: its place along the slow manifold, and its distance from it."""
    d, e, v, omega = np.moveaxis(cell_centres(cells), -1, 0)
    i, j, k, m = np.indices(cells.shape, sparse=True)
    v_width, omega_width = np.diff(axes_of(cells)[2])[k], np.diff(axes_of(cells)[3])[m]
    turn = v / np.maximum(d, c.goal_d) * np.sin(e) + (c.k_e + c.k_0e / c.k_ze) * e
    omega_off = (abs(omega - turn) - omega_width / 2) / c.a_omega[1]
    speed = np.stack([0 * d, (c.k_d + c.k_0d / c.k_zd) * d / np.cos(e)])
    seconds = np.clip(np.maximum((abs(v - speed) - v_width / 2) / c.a_v[1], omega_off), 0, 100)
    bearing = np.unique(abs(e[0, :, 0, 0]).round(9), return_inverse=True)[1][j]
    slabs = np.stack([np.broadcast_to(slab, cells.shape) for slab in (bearing, i)])
    return slabs, np.ceil((seconds - 0.04) / 0.25).astype(np.int64)


def _give_up_beyond(possible: Flags, slabs: Ints, cell: int) -> None:
    """Nothing on the manifold gets past this cell's slab, so nothing behind it will."""
    if cell < possible[0].size:
        possible[Mode.A] &= slabs[Mode.A] <= slabs.flat[cell]
    else:
        possible &= slabs[Mode.D] <= slabs.flat[cell]


def _require_reach(
    spec: Spec, cells: Grid, ranks: Counts, verdicts: NDArray[np.uint8], keys: Ints
) -> None:
    """Say where the search broke down if it never got away from the goal in some mode."""
    beyond = cell_centres(cells)[..., 0] > spec.goal.d
    for mode in (Mode.D, Mode.A):
        if not np.any(beyond & (ranks[mode] < UNRANKED)):
            failed = np.flatnonzero(beyond & (verdicts[mode] > 0))
            first = failed[np.argmin(keys.reshape(2, -1)[mode, failed])]
            raise CertificateError(
                f"the recovery set is empty beyond the goal in mode {mode.name}: it ends at cell "
                f"{describe_cell(cells, unravel(cells, first))}, because "
                f"{_CAUSES[Verdict(verdicts[mode].flat[first])]}"
            )


@jit
def _rank(
    batch: Ints, c: Constants, cells: Grid, ranks: Counts, length: int, max_parts: int,
    core: bool, found: Counts, parts: NDArray[np.uint8], verdicts: NDArray[np.uint8],
) -> None:  # fmt: skip
    zonotope, count = allocate(), ranks[0].size
    for number in batch:
        mode, cell = number // count, unravel(cells, number % count)
        cuts = 1
        while cuts <= max_parts:
            worst, total = 0, cuts**4
            for n in range(total):
                # Opposite corners first: one of them usually decides a hopeless cell.
                box = cell_piece(cells, cell, cuts, n // 2 if n % 2 else total - 1 - n // 2)
                verdict, bound = _flow(c, cells, ranks, mode, box, zonotope, length, core)
                verdicts[number], worst = verdict, max(worst, bound)
                if verdict != Verdict.HOLDS:
                    break
            worst = -(-worst // _STRIDE) * _STRIDE
            if worst < UNRANKED:
                found[number], parts[number] = worst, cuts
                break
            cuts *= 2


@jit
def _flow(
    c: Constants, cells: Grid, ranks: Counts, mode: int, box: Box, zonotope: Floats, length: int,
    patient: bool,
) -> tuple[int, int]:  # fmt: skip
    """A verdict and a bound. A patient flow goes on to look for a better bound than the first."""
    reset(zonotope, box)
    best, crossed, verdict = UNRANKED, 0, Verdict.RANK.value
    for k in range(1, length + 1):
        step, box, other, crosses = advance(c, mode, box, zonotope, k)
        if step != Verdict.HOLDS:
            verdict = step
            break
        if not is_empty(crosses):
            crossed = max(crossed, k + _highest(cells, ranks, other, crosses))
        if crossed >= best:
            break
        if is_empty(box):
            best = min(best, max(crossed, k))
            break
        if k % _STRIDE == 0:
            best = min(best, max(crossed, k + _highest(cells, ranks, mode, box)))
            if best < UNRANKED and not patient:
                break
    return Verdict.HOLDS.value if best < UNRANKED else verdict, best


@inline
def _highest(cells: Grid, ranks: Counts, mode: int, box: Box) -> int:
    first, stop = covered_cells(cells, box)
    highest = 0
    for i in range(first[0], stop[0]):
        for j in range(first[1], stop[1]):
            for k in range(first[2], stop[2]):
                for m in range(first[3], stop[3]):
                    highest = max(highest, int(ranks[mode, i, j, k, m]))
            if highest == UNRANKED:
                return highest
    return highest
