"""How far the storage function can rise along a straight segment."""

import numpy as np

from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import ROUNDING
from controllers.certificate.kernel.boxes import Box
from controllers.grid import Cell
from controllers.storage import Storage


@jit
def largest_rise(storage: Storage, first: Cell, stop: Cell, step: Box) -> float:
    """An upper bound on V(ξ + s) - V(ξ), for s in `step` and a segment inside the covered bins.

    The difference is the mean of ∇V·s along the segment, so at most its largest value on any
    simplex. V must be finite, continuous and periodic.
    """
    best, reach = -np.inf, np.empty(16)
    for i in range(first[0], stop[0]):
        for j in range(first[1], stop[1]):
            for k in range(first[2], stop[2]):
                for m in range(first[3], stop[3]):
                    cell = i, j % storage.grid.shape[1], k, m
                    best = max(best, _steepest(storage, cell, step, reach))
    return best


@inline
def _steepest(storage: Storage, cell: Cell, step: Box, reach: np.ndarray) -> float:
    """A simplex is a monotone path along the bin's edges, and each edge gives one component of
    its gradient. So the largest ∇V·s is a longest path over the 16 corners.
    """
    edges, size = storage.grid.edges, 0.0
    reach[0] = 0.0
    for corner in range(1, 16):
        reach[corner] = -np.inf
        for axis in range(4):
            if corner >> axis & 1:
                before = corner ^ (1 << axis)
                change = _node(storage, cell, corner) - _node(storage, cell, before)
                slope = change / (edges[axis, cell[axis] + 1] - edges[axis, cell[axis]])
                gain = max(slope * step[axis][0], slope * step[axis][1])
                reach[corner] = max(reach[corner], reach[before] + gain)
                size = max(size, abs(gain))
    return float(reach[15] + ROUNDING * size)


@inline
def _node(storage: Storage, cell: Cell, corner: int) -> float:
    i, j, k, m = cell
    node = i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2 & 1), m + (corner >> 3)
    return float(storage.values[node])
