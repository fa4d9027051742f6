"""The policy's bins, and the recovery cells that subdivide them.

Both have edges wherever a set or a guard begins, and are finer near the goal, the outer rim and
the seam, where the certified sets end.
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.grid import AXES, MIN_WIDTH, Grid, axes_of, make_grid
from controllers.sets import required_edges
from controllers.spec import Spec

MAX_BINS = 250_000
MAX_CELLS = 12_000_000

Width = Callable[[Floats], Floats]


def policy_bins(spec: Spec) -> Grid:
    """The quantizer: the specification's edges, or derived ones, with the required ones added."""
    far, (back, fast), (right, left) = spec.domain.d_max, spec.domain.v, spec.domain.omega
    widths: list[Width] = [
        lambda d: np.minimum(np.clip(0.3 * d, 0.3 * spec.goal.d, 0.1 * far), _rim(far - d, far)),
        lambda e: np.minimum(0.13 + 0.15 * abs(e), 0.1 + 0.4 * (math.pi - abs(e))),
        lambda v: (fast - back) * np.where(v < 2 * spec.goal.v, 0.07, 0.11),
        lambda omega: np.full_like(omega, (left - right) / 10),
    ]
    axes = []
    for name, required, width in zip(AXES, required_edges(spec), widths, strict=True):
        given = getattr(spec.policy, name)
        if given is None:
            axes.append(_graded(required, width))
        else:
            extra = [x for x in given if min(abs(x - edge) for edge in required) >= MIN_WIDTH]
            axes.append(np.array(sorted([*required, *extra])))
    return _limited(axes, MAX_BINS, "policy")


def recovery_cells(spec: Spec, bins: Grid) -> Grid:
    search, far = spec.certificate, spec.domain.d_max
    widths: list[Width] = [
        lambda d: np.minimum(
            np.minimum(search.d_growth * np.maximum(d, spec.goal.d), search.d_step),
            search.d_step / 4 + 0.1 * (far - d),
        ),
        lambda e: np.minimum(search.e_step, search.e_step / 3 + 0.2 * (math.pi - abs(e))),
        lambda v: np.full_like(v, search.v_step),
        lambda omega: np.full_like(omega, search.omega_step),
    ]
    axes = [_graded(edges, width) for edges, width in zip(axes_of(bins), widths, strict=True)]
    return _limited(axes, MAX_CELLS, "certificate")


def _rim(distance: Floats, far: float) -> Floats:
    return 0.015 * far + 0.3 * distance


def _graded(fixed: Iterable[float], width: Width) -> Floats:
    """The fixed edges, and between them new ones about `width` apart, at round numbers."""
    edges = []
    for low, high in pairwise(fixed):
        x = np.linspace(low, high, 201)
        passed = np.concatenate([[0.0], np.cumsum(np.diff(x) / width((x[:-1] + x[1:]) / 2))])
        count = min(max(math.ceil(passed[-1] - 0.25), 1), 1000)
        inner = np.interp(np.arange(1, count) * passed[-1] / count, passed, x)
        edges += [low, *inner.round(4)]
    return np.array([edge + 0.0 for edge in (*edges, high)])  # No edge is -0.


def _limited(axes: list[Floats], limit: int, table: str) -> Grid:
    shape = [len(axis) - 1 for axis in axes]
    if math.prod(shape) > limit:
        size = " × ".join(map(str, shape))
        raise InputError(f"'{table}': a grid of {size} cells is past the limit of {limit:,}")
    for name, axis in zip(AXES, axes, strict=True):
        if np.diff(axis).min() < MIN_WIDTH:
            raise InputError(f"'{table}': a cell in {name} is narrower than {MIN_WIDTH:g}")
    return make_grid(axes)
