"""The funnel: latent states in which driving G-RAC stays, while it comes closer at every sample.

It is a row of slabs along d, each a box in the coordinates (d, e, z_d, z_e). The first lies in the
goal. One sample from each of many small pieces shows all that is claimed, so no error adds up.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import (
    ROUNDING,
    Interval,
    between,
    bounds,
    sin_cos,
    widen,
)
from controllers.certificate.kernel.boxes import SLACK, Box, Forms, box_forms, part_of, within
from controllers.certificate.kernel.departure import largest_drift, largest_jitter
from controllers.certificate.kernel.sample import (
    filtered_errors,
    hull,
    moved_by,
    recovery_change,
    state_with_errors,
)
from controllers.grac import Mode
from controllers.spec import Constants

Cuts = tuple[int, int]
"""Into how many parts a slab is cut in the bearing, and in each of z_d, z_e and the two jitters."""

FINE: Cuts = 24, 3


class Funnel(NamedTuple):
    edges: Floats
    """(n + 1,): the distances [m] between its n slabs, increasing."""
    widths: Floats
    """(n, 3): each slab's half-widths in the bearing [rad] and in G-RAC's errors [m/s, rad/s]."""


NO_FUNNEL = Funnel(np.zeros(0), np.zeros((0, 3)))


class Leak(IntEnum):
    """Why a slab is not proven."""

    NONE = 0
    DOMAIN = 1
    MODE_ORDER = 2
    GOAL = 3
    INVARIANCE = 4
    PROGRESS = 5


@jit
def judge_slab(c: Constants, funnel: Funnel, slab: int) -> tuple[int, float]:
    """A `Leak`, and the most samples that a trajectory can stay in the slab short of the goal.

    With no leak, all that is seen of the slab lies in Ξ_R^mdl and keeps mode D. In slab 0 it lies
    in the goal. From any other, the next state is in that slab or the one before.
    """
    slowest = math.inf
    for number in range(piece_count(FINE)):
        latent, seen = slab_piece(c, funnel, slab, FINE, number)
        d, e, v, omega = hull(seen)
        if not (
            within(d, (c.d_min_recovery, c.d_max)) and within(v, c.v) and within(omega, c.omega)
        ):
            return Leak.DOMAIN.value, math.inf
        if not within(e, (SLACK - c.e_out, c.e_out - SLACK)):
            return Leak.MODE_ORDER.value, math.inf
        if slab == 0:
            slow = within(v, (0.0, c.goal_v)) and within(omega, (-c.goal_omega, c.goal_omega))
            if not (slow and d[1] <= c.goal_d):
                return Leak.GOAL.value, math.inf
            continue
        after, closer = funnel_step(c, latent, seen)
        if not (_within_widths(funnel, slab, after) and _within_widths(funnel, slab - 1, after)):
            return Leak.INVARIANCE.value, math.inf
        if not (closer[0] > 0.0 and after[0][0] >= funnel.edges[slab - 1]):
            return Leak.PROGRESS.value, math.inf
        slowest = min(slowest, closer[0])
    if slab == 0:
        return Leak.NONE.value, 0.0
    width = funnel.edges[slab + 1] - funnel.edges[slab]
    return Leak.NONE.value, np.floor(width / slowest * (1 + ROUNDING)) + 1.0


@inline
def piece_count(cuts: Cuts) -> int:
    return cuts[0] * cuts[1] ** 4


@jit
def slab_piece(
    c: Constants, funnel: Funnel, slab: int, cuts: Cuts, number: int
) -> tuple[Forms, Forms]:
    """One piece of a slab: some latent states, and the same as seen with some of the jitters."""
    (e_max, z_d_max, z_e_max), parts = funnel.widths[slab], cuts[1]
    d, e, z_d, z_e = box_forms((
        (funnel.edges[slab], funnel.edges[slab + 1]),
        _part(e_max, cuts[0], number // parts**4),
        _part(z_d_max, parts, number // parts**3),
        _part(z_e_max, parts, number // parts**2),
    ))  # fmt: skip
    latent = state_with_errors(c, d, e, z_d, z_e)
    seen_d = d + between(*_part(largest_jitter(c, bounds(d)[0])[0], parts, number // parts))
    seen_e = e + between(*_part(largest_jitter(c, bounds(seen_d)[0])[1], parts, number))
    return latent, (seen_d, seen_e, latent[2], latent[3])


@jit
def funnel_step(c: Constants, latent: Forms, seen: Forms) -> tuple[Box, Interval]:
    """The ranges of the next latent (d, e, z_d, z_e), and of how far d falls."""
    (d, e, v, omega), _ = recovery_change(c, Mode.D.value, seen)
    w_d, w_e = largest_drift(c, seen, *sin_cos(seen[1]))
    after = moved_by(latent, (widen(d, w_d), widen(e, w_e), v, omega))
    z_d, z_e = filtered_errors(c, after, *sin_cos(after[1]))
    return hull((after[0], after[1], z_d, z_e)), bounds(-widen(d, w_d))


@inline
def slabs_met(funnel: Funnel, ranges: Box) -> tuple[int, int]:
    """The first and the last of the slabs that hold these ranges of (d, e, z_d, z_e), or -1."""
    edges, (near, far) = funnel.edges, ranges[0]
    if len(edges) == 0 or not edges[0] < near <= far <= edges[-1]:
        return -1, -1
    first, last = int(np.searchsorted(edges, near)) - 1, int(np.searchsorted(edges, far)) - 1
    for slab in range(first, last + 1):
        if not _within_widths(funnel, slab, ranges):
            return -1, -1
    return first, last


@inline
def _within_widths(funnel: Funnel, slab: int, ranges: Box) -> bool:
    e, z_d, z_e = funnel.widths[slab, 0], funnel.widths[slab, 1], funnel.widths[slab, 2]
    steady = within(ranges[2], (-z_d, z_d)) and within(ranges[3], (-z_e, z_e))
    return steady and within(ranges[1], (-e, e))


@inline
def _part(limit: float, parts: int, number: int) -> Interval:
    """The part of ±limit that a number's last digit, to the base `parts`, stands for."""
    return part_of((-limit, limit), parts, number % parts)
