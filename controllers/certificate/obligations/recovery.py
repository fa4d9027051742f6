"""The recovery certificate: tubes, mode order and falling ranks, and the re-entry that follows.

Cells are taken in order of rank and flowed under G-RAC. Besides its rank, each cell gets a promise
(level, wait): within `wait` samples, but no sooner than N_R^min, and before any goal entry, every
trajectory from it stands in Ω_re with V ≤ level. An infinite level promises nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.base.arrays import Floats, Ints
from controllers.base.jit import inline, jit
from controllers.base.parallel import Progress, for_chunks
from controllers.certificate.kernel.boxes import (
    SLACK,
    Box,
    cell_piece,
    covered_cells,
    is_empty,
    meets_goal,
)
from controllers.certificate.kernel.edges import storage_slack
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
from controllers.certificate.kernel.slopes import largest_rise
from controllers.certificate.kernel.zonotope import MAX_SAMPLES
from controllers.certificate.obligations.funnel import Slabs, check_funnel, promise_slabs
from controllers.certificate.obligations.structure import require_cells
from controllers.grac import Mode
from controllers.grid import Grid, locate, unravel
from controllers.lookup import UNRANKED, Counts, SupervisorTables
from controllers.spec import Constants, Spec
from controllers.storage import storage_at

MAX_PARTS = 4

_FAILURES = {
    Verdict.UNBOUNDED: ("enclosure", "has an enclosure that is not bounded"),
    Verdict.TUBE: ("tube", "has a tube that can leave the recovery model's domain"),
    Verdict.MODE_ORDER: ("mode order", "can go from driving back to alignment"),
    Verdict.RANK: ("falling ranks", "does not reach cells whose rank is lower by the time taken"),
}

Promise = tuple[float, int]


class Promises(NamedTuple):
    """Arrays over modes and cells, or over cells alone. Only ranked cells are filled in."""

    level: Floats
    wait: Ints
    lowest: Floats
    """A lower bound on V over the cell."""
    standing: Floats
    """An upper bound on V over the cell if it lies in D_L, and otherwise infinity."""


def check_recovery(
    spec: Spec, tables: SupervisorTables, parts: NDArray[np.uint8], funnel: Funnel,
    progress: Progress,
) -> Promises:  # fmt: skip
    """Prove every ranked cell, each cut into `parts` along every axis, and derive its promise."""
    c, ranks, cells = tables.constants, tables.ranks, tables.cells
    require_cells((parts >= 1) & (parts <= MAX_PARTS), cells, "partition", "is not cut into parts")
    slabs, ranked = check_funnel(c, funnel), (ranks > 0) & (ranks < UNRANKED)
    promises = Promises(
        np.full(ranks.shape, np.inf), np.zeros(ranks.shape, np.int64),
        np.full(cells.shape, -np.inf), np.full(cells.shape, np.inf),
    )  # fmt: skip
    slack = storage_slack(tables.storage)
    for_chunks(_bound_storage, np.flatnonzero(ranked.any(axis=0)), tables, slack, promises)
    if c.has_field:
        driving = np.where(ranked[Mode.D], promises.standing, np.inf)
        promise_slabs(c, cells, driving, spec.gate.min_residence, slabs)
    members = np.flatnonzero(ranked)
    members = members[np.argsort(ranks.flat[members], kind="stable")]
    turns = 2 * ranks.flat[members].astype(np.int64) + members // ranks[0].size
    verdicts, done = np.zeros(ranks.shape, np.uint8), 0
    for batch in np.split(members, np.flatnonzero(np.diff(turns)) + 1):
        for_chunks(
            _verify, batch, c, cells, ranks, parts.ravel(), spec.gate.min_residence, slabs,
            promises, verdicts.ravel(),
        )  # fmt: skip
        if verdict := verdicts.flat[batch].max(initial=0):
            require_cells(verdicts != verdict, cells, *_FAILURES[Verdict(verdict)])
        done += len(batch)
        progress("checking recovery", done / max(len(members), 1))
    return promises


@jit
def _bound_storage(batch: Ints, tables: SupervisorTables, slack: float, promises: Promises) -> None:
    """V(centre) ± the most that it can rise over half the cell, which lies in one bin."""
    for number in batch:
        cell = unravel(tables.cells, number)
        d, e, v, omega = cell_piece(tables.cells, cell, 1, 0)
        centre = (d[0] + d[1]) / 2, (e[0] + e[1]) / 2, (v[0] + v[1]) / 2, (omega[0] + omega[1]) / 2
        i, j, k, m = first = locate(tables.storage.grid, centre)
        step = _half(d), _half(e), _half(v), _half(omega)
        spread = largest_rise(tables.storage, first, (i + 1, j + 1, k + 1, m + 1), step) + slack
        value = storage_at(tables.storage, centre)
        promises.lowest[cell] = value - spread
        promises.standing[cell] = value + spread if tables.learned[first] else np.inf


@jit
def _verify(
    batch: Ints, c: Constants, cells: Grid, ranks: Counts, parts: NDArray[np.uint8],
    residence: int, slabs: Slabs, promises: Promises, verdicts: NDArray[np.uint8],
) -> None:  # fmt: skip
    """Flow every piece of these cells, which have one mode and one rank."""
    flows, count = new_flows(), ranks[0].size
    levels, waits = promises.level.ravel(), promises.wait.ravel()
    pieces = [(number, n) for number in batch for n in range(int(parts[number]) ** 4)]
    levels[batch] = -np.inf
    for length in LENGTHS:
        waiting, pieces = pieces, pieces[:0]
        for first in range(0, len(waiting), LANES):
            group = waiting[first : first + LANES]
            mode, rank = batch[0] // count, int(ranks.flat[batch[0]])
            for lane, (number, n) in enumerate(group):
                box = cell_piece(cells, unravel(cells, number % count), int(parts[number]), n)
                start_flow(flows, lane, mode, box)
            for lane, (number, n) in enumerate(group):
                verdict, (level, wait) = _edge(
                    c, cells, ranks, rank, mode, residence, slabs, promises, flows, lane, length
                )
                if verdict == Verdict.RANK and length < MAX_SAMPLES:
                    pieces.append((number, n))
                    continue
                verdicts[number] = max(verdicts[number], verdict)
                levels[number] = max(levels[number], level)
                # A promise is kept before goal entry, which comes within `rank` samples.
                waits[number] = max(waits[number], min(wait, rank))


@inline
def _edge(
    c: Constants, cells: Grid, ranks: Counts, rank: int, mode: int, residence: int, slabs: Slabs,
    promises: Promises, flows: Flows, lane: int, length: int,
) -> tuple[int, Promise]:  # fmt: skip
    """Follow a lane until, k samples on, all that is left lies in cells or in slabs of the funnel
    whose rank is at most rank - k.
    """
    best, crossed = (np.inf, 0), (-np.inf, 0)
    for k in range(1, min(rank, length) + 1):
        verdict, box, other, crosses = advance(c, flows, lane, k)
        if verdict != Verdict.HOLDS:
            return verdict, best
        if meets_goal(c, (crosses[0], box[1], box[2], box[3])):
            crossed = (np.inf, 0)
        if not is_empty(crosses):
            highest, after = _survey(cells, ranks, rank, other, crosses, False, promises)
            if highest > rank - k:
                break
            crossed = _both(crossed, after, k)
        if is_empty(box):
            return Verdict.HOLDS.value, _better(best, crossed)
        if k % STRIDE == 0:
            highest, after = _survey(cells, ranks, rank, mode, box, k >= residence, promises)
            if c.has_field and mode == Mode.D:
                by_funnel, kept = _survey_funnel(slabs, latent_ranges(flows, lane, k))
                highest, after = min(highest, by_funnel), _better(after, kept)
            best = _better(best, _both(crossed, after, k))
            if highest <= rank - k:
                return Verdict.HOLDS.value, best
    return Verdict.RANK.value, best


@inline
def _survey_funnel(slabs: Slabs, ranges: Box) -> tuple[int, Promise]:
    """Like `_survey`, for latent states. Unless all are in the funnel, it claims nothing."""
    first, last = slabs_met(slabs.funnel, ranges)
    if first < 0:
        return UNRANKED, (np.inf, 0)
    met = slice(first, last + 1)
    return slabs.ranks[last], (slabs.level[met].max(), slabs.wait[met].max())


@inline
def _survey(
    cells: Grid, ranks: Counts, below: int, mode: int, box: Box, may_stop: bool, promises: Promises
) -> tuple[int, Promise]:
    """The highest rank among the cells that a box meets, and the promise that all of them keep.

    A cell keeps the promise derived for it, if its rank is `below` and so it has been done, or
    the one of being in Ω_re now.
    """
    first, stop = covered_cells(cells, box)
    highest, promise = 0, (-np.inf, 0)
    for i in range(first[0], stop[0]):
        for j in range(first[1], stop[1]):
            for k in range(first[2], stop[2]):
                for m in range(first[3], stop[3]):
                    rank, level, wait = int(ranks[mode, i, j, k, m]), np.inf, 0
                    if rank < below:
                        level = promises.level[mode, i, j, k, m]
                        wait = promises.wait[mode, i, j, k, m]
                    if may_stop and 0 < rank < UNRANKED and promises.standing[i, j, k, m] <= level:
                        level, wait = promises.standing[i, j, k, m], 0
                    highest, promise = max(highest, rank), _both(promise, (level, wait), 0)
    return highest, promise


@inline
def _both(a: Promise, b: Promise, delay: int) -> Promise:
    """What is promised to trajectories of two kinds, if the second promise begins later."""
    return max(a[0], b[0]), max(a[1], b[1] + delay)


@inline
def _better(a: Promise, b: Promise) -> Promise:
    return b if b[0] < a[0] else a


@inline
def _half(interval: tuple[float, float]) -> tuple[float, float]:
    reach = (interval[1] - interval[0]) / 2 + SLACK
    return -reach, reach
