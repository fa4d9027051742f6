"""Closed boxes of states, and the cells of a grid that they meet."""

import math

from controllers.base.jit import inline
from controllers.certificate.kernel.affine import Form, Interval, between, widen
from controllers.grid import Cell, Grid, axis_index
from controllers.spec import Constants

SLACK = 1e-9
"""Every box is enlarged by this before use. That covers the gap between π and its double, and
the rounding of the deployed controller, which computes in plain floating point."""

Box = tuple[Interval, Interval, Interval, Interval]
"""The ranges of d, e, v and omega."""

Forms = tuple[Form, Form, Form, Form]

NOTHING: Interval = (math.inf, -math.inf)


@inline
def cell_piece(grid: Grid, cell: Cell, parts: int, number: int) -> Box:
    """One of the parts⁴ boxes into which a cell is cut evenly."""
    return (
        _part(grid, 0, cell[0], parts, number // (parts * parts * parts)),
        _part(grid, 1, cell[1], parts, number // (parts * parts) % parts),
        _part(grid, 2, cell[2], parts, number // parts % parts),
        _part(grid, 3, cell[3], parts, number % parts),
    )


@inline
def box_forms(box: Box) -> Forms:
    """d, e, v and omega as forms over the box."""
    d, e, v, omega = _spanning(box[0]), _spanning(box[1]), _spanning(box[2]), _spanning(box[3])
    return (
        Form(d.centre, d.error, 0.0, 0.0, 0.0, 0.0),
        Form(e.centre, 0.0, e.error, 0.0, 0.0, 0.0),
        Form(v.centre, 0.0, 0.0, v.error, 0.0, 0.0),
        Form(omega.centre, 0.0, 0.0, 0.0, omega.error, 0.0),
    )


@inline
def covered_cells(grid: Grid, box: Box) -> tuple[Cell, Cell]:
    """The first cell and the one past the last, along each axis, in which a point can lie.

    The box must lie in the grid, except in e: there the indices run on past the seam, by less
    than one turn, and are to be taken modulo the number of cells.
    """
    d, e, v, omega = box
    return (
        (axis_index(grid, 0, d[0]), _bearing(grid, e[0], -SLACK), axis_index(grid, 2, v[0]),
         axis_index(grid, 3, omega[0])),
        (axis_index(grid, 0, d[1]) + 1, _bearing(grid, e[1], SLACK) + 1,
         axis_index(grid, 2, v[1]) + 1, axis_index(grid, 3, omega[1]) + 1),
    )  # fmt: skip


@inline
def within(inner: Interval, outer: Interval) -> bool:
    """False if anything is NaN."""
    return outer[0] <= inner[0] and inner[1] <= outer[1]


@inline
def overlap(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), min(a[1], b[1])


@inline
def is_empty(box: Box) -> bool:
    return box[0][0] > box[0][1] or box[1][0] > box[1][1]


@inline
def meets_goal(c: Constants, box: Box) -> bool:
    d, _, v, omega = box
    spins = omega[0] > c.goal_omega or omega[1] < -c.goal_omega
    return not (d[0] > c.goal_d or v[1] < 0.0 or v[0] > c.goal_v or spins)


@inline
def part_of(interval: Interval, parts: int, number: int) -> Interval:
    """One of the parts into which an interval is cut evenly. Neighbours share their end."""
    low, high = interval
    width = (high - low) / parts
    return low + number * width, high if number + 1 == parts else low + (number + 1) * width


@inline
def _part(grid: Grid, axis: int, cell: int, parts: int, number: int) -> Interval:
    return part_of((grid.edges[axis, cell], grid.edges[axis, cell + 1]), parts, number)


@inline
def _spanning(interval: Interval) -> Form:
    return widen(between(interval[0], interval[1]), SLACK)


@inline
def _bearing(grid: Grid, e: float, outward: float) -> int:
    turns = 1 if e > math.pi else -1 if e < -math.pi else 0
    return turns * grid.shape[1] + axis_index(grid, 1, e - turns * math.tau + abs(turns) * outward)
