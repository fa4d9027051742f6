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
from controllers.certificate.kernel.flow import Verdict, advance
from controllers.certificate.kernel.slopes import largest_rise
from controllers.certificate.kernel.zonotope import MAX_SAMPLES, allocate, reset
from controllers.certificate.obligations.structure import require_cells
from controllers.grid import Grid, locate, unravel
from controllers.lookup import UNRANKED, Counts, SupervisorTables
from controllers.spec import Constants, Spec
from controllers.storage import storage_at

MAX_PARTS = 4

_STRIDE = 10  # An edge of the abstraction ends at a multiple of this, or when nothing is left.

_FAILURES = {
    Verdict.UNBOUNDED: ("enclosure", "has an enclosure that is not bounded"),
    Verdict.TUBE: ("tube", "has a tube that can leave the recovery model's domain"),
    Verdict.MODE_ORDER: ("mode order", "can go from driving back to alignment"),
    Verdict.RANK: ("falling ranks", "does not reach cells whose rank is lower by the time taken"),
}

Promise = tuple[float, int]


class Promises(NamedTuple):
    """Arrays over modes and cells, or over cells alone."""

    level: Floats
    wait: Ints
    lowest: Floats
    """A lower bound on V over the cell."""
    standing: Floats
    """An upper bound on V over the cell if it lies in D_L, and otherwise infinity."""


def check_recovery(
    spec: Spec, law: SupervisorTables, parts: NDArray[np.uint8], progress: Progress
) -> Promises:
    ranks, cells = law.ranks, law.cells
    require_cells((parts >= 1) & (parts <= MAX_PARTS), cells, "partition", "is not cut into parts")
    promises = Promises(
        np.full(ranks.shape, np.inf), np.zeros(ranks.shape, np.int64),
        np.empty(cells.shape), np.empty(cells.shape),
    )  # fmt: skip
    for_chunks(_bound_storage, np.arange(ranks[0].size), law, storage_slack(law.storage), promises)
    members = np.flatnonzero((ranks > 0) & (ranks < UNRANKED))
    members = members[np.argsort(ranks.flat[members], kind="stable")]
    verdicts, done = np.zeros(ranks.shape, np.uint8), 0
    for batch in np.split(members, np.flatnonzero(np.diff(ranks.flat[members])) + 1):
        for_chunks(
            _verify, batch, law.constants, cells, ranks, parts.ravel(), spec.gate.min_residence,
            promises, verdicts.ravel(),
        )  # fmt: skip
        if verdict := verdicts.flat[batch].max(initial=0):
            require_cells(verdicts != verdict, cells, *_FAILURES[Verdict(verdict)])
        done += len(batch)
        progress("checking recovery", done / max(len(members), 1))
    return promises


@jit
def _bound_storage(batch: Ints, law: SupervisorTables, slack: float, promises: Promises) -> None:
    """V(centre) ± the most that it can rise over half the cell, which lies in one bin."""
    for number in batch:
        cell = unravel(law.cells, number)
        d, e, v, omega = cell_piece(law.cells, cell, 1, 0)
        centre = (d[0] + d[1]) / 2, (e[0] + e[1]) / 2, (v[0] + v[1]) / 2, (omega[0] + omega[1]) / 2
        i, j, k, m = first = locate(law.storage.grid, centre)
        step = _half(d), _half(e), _half(v), _half(omega)
        spread = largest_rise(law.storage, first, (i + 1, j + 1, k + 1, m + 1), step) + slack
        value = storage_at(law.storage, centre)
        promises.lowest[cell] = value - spread
        promises.standing[cell] = value + spread if law.learned[first] else np.inf


@jit
def _verify(
    batch: Ints, c: Constants, cells: Grid, ranks: Counts, parts: NDArray[np.uint8],
    residence: int, promises: Promises, verdicts: NDArray[np.uint8],
) -> None:  # fmt: skip
    zonotope, count = allocate(), ranks[0].size
    for number in batch:
        mode, cell, cuts = number // count, unravel(cells, number % count), int(parts[number])
        rank, promise = int(ranks[mode][cell]), (-np.inf, 0)
        for n in range(cuts**4):
            box = cell_piece(cells, cell, cuts, n)
            verdict, kept = _edge(c, cells, ranks, rank, mode, box, residence, promises, zonotope)
            verdicts[number], promise = max(verdicts[number], verdict), _both(promise, kept, 0)
        # A promise is kept before goal entry, which comes within `rank` samples.
        promises.level[mode][cell], promises.wait[mode][cell] = promise[0], min(promise[1], rank)


@jit
def _edge(
    c: Constants, cells: Grid, ranks: Counts, rank: int, mode: int, box: Box, residence: int,
    promises: Promises, zonotope: Floats,
) -> tuple[int, Promise]:  # fmt: skip
    """Flow a box until, k samples on, all that is left lies in cells of rank at most rank - k."""
    reset(zonotope, box)
    best, crossed = (np.inf, 0), (-np.inf, 0)
    for k in range(1, min(rank, MAX_SAMPLES) + 1):
        verdict, box, other, crosses = advance(c, mode, box, zonotope, k)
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
        if k % _STRIDE == 0:
            highest, after = _survey(cells, ranks, rank, mode, box, k >= residence, promises)
            best = _better(best, _both(crossed, after, k))
            if highest <= rank - k:
                return Verdict.HOLDS.value, best
    return Verdict.RANK.value, best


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
