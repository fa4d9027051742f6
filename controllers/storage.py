"""The storage function V: piecewise affine on the Kuhn triangulation of the policy's bins.

Each bin is cut into 24 simplices, one for each order of the four local coordinates. The vertices
of a simplex are met by walking from the bin's lowest corner along the axes in that order.
"""

from typing import NamedTuple

from controllers.base.arrays import Floats
from controllers.base.jit import inline
from controllers.grid import Cell, Grid, locate
from controllers.model import State


class Storage(NamedTuple):
    grid: Grid
    values: Floats
    """The value at every node: one more along each axis than there are bins."""


@inline
def storage_at(storage: Storage, state: State) -> float:
    """V(ξ) for ξ in Ξ_abs."""
    nodes, weights = enclosing_simplex(storage.grid, state)
    total = 0.0
    for vertex in range(5):
        total += weights[vertex] * storage.values[nodes[vertex]]
    return total


@inline
def enclosing_simplex(grid: Grid, state: State) -> tuple[tuple[Cell, ...], tuple[float, ...]]:
    """The five nodes of the simplex that holds a state, and its barycentric coordinates."""
    first = locate(grid, state)
    p, q = _ordered(_local(grid, first, state, 0), _local(grid, first, state, 1))
    r, s = _ordered(_local(grid, first, state, 2), _local(grid, first, state, 3))
    p, r = _ordered(p, r)
    q, s = _ordered(q, s)
    q, r = _ordered(q, r)
    second = next_node(first, p[1])
    third = next_node(second, q[1])
    fourth = next_node(third, r[1])
    nodes = first, second, third, fourth, next_node(fourth, s[1])
    return nodes, (1.0 - p[0], p[0] - q[0], q[0] - r[0], r[0] - s[0], s[0])


@inline
def next_node(node: Cell, axis: int) -> Cell:
    """The next node along an axis."""
    d, e, v, omega = node
    return d + (axis == 0), e + (axis == 1), v + (axis == 2), omega + (axis == 3)


@inline
def _local(grid: Grid, cell: Cell, state: State, axis: int) -> tuple[float, int]:
    low, high = grid.edges[axis, cell[axis]], grid.edges[axis, cell[axis] + 1]
    return (state[axis] - low) / (high - low), axis


@inline
def _ordered(
    a: tuple[float, int], b: tuple[float, int]
) -> tuple[tuple[float, int], tuple[float, int]]:
    return (a, b) if a[0] >= b[0] else (b, a)
