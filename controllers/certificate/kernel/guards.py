"""The verdict on one sample of G-RAC: the tube, the mode order, and the guards that split a box."""

import math
from enum import IntEnum

from controllers.base.jit import inline
from controllers.certificate.kernel.affine import Interval
from controllers.certificate.kernel.boxes import NOTHING, SLACK, Box, overlap, within
from controllers.certificate.kernel.departure import grown, largest_jitter
from controllers.grac import Mode
from controllers.spec import Constants


class Verdict(IntEnum):
    HOLDS = 0
    UNBOUNDED = 1
    TUBE = 2
    MODE_ORDER = 3
    RANK = 4


@inline
def judge_sample(
    c: Constants, mode: int, before: Box, coarse: Box, fine: Box, d_rate: Interval
) -> tuple[int, Box, int, Box]:
    """What `flow.advance` returns, from two enclosures of the next latent state and one of ḋ."""
    total = d_rate[1] - d_rate[0] + _width(coarse) + _width(fine)
    d = grown(overlap(coarse[0], fine[0]), largest_jitter(c, before[0][0])[0])
    e = grown(overlap(coarse[1], fine[1]), largest_jitter(c, d[0])[1])
    v, omega = overlap(coarse[2], fine[2]), overlap(coarse[3], fine[3])

    # v and ω are bounded, all through the sample, by their values at its two ends under the
    # extreme disturbances. d may move one way and then the other. The field model has only samples.
    nearest = before[0][0] + (c.period * d_rate[0] - SLACK if d_rate[0] < 0.0 else 0.0)
    farthest = before[0][1] + (c.period * d_rate[1] + SLACK if d_rate[1] > 0.0 else 0.0)
    tube = d if c.has_field else (nearest, farthest)
    inside = within(tube, (c.d_min_recovery, c.d_max))
    d = overlap(d, tube)

    verdict, other, stays, crosses = Verdict.HOLDS.value, Mode.D.value, e, NOTHING
    if not math.isfinite(total):
        verdict = Verdict.UNBOUNDED.value
    elif not (inside and within(v, c.v) and within(omega, c.omega)):
        verdict = Verdict.TUBE.value
    elif mode == Mode.D:
        if not within(e, (SLACK - c.e_out, c.e_out - SLACK)):
            verdict = Verdict.MODE_ORDER.value
            if c.has_field:
                verdict, stays, other, crosses = _outer_guards(c, e)
    elif before[1][0] > 0.0:
        verdict, stays, other, crosses = _guards(c, e)
    else:
        verdict, stays, other, crosses = _guards(c, _mirror(e))
        stays, crosses = _mirror(stays), _mirror(crosses)

    slow = within(v, (0.0, c.goal_v)) and within(omega, (-c.goal_omega, c.goal_omega))
    outside = overlap(d, (c.goal_d, math.inf)) if slow else d
    return verdict, (outside, stays, v, omega), other, (d, crosses, v, omega)


@inline
def _width(box: Box) -> float:
    d, e, v, omega = box
    return (d[1] - d[0]) + (e[1] - e[0]) + (v[1] - v[0]) + (omega[1] - omega[0])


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
def _outer_guards(c: Constants, e: Interval) -> tuple[int, Interval, int, Interval]:
    """Split the bearing of mode D at e_out, on one side. Jitter can always carry it across."""
    inner, edge = c.e_out - SLACK / 2, c.e_out - SLACK
    stays = min(max(e[0], -inner), inner), max(min(e[1], inner), -inner)
    stays = NOTHING if e[0] >= c.e_out or e[1] <= -c.e_out else stays
    if within(e, (-edge, math.pi / 2)):
        return Verdict.HOLDS.value, stays, Mode.A.value, (max(e[0], edge), e[1])
    if within(e, (-math.pi / 2, edge)):
        return Verdict.HOLDS.value, stays, Mode.A.value, (e[0], min(e[1], -edge))
    return Verdict.UNBOUNDED.value, stays, Mode.A.value, NOTHING


@inline
def _mirror(interval: Interval) -> Interval:
    return -interval[1], -interval[0]
