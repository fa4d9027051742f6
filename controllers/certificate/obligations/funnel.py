"""The funnel's certificate: every slab holds, and so has a rank and a promise of re-entry."""

import math
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats, Ints
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import Interval
from controllers.certificate.kernel.boxes import SLACK, covered_cells, within
from controllers.certificate.kernel.departure import largest_jitter
from controllers.certificate.kernel.funnel import (
    FINE,
    Funnel,
    Leak,
    funnel_step,
    judge_slab,
    piece_count,
    slab_piece,
)
from controllers.certificate.kernel.sample import hull
from controllers.certificate.obligations.structure import require
from controllers.grid import Grid
from controllers.lookup import UNRANKED
from controllers.spec import Constants

MAX_SLABS = 500

_SETTLING = 0.6  # How long a trajectory is left to settle, in time constants of the bearing.
_MOST_SAMPLES = 200
_COARSE = 18, 2

LEAKS = {
    Leak.DOMAIN: ("funnel domain", "can be seen outside the recovery model's domain"),
    Leak.MODE_ORDER: ("funnel mode order", "can be seen at a bearing that ends driving"),
    Leak.GOAL: ("funnel goal", "can be seen outside the goal"),
    Leak.INVARIANCE: ("funnel invariance", "has a step that can leave the funnel"),
    Leak.PROGRESS: ("funnel progress", "has a step that comes no closer, or skips a slab"),
}


class Slabs(NamedTuple):
    """A proven funnel, and for each slab what a cell has: its rank and its promise."""

    funnel: Funnel
    ranks: Ints
    level: Floats
    wait: Ints


def check_funnel(c: Constants, funnel: Funnel) -> Slabs:
    """Prove every slab and rank it, or raise `CertificateError`. No slab has a promise yet."""
    (edges, widths), count = funnel, len(funnel.widths)
    stays = np.zeros(count)
    if c.has_field:
        ordered = len(edges) == count + 1 and edges[0] > 0 and (np.diff(edges) > 0).all()
        detail = f"it needs 2 to {MAX_SLABS} slabs, between increasing distances"
        require(2 <= count <= MAX_SLABS and ordered, "funnel shape", detail)
        wide = ((widths > 0) & (widths < (c.e_out, math.inf, math.inf))).all()
        require(wide, "funnel shape", "its widths must be positive, and its bearings below e_out")
    for slab in range(count):
        leak, stays[slab] = judge_slab(c, funnel, slab)
        if leak:
            obligation, detail = LEAKS[Leak(leak)]
            where = f"slab {slab} (d in [{edges[slab]:.4g}, {edges[slab + 1]:.4g}])"
            require(False, obligation, f"{where} {detail}")
    detail = f"it can hold a trajectory for {stays.sum():.0f} samples, which no rank can count"
    require(stays.sum() < UNRANKED, "funnel progress", detail)
    ranks = np.cumsum(stays).astype(np.int64)
    return Slabs(funnel, ranks, np.full(count, np.inf), np.zeros(count, np.int64))


@jit
def promise_slabs(
    c: Constants, cells: Grid, standing: Floats, residence: int, slabs: Slabs
) -> None:
    """Give each slab its promise. `standing` bounds V over the cells of Ω_re in mode D.

    A trajectory first settles toward the funnel's middle. It then passes through every slab below
    its own, and so can wait for the one where V is lowest.
    """
    samples = max(residence, min(math.ceil(_SETTLING / (c.k_e * c.period)), _MOST_SAMPLES))
    settled, nearest = _settle(c, slabs.funnel, samples)
    edges, count = settled.edges, len(slabs.ranks)
    level, wait = np.full(count, np.inf), np.zeros(count, np.int64)
    for slab in range(1, count):
        # With no slab at the goal's distance, no trajectory ends before it has kept its promise.
        if edges[slab] - largest_jitter(c, edges[slab])[0] <= c.goal_d:
            continue
        here = _highest_storage(c, cells, standing, settled, slab)
        level[slab] = min(here, level[slab - 1])
        if level[slab - 1] < here:
            wait[slab] = wait[slab - 1] + slabs.ranks[slab] - slabs.ranks[slab - 1]
    for slab in range(1, count):
        lowest = max(np.searchsorted(edges, nearest[slab]) - 1, 0)
        slabs.level[slab] = level[lowest : slab + 1].max()
        slabs.wait[slab] = samples + wait[lowest : slab + 1].max()


@jit
def _settle(c: Constants, funnel: Funnel, samples: int) -> tuple[Funnel, Floats]:
    """Where a trajectory is once it has been in the funnel for so many samples, or more; and for
    each slab, the least distance after just so many samples from there.
    """
    settled, count = Funnel(funnel.edges, funnel.widths.copy()), len(funnel.widths)
    nearest = funnel.edges[:-1].copy()
    for _ in range(samples):
        reached, falls = np.zeros((count + 1, 3)), np.zeros(count)
        for slab in range(1, count):
            for number in range(piece_count(_COARSE)):
                after, closer = funnel_step(c, *slab_piece(c, settled, slab, _COARSE, number))
                falls[slab] = max(falls[slab], _size(closer) + SLACK)
                for axis in range(3):
                    reached[slab, axis] = max(reached[slab, axis], _size(after[1 + axis]))
        # A slab is reached from itself or from the next one out.
        settled.widths[:] = np.minimum(settled.widths, np.maximum(reached[:-1], reached[1:]))
        for start in range(count):
            before = nearest[start]
            for slab in range(start + 1):
                if funnel.edges[slab + 1] >= before:
                    least = max(before, funnel.edges[slab]) - falls[slab]
                    nearest[start] = min(nearest[start], least)
    return settled, nearest


@inline
def _highest_storage(
    c: Constants, cells: Grid, standing: Floats, funnel: Funnel, slab: int
) -> float:
    highest = -np.inf
    for number in range(piece_count(FINE)):
        seen = hull(slab_piece(c, funnel, slab, FINE, number)[1])
        if not (
            within(seen[1], (-c.e_out, c.e_out)) and math.isfinite(_size(seen[2]) + _size(seen[3]))
        ):
            return np.inf
        (i, j, k, m), (i_end, j_end, k_end, m_end) = covered_cells(cells, seen)
        highest = max(highest, standing[i:i_end, j:j_end, k:k_end, m:m_end].max())
    return highest


@inline
def _size(interval: Interval) -> float:
    """The larger end's size, or infinity for a NaN."""
    return max(abs(interval[0]), abs(interval[1])) if interval[0] <= interval[1] else math.inf
