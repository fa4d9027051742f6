"""Rectangular partitions of Ξ_abs. Cells are half-open, [low, high), but the last is closed."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Flags, Floats
from controllers.base.jit import inline
from controllers.model import State

AXES = ("d", "e", "v", "omega")
MIN_WIDTH = 1e-3

Cell = tuple[int, int, int, int]


class Grid(NamedTuple):
    edges: Floats
    """(4, n): each axis's increasing edges, padded with infinity."""
    shape: Cell
    """The number of cells along each axis."""


def make_grid(axes: Sequence[Floats]) -> Grid:
    edges = np.full((4, max(map(len, axes))), np.inf)
    for row, axis in zip(edges, axes, strict=True):
        row[: len(axis)] = axis
    d, e, v, omega = (len(axis) - 1 for axis in axes)
    return Grid(edges, (d, e, v, omega))


def axes_of(grid: Grid) -> list[Floats]:
    """The edges of d, e, v and omega."""
    return [row[: count + 1] for row, count in zip(grid.edges, grid.shape, strict=True)]


def cell_volumes(grid: Grid) -> Floats:
    """The volume of every cell."""
    return reduce(np.multiply.outer, map(np.diff, axes_of(grid)))


def grid_points(axes: Sequence[Floats]) -> Floats:
    """All combinations of the coordinates, with shape (*lengths, 4)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def cell_centres(grid: Grid) -> Floats:
    """The centre of every cell, with shape (*grid.shape, 4)."""
    return grid_points([(axis[:-1] + axis[1:]) / 2 for axis in axes_of(grid)])


def cells_within(grid: Grid, box: Sequence[tuple[float, float]]) -> Flags:
    """Whether each closed cell lies in a box, given as a range for each axis."""
    spans = zip(axes_of(grid), box, strict=True)
    inside = [(low <= axis[:-1]) & (axis[1:] <= high) for axis, (low, high) in spans]
    return reduce(np.logical_and.outer, inside)


def describe_cell(grid: Grid, cell: Sequence[int]) -> str:
    """A cell's indices and extent, for messages."""
    spans = zip(AXES, grid.edges, cell, strict=True)
    extent = ", ".join(f"{name} in [{row[i]:.4g}, {row[i + 1]:.4g}]" for name, row, i in spans)
    return f"{tuple(map(int, cell))} ({extent})"


@inline
def axis_index(grid: Grid, axis: int, value: float) -> int:
    """The cell that holds `value` along one axis, clipped to the grid."""
    low, high = 0, grid.shape[axis]
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= grid.edges[axis, middle]:
            low = middle
        else:
            high = middle
    return low


@inline
def locate(grid: Grid, state: State) -> Cell:
    """The quantizer q_grid."""
    d, e, v, omega = state
    return (
        axis_index(grid, 0, d),
        axis_index(grid, 1, e),
        axis_index(grid, 2, v),
        axis_index(grid, 3, omega),
    )


@inline
def unravel(grid: Grid, number: int) -> Cell:
    """The cell at a position of the flattened grid."""
    _, n_e, n_v, n_omega = grid.shape
    plane = number // (n_v * n_omega)
    return plane // n_e, plane % n_e, number // n_omega % n_v, number % n_omega


@inline
def ravel(grid: Grid, cell: Cell) -> int:
    """A cell's position in the flattened grid."""
    _, n_e, n_v, n_omega = grid.shape
    return ((cell[0] * n_e + cell[1]) * n_v + cell[2]) * n_omega + cell[3]
