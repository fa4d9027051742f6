"""The funnel's certificate: every slab holds, and so has a rank and a promise of re-entry."""

import math
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats, Ints
from controllers.base.jit import jit
from controllers.certificate.kernel.boxes import covered_cells, meets_goal
from controllers.certificate.kernel.funnel import PIECES, Funnel, Leak, judge_slab, slab_piece
from controllers.certificate.kernel.sample import hull
from controllers.certificate.obligations.structure import require
from controllers.grid import Grid
from controllers.lookup import UNRANKED
from controllers.spec import Constants

MAX_SLABS = 2000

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
    ranks = np.minimum(np.cumsum(stays), UNRANKED).astype(np.int64)
    return Slabs(funnel, ranks, np.full(count, np.inf), np.zeros(count, np.int64))


@jit
def promise_slabs(c: Constants, cells: Grid, standing: Floats, slabs: Slabs) -> None:
    """A trajectory passes through every slab below its own, so it may wait for the best of them.

    `standing` bounds V over the cells of Ω_re in mode D, and is infinite for the others.
    """
    for slab in range(1, len(slabs.ranks)):
        here, may_end = -np.inf, False
        for number in range(PIECES):
            seen = hull(slab_piece(c, slabs.funnel, slab, number)[1])
            may_end |= meets_goal(c, seen)
            (i, j, k, m), (i_end, j_end, k_end, m_end) = covered_cells(cells, seen)
            here = max(here, standing[i:i_end, j:j_end, k:k_end, m:m_end].max())
        if may_end:
            continue
        slabs.level[slab] = min(here, slabs.level[slab - 1])
        if slabs.level[slab - 1] < here:
            slabs.wait[slab] = slabs.wait[slab - 1] + slabs.ranks[slab] - slabs.ranks[slab - 1]
