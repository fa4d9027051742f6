"""The search for Ω_R: rank each cell by a bound on G-RAC's samples to the goal.

A cell is flowed until its enclosure lies in cells that have a rank already. G-RAC first brakes
onto a slow manifold and then creeps along it, so the cells on that manifold go first, from the
goal outward, and then the shells around it. Cells of one batch do not see each other's ranks,
which makes the result the same for any number of cores.
"""

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Flags, Ints
from controllers.base.errors import CertificateError
from controllers.base.jit import inline, jit
from controllers.base.parallel import Progress, for_chunks
from controllers.certificate.check import Recovery
from controllers.certificate.kernel.boxes import Box, cell_piece, covered_cells, is_empty
from controllers.certificate.kernel.flow import (
    LENGTHS,
    STRIDE,
    Flows,
    advance,
    latent_ranges,
    new_flows,
    start_flow,
)
from controllers.certificate.kernel.funnel import Funnel, slabs_met
from controllers.certificate.kernel.guards import Verdict
from controllers.certificate.kernel.lanes import LANES
from controllers.certificate.kernel.zonotope import MAX_SAMPLES
from controllers.certificate.obligations.funnel import Slabs, check_funnel
from controllers.grac import Mode
from controllers.grid import Grid, axes_of, cell_centres, describe_cell, unravel
from controllers.lookup import UNRANKED, Counts
from controllers.sets import goal_cells, mode_cells
from controllers.spec import Constants, Spec, spec_constants

_UNFINISHED = Verdict.RANK.value + 1  # A flow that ran out of samples.
_RETRIES = 1
_CORE = 1  # The shells that advance together with the manifold.

_CAUSES = {
    Verdict.UNBOUNDED: (
        "its enclosure grows without bound",
        "take smaller steps in [certificate], or raise 'grac.eps_d' and 'grac.eps_e'",
    ),
    Verdict.TUBE: (
        "its tube can leave the recovery model's domain",
        "lower 'grac.k_d' or 'grac.k_e', or raise 'grac.k_zd' or 'grac.k_ze', until G-RAC's speeds "
        "fit 'domain.v' and 'domain.omega' (or set 'grac.d_cap' and 'grac.e_cap'); or lower "
        "'domain.d_min_recovery'",
    ),
    Verdict.MODE_ORDER: (
        "driving can fall back to alignment",
        "raise 'grac.e_out' or 'grac.k_e'",
    ),
    Verdict.RANK: (
        "its enclosure does not contract into the goal or into ranked cells",
        "raise the damping 'grac.k_zd', 'grac.k_ze' and 'grac.k_bv', or 'goal.d', or lower "
        "'model.disturbance_v' and 'model.disturbance_omega'",
    ),
}


def rank_cells(
    spec: Spec, cells: Grid, funnel: Funnel, progress: Progress
) -> tuple[Counts, NDArray[np.uint8]]:
    """For every mode and cell its rank, and into how many parts each axis was cut to prove it."""
    c, search = spec_constants(spec), spec.certificate
    possible, proven = mode_cells(spec, cells), check_funnel(c, funnel)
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
                patient = bool(shell == 0 and not c.has_field)  # A funnel's ranks leave no gain.
                for_chunks(
                    rank_batch, batch, c, cells, ranks, proven, search.edge_samples,
                    search.max_pieces, patient, found.ravel(), parts.ravel(), verdicts.ravel(),
                )  # fmt: skip
                ranks.flat[batch] = found.flat[batch]
                stuck = shell == 0 and sweep == 0 and np.all(ranks.flat[batch] == UNRANKED)
                distance = cells.edges[0, unravel(cells, batch[-1] % ranks[0].size)[0]]
                if stuck and distance >= c.goal_d and not c.has_field:
                    _give_up_beyond(possible, slabs, batch[0])
            progress(f"recovery set, sweep {sweep + 1}", done / max(len(waiting), 1))
    if not (ranks[:, axes_of(cells)[0][:-1] >= c.goal_d] < UNRANKED).any(axis=(1, 2, 3, 4)).all():
        require_whole_reach(spec, Recovery(cells, ranks, parts, funnel))
    return ranks, parts


def _layers(c: Constants, cells: Grid) -> tuple[Ints, Ints]:
    """For every mode and cell: its place along the slow manifold, and its distance from it."""
    d, e, v, omega = np.moveaxis(cell_centres(cells), -1, 0)
    i, j, k, m = np.indices(cells.shape, sparse=True)
    v_width, omega_width = np.diff(axes_of(cells)[2])[k], np.diff(axes_of(cells)[3])[m]
    turn = v / np.maximum(d, c.goal_d) * np.sin(e) + (c.k_e + c.k_0e / c.k_ze) * e.clip(
        -c.e_cap, c.e_cap
    )
    omega_off = (abs(omega - turn) - omega_width / 2) / c.a_omega[1]
    speed = np.stack([0 * d, (c.k_d + c.k_0d / c.k_zd) * np.minimum(d, c.d_cap) / np.cos(e)])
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


