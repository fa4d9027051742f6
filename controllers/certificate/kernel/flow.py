"""One sample of the hybrid closed loop: the tube's obligations, and the guards that split it."""

import math
from enum import IntEnum

from controllers.base.arrays import Floats
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import Interval
from controllers.certificate.kernel.boxes import NOTHING, SLACK, Box, overlap, within
from controllers.certificate.kernel.sample import hull, recovery_step
from controllers.certificate.kernel.zonotope import propagate
from controllers.grac import Mode
from controllers.spec import Constants


class Verdict(IntEnum):
    HOLDS = 0
    UNBOUNDED = 1
    TUBE = 2
    MODE_ORDER = 3
    RANK = 4


@jit
def advance(
    c: Constants, mode: int, box: Box, zonotope: Floats, k: int
) -> tuple[int, Box, int, Box]:
    """From sample k - 1 to k under G-RAC: a verdict, `stays`, another mode, and `crosses`.

    Before, the states lie in `box`, in the zonotope and in Ξ_R^mdl; in mode A, e has one sign.
    If the verdict is HOLDS, their paths stay in Ξ_R^mdl, none goes from D to A, and each state is
    now in the goal, or in `stays` and the zonotope with its mode unchanged, or in `crosses` with
    the other mode: D within ±e_in, or A again beyond the seam. Either box may be empty.
    """
    image, d_rate = recovery_step(c, mode, box)
    coarse, fine = hull(image), propagate(zonotope, k, box, image)
    total = d_rate[1] - d_rate[0]
    for i in range(4):
        total += (coarse[i][1] - coarse[i][0]) + (fine[i][1] - fine[i][0])
    d, e = overlap(coarse[0], fine[0]), overlap(coarse[1], fine[1])
    v, omega = overlap(coarse[2], fine[2]), overlap(coarse[3], fine[3])

    # v and ω are bounded, all through the sample, by their values at its two ends under the
    # extreme disturbances. d may move one way and then the other.
    nearest = box[0][0] + (c.period * d_rate[0] - SLACK if d_rate[0] < 0.0 else 0.0)
    farthest = box[0][1] + (c.period * d_rate[1] + SLACK if d_rate[1] > 0.0 else 0.0)
    inside = within((nearest, farthest), (c.d_min_recovery, c.d_max))
    d = overlap(d, (nearest, farthest))

    verdict, other, stays, crosses = Verdict.HOLDS.value, Mode.D.value, e, NOTHING
    if not math.isfinite(total):
        verdict = Verdict.UNBOUNDED.value
    elif not (inside and within(v, c.v) and within(omega, c.omega)):
        verdict = Verdict.TUBE.value
    elif mode == Mode.D:
        if not within(e, (SLACK - c.e_out, c.e_out - SLACK)):
            verdict = Verdict.MODE_ORDER.value
    elif box[1][0] > 0.0:
        verdict, stays, other, crosses = _guards(c, e)
    else:
        verdict, stays, other, crosses = _guards(c, _mirror(e))
        stays, crosses = _mirror(stays), _mirror(crosses)

    slow = within(v, (0.0, c.goal_v)) and within(omega, (-c.goal_omega, c.goal_omega))
    outside = overlap(d, (c.goal_d, math.inf)) if slow else d
    return verdict, (outside, stays, v, omega), other, (d, crosses, v, omega)


@inline
def _guards(c: Constants, e: Interval) -> tuple[int, Interval, int, Interval]:
    """Split the unwrapped bearing of mode A, which was positive, at e_in and at the seam."""
    aligns, wraps = e[0] <= c.e_in + SLACK, e[1] >= math.pi - SLACK
    # Half a slack keeps each part from meeting the cells on the guard's other side. What it cuts
    # off lies in the same closed cell as the rest, and `variables` adds it back.
    above, below = c.e_in + SLACK / 2, c.e_in - SLACK / 2
    stays = (max(e[0], above), min(max(e[1], above), math.pi)) if e[1] > c.e_in else NOTHING
    if (aligns and wraps) or e[0] <= 0.0 or e[1] >= math.tau - c.e_out:
        return Verdict.UNBOUNDED.value, stays, Mode.A.value, NOTHING
    if wraps:
        beyond = max(e[0] - math.tau - SLACK, -math.pi), e[1] - math.tau + 2 * SLACK
        return Verdict.HOLDS.value, stays, Mode.A.value, beyond
    aligned = (min(e[0], below), min(e[1], below)) if aligns else NOTHING
    return Verdict.HOLDS.value, stays, Mode.D.value, aligned


@inline
def _mirror(interval: Interval) -> Interval:
    return -interval[1], -interval[0]
