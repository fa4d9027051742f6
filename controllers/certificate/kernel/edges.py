"""What one learned edge can do to the storage function."""

import math

from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import ROUNDING
from controllers.certificate.kernel.boxes import SLACK, Box, covered_cells, within
from controllers.certificate.kernel.sample import learned_step
from controllers.certificate.kernel.slopes import largest_rise
from controllers.sets import cost
from controllers.spec import Constants
from controllers.storage import Storage


@inline
def learned_image(c: Constants, box: Box, action: tuple[float, float]) -> tuple[bool, Box, Box]:
    """Whether every successor is in Ξ_abs, the successors' box, and the box of displacements."""
    (d, e, v, omega), step = learned_step(c, box, action)
    d = (0.0 if d[0] < 0.0 else d[0]), d[1]
    e = (-math.pi, math.pi) if e[1] - e[0] >= math.tau else e
    inside = within(d, (0.0, c.d_max)) and within(e, (-math.tau, math.tau))
    return inside and within(v, c.v) and within(omega, c.omega), (d, e, v, omega), step


@jit
def debt_bound_over(storage: Storage, box: Box, after: Box, step: Box) -> float:
    """An upper bound on V(ξ⁺) - V(ξ) over the edges that `learned_image` enclosed inside Ξ_abs."""
    e = box[1][0] + min(step[1][0], 0.0) - SLACK, box[1][1] + max(step[1][1], 0.0) + SLACK
    d = min(box[0][0], after[0][0]), max(box[0][1], after[0][1])
    v = min(box[2][0], after[2][0]), max(box[2][1], after[2][1])
    omega = min(box[3][0], after[3][0]), max(box[3][1], after[3][1])
    first, stop = covered_cells(storage.grid, (d, e, v, omega))
    return largest_rise(storage, first, stop, step)


@inline
def demanded_fall(c: Constants, box: Box) -> float:
    """The most that the monitor can ask V to fall from a state in the box: max(ν, β·C)."""
    d, _, v, omega = box
    spin = max(abs(omega[0]), abs(omega[1]))
    highest = max(cost(c, (d[1], 0.0, v[0], spin)), cost(c, (d[1], 0.0, v[1], spin)))
    return max(c.nu, c.beta * highest) * (1 + ROUNDING)


def storage_slack(storage: Storage) -> float:
    """More than the error of the deployed supervisor's floating-point V, and of a difference."""
    return SLACK * (1.0 + float(storage.values.max()))