def require_whole_reach(spec: Spec, recovery: Recovery) -> None:
    """Say where the search broke down, if it never got half way along the slow manifold."""
    c, search, (cells, ranks, _, funnel) = spec_constants(spec), spec.certificate, recovery
    slabs, shells = _layers(c, cells)
    d, e, _, _ = np.moveaxis(cell_centres(cells), -1, 0)
    inner = (d > c.goal_d) & (d < (c.goal_d + c.d_max) / 2) & (abs(e) < (c.e_out + np.pi) / 2)
    for mode in (Mode.D, Mode.A):
        region = inner & mode_cells(spec, cells)[mode]
        core = region & (shells[mode] <= shells[mode][region].min(initial=10**6))
        reached = np.unique(slabs[mode][core & (ranks[mode] < UNRANKED)])
        if (failed := np.flatnonzero(core & ~np.isin(slabs[mode], reached))).size == 0:
            continue
        failed = failed[slabs[mode].flat[failed] == slabs[mode].flat[failed].min()]
        first, verdicts = failed[len(failed) // 2], np.zeros(ranks.size, np.uint8)
        rank_batch(
            np.array([mode * d.size + first]), c, cells, ranks, check_funnel(c, funnel),
            search.edge_samples, search.max_pieces, True, ranks.flatten(), verdicts.copy(),
            verdicts,
        )  # fmt: skip
        cause, remedy = _CAUSES[Verdict(verdicts.max() or Verdict.RANK)]
        raise CertificateError(
            f"{'driving' if mode == Mode.D else 'alignment'} is proven only up to cell "
            f"{describe_cell(cells, unravel(cells, first))}, because {cause}; {remedy}"
        )


@jit
def rank_batch(
    batch: Ints, c: Constants, cells: Grid, ranks: Counts, slabs: Slabs, length: int,
    max_parts: int, patient: bool, found: Counts, parts: NDArray[np.uint8],
    verdicts: NDArray[np.uint8],
) -> None:  # fmt: skip
    """Rank these cells of one mode. Those that fail are cut, and tried again."""
    flows, count, cuts = new_flows(), ranks[0].size, 1
    while cuts <= max_parts and len(batch):
        worst, total, mode = np.zeros(len(batch), np.int64), cuts**4, batch[0] // count
        # Opposite corners first: one of them usually decides a hopeless cell.
        for begin, end in ((total - 1, total), (0, min(total - 1, 1)), (1, total - 1)):
            pieces = [(i, n) for i in np.flatnonzero(worst < UNRANKED) for n in range(begin, end)]
            for limit in LENGTHS:
                if patient and limit < MAX_SAMPLES:
                    continue
                waiting, pieces = (
                    [piece for piece in pieces if worst[piece[0]] < UNRANKED],
                    pieces[:0],
                )
                for first in range(0, len(waiting), LANES):
                    group = waiting[first : first + LANES]
                    for lane, (i, n) in enumerate(group):
                        box = cell_piece(cells, unravel(cells, batch[i] % count), cuts, n)
                        start_flow(flows, lane, mode, box)
                    for lane, (i, n) in enumerate(group):
                        if worst[i] >= UNRANKED:
                            continue
                        verdict, bound = _flow(
                            c, cells, ranks, slabs, mode, flows, lane, min(limit, length), patient
                        )
                        if verdict == _UNFINISHED and limit < length:
                            pieces.append((i, n))
                        else:
                            verdicts[batch[i]] = min(verdict, Verdict.RANK.value)
                            worst[i] = max(worst[i], bound)
        worst = -(-worst // STRIDE) * STRIDE
        for i in np.flatnonzero(worst < UNRANKED):
            found[batch[i]], parts[batch[i]] = worst[i], cuts
        batch, cuts = batch[worst >= UNRANKED], 2 * cuts


@inline
def _flow(
    c: Constants, cells: Grid, ranks: Counts, slabs: Slabs, mode: int, flows: Flows, lane: int,
    length: int, patient: bool,
) -> tuple[int, int]:  # fmt: skip
    """A verdict and a bound. A patient flow goes on to look for a better bound than the first."""
    best, crossed, verdict = UNRANKED, 0, _UNFINISHED
    for k in range(1, length + 1):
        step, box, other, crosses = advance(c, flows, lane, k)
        if step != Verdict.HOLDS:
            verdict = step
            break
        if not is_empty(crosses):
            crossed = max(crossed, k + _highest(cells, ranks, other, crosses))
        if crossed >= best:
            verdict = Verdict.RANK.value
            break
        if is_empty(box):
            best = min(best, max(crossed, k))
            break
        if k % STRIDE == 0:
            left = _highest(cells, ranks, mode, box)
            if c.has_field and mode == Mode.D:
                last = slabs_met(slabs.funnel, latent_ranges(flows, lane, k))[1]
                left = min(left, slabs.ranks[last]) if last >= 0 else left
            best = min(best, max(crossed, k + left))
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
